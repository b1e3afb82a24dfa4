"""The unit of work: one plane, volume or tile. The same function runs it here, in a pool or on Dask."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tvrestore.arrays import Floats, Pixels, Shape, Window
from tvrestore.diagnose import residuals as check
from tvrestore.errors import WorkError
from tvrestore.estimate.screening import Screened, Tally, summed
from tvrestore.image.metrics import psnr, ssim
from tvrestore.image.scale import Scale
from tvrestore.image.source import Piece
from tvrestore.methods.learned import series
from tvrestore.methods.learned.method import LEARNED
from tvrestore.physics.problem import Problem
from tvrestore.pipeline.layers import Layers, Wanted, separated
from tvrestore.pipeline.pace import Pace
from tvrestore.pipeline.solver import Solver
from tvrestore.solvers.driver import WORST_FIRST, Iterate, Progress, Stop, Watcher, drive

Callback = Callable[[Progress], bool | None]
Tick = Callable[[float], None]


@dataclass(frozen=True)
class Part:
    index: int
    solver: Solver
    kept: Window
    corner: Shape
    """The row and the column of the image at which that begins."""
    scale: Scale
    is_series: bool = False
    """Whether its first axis of space counts planes that help each other."""
    reference: Floats | None = None
    """The kept window of the answer, on the common scale. It is only ever scored against."""
    reference_scale: float = 1.0
    """From fractions of the input's full scale to that common scale."""
    trace: bool = False
    layers: Wanted = field(default_factory=Wanted)


@dataclass(frozen=True)
class Outcome:
    pixels: Pixels
    history: tuple[Progress, ...] = ()
    stop: Stop = "converged"
    sums: check.ResidualStatistics = field(default_factory=check.ResidualStatistics)
    found: Mapping[str, Tally] = field(default_factory=dict)
    """Pixels that screening found, by kind."""
    maps: Mapping[str, Floats] = field(default_factory=dict)
    residual: Floats | None = None
    layers: Layers | None = None
    iterations: int = 0


def restore_part(
    part: Part, piece: Piece, callback: Callback | None = None, tick: Tick | None = None
) -> Outcome:
    """`callback` sees each step and may stop the work; `tick` is told about how much of it is done."""
    forward = part.solver.forward
    is_direct = part.solver.method is LEARNED and forward.kernel is None and not forward.defocus
    with np.errstate(all="ignore"):
        if part.is_series and not is_direct:
            return _frame_by_frame(part, piece, callback, tick)
        screened = forward.screened(piece)
        problem = replace(forward.problem(screened), frames=part.kept[0] if part.is_series else slice(None))
        return _solved(part, piece, screened, problem, callback, tick)


def _frame_by_frame(part: Part, piece: Piece, callback: Callback | None, tick: Tick | None) -> Outcome:
    """The frames are pooled, which leaves each with less noise, and the method then takes them in turn."""
    forward, wanted = part.solver.forward, range(piece.pixels.shape[1])[part.kept[0]]
    screened = [forward.screened(piece[:, at]) for at in range(piece.pixels.shape[1])]
    problem = forward.problem(Screened.stacked(screened))
    problem, outcomes = replace(problem, data=series.pooled(problem.data, part.kept[0])), list[Outcome]()
    for done, at in enumerate(wanted):
        own = replace(
            part, kept=part.kept[1:], reference=None if part.reference is None else part.reference[:, done]
        )

        def ticked(share: float, done: int = done) -> None:
            if tick:
                tick((done + share) / len(wanted))

        outcomes.append(_solved(own, piece[:, at], screened[at], problem.frame(at), callback, ticked))
        callback = stop if outcomes[-1].stop == "callback" else callback
    return _joined(outcomes)


def stop(_: Progress) -> bool:
    """Once a callback has said stop, this takes its place, and all that is left gets a single step."""
    return True


def _joined(frames: Sequence[Outcome]) -> Outcome:
    residuals = [it.residual for it in frames if it.residual is not None]
    return Outcome(
        np.stack([it.pixels for it in frames], axis=1),
        tuple(step for it in frames for step in it.history),
        min((it.stop for it in frames), key=WORST_FIRST.index),
        sum((it.sums for it in frames), check.ResidualStatistics()),
        summed(it.found for it in frames),
        frames[0].maps,
        np.stack(residuals, axis=1) if residuals else None,
        iterations=max(it.iterations for it in frames),
    )


def _solved(
    part: Part,
    piece: Piece,
    screened: Screened,
    problem: Problem,
    callback: Callback | None,
    tick: Tick | None,
) -> Outcome:
    solver, kept = part.solver, (slice(None), *part.kept)
    forward, trace = solver.forward, part.trace or callback is not None or part.reference is not None
    watch = _watcher(part, piece, screened, callback, tick)
    final = not solver.method.is_trained(solver.weight, solver.settings)  # a network minimises no objective
    run = drive(solver.iterates(problem), solver.max_iter, solver.tol, trace=trace, final=final, watch=watch)
    image, untouched = solver.shown(run.last)[kept], screened.untouched[kept]
    if not np.isfinite(image).all():
        raise WorkError(f"{solver.name} gave values that are not finite. Check the weight and the settings.")
    known, predicted = screened.known[kept], solver.predicted(problem, run.last)[kept]
    sums = check.residual_statistics(forward, solver.measured, screened, kept, image, predicted)
    stats = forward.stored
    sigma = forward.noise_model.usual(stats.typical)
    scale, clipped = part.scale.holding(image, known, stats.light, sigma, stats.clipped_high)

    def stored(shown: Floats) -> Pixels:
        pixels = scale.pixels(shown)
        return np.where(untouched, scale.carried(piece.pixels[kept]), pixels) if untouched.any() else pixels

    maps = run.last.maps() if part.trace and part.index == 0 else {}
    return Outcome(
        stored(image),
        run.history,
        run.stop,
        replace(sums, total=float(np.sum(np.abs(image - forward.stored.dark), where=known)), clipped=clipped),
        {kind: Tally.of(flags[part.kept], part.corner) for kind, flags in screened.found.items()},
        {title: _picture(values[kept]) for title, values in maps.items()},
        np.where(known, screened.stored[kept] - predicted, np.nan) if part.trace else None,
        separated(part.layers, run.last, part.kept, lambda it: stored(solver.shown(it)[kept]), len(image)),
        len(run.history),
    )


def _watcher(
    part: Part, piece: Piece, screened: Screened, callback: Callback | None, tick: Tick | None
) -> Watcher:
    pace = Pace(part.solver.method.usual_steps, part.solver.max_iter, part.solver.tol)

    def watch(iterate: Iterate, progress: Progress) -> tuple[Progress, bool]:
        progress = replace(progress, part=part.index)
        if tick:
            tick(pace.after(iterate))
        if part.reference is None and callback is None:
            return progress, False
        image = part.solver.shown(iterate)
        image = np.where(screened.untouched, piece.fractions()[0], image)[(slice(None), *part.kept)]
        if part.reference is not None:
            stored = part.scale.pixels(image) * (part.reference_scale / part.scale.target)
            progress = replace(
                progress,
                psnr=psnr(part.reference, stored, data_range=1, channel_axis=0),
                ssim=ssim(part.reference, stored, data_range=1, channel_axis=0),
            )
        shown = np.moveaxis(image, 0, -1) if len(image) > 1 else image[0]
        return progress, bool(callback and callback(replace(progress, image=shown)))

    return watch


def _picture(values: Floats) -> Floats:
    """A map as one plane: the mean over channels, and of a volume the middle slice."""
    plane: Floats = values.mean(axis=0, dtype=np.float32)
    return plane[len(plane) // 2] if plane.ndim == 3 else plane
