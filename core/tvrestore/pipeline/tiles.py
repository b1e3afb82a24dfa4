"""Running every plane and tile of an image within a memory budget, and putting the pixels together."""

import itertools
import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from tvrestore.arrays import Pixels, Window
from tvrestore.denoisers import network
from tvrestore.execution.paging import is_mapped, release
from tvrestore.execution.threads import all_cores, side_by_side, using
from tvrestore.execution.tiles import Tile, Tiling, fit_tiles
from tvrestore.execution.workers import Workers
from tvrestore.image.metrics import Ranges
from tvrestore.image.source import Plane, Source
from tvrestore.operators.kernels import FWHM, GAUSSIAN_REACH
from tvrestore.pipeline import store as storing
from tvrestore.pipeline.part import Callback, Outcome, Part, restore_part
from tvrestore.pipeline.plan import Plan
from tvrestore.pipeline.prepare import Capture
from tvrestore.pipeline.region import Region
from tvrestore.solvers.driver import Progress

FRAME_BYTES = 36  # for each sample of a neighbouring frame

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
    """A part whose pixels are still to be read. With a `chunk`, it also writes its own result."""

    part: Part
    source: Source
    planes: list[Plane]
    window: Window
    chunk: storing.Chunk | None = None

    def loaded(self) -> Part:
        return replace(self.part, pieces=tuple(self.source.read(plane, self.window) for plane in self.planes))


def solve(
    capture: Capture,
    plan: Plan,
    result: Pixels | storing.Store,
    reference: Reference | None,
    resources: Resources,
    residual: Pixels | None = None,
) -> list[list[Outcome]]:
    """Fills `result` and `residual`. Returns the outcome of each part of each channel, without its pixels.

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
        level = result.open(
            capture, places[0].tiling.cores, (plan.candidates, places[0].tiling, plan.options.joint)
        )
        chunks = [
            storing.chunk(level, capture.layout, it.plane, plan.channels[it.channel].group, it.tile.core)
            for it in places
        ]
    outcomes = {at: Outcome(np.empty(0)) for at, chunk in enumerate(chunks) if chunk and chunk.is_written()}
    waiting, earlier = [at for at in range(len(places)) if at not in outcomes], len(outcomes)
    tasks = (
        replace(_task(at, places[at], capture, plan, reference, resources.trace), chunk=chunks[at])
        for at in waiting
    )

    def report(done: float) -> None:
        if resources.progress:
            resources.progress(earlier + done, len(places))

    report(0)
    work = (task if task.chunk else task.loaded() for task in tasks)
    for turn, outcome in _run(work, max(min(at_once, len(waiting)), 1), resources, report):
        place = places[waiting[turn]]
        for whole, values in (result, outcome.pixels), (residual, outcome.residual):
            if isinstance(whole, np.ndarray):
                view = plan.channels[place.channel].of(capture.layout.view(whole))
                view[Region.of(capture, place.channel).index(place.plane, place.tile.core)] = values
                release(view)
        outcomes[waiting[turn]] = replace(
            outcome, pixels=np.empty(0), residual=None, maps=outcome.maps if place.tiling.whole else {}
        )
        report(len(outcomes) - earlier)
    return [
        [outcomes[at] for at, place in enumerate(places) if place.channel == channel]
        for channel in range(len(plan.channels))
    ]


def _places(capture: Capture, plan: Plan, budget: int, held: int) -> tuple[list[Place], int]:
    """And how many of them fit in the budget at once."""
    frames, tilings, counts = plan.readings[0].frames, [], []
    for channel, candidate in zip(plan.channels, plan.candidates, strict=True):
        method, instrument = candidate.method, candidate.instrument
        tiling, count = fit_tiles(
            channel.source.extent,
            () if instrument.kernel is None else instrument.kernel.shape,
            periodic=instrument.periodic,
            bytes_per_pixel=(method.bytes_per_pixel + FRAME_BYTES * (frames - 1))
            * (3 if capture.layout.colour else 1),
            budget=budget,
            held=held,
            padding=method.padding,
            spare=method.reach * (instrument.kernel is None),
            further=GAUSSIAN_REACH * (plan.options.resolution or 0) / FWHM,
            wraps=(method.wraps or instrument.kernel is not None) and capture.window is None,
            largest=method.largest,
        )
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
    index: int, place: Place, capture: Capture, plan: Plan, reference: Reference | None, trace: bool
) -> Task:
    channel, candidate, tile = plan.channels[place.channel], plan.candidates[place.channel], place.tile
    reading, instrument = plan.readings[place.channel], candidate.instrument
    variation = instrument.variation and replace(
        instrument.variation, origin=tuple(it.start for it in tile.outer)
    )
    instrument = replace(
        instrument, periodic=instrument.periodic and not place.tiling.overhangs, variation=variation
    )
    planes = [place.plane]
    if reading.frames > 1:
        axis, now = capture.time_axis, place.plane[capture.time_axis]
        near = sorted(range(channel.source.pixels.shape[axis]), key=lambda at: abs(at - now))[
            1 : reading.frames
        ]
        planes += [(*place.plane[:axis], at, *place.plane[axis + 1 :]) for at in near]
    candidate = replace(candidate, instrument=instrument)
    part = Part(
        index,
        candidate,
        reading.measured,
        (),
        tile.inner,
        tuple(it.start for it in tile.core[-2:]),
        capture.scale,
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
    return Task(part, channel.source, planes, tile.outer)


def _run(
    work: Iterator[Part | Task], at_once: int, resources: Resources, report: Callable[[float], None]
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
        network.rest()


def _do(
    work: Part | Task, callback: Callback | None = None, tick: Callable[[float], None] | None = None
) -> Outcome:
    if isinstance(work, Part):
        return restore_part(work, callback, tick)
    outcome = restore_part(work.loaded(), callback, tick)
    return work.chunk.write(outcome) if work.chunk else outcome


def _until_abandoned(work: Part | Task, abandoned: threading.Event) -> Outcome:
    def tick(_share: float) -> None:
        if abandoned.is_set():
            raise InterruptedError

    return _do(work, tick=tick)


def _in_turn(
    work: Iterator[Part | Task], callback: Callback | None, report: Callable[[float], None]
) -> Finished:
    """Once the callback has said stop, each later part gets a single step."""
    for turn, each in enumerate(work):

        def tick(share: float, turn: int = turn) -> None:
            report(turn + share)

        outcome = _do(each, callback, tick)
        if outcome.stop == "callback":
            callback = _stop
        yield turn, outcome


def _stop(_: Progress) -> bool:
    return True
