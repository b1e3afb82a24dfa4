"""Noise whose level changes from place to place or from frame to frame, beyond what its model says."""

import numpy as np
from scipy import ndimage

from tvrestore import fitted
from tvrestore.arrays import Flags, Floats
from tvrestore.image.sample import Sample
from tvrestore.operators.blocks import enlarged
from tvrestore.physics.noise import Noise
from tvrestore.physics.noise.estimator import CELL
from tvrestore.physics.noise.statistics import NoiseStatistics
from tvrestore.physics.statistics import ImageStatistics


def is_uneven(noise_stats: NoiseStatistics, noise: Noise) -> bool:
    """Whether neighbouring cells agree that their noise is off. Texture misleads them too, but not so far."""
    logs, weights = by_cell(noise_stats, noise)
    scatter = np.sqrt(np.sum(weights * logs**2) / (weights.sum() + 1e-30))
    return bool(scatter > fitted.UNEVEN.least)


def factors(stored: Floats, known: Flags, noise: Noise, stats: ImageStatistics) -> Floats:
    """On the model's deviation at each pixel of `(channels, *space)`, as `(1, *space)`."""
    rows, columns = stored.shape[-2:]
    shape = (len(stored), -1, rows, columns)
    planes, usable = stored.reshape(shape).swapaxes(0, 1), known.reshape(shape).swapaxes(0, 1)
    logs, _ = by_cell(NoiseStatistics(Sample(planes, usable, stats.low, stats.high)), noise)
    return np.asarray(np.exp(enlarged(logs, CELL, shape)).reshape(1, *stored.shape[1:]))


def by_cell(noise_stats: NoiseStatistics, noise: Noise) -> tuple[Floats, Floats]:
    """The logarithm of the factor in each cell, and how much the cell itself counts.

    It is found from wide surroundings to narrow ones, each of which needs evidence to differ from the last.
    """
    # Noise that is fainter than the rounding shows only where the scene lies between two levels.
    logs, weights = noise_stats.surplus(
        lambda light: noise.deviations(light) ** 2, noise_stats.sample.step / 2
    )
    weights, law = np.minimum(weights, fitted.UNEVEN.surest) / fitted.UNEVEN.surest, fitted.UNEVEN
    found = np.zeros_like(logs)
    for width in (4 * law.width, law.width):
        total, count = (
            ndimage.gaussian_filter(it, width, mode="nearest", axes=(1, 2))
            for it in (weights * (logs - found), weights)
        )
        found += total / (count + law.prior / width**2)
    return found, weights
