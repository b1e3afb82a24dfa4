"""The network as the denoiser of half-quadratic splitting, for blur, missing pixels and outliers.

It is told what noise each data step let in, and what that step could not see.
The `error` that is allowed the estimate falls from step to step. The start is the result of `adaptive`.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import ndimage

from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.denoisers.network import Errors, Step, denoised
from tvrestore.methods.adaptive import method as adaptive
from tvrestore.methods.patches.polishing import polished
from tvrestore.methods.rules import Situation
from tvrestore.model.problem import Problem
from tvrestore.operators import bands
from tvrestore.solvers.admm import Penalties
from tvrestore.solvers.driver import Iterate
from tvrestore.solvers.half_quadratic import STRENGTH_RANGE, DataStep, passes

STEPS = 6
AVERAGED = 3  # of the last steps, each of which sees the picture turned another way
DATA_STEPS = 6
MOST_TAKEN = 5.0  # deviations, which Gaussian noise passes at one pixel in two million


def iterate(problem: Problem, weight: float, polish: int = 0) -> Iterator[Iterate]:
    problem = problem.laid_out(gap=adaptive.GAP)
    data, inflation = problem.data, adaptive.inflation(problem)
    start = adaptive.started(problem, weight * adaptive.default_weight(problem))[
        (slice(None), *data.operator.reach)
    ]
    weight *= data.likelihood.understated if data.is_pointwise else 1.0
    network = _Network(
        problem, start, float(np.clip(weight, *STRENGTH_RANGE)) * inflation**fitted.LEARNED_PSF_ERROR.power
    )
    data_step, mean, previous = network.data_step, start, problem.observed
    share = np.float32(1 - network.kept - fitted.LEARNED_PSF_ERROR.kept * (1 - 1 / inflation))
    shares = share if data.ringing is None else share / data_step.local(data.ringing)
    for done, estimate in enumerate(passes(data_step, network, start), 1):
        mean = mean + (estimate - mean) / np.float32(max(done - STEPS + AVERAGED, 1))
        blend: Floats = start + shares * (mean - start)
        if done >= STEPS and data.is_pointwise:
            blend = polished(data_step, blend, polish, weight, holes=data.noise.lost_share > 0)
        image, predicted = data_step.restored(blend), partial(data_step.predicted, blend)
        yield Iterate(
            image,
            problem.change(image, previous),
            problem.misfit(predicted),
            may_stop=done >= STEPS,
            predicted=predicted,
        )
        previous = image


class _Network:
    momentum = 0.0

    def __init__(self, problem: Problem, start: Floats, strength: float) -> None:
        data, at = problem.data, Situation.of(problem)
        is_exact = data.likelihood.exact_proximal and not data.noise.outliers
        kind = "LEARNED_" + ("DEBLURRING" if not data.is_pointwise else "FILLING" if is_exact else "OUTLIERS")
        self.first, self.last = (at.rule(getattr(fitted, f"{kind}_{end}")) for end in ("FIRST", "LAST"))
        trust, self.kept = getattr(fitted, kind)
        self.variance, self.start = trust * strength, start
        self.data_step = DataStep(problem, start, _penalties(self.variance / self.first**2), DATA_STEPS)
        self.level = self.deviation = self.data_step.local(
            np.float32(1) if data.drift is None else data.drift
        )
        if not data.noise.additive:
            self.deviation = np.asarray(
                data.deviation(ndimage.gaussian_filter(start.mean(axis=0), 1.5)[None])
            )

    def coupling(self, done: int, estimate: Floats) -> Floats:
        coupling = self.variance / self._error(done) ** 2
        self.data_step.retune(_penalties(coupling))
        return np.float32(coupling) * (self.level / self.deviation) ** 2

    def __call__(self, done: int, fresh: Floats, estimate: Floats) -> Floats:
        data = self.data_step.data
        noise, left, lack = _errors(
            self.data_step, estimate, self.deviation, self.variance, self._error(done)
        )
        estimate = denoised(fresh, noise, Step(estimate - fresh, left, lack), turn=5 * done % 8)
        if data.noise.outliers and data.is_pointwise:
            return _held(estimate, self.start, data.measured, self.deviation)
        return estimate

    def _error(self, done: int) -> float:
        return float(self.first * (self.last / self.first) ** min(done / (STEPS - 1), 1))


def _held(estimate: Floats, start: Floats, seen: Floats, deviation: Floats) -> Floats:
    """Not much further from the data than the start is. Once faded, a thin line would pass for outliers."""
    most = np.abs(start - seen) + np.float32(MOST_TAKEN) * deviation
    return np.asarray(np.clip(estimate, seen - most, seen + most))


def _penalties(coupling: float) -> Penalties:
    gain, power = fitted.LEARNED_PENALTY
    return Penalties(gain * coupling**power, coupling)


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
        return Errors(np.ones((1, rows * bands.COUNT)), noise), left, Errors(np.ones((1, bands.COUNT)), lack)
    gain = np.abs(blur.spectrum) ** 2 * np.float32(precision.mean())
    gain = gain / data.power[:rows] if data.power is not None else np.stack([gain] * rows)
    gain = np.broadcast_to(gain, (rows, *blur.shape[:-1], blur.shape[-1] // 2 + 1))
    unseen = coupling / (gain[:1] + coupling) ** 2
    noise = bands.amplitudes(gain / (gain + coupling) ** 2, blur.shape).reshape(1, -1)
    left = np.broadcast_to(np.sqrt(unseen.mean()) * deviation, estimate.shape)
    return Errors(noise, deviation), left, Errors(bands.amplitudes(unseen, blur.shape), deviation)
