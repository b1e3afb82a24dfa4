"""A frame of a time series, averaged with its neighbours wherever they show the same thing."""

from collections.abc import Iterable

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Flags, Floats

REACH = 4  # frames each way
WINDOWS = (3, 7)  # pixels across: for small strong changes, and for wide faint ones
SIGMAS = 2.0  # by which a window's difference may exceed that of noise alone and still count in full


def merged(frame: Floats, others: Iterable[tuple[Floats, Flags]], variance: Floats) -> tuple[Floats, Floats]:
    """The mean, and the share of one frame's `variance` that is left in it."""
    total, weights, squares = frame.copy(), np.ones_like(frame[:1]), np.ones_like(frame[:1])
    for other, known in others:
        difference = np.where(known, other - frame, 0) / np.sqrt(2 * variance)
        surprise = np.zeros_like(weights)
        for side in WINDOWS:
            count = side**2 * len(frame)
            power, mean = (
                ndimage.uniform_filter(it.mean(axis=0, keepdims=True), side, axes=(-2, -1))
                for it in (difference**2, difference)
            )
            # The cube root of a chi-squared variable is all but Gaussian (Wilson and Hilferty, 1931).
            surprise = np.maximum(
                surprise, np.maximum((np.cbrt(power) - 1) * (4.5 * count) ** 0.5, np.abs(mean) * count**0.5)
            )
        weight = np.exp(-(np.maximum(surprise - SIGMAS, 0) ** 2)) * known.all(axis=0)
        total += weight * np.where(known, other, 0)
        weights += weight
        squares += weight**2
    return total / weights, squares / weights**2
