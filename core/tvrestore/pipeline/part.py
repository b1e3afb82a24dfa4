"""The unit of work: one plane, volume or tile. The same function runs it here, in a pool or on Dask."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from tvrestore.arrays import Floats, Pixels, Shape, Window
from tvrestore.assess import residuals as check
from tvrestore.assess.candidate import Candidate
from tvrestore.errors import WorkError
from tvrestore.image.metrics import psnr, ssim
from tvrestore.image.scale import Scale
from tvrestore.image.source import Piece
from tvrestore.measure.screening import Screened, Tally
from tvrestore.model.noise.sensor import Sensor
from tvrestore.pipeline.layers import Layers, Wanted, separated
from tvrestore.pipeline.pace import Pace
from tvrestore.solvers.driver import Iterate, Progress, Stop, Watcher, drive

Callback = Callable[[Progress], bool | None]


@dataclass(frozen=True)
class Part:
    index: int
    candidate: Candidate
    measured: Sensor
    pieces: tuple[Piece, ...]
    """Its own, and then those of the frames that may help it."""
    kept: Window
    corner: Shape
    """The row and the column of the image at which that begins."""
    scale: Scale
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
    audit: check.Audit = field(default_factory=check.Audit)
    found: Mapping[str, Tally] = field(default_factory=dict)
    """Pixels that screening found, by kind."""
    maps: Mapping[str, Floats] = field(default_factory=dict)
    residual: Floats | None = None
    layers: Layers | None = None


def restore_part(
    part: Part,
    callback: Callback | None = None,
    tick: Callable[[float], None] | None = None,
) -> Outcome:
    """`callback` sees each step and may stop the work; `tick` is told about how much of it is done."""
    candidate, kept, piece = part.candidate, (slice(None), *part.kept), part.pieces[0]
    instrument, trace = candidate.instrument, part.trace or callback is not None or part.reference is not None
    with np.errstate(all="ignore"):
        screened = instrument.screened(piece)
        problem, watch = (
            instrument.problem(screened, part.pieces[1:]),
            _watcher(part, screened, callback, tick),
        )
        run = drive(candidate.iterates(problem), candidate.max_iter, candidate.tol, trace=trace, watch=watch)
        image, untouched = candidate.shown(run.last)[kept], screened.untouched[kept]
        if not np.isfinite(image).all():
            raise WorkError(
                f"{candidate.name} gave values that are not finite. Check the weight and the settings."
            )
        maps = run.last.maps() if part.trace and part.index == 0 else {}
        known = screened.known[kept]
        predicted = candidate.predicted(problem, run.last)[kept]
        audit = check.audit(instrument, part.measured, screened, kept, image, predicted)
        pixels = part.scale.pixels(image)
        audit += check.storing(image, pixels, known, part.scale, instrument)
        if untouched.any():
            pixels = np.where(untouched, part.scale.carried(piece.pixels[kept]), pixels)
        layers = separated(part, run.last, pixels, untouched)
    found = {kind: Tally.of(flags[part.kept], part.corner) for kind, flags in screened.found.items()}
    pictures = {title: _picture(values[kept]) for title, values in maps.items()}
    residual = np.where(known, screened.stored[kept] - predicted, np.nan) if part.trace else None
    return Outcome(pixels, run.history, run.stop, audit, found, pictures, residual, layers)


def _watcher(
    part: Part,
    screened: Screened,
    callback: Callback | None,
    tick: Callable[[float], None] | None,
) -> Watcher:
    pace = Pace(part.candidate.method.usual_steps, part.candidate.max_iter, part.candidate.tol)

    def watch(iterate: Iterate, progress: Progress) -> tuple[Progress, bool]:
        progress = replace(progress, part=part.index)
        if tick:
            tick(pace.after(iterate))
        if part.reference is None and callback is None:
            return progress, False
        image = part.candidate.shown(iterate)
        image = np.where(screened.untouched, part.pieces[0].fractions()[0], image)[(slice(None), *part.kept)]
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
