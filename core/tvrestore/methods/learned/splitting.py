"""The network as the denoiser of half-quadratic splitting, for blur, missing pixels and outliers.

It is told what noise each data step let in, what that step could not see, and how uncertain the PSF is. The
error that is allowed the estimate falls from step to step. The network was trained through these very steps,
from a rough start: a few steps of `adaptive`, which also find the light from outside the frame.
"""

import itertools
from collections.abc import Iterator
from functools import cache, partial

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Floats
from tvrestore.methods.adaptive import method as adaptive
from tvrestore.methods.learned.light import lacking
from tvrestore.methods.learned.network import Conditioning, denoised, folded, halved
from tvrestore.methods.learned.polishing import polished
from tvrestore.methods.rules import DETAIL_RANGE
from tvrestore.operators import bands
from tvrestore.operators.colour import to_opponent
from tvrestore.physics.measurement import Measurement
from tvrestore.physics.noise import Gaussian
from tvrestore.physics.problem import Problem
from tvrestore.solvers.admm import Penalties
from tvrestore.solvers.driver import Iterate
from tvrestore.solvers.half_quadratic import STRENGTH_RANGE, DataStep

# The network was trained with these, so they need not be the best for any other.
STEPS = 4
ROUGH = 0.03  # the tolerance of the start, which a photograph reaches in about a dozen steps
DATA_STEPS = (2, 4, 8, 12)  # under white noise, coloured noise, photons, and with pixels destroyed
# The estimate's error at the first and at the last step: each is a factor, and a power of the scene's detail.
DEBLURRING, FILLING, OUTLIERS = ((3, 0.9), (1.65, 0.5)), ((2, 0.85), (1.5, 0.85)), ((3, 0.15), (1.8, 0.1))


def iterate(problem: Problem, weight: float, polish: int = 0) -> Iterator[Iterate]:
    splitting = Splitting(problem, weight, 8 if polish else 1)
    data_step = splitting.data_step
    problem, previous, frame = data_step.problem, data_step.start, data_step.frame
    for done in itertools.count():
        estimate = turned(denoised("deblurrer", *splitting.step(done, previous)), done)
        if done + 1 >= STEPS:
            estimate = polished(data_step, estimate, polish, splitting.variance)
        change = problem.change(estimate[frame], previous[frame]) * problem.sigma
        yield _iterate(data_step, estimate, change, may_stop=done + 1 >= STEPS)
        previous = estimate


def _iterate(data_step: DataStep, estimate: Floats, change: float, *, may_stop: bool) -> Iterate:
    problem, data = data_step.problem, data_step.data

    @cache
    def finished() -> tuple[Floats, Floats]:
        """Under an inexact kernel the network rings in flat places near edges, where its start does not."""
        image = estimate
        if data.ringing is not None:
            image = data_step.start + (image - data_step.start) / data_step.local(data.ringing)
        image = data_step.floored(image)
        blurred = data_step.blur.forward(data_step.extended(image))
        smooth = lacking(data, blurred)
        return problem.restored(image[data_step.frame] + smooth), data.in_fractions(blurred + smooth)

    def predicted() -> Floats:
        return finished()[1]

    return Iterate(
        lambda: finished()[0], change, problem.misfit(predicted), may_stop=may_stop, predicted=predicted
    )


def turned(planes: Floats, done: int) -> Floats:
    """Every other step sees the picture upside down, so that the network's own errors do not add up."""
    return planes[:, ::-1, ::-1] if done % 2 else planes


class Splitting:
    """All but the network. Its images are in the data's units, and cover the operator's reach."""

    def __init__(self, problem: Problem, weight: float, care: float = 1) -> None:
        """`care` divides the tolerance of the start."""
        problem = problem.laid_out(gap=adaptive.GAP)
        self.data = data = problem.data
        # Where pixels are destroyed, a rough start would leave the wrong ones trusted, or holes unfilled.
        rough = ROUGH / care / (1 if data.noise.kinds == Gaussian.kinds else 4)
        start = adaptive.started(problem, weight * adaptive.default_weight(problem), rough)
        self.data_step = data_step = DataStep(problem, start, _data_steps(data))
        weight *= data.likelihood.understated if data.is_pointwise else 1.0
        self.variance = float(np.clip(weight, *STRENGTH_RANGE)) * adaptive.inflation(problem)
        self.errors = _schedule(data, problem.detail / self.variance**0.5) * self.variance**0.5
        self.level = self.deviation = np.ones((1, 1, 1), np.float32)
        if data.drift is not None:
            self.level = self.deviation = data_step.local(data.drift)
        if not data.noise.additive:
            light = ndimage.gaussian_filter(data_step.start.mean(axis=0), 1.5)
            self.deviation = np.asarray(data.deviation(light[None]))
        self.psf_error = 0.0 if data.operator.is_identity else data.psf_error
        self.observed = data_step.local(data.operator.extend(data.guess))
        known = np.minimum(np.broadcast_to(1 if data.weights is None else data.weights, data.guess.shape), 1)
        self.known = data_step.local(data.operator.extend(known.astype(np.float32)))

    def step(self, done: int, estimate: Floats) -> tuple[Floats, Conditioning]:
        """The data step, and what the network is told of it. Both are `turned`."""
        data_step, turn, done = self.data_step, partial(turned, done=done), min(done, STEPS - 1)
        coupling = np.float32(self.variance / self.errors[done] ** 2)
        # At 1, one step is exact wherever there are data. Less fills gaps sooner, but overshoots at first.
        data_step.retune(Penalties(float(coupling) ** ((1 - 1 / data_step.steps) ** 2 / 2), float(coupling)))
        fresh = data_step(estimate, coupling * (self.level / self.deviation) ** 2)

        noise, left, spectra = self._errors(done, estimate)
        noise = halved(turn(np.broadcast_to(noise, fresh[:1].shape)))
        left = folded(turn(np.broadcast_to(left, fresh.shape)))
        unseen = np.sqrt(np.square(left).mean(axis=0, keepdims=True))
        spectra = spectra[..., None, None].astype(np.float32)
        changes = estimate - fresh, self.known * (self.observed - fresh)
        moved, sharpened = (folded(to_opponent(turn(it))) for it in changes)
        # A wrong kernel gets a share of the sharpening wrong.
        power = ndimage.uniform_filter(np.square(sharpened).mean(axis=0, keepdims=True), 7, axes=(1, 2))
        mismatch = np.float32(self.psf_error) * np.sqrt(np.maximum(power, 0))
        ahead = np.float32(1 - done / (STEPS - 1)) * spectra[-1, -1] * unseen
        planes = [moved, left, sharpened, *(spectra[:-1] * noise), spectra[-1] * unseen, ahead, mismatch]
        variance = noise**2 + unseen**2 + mismatch**2
        if self.data.is_pointwise:  # a known pixel among holes must pass as much contrast as they do
            variance = ndimage.uniform_filter(variance, 9, axes=(1, 2))
        scale = np.sqrt(np.maximum(variance, noise**2))
        numbers = np.array([self.data.smear, 2 * self.psf_error**0.5])
        return turn(fresh), Conditioning(scale, np.concatenate(planes), numbers)

    def gains(self, done: int, estimate: Floats) -> Floats:
        """The data's precision over the estimate's: by pixel, or else by frequency of the domain."""
        data, blur = self.data, self.data.operator
        gains = data.precisions * np.float32(self.errors[done] ** 2 / self.variance)
        if data.noise.additive and not data.noise.quadratic:
            predicted = blur.forward(self.data_step.extended(estimate))
            gains = gains * data.likelihood.precision(predicted, data.measured)
        if data.is_pointwise:
            return gains
        gains = np.abs(blur.otf) ** 2 * gains.mean() / (1 if data.power is None else data.power)
        return np.broadcast_to(gains, (len(estimate), blur.shape[0], blur.shape[1] // 2 + 1))

    def _errors(self, done: int, estimate: Floats) -> tuple[Floats, Floats, Floats]:
        """The noise that the step let in, the estimate's own error that it left, and their spectra."""
        gains, rows = self.gains(done, estimate), min(len(estimate), 2)
        error = np.float32(self.errors[done]) * self.deviation
        if self.data.is_pointwise:
            noise = np.sqrt(np.mean(gains / (1 + gains) ** 2, axis=0, keepdims=True))
            return error * noise, error / (1 + gains), np.ones((rows + 1, bands.COUNT))
        powers = np.concatenate([gains[:rows] / (1 + gains[:rows]) ** 2, 1 / (1 + gains[:1]) ** 2])
        noise, left = np.sqrt(powers[[0, -1]].mean(axis=(1, 2)))
        spectra = bands.amplitudes(powers, self.data.operator.shape)
        return error * noise, error * left, spectra / np.c_[[noise] * rows + [left]]


def _schedule(data: Measurement, detail: float) -> Floats:
    """The error that each step allows the estimate. Like `detail`, it is in deviations of the noise."""
    is_exact = data.likelihood.exact_proximal and not data.noise.outliers
    ends = DEBLURRING if not data.is_pointwise else FILLING if is_exact else OUTLIERS
    detail = float(np.clip(np.hypot(detail, 0.5), *DETAIL_RANGE))
    first, last = (factor * detail**power for factor, power in ends)
    return np.geomspace(first, last, STEPS)


def _data_steps(data: Measurement) -> int:
    """The less alike the pixels count, the more it takes. A step that is cut short lets noise through."""
    white, coloured, counted, most = DATA_STEPS
    least = counted if not data.noise.quadratic else white if data.spectrum is None else coloured
    missing = 1.0 if data.noise.outliers else np.mean(data.precisions == 0)
    return round(float(np.interp(missing, (0, 0.1), (least, most))))
