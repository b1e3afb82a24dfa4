"""Skies from closed forms: Gaussian and Moffat stars at any place, and a nebula with a sharp rim."""

import numpy as np
from scipy import spatial, special


def lattice(side, step, seed=0):
    """Places on a grid, each moved by up to a pixel."""
    line = np.arange(step // 2 + 1, side - step // 2, step)
    places = np.stack(np.meshgrid(line, line, indexing="ij"), -1).reshape(-1, 2)
    return places + np.random.default_rng(seed).uniform(-1, 1, places.shape)


def bells(side, places, fluxes, sigma):
    """Gaussian stars, integrated over each pixel."""
    edges = np.arange(side + 1) - 0.5
    down, across = np.diff(special.ndtr((edges - np.transpose(places)[..., None]) / sigma))
    return down.T * fluxes @ across


def bell_psf(sigma, reach=8):
    return bells(2 * reach + 1, [(reach, reach)], 1, sigma)


def profiles(side, places, fluxes, profile):
    """Stars whose light is a function of the distance from them, and of their place."""
    y, x = np.mgrid[:side, :side]
    fluxes = np.broadcast_to(fluxes, len(places))
    return sum(f * profile(np.hypot(y - r, x - c), r, c) for (r, c), f in zip(places, fluxes, strict=True))


def moffat(radius, *_, fwhm=3.0):
    core = fwhm**2 / 4 / (2 ** (1 / 3) - 1)
    return 2 / (np.pi * core) * (1 + radius**2 / core) ** -3


def psf_of(profile, reach=15):
    return profiles(2 * reach + 1, [(reach, reach)], 1, profile)


def rim(side, sigma):
    """A bright cloud that ends along a slanted line, with a dark lane in it, through a Gaussian."""
    y, x = np.mgrid[:side, :side]
    across = 0.8 * x + 0.6 * y - 0.6 * side
    lane = special.ndtr((across - 20) / sigma) - special.ndtr((across - 24) / sigma)
    return special.ndtr(across / sigma) - 0.7 * lane


def matched(catalog, places):
    """The row nearest to each place, and its distance."""
    distances, rows = spatial.KDTree(np.c_[catalog["y"], catalog["x"]]).query(places)
    return catalog[rows], distances
