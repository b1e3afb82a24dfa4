"""A periodic patch of sky, in units of its noise: stars at any place, and a few exponential galaxies."""

import numpy as np
from scipy import fft

from pictures import Pixels

PATCH, STARS, GALAXIES = 512, 313, 6  # stars and galaxies in each patch
FAINTEST = 40  # flux: about five errors under 4 pixels of seeing


def spectrum_and_stars(rng: np.random.Generator, side: int = PATCH) -> tuple[Pixels, Pixels]:
    """The stars are a table of rows, columns and fluxes."""
    count, galaxies = (round(each * (side / PATCH) ** 2) for each in (STARS, GALAXIES))
    stars = np.c_[
        rng.uniform(0, side - 1, (count, 2)), np.minimum(FAINTEST * (1 + rng.pareto(0.6, count)), 5e4)
    ]
    cycles = fft.fftfreq(side), fft.rfftfreq(side)
    down, across = (np.exp(-2j * np.pi * np.outer(stars[:, at], each)) for at, each in enumerate(cycles))
    spectrum, (y, x) = (down.T * stars[:, 2]) @ across, np.ix_(*cycles)
    for row, column, size in rng.uniform([0, 0, 2], [side, side, 8], (galaxies, 3)):
        disc = (1 + (2 * np.pi * size) ** 2 * (y**2 + x**2)) ** -1.5
        spectrum += 200 * size**2 * disc * np.exp(-2j * np.pi * (y * row + x * column))
    return spectrum, stars
