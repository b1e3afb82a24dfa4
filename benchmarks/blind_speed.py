"""What `--psf auto` costs, beside the same command with the kernel given.

    python benchmarks/blind_speed.py [--sizes ROWSxCOLUMNS ...]

The colour photographs are generated, with a shake of 25 pixels (see generated.py). Times are the whole
command's. The agreement of the two kernels is their correlation at the best shift.
"""

import numpy as np
from scipy import signal

import generated
import tvrestore
from measuring import Table, command, parser, scratch
from pictures import Pixels

COMMON = ("in.tif", "-o", "out.tif", "--memory", "2G")


def agreement(kernel: Pixels, other: Pixels) -> float:
    return signal.correlate(kernel, other).max() / np.linalg.norm(kernel) / np.linalg.norm(other)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--sizes", nargs="+", default=["800x800", "3000x4000"])
    sizes = [tuple(map(int, size.split("x"))) for size in options.parse_args().sizes]
    times = ("Kernel given (s)", "`--psf auto` (s)", "Ratio", "In processor time")
    table = Table("Picture", *times, "Kernels agree", "Peak in `--memory 2G` (MiB)")
    for rows, columns in sizes:
        seen, kernel = generated.shaken(rows, columns)
        with scratch():
            tvrestore.write("in.tif", seen)
            np.save("kernel.npy", kernel)
            told = command(*COMMON, "--psf", "kernel.npy")
            blind = command(*COMMON, "--psf", "auto", "--save-psf", "found.npy")
            found = np.load("found.npy")
        figures = told.elapsed, blind.elapsed, blind.elapsed / told.elapsed, blind.processor / told.processor
        cells = *(f"{it:.1f}" for it in figures), f"{agreement(kernel, found):.2f}"
        table.row(f"{rows} x {columns}", *cells, f"{max(told.peak, blind.peak):.0f}")


if __name__ == "__main__":
    main()
