"""Passes of the patch filter over the network's result. The network sees only its surroundings, so it
cannot learn from a pattern that repeats in this picture alone. The filter can, but takes longer. Where the
network found no fine detail it would only match noise with noise and draw stripes, so there it is left out.
Where the network found nothing at all, the result is smoothed, with or without those passes.
"""

import numpy as np
from scipy import ndimage

from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.denoisers.patches.matching import Search
from tvrestore.methods.patches.refining import refine
from tvrestore.methods.patches.schedules import Pass, Schedule
from tvrestore.quantities import Record
from tvrestore.solvers.half_quadratic import STRENGTH_RANGE, DataStep

SEARCH = Search(patch=6, group=32, radius=12)
CALM = 2.0  # pixels: finer detail than this, in a place without relief, is only what is left of the noise


def polished(data_step: DataStep, estimate: Floats, passes: int, strength: float, holes: bool) -> Floats:
    if min(estimate.shape[1:]) < 2 * SEARCH.patch:
        return estimate
    if holes:
        return _filtered(data_step, estimate, passes, strength, fitted.POLISH_FILLING) if passes else estimate
    data, ground = data_step.data, _around(estimate)
    deviation = data_step.local(data.deviation(ground)) if data.noise.additive else data.deviation(ground)

    def share(detail: Floats, least: float) -> Floats:
        relief = _around((detail / deviation) ** 2).max(axis=0)
        return np.asarray(relief**2 / (relief**2 + np.float32(least**4)))

    smooth = ndimage.gaussian_filter(estimate, CALM, axes=(1, 2))
    calmed = smooth + share(estimate - ground, fitted.POLISH_RELIEF) * (estimate - smooth)
    if not passes:
        return np.asarray(calmed)
    filtered = _filtered(data_step, estimate, passes, strength, fitted.POLISH)
    fine = estimate - ndimage.uniform_filter(estimate, 3, axes=(1, 2))
    return np.asarray(calmed + share(fine, fitted.POLISH_RELIEF / 2) * (filtered - calmed))


def _filtered(data_step: DataStep, estimate: Floats, passes: int, strength: float, law: Record) -> Floats:
    coupling, threshold, advance, kept, momentum, hole = law
    each = Pass(1.0, threshold, advance, 0.0)
    schedule = Schedule(passes, (each,) * 3, coupling, 0.4, 1.0, kept, momentum, hole)
    *_, last = refine(data_step, schedule, estimate, SEARCH, float(np.clip(strength, *STRENGTH_RANGE)))
    return last


def _around(planes: Floats) -> Floats:
    return np.asarray(ndimage.uniform_filter(planes, SEARCH.radius + 3, axes=(1, 2)))
