"""`emission`: light that cannot be negative, seen through a wide PSF. It is made for fluorescence stacks.

The scene is `offset + blob * root^2`, where `blob` is a Gaussian well under the PSF's own width, and

    root = argmin  data(K scene) + weight * sum sqrt(edge^2 + |grad root|^2)

A root has the same photon noise at every brightness, so one weight suits dim and bright things. A gradient
step on it is a step of Richardson-Lucy, here with Nesterov's momentum. It costs four real transforms, where
ADMM would need hundreds of steps to move light along the cone that a widefield lens does not pass. That
light is smooth, so most steps are taken on a grid of half the width, at a quarter of the cost.

The data are first denoised by the trained prior, plane with plane. A blur is linear, so the best estimate of
the scene is one whose blur is the best estimate of the data, and the weight need only hold back what that
prior left. It follows the stack's own detail and its PSF.

The darkest place of a widefield stack holds the camera's offset and haze, which look alike. So the offset is
solved for too: it starts there, and sinks only as far as the data ask. Either way the light is kept. No PSF
is right about its far haze, so it may even sink below what the noise allows. That `excess` is the PSF's, and
the light that it would add to the scene does not count.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.errors import InputError
from tvrestore.methods.emission.descent import Descent, Objective, binned
from tvrestore.methods.learned.denoising import denoised_plane
from tvrestore.methods.learned.light import lacking
from tvrestore.methods.learned.series import denoised_series
from tvrestore.methods.method import EVERYTHING, Feature, Method
from tvrestore.methods.rules import Features
from tvrestore.operators import kernels
from tvrestore.physics.noise import MODELS, Gaussian, Poisson
from tvrestore.physics.operator import Operator
from tvrestore.physics.problem import Problem
from tvrestore.physics.settings import Settings, setting
from tvrestore.solvers.driver import Iterate

PADDING = 0.5  # of the kernel's width. Opposite sides share this margin: little light comes from further out.
COARSE_STEPS, FINE_STEPS = 170, 18  # the finest detail appears quickly
SAMPLED = 2.5  # pixels across the PSF: a narrower one passes too much that the coarse grid cannot hold
FEWEST = 0.1  # photons in the mean voxel
HAZY = 0.9  # the share of the PSF within the stack, under which its haze reaches the darkest place
NARROWEST = 8  # pixels across, under which there is no coarse grid


@dataclass(frozen=True)
class EmissionSettings(Settings):
    offset: float = setting(
        "the least that the camera may read in the dark, as a fraction of full scale: nothing lies below it",
        rule="where the noise would vanish",
        least=-math.inf,
        digits=5,
    )
    blob: float = setting("the width of the smallest detail, as a share of the PSF's", rule="fitted", most=1)
    excess: float = setting(
        "the most even haze that the PSF may predict beyond the data, as a share of the mean light",
        default=0.3,
        most=1,
    )
    denoise: float = setting(
        "the share of the noise that the trained prior first takes out of the data", default=1.0, most=1
    )


def iterate(problem: Problem, weight: float, settings: EmissionSettings) -> Iterator[Iterate]:
    widths = np.zeros(0) if problem.kernel is None else kernels.widths(problem.kernel)
    sigmas = np.pad(settings.blob * widths / kernels.FWHM, (len(problem.extent) - len(widths), 0))
    kernel = None if problem.kernel is None else problem.kernel / problem.recorded
    problem = _denoised(problem, settings.denoise if weight else 0.0)
    problem = problem.laid_out(kernel=kernel, padding=PADDING, smoothing=sigmas)
    data, blur = problem.data, problem.data.operator
    objective = _objective(problem, weight, settings)
    dark, photon, mean = objective.dark, objective.photon, objective.mean

    def recorded(descent: Descent) -> Floats:
        root = descent.on(data).root
        return data.in_fractions(dark + photon * (np.maximum(blur.forward(root * root), 0) - descent.excess))

    def shown(descent: Descent) -> Floats:
        root = descent.on(data).root
        blobs = blur.invert(blur.transform(root * root) * kernels.blob_transfer(blur.shape, sigmas))
        light = np.maximum(blur.crop(blobs), 0)
        haze = min(float(descent.excess), objective.most_haze)
        share = (mean + haze) / np.clip(light.mean(), mean + haze, mean + descent.excess)
        image: Floats = dark + photon * (light * np.float32(share) - np.float32(haze))
        if len(problem.extent) == 2:  # the prior takes a little from a plane's bright points
            image = image + lacking(data, blur.forward(blur.extend(image)))
        return problem.restored(image)

    descent = _started(problem, objective)
    for step in itertools.count():
        descent = descent.on(data) if step == COARSE_STEPS else descent
        change, seen_as = descent.step(), partial(recorded, descent)
        yield Iterate(
            partial(shown, descent),
            change,
            problem.misfit(seen_as),
            may_stop=step + 1 >= COARSE_STEPS + FINE_STEPS,
            predicted=seen_as,
            effort=1 / 4 if step < COARSE_STEPS else 1,
        )


def _denoised(problem: Problem, share: float) -> Problem:
    data = problem.data
    if not share:
        return problem
    plain = replace(data, operator=Operator(None, problem.extent), psf_error=0.0)
    clean = denoised_series(plain) if len(problem.extent) > 2 else denoised_plane(plain)
    return replace(problem, data=data.with_share_of_noise(clean, 1 - share))


def _objective(problem: Problem, weight: float, settings: EmissionSettings) -> Objective:
    """The root is that of a count of photons. Other noise is matched to theirs at the mean."""
    data, noise, stats = problem.data, problem.noise, problem.stats
    highest, lowest = max(stats.background, settings.offset), settings.offset
    light = max(stats.typical - highest, data.unit)
    photon = np.float32(1 / noise.peak / data.unit if isinstance(noise, Poisson) else data.unit / light)
    dark, haze = (
        np.float32((highest - data.offset) / data.unit),
        (highest - lowest) / data.unit / float(photon),
    )
    mean = max(float((data.measured.mean() - dark) / photon), FEWEST)
    return Objective(
        dark, photon, mean, haze, haze + settings.excess * mean, weight, fitted.EMISSION_EDGE * mean**0.5
    )


def _started(problem: Problem, objective: Objective) -> Descent:
    data, spacing = problem.data, problem.spacing or (1.0,) * len(problem.extent)
    is_wide = problem.kernel is not None and kernels.widths(problem.kernel)[-2:].min() >= SAMPLED
    if is_wide and min(problem.extent[-2:]) >= NARROWEST:
        data, spacing = binned(data), (*spacing[:-2], *(2 * step for step in spacing[-2:]))
    root = np.full((len(data.observed), *data.operator.shape), objective.mean**0.5, np.float32)
    return Descent(data, objective, spacing, root)


def complete(problem: Problem, _weight: float, given: EmissionSettings) -> EmissionSettings:
    noise, stats = problem.noise, problem.stats
    if given.offset is not None and given.offset > stats.high:
        raise InputError(
            f"An offset of {given.offset:g} is above the brightest pixel, {stats.high:.3g}. "
            "It is a fraction of full scale, such as 100/65535."
        )
    black = max(-noise.shift, 0.0) if isinstance(noise, Poisson) else 0.0
    may_sink = isinstance(noise, Poisson) or problem.recorded < HAZY
    offset = min(black, stats.background) if may_sink else stats.background
    return given.with_defaults(offset=offset, blob=fitted.EMISSION_BLOB)


EMISSION = Method(
    "emission",
    "Light that cannot be negative, under a wide PSF: for fluorescence stacks",
    EmissionSettings,
    iterate,
    lambda problem, _settings: Features.of(problem).rule(fitted.EMISSION_WEIGHT),
    complete,
    EVERYTHING - {Feature.NO_BLUR, Feature.SIGNED},
    tuple(name for name, model in MODELS.items() if model.kinds == Gaussian.kinds),
    ("defects", "bounds", "psf_error", "smear", "uneven"),
    max_iter=400,
    tol=0.05,
    usual_steps=COARSE_STEPS // 4 + FINE_STEPS,
    bytes_per_pixel=92,
    padding=PADDING,
    is_trained=lambda weight, settings: weight > 0 and settings.denoise > 0,
)
