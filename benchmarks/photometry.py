"""How well the catalog of `points` gives the fluxes of stars, and how honest its errors are.

    python benchmarks/photometry.py [--side N]

The field is generated (starfield.py), with stars 4 pixels wide, and the true PSF is given. A star's
signal-to-noise ratio is that of a fit of the PSF against the sky's noise. Stars with a neighbour within a
width are left out.
"""

from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

import generated
import starfield
import tvrestore
from measuring import Table, parser

RATIOS = (5, 8, 15, 50, np.inf)
NEAR, LONE = 2, 4  # pixels


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--side", type=int, default=768)
    rng, psf = np.random.default_rng(generated.SEED), generated.SEEING
    spectrum, stars = starfield.spectrum_and_stars(rng, options.parse_args().side)
    seen = generated.exposed(rng, generated.specimens.through(spectrum, psf))
    catalog = tvrestore.restore(seen, psf, catalog=True).catalog
    places, truth = np.c_[catalog["y"], catalog["x"]], KDTree(stars[:, :2])
    distances, nearest = KDTree(places).query(stars[:, :2])
    is_lone, ratios = truth.query(stars[:, :2], 2)[0][:, 1] > LONE, stars[:, 2] * np.linalg.norm(psf)
    table = Table("Signal to noise", "Stars", "Listed", "Median flux error", "Within one error", "Within two")
    for low, high in pairwise(RATIOS):
        chosen = is_lone & (low <= ratios) & (ratios < high)
        rows, fluxes = catalog[nearest[chosen & (distances < NEAR)]], stars[chosen & (distances < NEAR), 2]
        pulls = np.abs(rows["flux"] - fluxes) / rows["flux_error"]
        table.row(
            f"{low} to {high}" if high < np.inf else f"Over {low}",
            chosen.sum(),
            f"{len(rows) / chosen.sum():.0%}",
            f"{np.median(rows['flux'] / fluxes - 1):+.1%}",
            *(f"{np.mean(pulls < errors):.0%}" for errors in (1, 2)),
        )
    print(f"\n{np.sum(truth.query(places)[0] > LONE)} of the {len(catalog)} rows are no star.")


if __name__ == "__main__":
    main()
