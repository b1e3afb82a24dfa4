"""Deblurring a colour photograph from file to file, beside scikit-image's Richardson-Lucy at its default.

    python benchmarks/deblurring_speed.py [--megapixels N] [--runs N]

The picture is generated, with a shake of 25 pixels (see generated.py). Our time is the whole command's, on
every core. Richardson-Lucy gets float32, in which it is quickest. Five of its 50 steps are timed.
"""

from functools import partial

import numpy as np
from skimage import restoration

import generated
from measuring import Cost, command, parser, print_race, race, scratch, timed
from pictures import Pixels


def lucy(seen: Pixels, kernel: Pixels) -> Cost:
    planes = np.moveaxis(seen / np.float32(255), -1, 0).copy()
    cost = timed(lambda: [restoration.richardson_lucy(plane, kernel, 5) for plane in planes])
    return Cost(10 * cost.elapsed, 10 * cost.processor)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--megapixels", type=float, default=6)
    options.add_argument("--runs", type=int, default=1, help="the quickest of this many is reported")
    asked = options.parse_args()
    seen, kernel = generated.shaken(*generated.three_by_two(asked.megapixels))
    with scratch():
        np.save("in.npy", seen)
        np.save("kernel.npy", kernel)
        entries = {
            "tvrestore": partial(command, "in.npy", "-o", "out.npy", "--psf", "kernel.npy"),
            "scikit-image `richardson_lucy`, 50 steps": partial(lucy, seen, kernel),
        }
        print_race(race(entries, asked.runs))


if __name__ == "__main__":
    main()
