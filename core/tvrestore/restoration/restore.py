"""`restore`: check the input, plan, run the parts, report."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike

from tvrestore.arrays import Pixels, within
from tvrestore.errors import InputError
from tvrestore.estimation.source import Source
from tvrestore.execution.memory import default_budget
from tvrestore.execution.paging import is_mapped
from tvrestore.execution.workers import Workers
from tvrestore.image.layout import Image, pixels_of
from tvrestore.image.metrics import Ranges, psnr, ssim
from tvrestore.image.scale import Scale
from tvrestore.psf.specs import Psf, PsfLike, UnknownPsf, resolve_psf
from tvrestore.quantities import parse_count, parse_size
from tvrestore.restoration import inputs, schedule
from tvrestore.restoration.options import Number, Options
from tvrestore.restoration.parts import Outcome, Part
from tvrestore.restoration.planning import Plan, plan
from tvrestore.restoration.result import NoiseReport, Progress, Result, Stop
from tvrestore.solvers.settings import Value

T = TypeVar("T")


def restore(
    image: Image,
    psf: PsfLike | Psf | UnknownPsf | None = None,
    *,
    noise: str | NoiseReport = "auto",
    method: str = "auto",
    weight: Number | Iterable[Number] | None = None,
    strength: Number = 1.0,
    settings: Mapping[str, Value | Iterable[Value]] | None = None,
    boundary: str = "unknown",
    positive: bool | None = None,
    mask: Image | None = None,
    max_iter: int | None = None,
    tol: Number | None = None,
    reference: Image | None = None,
    volume: bool = False,
    spacing: Sequence[float] | None = None,
    channel_axis: int | None = None,
    data_range: Number | None = None,
    dtype: DTypeLike | None = None,
    rescale: bool = True,
    memory: int | str | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    callback: Callable[[Progress], bool | None] | None = None,
    progress: Callable[[float, float], None] | None = None,
    trace: bool = False,
    out: Pixels | None = None,
) -> Result:
    """Take blur and noise out of `image`. Whatever is not given is estimated from the image.

    Intensities are fractions of full scale, and any number may be text such as "2%" or "5/255".

    Args:
        image: An array or a `Picture`. NaN is missing data. The result has its shape, type and scale.
        psf: The blur: a spec ("motion:15,30"), a file or an array. "auto", "motion", "gaussian" or "disk"
            estimates it. None only denoises.
        noise: "auto", a model ("poisson"), or a model and its level ("gaussian:0.02").
        method: "auto", or a name from `tvrestore methods`.
        weight: Of the smoothness term, in place of the automatic one. A stack may have one per channel.
        strength: Multiplies the automatic weight.
        settings: The method's own settings by name, as for `settings`.
        boundary: "unknown" or "periodic".
        positive: Keep the result non-negative. By default for unsigned pixels and for photon noise.
        mask: Non-zero at missing pixels. It has the image's shape, or that of its last spatial axes.
        max_iter, tol: Stop after so many steps, or when one changes the image by less than `tol`.
        reference: The clean image, to score each step against. It has no effect on the result.
        volume: Restore a Z stack as one volume, as a 3-D `psf` does.
        spacing: The voxel size as (z, y, x). By default the `Picture`'s own.
        channel_axis: The axis of channels; three are taken as RGB. By default a last axis of 3 is.
        data_range: Full scale, in place of the type's maximum (1 for floats).
        dtype, rescale: The result's type, and whether full scale maps to full scale.
        memory: A budget in bytes or as "1G", past which the work goes in tiles.
        jobs, scheduler: Run planes and tiles in so many processes, or on this Dask scheduler.
        callback: Sees every step, in this process. Returning True stops the work.
        progress: Called often with how much is done and how much there is.
        trace: Work out the objective at every step, and keep the solver's `maps`.
        out: An array to fill with the result, such as a memory map.

    Raises:
        InputError: Before any work, if an argument cannot be used.
        WorkError: If the work fails.
    """
    started = time.perf_counter()
    options = Options.parse(
        noise=str(noise),
        method=method,
        weight=weight,
        strength=strength,
        settings=settings,
        boundary=boundary,
        positive=positive,
        max_iter=max_iter,
        tol=tol,
    )
    jobs = parse_count(jobs, "`jobs`")
    budget = default_budget() if memory is None else parse_size(memory)
    if callback and scheduler:
        raise InputError("A callback runs in this process, so it cannot be used with a scheduler.")
    pixels = pixels_of(image)
    blur = None if psf is None else resolve_psf(psf, volume=volume)
    layout, blur = inputs.arrange(image, blur, channel_axis, volume)
    inputs.check_work(options, layout, blur)
    scale = Scale.of(pixels, data_range, dtype, rescale)
    missing = None if mask is None else inputs.mask_view(mask, layout)
    answer = None if reference is None else inputs.reference_pixels(reference, layout)
    result = inputs.output_array(out, pixels, layout, scale, budget)

    def grouped(view: Pixels) -> list[Pixels]:
        return [within(view, (group,) + (slice(None),) * len(layout.space)) for group in layout.groups]

    masks = [None] * len(layout.groups) if missing is None else grouped(missing)
    pairs = zip(grouped(layout.view(pixels)), masks, strict=True)
    sources = [Source(view, hidden, scale.source, layout.extent) for view, hidden in pairs]
    decided = plan(sources, options, blur, inputs.steps(image, spacing) if len(layout.space) == 3 else None)
    tiling, at_once = schedule.fit_tiles(
        layout.extent,
        decided.psf.shape if decided.psf else (),
        periodic=options.periodic,
        bytes_per_pixel=options.method.bytes_per_pixel * (3 if layout.colour else 1),
        budget=budget,
        held=sum(a.nbytes for a in (pixels, result, answer) if a is not None and not is_mapped(a)),
    )
    places = schedule.places(len(sources), layout.planes(), tiling)
    ranges = None if answer is None else Ranges.of(answer, pixels, data_range)
    answers = [] if answer is None else grouped(layout.view(answer))

    def parts() -> Iterator[Part]:
        for index, place in enumerate(places):
            recipe, tile = decided.recipes[place.channels], place.tile
            recipe = replace(recipe, periodic=recipe.periodic and tiling.whole)
            part = Part(
                index,
                recipe,
                decided.sources[place.channels].read(place.plane, tile.outer),
                tile.inner,
                scale,
                trace=trace,
            )
            if ranges:
                source = Source(answers[place.channels], None, ranges.reference, layout.extent)
                truth, _ = source.read(place.plane, tile.core).fractions()
                part = replace(part, reference=truth, reference_scale=scale.source / ranges.image)
            yield part

    def report(done: float) -> None:
        if progress:
            progress(done, len(places))

    jobs = min(jobs, at_once, len(places))
    if scheduler or (jobs > 1 and not callback):
        finished = schedule.run_on(Workers(jobs, scheduler), parts())
    else:
        finished = schedule.run_here(parts(), callback, report)
    views, outcomes = grouped(layout.view(result)), {}
    for index, outcome in finished:
        schedule.store(views, places[index], outcome)
        outcomes[index] = replace(outcome, pixels=np.empty(0))
        report(len(outcomes))

    done = _result(result, options, decided, [outcomes[at] for at in sorted(outcomes)], started)
    done = replace(done, notes=scale.notes + done.notes, maps=done.maps if tiling.whole else {})
    if answer is None:
        return done
    like = (inputs.like(image, answer), inputs.like(image, result))
    return replace(
        done,
        psnr=psnr(*like, data_range=data_range, channel_axis=channel_axis),
        ssim=ssim(*like, data_range=data_range, channel_axis=channel_axis),
    )


def _result(
    image: Pixels, options: Options, decided: Plan, outcomes: list[Outcome], started: float
) -> Result:
    recipes = decided.recipes
    levels = tuple(number for noise in decided.noises for number in noise.level)
    values = [recipe.settings.values() for recipe in recipes]
    worst_first: tuple[Stop, ...] = ("callback", "max-iter", "converged")
    return Result(
        image=image,
        method=options.method.name,
        noise=NoiseReport(
            decided.noises[0].name, levels if levels[1:] else levels[0], not options.noise.levels
        ),
        weight=_one_or_each([recipe.weight for recipe in recipes]) if options.method.weight else None,
        settings={name: _one_or_each([each[name] for each in values]) for name in values[0]},
        psf=decided.psf.kernel if decided.psf else None,
        psf_spec=decided.psf.spec if decided.psf else None,
        positive=recipes[0].positive,
        iterations=max(len(outcome.history) for outcome in outcomes),
        stop=min((outcome.stop for outcome in outcomes), key=worst_first.index),
        seconds=time.perf_counter() - started,
        parts=len(outcomes),
        history=tuple(step for outcome in outcomes for step in outcome.history),
        notes=decided.notes,
        maps=outcomes[0].maps,
    )


def _one_or_each(values: list[T]) -> T | tuple[T, ...]:
    return values[0] if len(set(values)) == 1 else tuple(values)
