"""`emission`: light that cannot be negative, seen through a wide PSF. It is made for fluorescence stacks.

The scene is `offset + blob * root^2`, where `blob` is a Gaussian well under the PSF's own width, and

    root = argmin  data(K scene) + weight * sum sqrt(edge^2 + |grad root|^2)

A root has the same photon noise at every brightness, so one weight suits dim and bright things. A gradient
step on it is a step of Richardson-Lucy, here with Nesterov's momentum. It costs four real transforms, where
ADMM would need hundreds of steps to move light along the cone that a widefield lens does not pass. That
light is smooth, so most steps are taken on a grid of half the width, at a quarter of the cost.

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
from tvrestore.methods.emission.descent import LEAST_SEEN, Descent, Objective, binned
from tvrestore.methods.method import EVERYTHING, Feature, Method
from tvrestore.model.noise import MODELS, Gaussian, Poisson, PoissonGaussian
from tvrestore.model.problem import Problem
from tvrestore.model.settings import Settings, setting
from tvrestore.operators import kernels
from tvrestore.solvers.driver import Iterate

PADDING = 0.5  # of the kernel's width. Opposite sides share this margin: little light comes from further out.
COARSE_STEPS, FINE_STEPS = 120, 16  # the finest detail appears quickly
SAMPLED = 2.5  # pixels across the PSF: a narrower one passes too much that the coarse grid cannot hold
NARROWEST = 8  # pixels across, under which there is no coarse grid


@dataclass(frozen=True)
class EmissionSettings(Settings):
    offset: float = setting(
        "what the camera reads in the dark, as a fraction of full scale: nothing lies below it",
        rule="from how the noise grows with the light",
        least=-math.inf,
        digits=5,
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
    objective = Objective(
        dark, photon, mean, settings.excess * mean, weight, fitted.EMISSION_EDGE * mean**0.5
    )

    def recorded(descent: Descent) -> Floats:
        root = descent.on(data).root
        return data.in_fractions(dark + photon * (np.maximum(blur.forward(root * root), 0) - descent.excess))

    def shown(descent: Descent) -> Floats:
        root = descent.on(data).root
        blobs = blur.invert(blur.transform(root * root) * kernels.blob_transfer(blur.shape, sigmas))
        light = np.maximum(blur.crop(blobs), 0)
        share = mean / np.clip(light.mean(), mean, mean + descent.excess)
        return problem.restored(dark + light * np.float32(photon * share))

    descent, first = _started(problem, objective), COARSE_STEPS * (problem.start is None)
    for step in itertools.count():
        descent = descent.on(data) if step == first else descent
        change, seen_as = descent.step(), partial(recorded, descent)
        yield Iterate(
            partial(shown, descent),
            change,
            problem.misfit(seen_as),
            may_stop=step + 1 >= first + FINE_STEPS,
            predicted=seen_as,
            effort=1 / 4 if step < first else 1,
        )


def _started(problem: Problem, objective: Objective) -> Descent:
    data, spacing = problem.data, problem.spacing or (1.0,) * len(problem.extent)
    if problem.start is not None:
        light = (problem.initial - objective.dark) / objective.photon
        return Descent(data, objective, spacing, np.sqrt(np.maximum(light, LEAST_SEEN * objective.mean)))
    is_wide = problem.kernel is not None and kernels.widths(problem.kernel)[-2:].min() >= SAMPLED
    if is_wide and min(problem.extent[-2:]) >= NARROWEST:
        data, spacing = binned(data), (*spacing[:-2], *(2 * step for step in spacing[-2:]))
    root = np.full((len(data.observed), *data.operator.shape), objective.mean**0.5, np.float32)
    return Descent(data, objective, spacing, root)


def complete(problem: Problem, _weight: float, given: EmissionSettings) -> EmissionSettings:
    """The darkest place holds the offset and some haze. Where the ground is not level, the offset is also
    near where a usual camera's read noise alone would be left.
    """
    noise, scene = problem.noise, problem.scene
    if given.offset is not None and given.offset > scene.high:
        raise InputError(
            f"An offset of {given.offset:g} is above the brightest pixel, {scene.high:.3g}. "
            "It is a fraction of full scale, such as 100/65535."
        )
    ground, law = scene.dark if scene.ground is None else scene.ground, fitted.EMISSION_OFFSET
    offset = ground - law.haze * (scene.typical - ground)
    if scene.sky is None and isinstance(noise, PoissonGaussian):
        read = max(law.read_variance / noise.peak - noise.shift, 0)
        offset = min(
            float(np.clip(offset, read - law.doubt / noise.peak, read + law.doubt / noise.peak)), ground
        )
    elif scene.sky is None:
        offset = offset if ground < 0 else 0.0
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
    tol=0.03,
    usual_steps=COARSE_STEPS // 4 + FINE_STEPS,
    bytes_per_pixel=84,
    padding=PADDING,
)
