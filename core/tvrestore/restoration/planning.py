"""Deciding how each channel will be restored: whatever the user left open is estimated here, once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tvrestore.errors import InputError
from tvrestore.estimation.kernel_error import kernel_error
from tvrestore.estimation.noise import estimate_noise, workable
from tvrestore.estimation.sample import Sample
from tvrestore.estimation.source import Source
from tvrestore.estimation.survey import survey
from tvrestore.noise import MODELS, Cauchy, Gaussian, Laplace, Noise, Poisson, PoissonGaussian
from tvrestore.psf.specs import Psf, UnknownPsf
from tvrestore.quantities import rounded
from tvrestore.restoration.options import Options
from tvrestore.restoration.recipe import Recipe

WIDEST = 1e60  # fourth powers of the intensities must fit a float64
PROBE = 32  # side of the piece that a method's rules are shown
NEAREST: dict[type[Noise], type[Noise]] = {PoissonGaussian: Gaussian, Laplace: Gaussian, Gaussian: Cauchy}
"""For a method that cannot take the model that was found: one that will do in its place."""


@dataclass(frozen=True)
class Plan:
    sources: list[Source]
    recipes: list[Recipe]
    noises: list[Noise]
    """As reported: each recipe holds the same noise made workable."""
    psf: Psf | None
    notes: tuple[str, ...]


def plan(
    sources: Sequence[Source],
    options: Options,
    psf: Psf | UnknownPsf | None,
    spacing: tuple[float, ...] | None,
) -> Plan:
    notes: list[str] = []
    sources, samples = map(list, zip(*(_sampled(source, notes) for source in sources), strict=True))
    noises = list(options.noise.per_channel(len(sources))) or _estimate(
        samples, options, psf is not None, notes
    )
    recipes = []
    for at, (source, sample, noise) in enumerate(zip(sources, samples, noises, strict=True)):
        _check_counts(noise, sample)
        working = workable(noise, sample)
        positive = source.pixels.dtype.kind in "bu" or isinstance(noise, Poisson)
        recipes.append(
            Recipe(
                options.method.name,
                working,
                survey(sample, working),
                None,
                options.periodic,
                positive if options.positive is None else options.positive,
                spacing,
                0.0,
                options.settings[at % len(options.settings)],
                options.max_iter,
                options.tol,
            )
        )
    estimated = isinstance(psf, UnknownPsf)
    if isinstance(psf, UnknownPsf):
        psf = _find_psf(psf, sources, recipes, notes)
    elif psf:
        notes += psf.notes
    for at, (recipe, sample) in enumerate(zip(recipes, samples, strict=True)):
        if psf:
            error = kernel_error(psf, sample, recipe, estimated=estimated)
            recipe = replace(recipe, kernel=psf.for_channel(at), kernel_error=error)
        recipes[at] = _weighted(recipe, sources[at], options, at)
    return Plan(sources, recipes, noises, psf, tuple(notes))


def _sampled(source: Source, notes: list[str]) -> tuple[Source, Sample]:
    sample = source.sample()
    if sample is None:
        raise InputError("Every pixel of the image, or of one of its channels, is masked or not finite.")
    if source.fence is None and (fence := sample.fence()):
        notes.append(f"Values past {fence * source.full_scale:.0e} were taken for bad pixels, and filled in.")
        return _sampled(replace(source, fence=fence), notes)
    if max(-sample.low, sample.high) > WIDEST or 0 < sample.high - sample.low < 1 / WIDEST:
        raise InputError(
            f"The pixels run from {sample.low:.3g} to {sample.high:.3g} of full scale, "
            "too extreme to work with. Say what full scale is with `data_range`."
        )
    return source, sample


def _estimate(samples: list[Sample], options: Options, blurred: bool, notes: list[str]) -> list[Noise]:
    """One model for all channels, the most particular that any of them shows, at a level for each."""
    noises = [estimate_noise(sample, options.noise.model, blurred=blurred) for sample in samples]
    found = model = max((type(noise) for noise in noises), key=list(MODELS.values()).index)
    while model.name not in options.method.noises and model in NEAREST:
        model = NEAREST[model]
    options.check_takes(model if model.name in options.method.noises else found)
    if model is not found:
        notes.append(f"The noise looks {found.name}, which {options.method.name} treats as {model.name}.")
    return [
        noise if type(noise) is model else estimate_noise(sample, model, blurred=blurred)
        for noise, sample in zip(noises, samples, strict=True)
    ]


def _check_counts(noise: Noise, sample: Sample) -> None:
    if isinstance(noise, Poisson) and sample.high + noise.shift < 0:
        raise InputError(
            f"Every pixel is negative, so the noise cannot be {noise.name}. Try `noise=gaussian`."
        )


def _find_psf(
    request: UnknownPsf, sources: Sequence[Source], recipes: list[Recipe], notes: list[str]
) -> Psf | None:
    """One blur for all channels, from the one with the most detail over its noise."""
    from tvrestore.estimation.psf import REGION, estimate_psf

    clarity = [recipe.survey.detail / recipe.noise.deviation(recipe.survey.typical) for recipe in recipes]
    best = int(np.argmax(clarity))
    values, known = sources[best].middle(REGION).fractions()
    found = estimate_psf(
        values, known, request.family, request.size, recipes[best].noise, recipes[best].survey
    )
    notes += [found.note] if found.note else []
    return None if found.kernel is None else Psf(found.kernel, found.spec)


def _weighted(recipe: Recipe, source: Source, options: Options, channel: int) -> Recipe:
    """The recipe with its weight and its settings, cut to the digits that are reported."""
    method, problem = options.method, recipe.problem(*source.middle(PROBE).fractions())
    weight = 0.0
    if options.weights:
        weight = options.weights[channel % len(options.weights)]
    elif method.weight:
        weight = rounded(rounded(method.weight(problem, recipe.settings)) * options.strength)
    settings = method.complete(problem, weight, recipe.settings)
    return replace(recipe, weight=weight, settings=recipe.settings.completed_from(settings))
