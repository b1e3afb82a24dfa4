"""From a plan and the outcomes of its parts to the `Result`."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tvrestore.arrays import Pixels
from tvrestore.assess import residuals
from tvrestore.assess.candidate import Candidate
from tvrestore.assess.flags import Doubt, Flag
from tvrestore.assess.reading import Reading
from tvrestore.denoisers.network import backend
from tvrestore.measure import screening
from tvrestore.methods.method import Blend
from tvrestore.methods.table import LEARNED, POINTS
from tvrestore.model.assumptions import Assumptions
from tvrestore.options import Options
from tvrestore.pipeline.part import Outcome
from tvrestore.pipeline.plan import Plan
from tvrestore.pipeline.psfs import stacked
from tvrestore.pipeline.result import NoiseReport, Result
from tvrestore.quantities import Value
from tvrestore.solvers.driver import Stop

WORST_FIRST: tuple[Stop, ...] = ("callback", "max-iter", "converged")


def result(image: Pixels, plan: Plan, outcomes: list[list[Outcome]], seconds: float) -> Result:
    candidates, parts = plan.candidates, [part for channel in outcomes for part in channel]
    doubts = dict.fromkeys(itertools.chain(plan.doubts, *map(_doubts, plan.readings, candidates, outcomes)))
    warnings = tuple(doubt.words for doubt in doubts)
    notes = [*plan.notes, *screening.notes(part.found for part in parts), *warnings]
    if earlier := sum(not part.history for part in parts):
        notes.append(
            f"{earlier:,} of the {len(parts):,} parts were kept from an earlier run, and not checked again."
        )
    psfs = [reading.psf for reading in plan.readings if reading.psf]
    kernels = [it for channel in plan.channels if (it := channel.kernel_on_image()) is not None]
    specs = {psf.spec for psf in psfs}
    noise = NoiseReport.of(
        [reading.reported[0] for reading in plan.readings], not plan.readings[0].wish.noise
    )
    options = _used(plan, str(noise), image.dtype.name)
    return Result(
        image=image,
        method=",".join(options.method),
        noise=noise,
        weight=_one_or_each([it.weight for it in candidates])
        if any(it.method.weight for it in candidates)
        else None,
        settings={
            name: _one_or_each(each) for name, each in _by_name(list(map(_settings, candidates))).items()
        },
        psf=stacked(kernels) if kernels else None,
        psf_spec=specs.pop() if len(specs) == 1 else None,
        positive=candidates[0].instrument.positive,
        iterations=max(len(part.history) for part in parts),
        stop=min((part.stop for part in parts), key=WORST_FIRST.index),
        seconds=seconds,
        parts=len(parts),
        history=tuple(sorted((step for part in parts for step in part.history), key=lambda step: step.part)),
        notes=tuple(dict.fromkeys(notes)),
        maps=parts[0].maps,
        warnings=warnings,
        spectrum=options.spectrum if isinstance(options.spectrum, tuple) else None,
        light="linear" if options.light == "linear" else "stored",
        psf_specs=tuple(psf.spec for psf in psfs),
        resolution=options.resolution or max(it.method.finest or 0 for it in candidates) or None,
        psfs=tuple(kernels),
        psf_varies=any(psf.variation for psf in psfs),
        flags=tuple(doubt.flag for doubt in doubts),
        options=options,
        scores=plan.scores,
        backend=backend() if any(it.method in (LEARNED, POINTS) for it in candidates) else None,
    )


def _doubts(reading: Reading, candidate: Candidate, parts: list[Outcome]) -> list[Doubt]:
    """A run that the caller stopped is not judged."""
    stops, audit = {part.stop for part in parts}, sum((part.audit for part in parts), residuals.Audit())
    if "callback" in stops:
        return []
    unfinished = [Flag.NOT_CONVERGED(limit=candidate.max_iter)] * ("max-iter" in stops and candidate.tol > 0)
    return [*residuals.doubts(audit, candidate.instrument, reading.measured), *unfinished]


def _used(plan: Plan, noise: str, dtype: str) -> Options:
    """Those that give the same pixels again, without any that had no effect or follow from the rest."""
    options, candidates = plan.options, plan.candidates
    spectra = [candidate.instrument.sensor.spectrum for candidate in candidates]
    coloured = next((each for each in spectra if each is not None), None)
    amplitudes = (
        None if coloured is None else [np.ones_like(coloured) if it is None else it for it in spectra]
    )
    weights = _fewest([candidate.weight for candidate in candidates])
    is_weighted = any(it.method.weight for it in candidates) and (
        weights != (1,) or options.weight or options.strength != 1
    )
    is_linear = {it.instrument.is_linear for it in candidates}
    could_be_linear = any(it.psf and it.transfer for it in plan.readings) and options.light == "stored"
    settings = _by_name([_unusual(*pair) for pair in zip(plan.readings, candidates, strict=True)])
    return replace(
        options,
        method=_fewest([candidate.name for candidate in candidates]),
        noise=noise,
        spectrum=None if amplitudes is None else tuple(np.ravel(amplitudes).tolist()),
        light="linear" if True in is_linear else "stored" if could_be_linear else "auto",
        weight=weights if is_weighted else (),
        strength=1.0,
        settings={name: _fewest(each) for name, each in settings.items()},
        dtype=None if options.dtype is None else dtype,
    )


def _settings(candidate: Candidate) -> dict[str, Value]:
    values = (
        candidate.instrument.assumptions.values() | candidate.settings.values() | candidate.blend.values()
    )
    return {name: values[name] for name in candidate.method.described()}


def _unusual(reading: Reading, candidate: Candidate) -> dict[str, Value]:
    """The settings that acted, and that the method's own rules would not give for the same PSF as a spec."""
    method, problem = candidate.method, reading.probe(candidate.instrument, candidate.method.probe)
    is_spec = reading.psf and reading.psf.spec
    pasted = replace(reading, psf=replace(reading.psf, error=None)) if reading.psf and is_spec else reading
    usual = (
        pasted.assumed(method, Assumptions()).values()
        | method.tuned(problem, weight=candidate.weight)[1].values()
        | dict.fromkeys(Blend.described(), 0.0)
    )
    return {
        name: value
        for name, value in _settings(candidate).items()
        if value != usual[name] and (not (needs := method.described()[name].needs) or needs.is_met(problem))
    }


def _by_name(channels: Sequence[dict[str, Value]]) -> dict[str, list[Any]]:
    return {name: [each.get(name) for each in channels] for values in channels for name in values}


def _fewest(values: Sequence[Any]) -> tuple[Any, ...]:
    return tuple(values[:1] if len(set(values)) == 1 else values)


def _one_or_each(values: Sequence[Any]) -> Any:
    return values[0] if len(set(values)) == 1 else tuple(values)
