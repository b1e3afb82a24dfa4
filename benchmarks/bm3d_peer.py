"""Denoising scikit-image's camera, with Gaussian noise of 25/255, beside the bm3d package.

    pip install bm3d
    python benchmarks/bm3d_peer.py [--side N]

bm3d is licensed for non-commercial use only, and is no dependency of tvrestore. It is told the noise level,
and tvrestore is not. Each gets one thread.
"""

import time
from functools import partial

import bm3d
from skimage import data

import tvrestore
from measuring import Table, parser
from pictures import Pixels, decibels

SIGMA = 25 / 255


def ours(seen: Pixels, method: str) -> Pixels:
    return tvrestore.restore(seen, method=method, dtype="float32", jobs=1).image


def theirs(seen: Pixels) -> Pixels:
    profile = bm3d.BM3DProfile()
    profile.num_threads = 1
    return bm3d.bm3d(seen / 255, SIGMA, profile)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--side", type=int, default=512, help="at most 512")
    side = options.parse_args().side
    clean = data.camera()[:side, :side] / 255
    seen = tvrestore.add_noise(clean, f"gaussian:{SIGMA}", rng=0, dtype="uint8")
    entries = {f"`{method}`": partial(ours, method=method) for method in ("auto", "adaptive", "nonlocal")}
    table = Table("Method", "PSNR (dB)", "Processor (s)")
    for name, run in (entries | {"bm3d": theirs}).items():
        started = time.process_time()
        image = run(seen)
        table.row(name, f"{decibels(clean, image):.2f}", f"{time.process_time() - started:.1f}")


if __name__ == "__main__":
    main()
