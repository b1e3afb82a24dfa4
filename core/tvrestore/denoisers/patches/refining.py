"""Half-quadratic splitting, from a start `x`. Each pass is

    x = x + momentum (x - the x of the pass before)
    u = argmin data(K u) + coupling |u - x|^2 / 2
    z = the patch filter of u, for the variance that this step leaves
    x = x + advance (z - x)

The filter is not the proximal map of any one function, so there is no objective to report.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.denoisers.patches.filtering import filtered
from tvrestore.denoisers.patches.matching import Search
from tvrestore.denoisers.patches.schedules import Schedule
from tvrestore.model.noise import Poisson
from tvrestore.operators.colour import from_opponent, to_opponent
from tvrestore.solvers.anchored import Anchored

SHIFTS = (0, 10, 5, 15, 8, 2, 13, 7)  # of the grid in each pass, so that every pass has new references


def refine(
    data_step: Anchored, schedule: Schedule, start: Floats, search: Search, strength: float
) -> Iterator[Floats]:
    """The result after each pass. Like `start`, it covers `blur.reach` and is in the data term's units."""
    data = data_step.data
    holes = _holes(data_step, search.patch + 1) * np.float32(schedule.hole_variance * data.detail**2)
    level = data_step.local(np.float32(1) if data.level is None else data.level)
    estimate = previous = start
    for index, step in enumerate(schedule):
        deviation = (
            level if data.noise.additive else data.deviation(ndimage.uniform_filter(estimate.mean(axis=0), 3))
        )
        variance = (deviation ** np.float32(2 if data.noise.additive else 2 * schedule.local)).reshape(
            level.shape
        )
        # Round missing pixels the filter starts coarse, and comes down to the noise by the last pass.
        to_come = 1 - index / max(schedule.count - 1, 1)
        variance *= (1 + holes / variance) ** np.float32(to_come**fitted.HOLE_FADE)
        estimate, previous = estimate + np.float32(schedule.momentum) * (estimate - previous), estimate
        coupling = schedule.coupling * strength**0.5 * step.coupling
        fresh = data_step(estimate, np.float32(coupling) * level**2 / variance)
        variance *= np.float32(step.threshold * strength**1.5 * _uncertainty(data_step, coupling, schedule))
        guide: Floats = estimate + np.float32(step.freshness) * (fresh - estimate)
        if data.is_pointwise and isinstance(data.noise, Poisson):
            guide, variance = _for_few_photons(data.noise, guide, variance)
        origin = tuple(span.start + SHIFTS[index % len(SHIFTS)] for span in data_step.frame[1:])
        cleaned = from_opponent(filtered(to_opponent(fresh), to_opponent(guide), variance[0], search, origin))
        estimate = estimate + np.float32(step.advance) * (cleaned - estimate)
        yield estimate + np.float32(schedule.kept) * (start - estimate)


def _uncertainty(data_step: Anchored, coupling: float, schedule: Schedule) -> float:
    """The variance of a pixel after the data step: the noise let in, and a share of the anchor's error."""
    power, noise = np.abs(data_step.blur.spectrum).astype(np.float64) ** 2, data_step.data.spectrum
    power = power if noise is None else power / noise[0]
    return float(np.mean((power + schedule.own_error * coupling) / (power + coupling) ** 2))


def _for_few_photons(noise: Poisson, guide: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Skewed noise has stronger components than its variance says, and lone photons match one another."""
    skew, smoothing, many = fitted.FEW_PHOTONS
    photons = ndimage.uniform_filter(np.maximum((guide.mean(axis=0) + noise.shift) * noise.peak, 0), 5)
    smooth = ndimage.gaussian_filter(guide, smoothing, axes=(-2, -1))
    return guide + (smooth - guide) / (1 + photons / many), variance * (1 + skew / (1 + photons))


def _holes(data_step: Anchored, side: int) -> Floats:
    """The share of missing pixels round each. A blur spreads their light to others, so there it is 0."""
    if not data_step.blur.is_identity:
        return np.zeros(1, np.float32)
    missing = (data_step.local(data_step.data.weights) == 0).mean(axis=0, dtype=np.float32)
    return np.asarray(np.maximum(ndimage.uniform_filter(missing, side), 0))
