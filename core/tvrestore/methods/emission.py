"""`emission`: light that cannot be negative, seen through a wide PSF. It is made for fluorescence stacks.

The scene is `offset + blob * root^2`, where `blob` is a Gaussian well under the PSF's own width, and

    root = argmin  data(K scene) + weight * sum sqrt(edge^2 + |grad root|^2)

A root has the same photon noise at every brightness, so one weight suits dim and bright things. A gradient
step on it is a step of Richardson-Lucy, here with Nesterov's momentum. It costs four real transforms, where
ADMM would need hundreds of steps to move light along the cone that a widefield lens does not pass.

No PSF is right about its far haze. Too little of it leaves a faint glow, but too much could only be met by
negative light, and the fit would distort everything else. So an even `excess` of haze is solved for too,
and the light that it adds to the scene is taken off again.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from tvrestore import fitted
from tvrestore.arrays import Complexes, Floats
from tvrestore.errors import InputError
from tvrestore.model.noise import MODELS, Gaussian, Poisson, PoissonGaussian
from tvrestore.model.operator import Operator
from tvrestore.operators import kernels
from tvrestore.solvers.data_term import CaptureSettings
from tvrestore.solvers.problem import Iterate, Method, Problem
from tvrestore.solvers.settings import setting

PADDING = 0.5  # of the kernel's width. Opposite sides share this margin: little light comes from further out.
REFRESH = 4  # steps between renewals of the step lengths
LEAST_SEEN = 0.02  # share of a voxel's light that the camera sees: a step is no longer than for this
FIRST_STEPS = 20  # before which the momentum is still building up


@dataclass(frozen=True)
class EmissionSettings(CaptureSettings):
    offset: float = setting(
        "what the camera reads in the dark, as a fraction of full scale: nothing lies below it",
        rule="from how the noise grows with the light",
        least=-math.inf,
    )
    blob: float = setting("the width of the smallest detail, as a share of the PSF's", rule="fitted", most=1)
    excess: float = setting(
        "the most even haze that the PSF may predict beyond the data, as a share of the mean light",
        default=0.2,
        most=1,
    )


class Photons:
    """The data, counted from the offset in units of one photon. Other noise is matched to it at the mean."""

    def __init__(self, problem: Problem, offset: float) -> None:
        noise, scene = problem.noise, problem.scene
        light = max(scene.typical - offset, problem.sigma)
        self.unit = 1 / noise.peak if isinstance(noise, Poisson) else problem.sigma**2 / light
        self.counts = ((problem.observed - offset) / self.unit).astype(np.float32)
        self.weights: Floats = (
            np.ones(1, np.float32) if problem.known is None else problem.known.astype(np.float32)
        )
        self.ceiling = None
        if scene.clipped_high:
            self.ceiling = np.flatnonzero(problem.observed == scene.high)
        self.read = None
        if isinstance(noise, Poisson):
            self.read = np.float32(max((offset + noise.shift) / self.unit, 0.1))
        else:
            level = 1 if problem.level is None else problem.level
            given = 1 if problem.weights is None else problem.weights
            self.weights = self.weights * given / np.float32((problem.sigma / self.unit) ** 2) / level**2

    def precision(self, predicted: Floats) -> Floats:
        return self.weights if self.read is None else self.weights / (np.maximum(predicted, 0) + self.read)

    def slope(self, predicted: Floats) -> Floats:
        """Of the likelihood. A saturated pixel only asks for more light."""
        slope = predicted - self.counts
        if self.ceiling is not None:
            slope.ravel()[self.ceiling] = np.minimum(slope.ravel()[self.ceiling], 0)
        slope *= self.precision(predicted)
        return slope


def iterate(problem: Problem, weight: float, settings: EmissionSettings) -> Iterator[Iterate]:
    blur = Operator(problem.kernel, problem.extent, periodic=problem.periodic, padding=PADDING)
    widths = np.zeros(1) if problem.kernel is None else kernels.widths(problem.kernel)
    sigmas = np.concatenate(
        [np.zeros(len(problem.extent) - len(widths)), settings.blob * widths / kernels.FWHM]
    )
    blob = kernels.gaussian_transfer(blur.shape, sigmas)
    there, back = blur.spectrum * blob, (blur.spectrum * blob).conj()
    data = Photons(problem, settings.offset)
    steps = problem.spacing or (1.0,) * len(problem.extent)
    mean = max(float(data.counts.mean()), 1.0)
    edge = fitted.EMISSION_EDGE * mean**0.5
    stiffness = 4 * weight / edge * sum(step**-2 for step in steps)

    def filtered(image: Floats, transfer: Floats | Complexes) -> Floats:
        spectrum = blur.transform(image)
        spectrum *= transfer
        return blur.invert(spectrum)

    def in_fractions(counts: Floats) -> Floats:
        return np.asarray(np.multiply(counts, data.unit, dtype=np.float64) + settings.offset)

    def recorded(root: Floats, excess: np.float32) -> Floats:
        return in_fractions(np.maximum(blur.crop(filtered(root * root, there)), 0) - excess)

    def shown(root: Floats, excess: np.float32) -> Floats:
        light = np.maximum(blur.crop(filtered(root * root, blob)), 0)
        return in_fractions(light * np.float32(mean / np.clip(light.mean(), mean, mean + excess)))

    root = ahead = np.full((len(data.counts), *blur.shape), mean**0.5, np.float32)
    excess = np.float32(0)
    for step in itertools.count():
        predicted = blur.crop(filtered(ahead * ahead, there)) - excess
        if step == 0 or (data.read is None and (step < FIRST_STEPS or step % REFRESH == 0)):
            share = data.precision(predicted) * (predicted + (data.read or 0))
            seen = np.maximum(filtered(blur.embed(np.broadcast_to(share, predicted.shape)), back), LEAST_SEEN)
            length = np.reciprocal(4 * seen + np.float32(stiffness))
        slope = data.slope(predicted)
        if step >= FIRST_STEPS and step % REFRESH == 0:
            wanted = excess + slope.mean() / np.mean(data.precision(predicted))
            excess = np.float32(np.clip(wanted, 0, settings.excess * mean))
        moved = filtered(blur.embed(slope), back)
        moved *= length
        np.clip(moved, -0.25, 0.25, out=moved)  # far from the answer, a linear step would overshoot
        moved *= ahead
        moved *= -2
        if weight:
            moved -= length * _roughness_slope(ahead, steps, weight, edge)
        moved += ahead
        np.abs(moved, out=moved)
        ahead = moved - root
        change = _change(blur.crop(moved), blur.crop(ahead))
        ahead *= np.float32(step / (step + 2))
        ahead += moved
        root = moved
        seen_as = partial(recorded, root, excess)
        yield Iterate(
            partial(shown, root, excess),
            change,
            problem.misfit(seen_as),
            may_stop=step >= FIRST_STEPS,
            predicted=seen_as,
        )


def _roughness_slope(root: Floats, steps: tuple[float, ...], weight: float, edge: float) -> Floats:
    """Along flat arrays, so the end of a row is next to the start of another. Both lie in the margin."""
    flat = root.reshape(-1)
    strides = [stride // root.itemsize for stride in root.strides[1:]]
    count = flat.size - strides[0]
    slopes = [(flat[stride : stride + count] - flat[:count]) for stride in strides]
    size = np.full(count, edge**2, np.float32)
    for slope, step in zip(slopes, steps, strict=True):
        size += slope * slope if step == 1 else np.square(slope / np.float32(step))
    np.divide(np.float32(weight), np.sqrt(size, out=size), out=size)
    total = np.zeros_like(flat)
    for slope, stride, step in zip(slopes, strides, steps, strict=True):
        slope *= size if step == 1 else size / np.float32(step**2)
        total[stride : stride + count] += slope
        total[:count] -= slope
    return total.reshape(root.shape)


def _change(root: Floats, moved: Floats) -> float:
    """Of the light, over the light's own size."""
    root, moved = root[..., ::4, :], moved[..., ::4, :]
    return float(2 * np.linalg.norm((root * moved).ravel()) / (np.linalg.norm((root * root).ravel()) + 1e-30))


def complete(problem: Problem, _weight: float, given: EmissionSettings) -> EmissionSettings:
    """The offset is where a usual camera's read noise alone would be left, unless the image is darker."""
    noise, scene = problem.noise, problem.scene
    if given.offset is not None and given.offset > scene.high:
        raise InputError(
            f"An offset of {given.offset:g} is above the brightest pixel, {scene.high:.3g}. "
            "It is a fraction of full scale, such as 100/65535."
        )
    lowest = (
        fitted.READ_VARIANCE / noise.peak - noise.shift if isinstance(noise, PoissonGaussian) else -math.inf
    )
    darkest = scene.dark - problem.noise.deviation(scene.dark)
    offset = min(max(lowest, 0.0), darkest) if scene.sky is None else darkest
    return given.with_defaults(offset=offset, blob=fitted.EMISSION_BLOB, defects=True)


EMISSION = Method(
    "emission",
    "Light that cannot be negative, under a wide PSF: for fluorescence stacks",
    tuple(name for name, model in MODELS.items() if model.kinds == Gaussian.kinds),
    EmissionSettings,
    iterate,
    lambda _problem, _settings: fitted.EMISSION_WEIGHT,
    complete,
    max_iter=400,
    tol=4e-3,
    usual_steps=120,
    volumes=True,
    bytes_per_pixel=84,
    padding=PADDING,
)
