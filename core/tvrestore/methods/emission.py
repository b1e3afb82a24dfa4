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
from tvrestore.arrays import Floats
from tvrestore.errors import InputError
from tvrestore.methods.method import EVERYTHING, Feature, Method
from tvrestore.model.noise import MODELS, Gaussian, Poisson, PoissonGaussian
from tvrestore.model.problem import Problem
from tvrestore.model.settings import Settings, setting
from tvrestore.operators import kernels
from tvrestore.solvers.driver import Iterate

PADDING = 0.5  # of the kernel's width. Opposite sides share this margin: little light comes from further out.
REFRESH = 4  # steps between renewals of the step lengths
LEAST_SEEN = 0.02  # share of a voxel's light that the camera sees: a step is no longer than for this
FIRST_STEPS = 20  # before which the momentum is still building up


@dataclass(frozen=True)
class EmissionSettings(Settings):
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


def iterate(problem: Problem, weight: float, settings: EmissionSettings) -> Iterator[Iterate]:
    widths = np.zeros(0) if problem.kernel is None else kernels.widths(problem.kernel)
    sigmas = np.pad(settings.blob * widths / kernels.FWHM, (len(problem.extent) - len(widths), 0))
    problem = problem.laid_out(padding=PADDING, smoothing=sigmas)
    data, blur, noise = problem.data, problem.data.operator, problem.noise
    # The root is that of a count of photons. Other noise is matched to theirs at the mean.
    light = max(problem.scene.typical - settings.offset, data.unit)
    photon = np.float32(1 / noise.peak / data.unit if isinstance(noise, Poisson) else data.unit / light)
    dark = np.float32((settings.offset - data.offset) / data.unit)
    mean = max(float((data.measured.mean() - dark) / photon), 1.0)
    steps, edge = problem.spacing or (1.0,) * len(problem.extent), fitted.EMISSION_EDGE * mean**0.5
    stiffness = np.float32(4 * weight / edge * sum(step**-2 for step in steps))
    # Coloured noise makes the data stiffer at the frequencies where it is weak.
    gain = 1.0 if data.power is None else float((np.abs(blur.spectrum) ** 2 / data.power).max())

    def recorded(root: Floats, excess: np.float32) -> Floats:
        return data.in_fractions(dark + photon * (np.maximum(blur.forward(root * root), 0) - excess))

    def shown(root: Floats, excess: np.float32) -> Floats:
        blobs = blur.invert(blur.transform(root * root) * kernels.gaussian_transfer(blur.shape, sigmas))
        light = np.maximum(blur.crop(blobs), 0)
        return problem.restored(
            dark + light * np.float32(photon * mean / np.clip(light.mean(), mean, mean + excess))
        )

    root = np.full((len(data.observed), *blur.shape), mean**0.5, np.float32)
    if problem.start is not None:
        root = np.sqrt(np.maximum((problem.initial - dark) / photon, LEAST_SEEN * mean))
    ahead, excess = root, np.float32(0)
    for step in itertools.count():
        counts = blur.forward(ahead * ahead) - excess
        slope, precision = data.slope(dark + photon * counts)
        if step == 0 or (noise.additive and (step < FIRST_STEPS or step % REFRESH == 0)):
            share = precision * counts * photon**2 if noise.additive else data.shares
            length = np.reciprocal(
                np.float32(4 * gain) * np.maximum(blur.adjoint(share), LEAST_SEEN) + stiffness
            )
        if step >= FIRST_STEPS and step % REFRESH == 0:
            wanted = excess + slope.mean() / precision.mean() / photon / gain
            excess = np.float32(np.clip(wanted, 0, settings.excess * mean))
        slope *= photon
        moved = blur.adjoint(slope)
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
    darkest = scene.dark - fitted.OFFSET_MARGIN * noise.deviation(scene.dark)
    offset = min(max(lowest, 0.0), darkest) if scene.sky is None else darkest
    return given.with_defaults(offset=offset, blob=fitted.EMISSION_BLOB)


EMISSION = Method(
    "emission",
    "Light that cannot be negative, under a wide PSF: for fluorescence stacks",
    EmissionSettings,
    iterate,
    lambda _problem, _settings: fitted.EMISSION_WEIGHT,
    complete,
    EVERYTHING - {Feature.NO_BLUR, Feature.SIGNED},
    tuple(name for name, model in MODELS.items() if model.kinds == Gaussian.kinds),
    ("defects", "bounds", "psf_error", "smear", "uneven"),
    max_iter=400,
    tol=4e-3,
    usual_steps=120,
    bytes_per_pixel=84,
    padding=PADDING,
)
