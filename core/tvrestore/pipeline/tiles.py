"""Running every plane and tile of an image within a memory budget, and putting the pixels together."""

import itertools
import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from tvrestore.arrays import Pixels, Window
from tvrestore.execution.paging import is_mapped, release
from tvrestore.execution.threads import all_cores, side_by_side, using
from tvrestore.execution.tiles import Tile, Tiling, fit_tiles
from tvrestore.execution.workers import Workers
from tvrestore.image.metrics import Ranges
from tvrestore.image.source import Plane, Source
from tvrestore.measure import frames
from tvrestore.operators.kernels import FWHM, GAUSSIAN_REACH
from tvrestore.pipeline import store as storing
from tvrestore.pipeline.part import Callback, Outcome, Part, restore_part
from tvrestore.pipeline.plan import Plan
from tvrestore.pipeline.prepare import Capture
from tvrestore.solvers.driver import Progress

Finished = Iterator[tuple[int, Outcome]]


@dataclass(frozen=True)
class Means:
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
class Answer:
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
    capture: Capture, plan: Plan, result: Pixels | storing.Store, answer: Answer | None, means: Means
) -> list[list[Outcome]]:
    """Fills `result`. Returns the outcome of each part of each channel, without its pixels.

    A part that an earlier run has stored has an outcome with no history.
    """
    held = [
        it for it in (capture.picture.pixels, result, answer and answer.pixels) if isinstance(it, np.ndarray)
    ]
    places, at_once = _places(capture, plan, means.budget, sum(it.nbytes for it in held if not is_mapped(it)))
    chunks: list[storing.Chunk | None] = [None] * len(places)
    if isinstance(result, storing.Store):
        level = result.open(
            capture, places[0].tiling.cores, (plan.recipes, places[0].tiling, plan.options.joint)
        )
        chunks = [
            storing.chunk(level, capture.layout, it.plane, plan.channels[it.channel].group, it.tile.core)
            for it in places
        ]
    outcomes = {at: Outcome(np.empty(0)) for at, chunk in enumerate(chunks) if chunk and chunk.is_written()}
    waiting, earlier = [at for at in range(len(places)) if at not in outcomes], len(outcomes)
    tasks = (
        replace(_task(at, places[at], capture, plan, answer, means.trace), chunk=chunks[at]) for at in waiting
    )

    def report(done: float) -> None:
        if means.progress:
            means.progress(earlier + done, len(places))

    work = (task if task.chunk else task.loaded() for task in tasks)
    for turn, outcome in _run(work, max(min(at_once, len(waiting)), 1), means, report):
        place = places[waiting[turn]]
        if not isinstance(result, storing.Store):
            view = plan.channels[place.channel].of(capture.layout.view(result))
            view[place.plane][(slice(None), *place.tile.core)] = outcome.pixels
            release(view)
        outcomes[waiting[turn]] = replace(
            outcome, pixels=np.empty(0), maps=outcome.maps if place.tiling.whole else {}
        )
        report(len(outcomes) - earlier)
    return [
        [outcomes[at] for at, place in enumerate(places) if place.channel == channel]
        for channel in range(len(plan.channels))
    ]


def _places(capture: Capture, plan: Plan, budget: int, held: int) -> tuple[list[Place], int]:
    """And how many of them fit in the budget at once."""
    options = plan.options
    each = options.method.bytes_per_pixel + 10 * 2 * frames.REACH * options.joint
    shapes = [recipe.kernel.shape for recipe in plan.recipes if recipe.kernel is not None]
    widest = max(shapes, key=math.prod, default=())
    tilings, counts = zip(
        *(
            fit_tiles(
                channel.source.extent,
                widest,
                periodic=options.periodic,
                bytes_per_pixel=each * (3 if capture.layout.colour else 1),
                budget=budget,
                held=held,
                padding=options.method.padding,
                further=GAUSSIAN_REACH * (options.resolution or 0) / FWHM,
            )
            for channel in plan.channels
        ),
        strict=True,
    )
    pairs = itertools.product(capture.layout.planes(), enumerate(tilings))
    return [Place(at, plane, tile, tiling) for plane, (at, tiling) in pairs for tile in tiling], min(counts)


def _task(index: int, place: Place, capture: Capture, plan: Plan, answer: Answer | None, trace: bool) -> Task:
    channel, recipe, tile = plan.channels[place.channel], plan.recipes[place.channel], place.tile
    recipe = replace(recipe, periodic=recipe.periodic and place.tiling.whole)
    if recipe.variation:
        recipe = replace(
            recipe, variation=replace(recipe.variation, origin=tuple(it.start for it in tile.outer))
        )
    planes = [place.plane]
    if plan.options.joint:
        axis, now = capture.time_axis, place.plane[capture.time_axis]
        near = range(
            max(now - frames.REACH, 0), min(now + frames.REACH + 1, channel.source.pixels.shape[axis])
        )
        planes += [(*place.plane[:axis], at, *place.plane[axis + 1 :]) for at in near if at != now]
    part = Part(index, recipe, plan.measured[place.channel], (), tile.inner, capture.scale, trace=trace)
    if answer:
        source = Source(
            channel.of(capture.layout.view(answer.pixels)), answer.ranges.reference, channel.source.extent
        )
        truth, _ = source.read(place.plane, tile.core).fractions()
        part = replace(part, reference=truth, reference_scale=capture.scale.source / answer.ranges.image)
    return Task(part, channel.source, planes, tile.outer)


def _run(
    work: Iterator[Part | Task], at_once: int, means: Means, report: Callable[[float], None]
) -> Finished:
    """`jobs` that are asked for are processes. Otherwise threads share the cores, which starts at once."""
    cores = means.jobs or all_cores()
    count = 1 if means.callback else min(cores, at_once)
    if means.scheduler or (count > 1 and means.jobs):
        with Workers(count, means.scheduler) as workers:
            yield from workers.map(_do, work)
    elif count > 1:
        yield from side_by_side(_until_abandoned, work, count, cores)
    else:
        with using(cores):
            yield from _in_turn(work, means.callback, report)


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
