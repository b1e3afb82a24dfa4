"""From a plan and the outcomes of its parts to the `Result`."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tvrestore import networks
from tvrestore.arrays import Pixels
from tvrestore.diagnose import residuals
from tvrestore.diagnose.flags import Diagnostic, Flag
from tvrestore.estimate import screening
from tvrestore.estimate.channel import Estimate
from tvrestore.options import Options
from tvrestore.physics.assumptions import Assumptions
from tvrestore.pipeline.part import Outcome
from tvrestore.pipeline.plan import Plan
from tvrestore.pipeline.psfs import stacked
from tvrestore.pipeline.result import NoiseReport, Result
from tvrestore.pipeline.solver import Solver
from tvrestore.quantities import Value
from tvrestore.solvers.driver import WORST_FIRST

FLOATS = "Whole numbers would have lost light, so the result is {}, in the same counts. `dtype` sets that."


def result(image: Pixels, plan: Plan, outcomes: list[list[Outcome]]) -> Result:
    solvers, parts = plan.solvers, [part for channel in outcomes for part in channel]
    diagnostics = dict.fromkeys(itertools.chain(plan.diagnostics, *map(_diagnostics, solvers, outcomes)))
    warnings = tuple(diagnostic.words for diagnostic in diagnostics)
    notes = [*plan.notes, *screening.notes(part.found for part in parts), *warnings]
    if plan.options.dtype is None and image.dtype.kind == "f" != plan.channels[0].source.pixels.dtype.kind:
        notes.append(FLOATS.format(image.dtype))
    if earlier := sum(not part.history for part in parts):
        notes.append(
            f"{earlier:,} of the {len(parts):,} parts were kept from an earlier run, and not checked again."
        )
    psfs = [estimate.psf for estimate in plan.estimates if estimate.psf]
    kernels = [it for channel in plan.channels if (it := channel.kernel_on_image()) is not None]
    specs = {psf.spec for psf in psfs}
    noise = NoiseReport.of(
        [estimate.reported[0] for estimate in plan.estimates], not plan.estimates[0].specified.noise
    )
    options = _used(plan, str(noise), image.dtype.name)
    return Result(
        image=image,
        method=",".join(options.method),
        noise=noise,
        weight=_one_or_each([it.weight for it in solvers])
        if any(it.method.weight for it in solvers)
        else None,
        settings={name: _one_or_each(each) for name, each in _by_name(list(map(_settings, solvers))).items()},
        psf=stacked(kernels) if kernels else None,
        psf_spec=specs.pop() if len(specs) == 1 else None,
        positive=solvers[0].forward.positive,
        iterations=max(part.iterations for part in parts),
        stop=min((part.stop for part in parts), key=WORST_FIRST.index),
        seconds=0.0,
        parts=len(parts),
        history=tuple(sorted((step for part in parts for step in part.history), key=lambda step: step.part)),
        notes=tuple(dict.fromkeys(notes)),
        maps=parts[0].maps,
        warnings=warnings,
        spectrum=options.spectrum if isinstance(options.spectrum, tuple) else None,
        light="linear" if options.light == "linear" else "stored",
        psf_specs=tuple(psf.spec for psf in psfs),
        resolution=options.resolution or max(it.method.finest or 0 for it in solvers) or None,
        psfs=tuple(kernels),
        psf_varies=any(psf.variation for psf in psfs),
        flags=tuple(diagnostic.flag for diagnostic in diagnostics),
        options=options,
        backend=networks.backend()
        if plan.is_series or any(it.method.is_trained(it.weight, it.settings) for it in solvers)
        else None,
    )


def _diagnostics(solver: Solver, parts: list[Outcome]) -> list[Diagnostic]:
    """A run that the caller stopped is not judged."""
    stops, sums = (
        {part.stop for part in parts},
        sum((part.sums for part in parts), residuals.ResidualStatistics()),
    )
    if "callback" in stops:
        return []
    unfinished = [Flag.NOT_CONVERGED(limit=solver.max_iter)] * ("max-iter" in stops and solver.tol > 0)
    return [*residuals.diagnostics(sums, solver.forward, solver.measured), *unfinished]


def _used(plan: Plan, noise: str, dtype: str) -> Options:
    """Those that give the same pixels again, without any that had no effect or follow from the rest."""
    options, solvers = plan.options, plan.solvers
    spectra = [solver.forward.noise_model.spectrum for solver in solvers]
    coloured = next((each for each in spectra if each is not None), None)
    amplitudes = (
        None if coloured is None else [np.ones_like(coloured) if it is None else it for it in spectra]
    )
    weights = _fewest([solver.weight for solver in solvers])
    is_weighted = any(it.method.weight for it in solvers) and (
        weights != (1,) or options.weight or options.strength != 1
    )
    is_linear = {it.forward.is_linear for it in solvers}
    could_be_linear = any(it.psf and it.transfer for it in plan.estimates) and options.light == "stored"
    settings = _by_name([_unusual(*pair) for pair in zip(plan.estimates, solvers, strict=True)])
    return replace(
        options,
        method=_fewest([solver.name for solver in solvers]),
        noise=noise,
        spectrum=None if amplitudes is None else tuple(np.ravel(amplitudes).tolist()),
        light="linear" if True in is_linear else "stored" if could_be_linear else "auto",
        weight=weights if is_weighted else (),
        strength=1.0,
        settings={name: _fewest(each) for name, each in settings.items()},
        dtype=None if options.dtype is None else dtype,
    )


def _settings(solver: Solver) -> dict[str, Value]:
    values = solver.forward.assumptions.values() | solver.settings.values()
    return {name: values[name] for name in solver.method.described()}


def _unusual(estimate: Estimate, solver: Solver) -> dict[str, Value]:
    """The settings that acted, and that the method's own rules would not give for the same PSF as a spec."""
    method, problem = solver.method, estimate.probe(solver.forward, solver.method.probe)
    is_spec = estimate.psf and estimate.psf.spec
    pasted = (
        replace(estimate, psf=replace(estimate.psf, error=None)) if estimate.psf and is_spec else estimate
    )
    usual = (
        pasted.assumed(method, Assumptions()).values()
        | method.tuned(problem, weight=solver.weight)[1].values()
    )
    return {
        name: value
        for name, value in _settings(solver).items()
        if value != usual[name] and (not (needs := method.described()[name].needs) or needs.is_met(problem))
    }


def _by_name(channels: Sequence[dict[str, Value]]) -> dict[str, list[Any]]:
    return {name: [each.get(name) for each in channels] for values in channels for name in values}


def _fewest(values: Sequence[Any]) -> tuple[Any, ...]:
    return tuple(values[:1] if len(set(values)) == 1 else values)


def _one_or_each(values: Sequence[Any]) -> Any:
    return values[0] if len(set(values)) == 1 else tuple(values)
