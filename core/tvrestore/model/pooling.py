"""Several exposures of one view as one: the first, averaged with the others wherever they show the same."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Floats
from tvrestore.model.exposure import Exposure
from tvrestore.model.noise import Gaussian
from tvrestore.model.noise.sensor import smoothed

MOST_FRAMES = 9
WINDOWS = (3, 7)  # pixels across: for small strong changes, and for wide faint ones
SIGMAS = 2.0  # by which a window's difference may exceed that of noise alone and still count in full


def pooled(exposures: Sequence[Exposure]) -> Exposure:
    """Light tails become Gaussian. Heavy ones keep their likelihood, and each pixel counts for its frames."""
    own, is_light = exposures[0], exposures[0].noise.kinds == Gaussian.kinds
    deviation = (
        own.deviation(smoothed(own.guess.mean(axis=0, keepdims=True))) if own.level is None else own.level
    )
    total, weights, counts, squares = (np.zeros(own.observed.shape) for _ in range(4))
    for each in exposures:
        share: Any = 1.0 if each.known is None else each.known
        if each is not own:
            share = share * _agreement(share * (each.guess - own.guess) / (2**0.5 * deviation))
        weight = share if is_light else share * each.parabola(each.guess)[1]
        total += weight * each.observed
        weights += weight
        counts += share
        squares += np.square(share)
    mean = np.divide(total, weights, out=own.observed.copy(), where=weights > 0)
    frames = (counts**2 / np.maximum(squares, 1e-30)).astype(np.float32)
    if not is_light:
        return replace(own, observed=mean, weights=frames)
    level = deviation * np.sqrt(len(exposures) / np.maximum(frames.mean(axis=0, keepdims=True), 1))
    noise = Gaussian((own.unit / len(exposures) ** 0.5,))
    return replace(own, observed=mean, noise=noise, level=level.astype(np.float32))


def _agreement(difference: Floats) -> Floats:
    """From 1 where two frames differ by their noise alone, to 0. `difference` is in deviations."""
    surprise = np.zeros_like(difference[:1])
    for side in WINDOWS:
        count = side**2 * len(difference)
        power, mean = (
            ndimage.uniform_filter(it.mean(axis=0, keepdims=True), side, axes=(-2, -1))
            for it in (difference**2, difference)
        )
        # The cube root of a chi-squared variable is all but Gaussian (Wilson and Hilferty, 1931).
        surprise = np.maximum(surprise, (np.cbrt(power) - 1) * (4.5 * count) ** 0.5)
        surprise = np.maximum(surprise, np.abs(mean) * count**0.5)
    return np.asarray(np.exp(-(np.maximum(surprise - SIGMAS, 0) ** 2)))
