"""A field of stars from file to file, beside 200 steps of scikit-image's Richardson-Lucy.

    python benchmarks/sky.py [--side N] [--psf points]

The field is generated (see starfield.py), with 20,000 stars at the default side. Both programs get the true
PSF, unless `--psf` says otherwise. Richardson-Lucy gets float32; a few of its steps are timed, and scaled.
"""

import numpy as np
from skimage import restoration

import generated
import tvrestore
from measuring import Cost, command, parser, print_race, scratch, timed

STEPS, TIMED_STEPS, MEMORY = 200, 5, "2G"


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--side", type=int, default=4096)
    options.add_argument("--psf", default="psf.npy", help="`points` has tvrestore measure it from the stars")
    asked = options.parse_args()
    seen, psf = generated.sky(asked.side)
    with scratch():
        tvrestore.write("in.fits", seen)
        np.save("psf.npy", psf)
        ours = command("in.fits", "-o", "out.fits", "--psf", asked.psf, "--memory", MEMORY)
    positive, psf = seen - seen.min(), psf.astype(np.float32)
    few = timed(lambda: restoration.richardson_lucy(positive, psf, TIMED_STEPS, clip=False))
    theirs = Cost(few.elapsed * STEPS / TIMED_STEPS, few.processor * STEPS / TIMED_STEPS)
    name = f"scikit-image `richardson_lucy`, {STEPS} steps (scaled from {TIMED_STEPS})"
    print_race({f"tvrestore `{ours.report['method']}`": ours, name: theirs})
    print(f"\nWith `--memory {MEMORY}`, the peak was {ours.peak:.0f} MiB.")


if __name__ == "__main__":
    main()
