"""The network as the denoiser of half-quadratic splitting, for blur, missing pixels and outliers.

It is told what noise each data step let in, and what that step could not see. The error that is allowed the
estimate falls from step to step. The network was trained through all the steps at once, from a rough
start: a few steps of `adaptive`, which also find the light from outside the frame.
"""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np
from scipy import ndimage

from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.denoisers.briefing import Errors, Step
from tvrestore.denoisers.network import TURNS, denoised
from tvrestore.methods.adaptive import method as adaptive
from tvrestore.methods.learned.schedule import STEPS, schedule
from tvrestore.methods.patches.polishing import polished
from tvrestore.model.exposure import Exposure
from tvrestore.model.noise import Gaussian
from tvrestore.model.problem import Problem
from tvrestore.operators import bands
from tvrestore.solvers.admm import Admm, Penalties
from tvrestore.solvers.driver import Iterate
from tvrestore.solvers.half_quadratic import STRENGTH_RANGE, DataStep, passes

ROUGH = 0.025  # the tolerance of the start, which a photograph reaches in about a dozen steps
DATA_STEPS = (2, 4, 8, 12)  # under white noise, coloured noise, photons, and with pixels destroyed


def started(problem: Problem, weight: float, rough: float) -> Admm:
    """Where pixels are destroyed, a rough start would leave the wrong ones trusted, or holes unfilled."""
    rough /= 1 if problem.noise.kinds == Gaussian.kinds else 4
    return adaptive.started(problem, weight * adaptive.default_weight(problem), rough)


def iterate(problem: Problem, weight: float, turns: int = 1, polish: int = 0) -> Iterator[Iterate]:
    """With more `turns`, the start is less rough too."""
    problem = problem.laid_out(gap=adaptive.GAP)
    data = problem.data
    data_step = DataStep(problem, started(problem, weight, ROUGH / turns**1.5), _data_steps(data))
    weight *= data.likelihood.understated if data.is_pointwise else 1.0
    strength = np.clip(weight, *STRENGTH_RANGE) * adaptive.inflation(problem) ** fitted.LEARNED_PSF_ERROR
    network, previous = _Network(data_step, float(strength), turns), data_step.start
    for done, estimate in enumerate(passes(data_step, network, previous), 1):
        if done >= STEPS and data.is_pointwise:
            estimate = polished(data_step, estimate, polish, weight, holes=data.noise.lost_share > 0)
        blend = estimate if data.is_pointwise else _calmed(data_step, estimate, turns)
        predicted = cache(partial(data_step.predicted, blend))
        yield Iterate(
            partial(data_step.restored, blend),
            problem.change(estimate[data_step.frame], previous[data_step.frame]) * data.unit,
            problem.misfit(predicted),
            may_stop=done >= STEPS,
            predicted=predicted,
        )
        previous = estimate


def _data_steps(data: Exposure) -> int:
    """The less alike the pixels count, the more it takes. A step that is cut short lets noise through."""
    white, coloured, counted, most = DATA_STEPS
    least = counted if not data.noise.quadratic else white if data.spectrum is None else coloured
    missing = 1.0 if data.noise.outliers else np.mean(data.shares == 0)
    return round(float(np.interp(missing, (0, 0.1), (least, most))))


def _calmed(data_step: DataStep, estimate: Floats, turns: int) -> Floats:
    """With some of the start, which does not ring under an inexact kernel as the network may."""
    law, ringing = fitted.LEARNED_KEPT, data_step.data.ringing
    least = law.least * (1 - 1 / turns)  # a rough start has less to give
    share = np.float32(1 - least - law.doubted * (1 - 1 / adaptive.inflation(data_step.problem)))
    return data_step.start + (estimate - data_step.start) * (
        share if ringing is None else share / data_step.local(ringing)
    )


class _Network:
    momentum = 0.0

    def __init__(self, data_step: DataStep, strength: float, turns: int) -> None:
        self.turns = turns
        problem, data, start, self.data_step = data_step.problem, data_step.data, data_step.start, data_step
        is_exact = data.likelihood.exact_proximal and not data.noise.outliers
        kind = "DEBLURRING" if not data.is_pointwise else "FILLING" if is_exact else "OUTLIERS"
        self.variance = getattr(fitted, f"LEARNED_{kind}").trust * strength
        self.errors = schedule(kind, problem.detail / self.variance**0.5) * self.variance**0.5
        self.level = self.deviation = np.ones((1,) * start.ndim, np.float32)
        if data.drift is not None:
            self.level = self.deviation = self.data_step.local(data.drift)
        if not data.noise.additive:
            self.deviation = np.asarray(
                data.deviation(ndimage.gaussian_filter(start.mean(axis=0), 1.5)[None])
            )

    def coupling(self, done: int, estimate: Floats) -> Floats:
        coupling = np.full((1,) * estimate.ndim, self.variance / self._error(done) ** 2, np.float32)
        self.data_step.retune(_penalties(coupling.item(), self.data_step.steps))
        return coupling if self.level is self.deviation else coupling * (self.level / self.deviation) ** 2

    def __call__(self, done: int, fresh: Floats, estimate: Floats) -> Floats:
        noise, left, lack = _errors(
            self.data_step, estimate, self.deviation, self.variance, self._error(done)
        )
        step = Step(estimate - fresh, left, lack, max(1 - done / (STEPS - 1), 0))
        turns = [TURNS[(done + at) % len(TURNS)] for at in range(1 if step.ahead else self.turns)]
        return np.asarray(sum(denoised(fresh, noise, step, turn) for turn in turns) / np.float32(len(turns)))

    def _error(self, done: int) -> float:
        return float(self.errors[min(done, STEPS - 1)])


def _penalties(coupling: float, steps: int) -> Penalties:
    """At 1, one step is exact wherever there are data. Less fills gaps sooner, but overshoots at first."""
    gain, power = fitted.LEARNED_PENALTY
    return Penalties(gain * coupling ** (power * (1 - 1 / steps) ** 2), coupling)


def _errors(
    data_step: DataStep, estimate: Floats, deviation: Floats, variance: float, error: float
) -> tuple[Errors, Floats, Errors]:
    """The noise that a data step let in, and the estimate's own error that it left, by pixel and by band."""
    data, blur, coupling = data_step.data, data_step.blur, error**-2
    precision = data.shares / np.float32(variance)
    if data.noise.additive and not data.noise.quadratic:
        precision = precision * data.likelihood.precision(
            blur.forward(data_step.extended(estimate)), data.measured
        )
    rows = min(len(estimate), 2)
    if data.is_pointwise:
        left = coupling**0.5 / (precision + coupling) * deviation
        noise, lack = (
            np.sqrt(np.mean(it, axis=0, keepdims=True)) for it in (precision / coupling * left**2, left**2)
        )
        return Errors(np.ones(rows * bands.COUNT), noise), left, Errors(np.ones(bands.COUNT), lack)
    gain = np.abs(blur.spectrum) ** 2 * np.float32(precision.mean())
    gain = gain / data.power[:rows] if data.power is not None else np.stack([gain] * rows)
    gain = np.broadcast_to(gain, (rows, *blur.shape[:-1], blur.shape[-1] // 2 + 1))
    unseen = coupling / (gain[:1] + coupling) ** 2
    noise = bands.amplitudes(gain / (gain + coupling) ** 2, blur.shape).ravel()
    left = np.sqrt(unseen.mean()) * deviation
    return Errors(noise, deviation), left, Errors(bands.amplitudes(unseen, blur.shape), deviation)
