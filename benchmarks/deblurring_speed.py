"""The default `restore` with a PSF, beside 200 steps of scikit-image's Richardson-Lucy.

    python benchmarks/deblurring_speed.py [--side N] [--runs N]

The picture is scikit-image's camera, with motion blur and 2% noise. Our time includes the estimates and the
check. Richardson-Lucy gets float32, in which it is quickest.
"""

from functools import partial

import numpy as np
from skimage import data, restoration

import generated
import pictures
import tvrestore
from measuring import parser, print_race, race, timed

PSF = "motion:15,30"


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--side", type=int, default=512)
    options.add_argument("--runs", type=int, default=5, help="the quickest of this many is reported")
    asked = options.parse_args()
    clean = generated.mosaic(data.camera(), asked.side, asked.side) / 255
    seen = tvrestore.add_noise(tvrestore.blur(clean, PSF), "gaussian:0.02", rng=0, dtype="uint8")
    theirs = (seen / np.float32(255), pictures.kernel(PSF).astype(np.float32), 200)
    entries = {
        "tvrestore": partial(tvrestore.restore, seen, PSF),
        "scikit-image `richardson_lucy`, 200 steps": partial(restoration.richardson_lucy, *theirs),
    }
    print_race(race({name: partial(timed, run) for name, run in entries.items()}, asked.runs))


if __name__ == "__main__":
    main()
