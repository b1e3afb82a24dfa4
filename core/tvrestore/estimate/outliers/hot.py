"""Hot pixels: one or two that stand far above their neighbours, and spill next to nothing into them."""

import numpy as np

from tvrestore.arrays import Floats
from tvrestore.operators.despeckle import neighbours, ranked

SPILL = 3.0  # times the range of its neighbours, which a star over 1.5 pixels wide does not exceed them by
NOISE_RANGE = 2.3  # deviations, from the lowest of eight noisy pixels to the second highest, on average


def excess(planes: Floats, deviation: Floats | float, sigmas: float) -> Floats:
    """By how much each hot pixel exceeds its second highest neighbour, if by over `sigmas`. Elsewhere 0."""
    if min(planes.shape[-2:]) < 2:
        return np.zeros_like(planes)
    around, found = neighbours(planes), np.zeros_like(planes)
    # The second highest of eight is at least the lesser of any two groups' highest, which leaves few to sort.
    above, below = (np.maximum(np.maximum(a, b), c) for a, b, c in (around[:3], around[5:]))
    at = np.unravel_index(
        np.flatnonzero(planes - np.minimum(above, below) > sigmas * deviation), planes.shape
    )
    lowest, *_, second, _ = ranked([it[at] for it in around])
    height, own = planes[at] - second, np.broadcast_to(deviation, planes.shape)[at]
    found[at] = height * ((height > sigmas * own) & (height > SPILL * (second - lowest - NOISE_RANGE * own)))
    return found
