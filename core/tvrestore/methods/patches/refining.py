"""The patch filter as the denoiser of half-quadratic splitting.

It is not the proximal map of any one function, so there is no objective to report.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.methods.patches.filtering import filtered
from tvrestore.methods.patches.matching import Search
from tvrestore.methods.patches.schedules import Schedule
from tvrestore.operators.colour import from_opponent, to_opponent
from tvrestore.physics.noise import Poisson
from tvrestore.solvers.half_quadratic import DataStep, passes

SHIFTS = (0, 10, 5, 15, 8, 2, 13, 7)  # of the grid in each pass, so that every pass has new references


def refine(
    data_step: DataStep, schedule: Schedule, start: Floats, search: Search, strength: float
) -> Iterator[Floats]:
    """The result after each pass. Like `start`, it covers the operator's reach and is in the data's units."""
    estimates = passes(data_step, _Patches(data_step, schedule, search, strength), start)
    for estimate in itertools.islice(estimates, schedule.count):
        yield estimate + np.float32(schedule.kept) * (start - estimate)


class _Patches:
    def __init__(self, data_step: DataStep, schedule: Schedule, search: Search, strength: float) -> None:
        self.data_step, self.schedule, self.search, self.strength = data_step, schedule, search, strength
        self.steps, self.momentum, drift = list(schedule), schedule.momentum, data_step.data.drift
        self.holes = _holes(data_step, search.patch + 1) * np.float32(
            schedule.hole_variance * data_step.problem.detail**2
        )
        self.level = self.variance = data_step.local(np.float32(1) if drift is None else drift)

    def coupling(self, done: int, estimate: Floats) -> Floats:
        data, schedule, variance = self.data_step.data, self.schedule, self.level**2
        if not data.noise.additive:
            deviation = data.deviation(ndimage.uniform_filter(estimate.mean(axis=0), 3))
            variance = np.asarray(deviation ** np.float32(2 * schedule.local)).reshape(variance.shape)
        # Round missing pixels the filter starts coarse, and comes down to the noise by the last pass.
        to_come = 1 - done / max(schedule.count - 1, 1)
        self.variance = variance * (1 + self.holes / variance) ** np.float32(to_come**fitted.HOLE_FADE)
        return np.asarray(np.float32(self._coupling(done)) * self.level**2 / self.variance)

    def __call__(self, done: int, fresh: Floats, estimate: Floats) -> Floats:
        data_step, data, step = self.data_step, self.data_step.data, self.steps[done]
        uncertainty = _uncertainty(data_step, self._coupling(done), self.schedule)
        variance = self.variance * np.float32(step.threshold * self.strength**1.5 * uncertainty)
        guide: Floats = estimate + np.float32(step.freshness) * (fresh - estimate)
        if data.is_pointwise and isinstance(data.likelihood, Poisson):
            guide, variance = _for_few_photons(data.likelihood, guide, variance)
        origin = tuple(span.start + SHIFTS[done % len(SHIFTS)] for span in data_step.frame[1:])
        cleaned = filtered(to_opponent(fresh), to_opponent(guide), variance[0], self.search, origin)
        return estimate + np.float32(step.advance) * (from_opponent(cleaned) - estimate)

    def _coupling(self, done: int) -> float:
        return float(self.schedule.coupling * self.strength**0.5 * self.steps[done].coupling)


def _uncertainty(data_step: DataStep, coupling: float, schedule: Schedule) -> float:
    """The variance of a pixel after the data step: the noise let in, and a share of the anchor's error."""
    power, noise = np.abs(data_step.blur.otf).astype(np.float64) ** 2, data_step.data.power
    power = power if noise is None else power / noise[0]
    return float(np.mean((power + schedule.own_error * coupling) / (power + coupling) ** 2))


def _for_few_photons(noise: Poisson, guide: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Skewed noise has stronger components than its variance says, and lone photons match one another."""
    skew, smoothing, many = fitted.FEW_PHOTONS
    photons = ndimage.uniform_filter(np.maximum((guide.mean(axis=0) + noise.shift) * noise.peak, 0), 5)
    smooth = ndimage.gaussian_filter(guide, smoothing, axes=(-2, -1))
    return guide + (smooth - guide) / (1 + photons / many), variance * (1 + skew / (1 + photons))


def _holes(data_step: DataStep, side: int) -> Floats:
    """The share of missing pixels round each. A blur spreads their light to others, so there it is 0."""
    if not data_step.blur.is_identity:
        return np.zeros(1, np.float32)
    missing = (data_step.data.precisions == 0).mean(axis=0, dtype=np.float32)
    return np.asarray(np.maximum(ndimage.uniform_filter(missing, side), 0))
