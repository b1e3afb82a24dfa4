"""Hot pixels: one or two that stand far above their neighbours, and spill next to nothing into them."""

import numpy as np

from tvrestore.arrays import Floats
from tvrestore.operators.despeckle import neighbours

SPILL = 3.0  # times the range of its neighbours, which a star over 1.5 pixels wide does not exceed them by
NOISE_RANGE = 2.3  # deviations, from the lowest of eight noisy pixels to the second highest, on average


def excess(planes: Floats, deviation: Floats | float, sigmas: float) -> Floats:
    """By how much each hot pixel exceeds its second highest neighbour, if by over `sigmas`. Elsewhere 0."""
    if min(planes.shape[-2:]) < 2:
        return np.zeros_like(planes)
    one, other, *rest = neighbours(planes)
    highest, second, lowest = np.maximum(one, other), np.minimum(one, other), np.minimum(one, other)
    for each in rest:
        np.maximum(second, np.minimum(highest, each), out=second)
        np.maximum(highest, each, out=highest)
        np.minimum(lowest, each, out=lowest)
    height = planes - second
    height *= (height > sigmas * deviation) & (height > SPILL * (second - lowest - NOISE_RANGE * deviation))
    return height
