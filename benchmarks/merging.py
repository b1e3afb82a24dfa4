"""Time and peak memory of `--frames merge` from files to file, by the number of frames.

The burst is of 8-bit colour TIFFs of a photograph that drifts, with Gaussian noise. With `--sky` the frames
are 16-bit FITS of a generated field (starfield.py) that drifts and turns, with hot pixels and a changing sky.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage
from skimage import data

import generated
import measuring
import starfield
import tvrestore
from pictures import Pixels

DRIFT = 40  # pixels
TURN = 0.02  # degrees from frame to frame


def burst(rng: np.random.Generator, rows: int, columns: int) -> Iterator[Pixels]:
    scene = ndimage.zoom(data.astronaut(), ((rows + DRIFT) / 512, (columns + DRIFT) / 512, 1), order=1)
    while True:
        top, left = rng.integers(DRIFT, size=2)
        frame = scene[top : top + rows, left : left + columns]
        yield np.rint(frame + 12 * rng.standard_normal(frame.shape, np.float32)).clip(0, 255).astype(np.uint8)


def night(rng: np.random.Generator, rows: int, columns: int) -> Iterator[Pixels]:
    patch = generated.specimens.through(starfield.spectrum_and_stars(rng)[0], generated.SEEING)
    hot = (rng.random((rows, columns)) < 0.001) * 300.0
    for angle in np.radians(TURN) * np.arange(10_000):
        turn = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
        light = ndimage.affine_transform(
            patch, turn, rng.uniform(0, DRIFT, 2), (rows, columns), mode="grid-wrap"
        )
        sky = rng.uniform(0, 20) * np.linspace(0, 1, columns)
        yield np.rint(1000 + 5 * generated.exposed(rng, light + hot + sky)).astype(np.uint16)


def main() -> None:
    parser = measuring.parser(__doc__)
    parser.add_argument("counts", type=int, nargs="*", default=[10, 30])
    parser.add_argument("--megapixels", type=float, default=6)
    parser.add_argument("--memory", default="2G")
    parser.add_argument("--sky", action="store_true")
    asked = parser.parse_args()
    draw, suffix = (night, "fits") if asked.sky else (burst, "tif")
    frames = draw(np.random.default_rng(generated.SEED), *generated.three_by_two(asked.megapixels))
    names = [f"{at}.{suffix}" for at in range(max(asked.counts))]
    table = measuring.Table("Frames", "Processor (s)", "Peak (MiB)", "They count for")
    with measuring.scratch():
        for name, frame in zip(names, frames, strict=False):
            tvrestore.write(name, frame)
        for count in asked.counts:
            run = measuring.command(
                *names[:count], "-o", f"out.{suffix}", "--frames", "merge", "--memory", asked.memory
            )
            worth = 1 / max(it["weight"] for it in run.report["frames"])
            table.row(count, f"{run.processor:.0f}", f"{run.peak:.0f}", f"{worth:.1f}")


if __name__ == "__main__":
    main()
