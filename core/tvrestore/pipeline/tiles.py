"""Running every plane and tile of an image within a memory budget, and putting the pixels together."""

import itertools
import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tvrestore import networks
from tvrestore.arrays import Pixels
from tvrestore.execution.paging import is_mapped, release
from tvrestore.execution.threads import all_cores, side_by_side, using
from tvrestore.execution.tiles import Tile, Tiling, cut, fit_tiles
from tvrestore.execution.workers import Workers
from tvrestore.image.metrics import Ranges
from tvrestore.image.source import Piece, Plane, Source
from tvrestore.methods.learned.method import LEARNED
from tvrestore.operators.kernels import FWHM, GAUSSIAN_REACH
from tvrestore.pipeline import store as storing
from tvrestore.pipeline.part import Callback, Outcome, Part, restore_part, stop
from tvrestore.pipeline.plan import Plan
from tvrestore.pipeline.prepare import Capture, widened
from tvrestore.pipeline.region import Region

SERIES_BYTES, LARGEST_SERIES = 110, 6_000_000  # for each sample of a series, and the most of them in a tile

Finished = Iterator[tuple[int, Outcome]]


@dataclass(frozen=True)
class Resources:
    """What the work may use, and who watches it."""

    budget: int
    jobs: int | None
    scheduler: str | None
    callback: Callback | None
    progress: Callable[[float, float], None] | None
    trace: bool


@dataclass(frozen=True)
class Place:
    channel: int
    plane: Plane
    tile: Tile
    tiling: Tiling


@dataclass(frozen=True)
class Reference:
    pixels: Pixels
    ranges: Ranges


@dataclass(frozen=True)
class Task:
    """A part with its pixels; or with where to read them, and the `chunk` to which it writes its result."""

    part: Part
    read: Piece | Callable[[], Piece]
    chunk: storing.Chunk | None = None


def solve(
    capture: Capture,
    plan: Plan,
    result: Pixels | storing.Store,
    reference: Reference | None,
    resources: Resources,
    residual: Pixels | None = None,
) -> tuple[Pixels | storing.Store, list[list[Outcome]]]:
    """Fills `result` and `residual`. Returns the first, which is a new array if it had to become floats, and
    the outcome of each part of each channel, without its pixels.

    A part that an earlier run has stored has an outcome with no history.
    """
    held = [
        it
        for it in (capture.picture.pixels, result, residual, reference and reference.pixels)
        if isinstance(it, np.ndarray)
    ]
    places, at_once = _places(
        capture, plan, resources.budget, sum(it.nbytes for it in held if not is_mapped(it))
    )
    chunks: list[storing.Chunk | None] = [None] * len(places)
    if isinstance(result, storing.Store):
        level = result.open(capture, places[0].tiling.cores, (plan.solvers, places[0].tiling, plan.is_series))
        chunks = [
            storing.chunk(level, capture.layout, it.plane, plan.channels[it.channel].group, it.tile.core)
            for it in places
        ]
    outcomes = {at: Outcome(np.empty(0)) for at, chunk in enumerate(chunks) if chunk and chunk.is_written()}
    waiting, earlier = [at for at in range(len(places)) if at not in outcomes], len(outcomes)
    tasks = (_task(at, places[at], capture, plan, reference, resources.trace, chunks[at]) for at in waiting)

    def report(done: float) -> None:
        if resources.progress:
            resources.progress(earlier + done, len(places))

    report(0)
    for turn, outcome in _run(tasks, max(min(at_once, len(waiting)), 1), resources, report):
        place = places[waiting[turn]]
        if isinstance(result, np.ndarray) and outcome.pixels.dtype != result.dtype == capture.scale.dtype:
            result = widened(result, outcome.pixels.dtype, resources.budget)
        for whole, values in (result, outcome.pixels), (residual, outcome.residual):
            if isinstance(whole, np.ndarray):
                view = plan.channels[place.channel].of(capture.layout.view(whole))
                view[Region.of(capture, place.channel).index(place.plane, place.tile.core)] = values
                release(view)
        outcomes[waiting[turn]] = replace(
            outcome, pixels=np.empty(0), residual=None, maps=outcome.maps if place.tiling.whole else {}
        )
        report(len(outcomes) - earlier)
    return result, [
        [outcomes[at] for at, place in enumerate(places) if place.channel == channel]
        for channel in range(len(plan.channels))
    ]


def _places(capture: Capture, plan: Plan, budget: int, held: int) -> tuple[list[Place], int]:
    """And how many of them fit in the budget at once."""
    tilings, counts = [], []
    for channel, solver in zip(plan.channels, plan.solvers, strict=True):
        method, forward = solver.method, solver.forward
        frames = channel.source.extent[0] if plan.is_series else 1
        each = (
            SERIES_BYTES + method.bytes_per_pixel // min(frames, 8)
            if plan.is_series
            else method.bytes_per_pixel
        )
        is_series = plan.is_series or (len(channel.source.extent) > 2 and method is LEARNED)
        cutter = partial(
            cut,
            channel.source.extent,
            () if forward.kernel is None else forward.kernel.shape,
            periodic=forward.periodic,
            padding=method.padding,
            further=GAUSSIAN_REACH * (plan.options.resolution or 0) / FWHM,
            wraps=(method.wraps or forward.kernel is not None) and capture.window is None,
            largest=LARGEST_SERIES if is_series else method.largest,
            is_series=plan.is_series,
        )
        each *= 3 if capture.layout.colour else 1
        spare = method.reach * (forward.kernel is None and not plan.is_series)
        tiling, count = fit_tiles(cutter, bytes_per_pixel=each, budget=budget, held=held, spare=spare)
        tilings.append(tiling)
        counts.append(count)
    # A store has one size of chunk, so all channels take the finest cut.
    finest = max(tilings, key=lambda each: math.prod(each.counts)).counts
    tilings = [replace(each, counts=finest) for each in tilings]
    pairs = itertools.product(capture.layout.planes(), enumerate(tilings))
    regions = [Region.of(capture, at) for at in range(len(tilings))]
    places = [
        Place(at, plane, tile, it) for plane, (at, it) in pairs for tile in regions[at].tiles(plane, it)
    ]
    return places, min(counts)


def _task(
    index: int,
    place: Place,
    capture: Capture,
    plan: Plan,
    reference: Reference | None,
    trace: bool,
    chunk: storing.Chunk | None,
) -> Task:
    channel, solver, tile = plan.channels[place.channel], plan.solvers[place.channel], place.tile
    forward = solver.forward
    variation = forward.variation and replace(
        forward.variation, origin=tuple(it.start for it in tile.outer[-2:])
    )
    forward = replace(forward, periodic=forward.periodic and not place.tiling.overhangs, variation=variation)
    solver = replace(solver, forward=forward)
    part = Part(
        index,
        solver,
        tile.inner,
        tuple(it.start for it in tile.core[-2:]),
        capture.scale,
        plan.is_series,
        trace=trace,
        layers=replace(plan.layers, plane=place.plane, core=tile.core),
    )
    if reference:
        source = Source(
            channel.of(capture.layout.view(reference.pixels)),
            reference.ranges.reference,
            channel.source.extent,
        )
        truth, _ = source.read(place.plane, tile.core).fractions()
        part = replace(part, reference=truth, reference_scale=capture.scale.source / reference.ranges.image)
    read = partial(channel.source.read, place.plane, tile.outer)
    return Task(part, read if chunk else read(), chunk)


def _run(
    work: Iterator[Task], at_once: int, resources: Resources, report: Callable[[float], None]
) -> Finished:
    """`jobs` that are asked for are processes. Otherwise threads share the cores, which starts at once."""
    cores = resources.jobs or all_cores()
    count = 1 if resources.callback else min(cores, at_once)
    try:
        if resources.scheduler or (count > 1 and resources.jobs):
            with Workers(count, resources.scheduler) as workers:
                yield from workers.map(_do, work)
        elif count > 1:
            yield from side_by_side(_until_abandoned, work, count, cores)
        else:
            with using(cores):
                yield from _in_turn(work, resources.callback, report)
    finally:
        networks.release()


def _do(work: Task, callback: Callback | None = None, tick: Callable[[float], None] | None = None) -> Outcome:
    outcome = restore_part(work.part, work.read() if callable(work.read) else work.read, callback, tick)
    return work.chunk.write(outcome) if work.chunk else outcome


def _until_abandoned(work: Task, abandoned: threading.Event) -> Outcome:
    def tick(_share: float) -> None:
        if abandoned.is_set():
            raise InterruptedError

    return _do(work, tick=tick)


def _in_turn(work: Iterator[Task], callback: Callback | None, report: Callable[[float], None]) -> Finished:
    """Once the callback has said stop, each later part gets a single step."""
    for turn, each in enumerate(work):

        def tick(share: float, turn: int = turn) -> None:
            report(turn + share)

        outcome = _do(each, callback, tick)
        if outcome.stop == "callback":
            callback = stop
        yield turn, outcome
