"""How the command scales: with jobs, with pixels, and within a memory budget. For Linux.

    python benchmarks/scaling.py [jobs] [huge] [memory]

The pictures are mosaics of scikit-image's camera, blurred and noisy. Times include starting the program.
The exit status is 1 if a target is missed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from skimage import data

import tvrestore
from pictures import Pixels
from timing import Table, race

PSF = "motion:15,30"
# A child starts with its parent's peak memory, so a small process in between starts the command.
LAUNCHER = "import subprocess, sys, resource; subprocess.run(sys.argv[1:], check=True); " + (
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def picture(side: int, seed: int = 0) -> Pixels:
    mosaic = np.pad(data.camera(), (0, side - 512), "symmetric")
    return tvrestore.add_noise(tvrestore.blur(mosaic, PSF), "gaussian:0.02", rng=seed)


def command(*words: str) -> tuple[float, float]:
    """Run `tvrestore restore`, and return its time and its peak memory in MiB."""
    started = time.perf_counter()
    line = [sys.executable, "-m", "tvrestore_cli", "restore", "--quiet", "--psf", PSF, *words]
    done = subprocess.run([sys.executable, "-c", LAUNCHER, *line], check=True, stdout=subprocess.PIPE)
    return time.perf_counter() - started, int(done.stdout) / 1024


def jobs() -> Table:
    Path("batch").mkdir()
    for seed in range(24):
        np.save(f"batch/{seed}.npy", picture(768, seed))
    np.save("tiled.npy", picture(4000))
    table = Table("Work", "One job (s)", "Two jobs (s)", "Same pixels", "Ratio", "Target")
    for title, source in (("24 pictures of 768 x 768", "batch"), ("4000 x 4000, in tiles", "tiled.npy")):
        runs = {n: partial(command, source, "-o", f"{source}-{n}/", "--jobs", n) for n in "12"}
        one, two = race(runs, 2).values()
        pairs = zip(*(sorted(Path(f"{source}-{n}").iterdir()) for n in "12"), strict=True)
        same = all(first.read_bytes() == second.read_bytes() for first, second in pairs)
        cells = title, f"{one:.1f}", f"{two:.1f}", "yes" if same else "no", f"{one / two:.2f}", 1.7
        table.row(*cells, met=same and one / two >= 1.7)
    return table


def huge() -> Table:
    table, first = Table("Picture", "Time (s)", "Times the first", "Peak (MiB)"), None
    for side in (1897, 6000):
        np.save(f"{side}.npy", picture(side))
        seconds, peak = command(f"{side}.npy", "-o", f"{side}-out.npy", "--memory", "1G")
        first = first or seconds
        cells = f"{side} x {side}", f"{seconds:.1f}", f"{seconds / first:.1f}", f"{peak:.0f}"
        table.row(*cells, met=peak <= 1024 and seconds <= 13 * first)
    whole = tvrestore.restore(np.load("1897.npy"), PSF, dtype="float32")
    tiled = tvrestore.restore(np.load("1897.npy"), PSF, dtype="float32", memory="200M")
    agreement = tvrestore.psnr(whole.image, tiled.image, data_range=1)
    print(f"\n{tiled.parts} tiles agree with {whole.parts} to {agreement:.1f} dB (target 50).")
    table.missed |= agreement < 50 or whole.parts > 1
    return table


def memory() -> Table:
    """Under Gaussian noise, with a PSF, beside what the method claims when tiles are sized."""
    from tvrestore.restoration.methods import METHODS

    table, seen = Table("Method", "Bytes a pixel", "Allowed for"), picture(1060)
    for name in ("adaptive", "nonlocal", "tv", "mitv", "pfbs", "htvam"):
        tracemalloc.start()
        tvrestore.restore(seen, PSF, method=name, max_iter=2 if name in ("nonlocal", "htvam") else 10)
        used = tracemalloc.get_traced_memory()[1] / 1080**2
        tracemalloc.stop()
        allowed = METHODS[name].bytes_per_pixel
        table.row(f"`{name}`", f"{used:.0f}", allowed, met=used <= allowed)
    return table


def main() -> int:
    parts = {part.__name__: part for part in (jobs, huge, memory)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help="all of them by default")
    names = parser.parse_args().parts or parts
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        tables = [parts[name]() for name in names]
    return int(any(table.missed for table in tables))


if __name__ == "__main__":
    sys.exit(main())
