"""Passes of the patch filter over the network's result, for a picture that is small enough to afford them.

The network sees only its surroundings, so it cannot learn from a pattern that repeats in this picture alone.
The filter can. Where the network found no fine detail, it would only match noise with noise and draw stripes,
so there it is left out.
"""

import numpy as np
from scipy import ndimage

from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.methods.patches.matching import Search
from tvrestore.methods.patches.refining import refine
from tvrestore.methods.patches.schedules import Pass, Schedule
from tvrestore.solvers.half_quadratic import STRENGTH_RANGE, DataStep

SEARCH = Search(patch=6, group=32, radius=16)


def polished(data_step: DataStep, estimate: Floats, passes: int, strength: float) -> Floats:
    data = data_step.data
    if not passes or not data.is_pointwise or min(estimate.shape[1:]) < 2 * SEARCH.patch:
        return estimate
    has_holes = data.noise.lost_share > 0
    coupling, threshold, advance, kept, momentum, hole = fitted.POLISH_FILLING if has_holes else fitted.POLISH
    schedule = Schedule(
        passes, (Pass(1.0, threshold, advance, 0.0),) * 3, coupling, 0.4, 1.0, kept, momentum, hole
    )
    *_, filtered = refine(data_step, schedule, estimate, SEARCH, float(np.clip(strength, *STRENGTH_RANGE)))
    if has_holes:
        return filtered
    deviation = data.deviation(_around(estimate))
    fine = estimate - ndimage.uniform_filter(estimate, 3, axes=(1, 2))
    snr = _around((fine / (data_step.local(deviation) if data.noise.additive else deviation)) ** 2).max(
        axis=0
    )
    share = snr**2 / (snr**2 + np.float32(fitted.POLISH_SNR**4))
    return np.asarray(estimate + share * (filtered - estimate))


def _around(planes: Floats) -> Floats:
    return np.asarray(ndimage.uniform_filter(planes, SEARCH.radius + 3, axes=(1, 2)))
