"""Whether each method keeps within `--memory`, on the largest input that it solves in one piece.

    python benchmarks/memory.py [CASE ...] [--memory SIZE]

That input leaves the least to spare. It is generated (see generated.py). "Used" is the peak resident memory,
over that of a tiny input, for each sample of the padded domain. "Allowed" is the
method's `bytes_per_pixel`. The exit status is 1 if a peak is over the budget.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import generated
import tvrestore
from measuring import Run, Table, command, parser, scratch
from pictures import Pixels
from tvrestore.execution.memory import overhead
from tvrestore.execution.tiles import Tiling, cut
from tvrestore.methods.table import METHODS
from tvrestore.quantities import parse_size

DEPTH, TINY, STEP = 32, 64, 16
Input = tuple[tvrestore.Picture, Pixels]


def colour(side: int) -> Input:
    seen, kernel = generated.shaken(side, side)
    return tvrestore.Picture(seen), kernel


def grey(side: int) -> Input:
    seen, kernel = generated.shaken(side, side)
    return tvrestore.Picture(seen[..., 1]), kernel


def stack(side: int) -> Input:
    seen, psf, _ = generated.tiled_stack((DEPTH, side, side))
    return tvrestore.Picture(seen, "ZYX"), psf


def sky(side: int) -> Input:
    seen, psf = generated.sky(side)
    return tvrestore.Picture(seen), psf


@dataclass(frozen=True)
class Case:
    method: str
    make: Callable[[int], Input]
    deblurs: bool = True
    options: tuple[str, ...] = ()

    def largest(self, budget: int) -> Tiling:
        method, (tiny, psf) = METHODS[self.method], self.make(TINY)
        kernel = psf.shape if self.deblurs else ()

        def tiling(side: int) -> Tiling:
            held = 2 * tiny.pixels.nbytes * side**2 // TINY**2  # the input and the result
            pixels = (budget - overhead(budget) - held) // (method.bytes_per_pixel * self.channels)
            extent = (DEPTH, side, side)[-psf.ndim :]
            return cut(extent, kernel, periodic=False, pixels=pixels, padding=method.padding)

        side = TINY
        while tiling(side + STEP).whole:
            side += STEP
        return tiling(side)

    @property
    def channels(self) -> int:
        return 3 if self.make is colour else 1

    def run(self, side: int, memory: str) -> Run:
        seen, psf = self.make(side)
        with scratch():
            tvrestore.write("in.tif", seen)
            np.save("psf.npy", psf)
            words = ["--method", self.method, *self.options, *["--psf", "psf.npy"] * self.deblurs]
            return command("in.tif", "-o", "out.tif", "--memory", memory, *words)


TWO_STEPS, FEW_STEPS = ("--max-iter", "2"), ("--max-iter", "12")
CASES = {
    "grey-noise": Case("learned", grey, deblurs=False),
    "colour-noise": Case("learned", colour, deblurs=False),
    "grey-blur": Case("learned", grey, options=TWO_STEPS),
    "colour-blur": Case("learned", colour, options=TWO_STEPS),
    "photons": Case(
        "learned", grey, options=("--light", "linear", "--noise", "poisson-gaussian", *TWO_STEPS)
    ),
    "outliers": Case("learned", grey, options=("--noise", "cauchy", *TWO_STEPS)),
    "emission": Case("emission", stack, options=FEW_STEPS),
    "points": Case("points", sky),
    "adaptive": Case("adaptive", grey, options=FEW_STEPS),
    "tv": Case("tv", grey, options=FEW_STEPS),
    "nonlocal": Case("nonlocal", grey, options=("--max-iter", "1")),
}


def main() -> int:
    options = parser(__doc__)
    options.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}; all by default")
    options.add_argument("--memory", default="512M")
    asked = options.parse_args()
    budget, peaks = parse_size(asked.memory), []
    idle = CASES["grey-blur"].run(TINY, asked.memory).peak
    table = Table("Case", "Method", "Input", "Tiles", "Peak (MiB)", "Bytes a sample, used", "Allowed")
    for name in asked.cases or CASES:
        case = CASES[name]
        tiling = case.largest(budget)
        run = case.run(tiling.extent[-1], asked.memory)
        used = (run.peak - idle) * 2**20 / (tiling.area * case.channels)
        cells = run.report["parts"], f"{run.peak:.0f}", f"{used:.0f}", METHODS[case.method].bytes_per_pixel
        table.row(name, f"`{case.method}`", " x ".join(map(str, tiling.extent)), *cells)
        peaks.append(run.peak)
    return int(max(peaks) * 2**20 > budget)


if __name__ == "__main__":
    sys.exit(main())
