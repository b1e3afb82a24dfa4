"""The PSF of stars about a pixel wide. Too few pixels see it to average them, so it is a model."""

import numpy as np

from tvrestore.arrays import Floats
from tvrestore.operators import stamps

FINE = 5  # samples across a pixel
REACH = 3  # pixels each way that are fitted


def integrated(terms: Floats, shape: tuple[int, ...]) -> Floats:
    """An elliptical Moffat profile, integrated over each pixel. The terms are free of bounds."""
    y, x = np.ix_(*((np.arange(FINE * n) - FINE * n // 2) / FINE for n in shape))
    (down, across, wing), skew = np.exp(terms[:3]), terms[3]
    squares, beta = (y / down) ** 2 + (x / across + skew * y) ** 2, 1.5 + wing
    pixels = ((1 + squares / (2 * beta)) ** -beta).reshape(shape[0], FINE, -1, FINE).sum(axis=(1, 3))
    return np.asarray(pixels / pixels.sum())


def fitted_to(windows: Floats, weights: Floats, offsets: Floats, shape: tuple[int, ...]) -> Floats:
    """For stars that lie so far from the middles of their windows, each with its own flux and background."""
    from scipy import optimize

    middle = (slice(None), *(slice(n // 2 - REACH, n // 2 + REACH + 1) for n in windows.shape[1:]))
    roots = np.sqrt(weights[middle]).reshape(len(windows), -1, 1)
    seen = windows[middle].reshape(roots.shape) * roots

    def misses(terms: Floats) -> Floats:
        stars = stamps.resampled(integrated(terms, shape), offsets, REACH).reshape(roots.shape)
        design = np.concatenate([stars * roots, roots], axis=2).astype(np.float64)
        return np.ravel(seen - design @ np.linalg.pinv(design) @ seen)

    start = np.array([-0.9, -0.9, 0.5, 0.1])
    terms = optimize.least_squares(
        misses, start, loss="soft_l1", diff_step=np.full(4, 1e-2), bounds=(-3, 3), max_nfev=20
    ).x
    return integrated(terms, shape)
