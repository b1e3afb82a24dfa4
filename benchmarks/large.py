"""Inputs that do not fit their budget whole: the command's time and peak resident memory.

    python benchmarks/large.py [photograph] [stack] [--megapixels N] [--shape Z Y X] [--max-iter N]

Both are generated (see generated.py): a camera's JPEG to denoise, and a widefield stack to deblur.
"""

import argparse

import numpy as np

import generated
import tvrestore
from measuring import Table, command, parser, scratch

Job = tuple[str, str, list[str]]


def photograph(asked: argparse.Namespace) -> Job:
    """Writes the input. Returns its title, its budget and the rest of the command."""
    generated.write_camera_jpeg("in.jpg", *generated.three_by_two(asked.megapixels))
    return f"A JPEG of {asked.megapixels:g} megapixels", "1G", ["in.jpg", "-o", "out.jpg"]


def stack(asked: argparse.Namespace) -> Job:
    seen, psf, spacing = generated.tiled_stack(asked.shape)
    tvrestore.write("in.tif", tvrestore.Picture(seen, "ZYX"))
    np.save("psf.npy", psf)
    words = ["in.tif", "-o", "out.tif", "--psf", "psf.npy", "--spacing", spacing]
    return f"A stack of {' x '.join(map(str, seen.shape))}", "4G", words


def main() -> None:
    inputs, options = {make.__name__: make for make in (photograph, stack)}, parser(__doc__)
    options.add_argument("inputs", nargs="*", help="both by default")
    options.add_argument("--megapixels", type=float, default=36)
    options.add_argument("--shape", type=int, nargs=3, default=(64, 1024, 1024))
    options.add_argument("--max-iter", help="a few steps are enough to show the peak")
    asked = options.parse_args()
    limit = ["--max-iter", asked.max_iter] if asked.max_iter else []
    table = Table("Input", "Method", "Tiles", "Steps", "Elapsed (s)", "Processor (s)", "Budget", "Peak (MiB)")
    for name in asked.inputs or inputs:
        with scratch():
            title, budget, words = inputs[name](asked)
            run = command(*words, "--memory", budget, *limit)
        work = f"`{run.report['method']}`", run.report["parts"], run.report["iterations"]
        table.row(title, *work, f"{run.elapsed:.0f}", f"{run.processor:.0f}", budget, f"{run.peak:.0f}")


if __name__ == "__main__":
    main()
