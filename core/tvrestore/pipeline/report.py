"""From a plan and the outcomes of its parts to the `Result`."""

from collections import Counter
from typing import TypeVar

import numpy as np

from tvrestore.arrays import Pixels
from tvrestore.assess import residuals as check
from tvrestore.image.transfer import Transfer
from tvrestore.model.psf.kernel import Psf
from tvrestore.pipeline import screening
from tvrestore.pipeline.part import Outcome
from tvrestore.pipeline.plan import Plan
from tvrestore.pipeline.psfs import stacked
from tvrestore.pipeline.result import NoiseReport, Result
from tvrestore.solvers.driver import Stop

T = TypeVar("T")

WORST_FIRST: tuple[Stop, ...] = ("callback", "max-iter", "converged")


def checked(plan: Plan, outcomes: list[list[Outcome]]) -> list[str]:
    """The warnings. A run that the caller stopped is not judged."""
    said = list(plan.warnings)
    for recipe, measured, parts in zip(plan.recipes, plan.measured, outcomes, strict=True):
        stops: Counter[str] = Counter(part.stop for part in parts)
        if not stops["callback"]:
            said += check.warnings(sum((part.audit for part in parts), check.Audit()), recipe, measured)
            said += check.cap_warning(stops, recipe)
    return list(dict.fromkeys(said))


def result(
    image: Pixels, plan: Plan, outcomes: list[list[Outcome]], warnings: list[str], seconds: float
) -> Result:
    options, recipes = plan.options, plan.recipes
    parts = [part for channel in outcomes for part in channel]
    levels = tuple(number for noise in plan.noises for number in noise.level)
    values = [recipe.settings.values() for recipe in recipes]
    psfs = [channel.psf for channel in plan.channels if isinstance(channel.psf, Psf)]
    kernels = [it for channel in plan.channels if (it := channel.kernel_on_image()) is not None]
    specs = {psf.spec for psf in psfs}
    spectra = [recipe.sensor.spectrum for recipe in recipes]
    coloured = next((each for each in spectra if each is not None), None)
    notes = [*plan.notes, *screening.notes(sum((part.found for part in parts), Counter())), *warnings]
    if earlier := sum(not part.history for part in parts):
        notes.append(
            f"{earlier:,} of the {len(parts):,} parts were kept from an earlier run, and not checked again."
        )
    return Result(
        image=image,
        method=options.method.name,
        noise=NoiseReport(plan.noises[0].name, levels if levels[1:] else levels[0], not options.noise.levels),
        weight=_one_or_each([recipe.weight for recipe in recipes]) if options.method.weight else None,
        settings={name: _one_or_each([each[name] for each in values]) for name in values[0]},
        psf=stacked(kernels) if kernels else None,
        psf_spec=specs.pop() if len(specs) == 1 else None,
        positive=recipes[0].positive,
        iterations=max(len(part.history) for part in parts),
        stop=min((part.stop for part in parts), key=WORST_FIRST.index),
        seconds=seconds,
        parts=len(parts),
        history=tuple(sorted((step for part in parts for step in part.history), key=lambda step: step.part)),
        notes=tuple(dict.fromkeys(notes)),
        maps=parts[0].maps,
        warnings=tuple(warnings),
        spectrum=None
        if coloured is None
        else tuple(np.ravel([np.ones_like(coloured) if each is None else each for each in spectra]).tolist()),
        light="linear" if isinstance(recipes[0].domain, Transfer) else "stored",
        psf_specs=tuple(psf.spec for psf in psfs),
        resolution=options.resolution,
        psfs=tuple(kernels),
        psf_varies=any(psf.variation for psf in psfs),
    )


def _one_or_each(values: list[T]) -> T | tuple[T, ...]:
    return values[0] if len(set(values)) == 1 else tuple(values)
