"""How well `points` keeps the fluxes of stars, in apertures, against the same apertures on the answer.

    python benchmarks/photometry.py [--side N]

The field is generated (calibration/specimens.py), with stars 4 pixels wide, and the true PSF is given. A
star's signal-to-noise ratio is that of a fit of the PSF against the sky's noise.
"""

from itertools import pairwise

import numpy as np
from scipy import ndimage

import generated
import tvrestore
from measuring import Table, parser
from pictures import Pixels

RESOLUTION, APERTURE = 2.5, 4
RATIOS = (5, 15, 50, 200, np.inf)


def fluxes(image: Pixels, places: Pixels) -> Pixels:
    disk = np.hypot(*np.mgrid[-APERTURE : APERTURE + 1, -APERTURE : APERTURE + 1]) <= APERTURE
    return ndimage.correlate(image, disk / 1)[tuple(np.rint(places).astype(int).T)]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--side", type=int, default=512)
    side, rng, psf = options.parse_args().side, np.random.default_rng(generated.SEED), generated.SEEING
    share = (side / generated.PATCH) ** 2
    counts = round(share * generated.STARS), round(share * generated.GALAXIES)
    spectrum, stars = generated.specimens.sky(rng, side, *counts)
    seen = generated.exposed(rng, generated.specimens.through(spectrum, psf))
    answer = generated.specimens.through(spectrum, generated.specimens.round_psf(RESOLUTION))
    result = tvrestore.restore(seen, psf, method="points", resolution=RESOLUTION).image
    errors = fluxes(result, stars[:, :2]) / fluxes(answer, stars[:, :2]) - 1
    ratios = stars[:, 2] * np.linalg.norm(psf)
    table = Table("Signal to noise", "Stars", "Median error", "Nine in ten within")
    for low, high in pairwise(RATIOS):
        each = errors[(low <= ratios) & (ratios < high)]
        title = f"{low} to {high}" if high < np.inf else f"Over {low}"
        table.row(title, len(each), f"{np.median(each):+.1%}", f"{np.quantile(np.abs(each), 0.9):.1%}")


if __name__ == "__main__":
    main()
