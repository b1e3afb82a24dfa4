"""The network inside half-quadratic splitting, for blur, missing pixels and outliers. Each step is

    u = argmin data(K u) + |u - x|^2 / (2 error^2)
    x = the network's answer to u, told what noise the step let in and what it could not see

The `error` that is allowed the estimate falls from step to step. The start is the result of `adaptive`.
"""

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import ndimage

from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.denoisers.network import Errors, Step, denoised
from tvrestore.methods.adaptive import method as adaptive
from tvrestore.methods.learned.polishing import polished
from tvrestore.operators import bands
from tvrestore.solvers.admm import Penalties
from tvrestore.solvers.anchored import Anchored
from tvrestore.solvers.data_term import DataSettings, DataTerm
from tvrestore.solvers.problem import Iterate, Problem
from tvrestore.solvers.rules import Situation

STEPS = 6
AVERAGED = 3  # of the last steps, each of which sees the picture turned another way
DATA_STEPS = 6
MOST_TAKEN = 5.0  # deviations, which Gaussian noise passes at one pixel in two million
STRENGTH_RANGE = (1e-4, 1e4)  # beyond this the steps change no further, and float32 would overflow


def iterate(
    problem: Problem, weight: float, settings: DataSettings, polish: int = 0, endless: bool = True
) -> Iterator[Iterate]:
    blur, at = problem.operator(gap=adaptive.GAP), Situation.of(problem)
    data = DataTerm(problem, blur, settings)
    start = adaptive.solved(
        problem, weight * adaptive.default_weight(problem, settings), settings, blur, data
    )
    if not data.is_pointwise:
        rules = fitted.LEARNED_DEBLURRING
    else:
        rules = (
            fitted.LEARNED_FILLING
            if data.noise.exact_proximal and not data.noise.outliers
            else fitted.LEARNED_OUTLIERS
        )
    first, last = at.rule(rules[:6]), at.rule(rules[6:12])
    trust, kept = rules[12:]
    weight *= data.noise.understated if data.is_pointwise else 1.0
    inflation = 1.0 if blur.is_identity else adaptive.inflation(problem, settings)
    variance = trust * float(np.clip(weight, *STRENGTH_RANGE)) * inflation ** fitted.LEARNED_PSF_ERROR[0]
    share: Floats | np.float32 = np.float32(1 - kept - fitted.LEARNED_PSF_ERROR[1] * (1 - 1 / inflation))

    data_step = Anchored(
        blur, data, start[(slice(None), *blur.reach)], _penalties(variance / first**2), DATA_STEPS
    )
    start = start[data_step.reach]
    estimate: Floats = start
    mean: Floats = start
    share = share if data.ringing is None else share / data_step.local(data.ringing)
    deviation = (
        data_step.local(data.deviation(data.start))[:1] if data.noise.additive else _photon_noise(data, start)
    )
    level = np.float32(1) if data.level is None else data_step.local(data.level)
    previous = problem.observed
    for done in itertools.count() if endless else range(STEPS):
        error = first * (last / first) ** min(done / (STEPS - 1), 1)
        coupling = variance / error**2
        data_step.retune(_penalties(coupling))
        fresh = data_step(estimate, np.float32(coupling) * (level / deviation) ** 2)
        noise, left, lack = _errors(data_step, estimate, deviation, variance, error)
        estimate = denoised(fresh, noise, Step(estimate - fresh, left, lack), turn=5 * done % 8)
        if data.noise.outliers and data.is_pointwise:
            estimate = _held(estimate, start, data_step.local(data.observed), deviation)
        mean = mean + (estimate - mean) / np.float32(max(done - STEPS + AVERAGED + 1, 1))
        blend: Floats = start + share * (mean - start)
        if done >= STEPS - 1 and data.is_pointwise:
            blend = polished(data_step, blend, polish, weight, holes=at.missing > 0)
        floored = blend if data.floor is None else np.maximum(blend, data_step.local(data.floor))
        image = data.restored(floored[data_step.frame])
        predicted = partial(data_step.predicted, blend)
        yield Iterate(
            image,
            problem.change(image, previous),
            problem.misfit(predicted),
            may_stop=done >= STEPS - 1,
            predicted=predicted,
        )
        previous = image


def _held(estimate: Floats, start: Floats, seen: Floats, deviation: Floats) -> Floats:
    """Not much further from the data than the start is. Once faded, a thin line would pass for outliers."""
    most = np.abs(start - seen) + np.float32(MOST_TAKEN) * deviation
    return np.asarray(np.clip(estimate, seen - most, seen + most))


def _penalties(coupling: float) -> Penalties:
    gain, power = fitted.LEARNED_PENALTY
    return Penalties(gain * coupling**power, coupling)


def _photon_noise(data: DataTerm, image: Floats) -> Floats:
    return np.asarray(data.deviation(ndimage.gaussian_filter(image.mean(axis=0), 1.5)[None]))


def _errors(
    data_step: Anchored, estimate: Floats, deviation: Floats, variance: float, error: float
) -> tuple[Errors, Floats, Errors]:
    """The noise that a data step let in, and the estimate's own error that it left, by pixel and by band."""
    data, blur, coupling = data_step.data, data_step.blur, error**-2
    precision = data.weights / np.float32(variance)
    if data.noise.additive and not data.noise.quadratic:
        precision = precision * data.noise.precision(
            blur.convolve(data_step.extended(estimate)), data.observed
        )
    rows = min(len(estimate), 2)
    if data.is_pointwise:
        precision = data_step.local(precision)
        left = coupling**0.5 / (precision + coupling) * deviation
        noise, lack = (
            np.sqrt(np.mean(it, axis=0, keepdims=True)) for it in (precision / coupling * left**2, left**2)
        )
        return Errors(np.ones((1, rows * bands.COUNT)), noise), left, Errors(np.ones((1, bands.COUNT)), lack)
    gain = np.abs(blur.spectrum) ** 2 * np.float32(blur.crop(precision).mean())
    gain = gain / data.spectrum[:rows] if data.spectrum is not None else np.stack([gain] * rows)
    gain = np.broadcast_to(gain, (rows, *blur.shape[:-1], blur.shape[-1] // 2 + 1))
    unseen = coupling / (gain[:1] + coupling) ** 2
    noise = bands.amplitudes(gain / (gain + coupling) ** 2, blur.shape).reshape(1, -1)
    left = np.broadcast_to(np.sqrt(unseen.mean()) * deviation, estimate.shape)
    return Errors(noise, deviation), left, Errors(bands.amplitudes(unseen, blur.shape), deviation)
