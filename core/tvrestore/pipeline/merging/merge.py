"""From the arguments of `restore` for several frames to those for the one exposure that they add up to.

Each frame is read twice: whole, to be measured and aligned, and then tile by tile. So nothing but a few
numbers is held for each.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tvrestore.arrays import Floats, Shape
from tvrestore.assess.flags import Doubt, Flag
from tvrestore.execution.threads import one_blas_thread
from tvrestore.image.picture import Picture
from tvrestore.model.psf.kernel import Psf
from tvrestore.options import Options
from tvrestore.pipeline.merging.burst import Burst
from tvrestore.pipeline.merging.canvas import Canvas
from tvrestore.pipeline.merging.frame import Frame
from tvrestore.pipeline.result import FrameReport, Result
from tvrestore.pipeline.tiles import Resources
from tvrestore.quantities import format_numbers

RESTORING = 4  # frames that take about as long to merge as their mean takes to restore
SHARPER = 1.1  # times the detail
OF_FRAMES = ("frames", "noise", "positive", "dtype", "rescale", "channel_axis", "psf_spacing")
"""The options that are reported as given, since those of the merged picture would not repeat the run."""


@dataclass(frozen=True)
class Merge:
    arguments: dict[str, Any]
    """For `restore`."""
    asked: Options
    frames: tuple[FrameReport, ...]
    notes: tuple[str, ...]
    doubts: tuple[Doubt, ...]

    def reported(self, result: Result, seconds: float) -> Result:
        warnings = tuple(it.words for it in self.doubts)
        return replace(
            result,
            frames=self.frames,
            noise=replace(result.noise, estimated=not _has_level(self.asked)),
            seconds=seconds,
            notes=tuple(dict.fromkeys((*self.notes, *result.notes, *warnings))),
            warnings=result.warnings + warnings,
            flags=result.flags + tuple(it.flag for it in self.doubts),
            options=replace(result.options, **{name: getattr(self.asked, name) for name in OF_FRAMES}),
        )


def merge(given: Mapping[str, Any], options: Options, resources: Resources) -> Merge:
    """`given` holds all the arguments of `restore`."""
    burst, notes, frames = Burst.of(given, options), list[str](), list[Frame | None]()
    count = len(burst.captures)

    def report(done: float) -> None:
        if resources.progress:
            resources.progress(done, count + RESTORING)

    with one_blas_thread():
        for frame in burst.measured(resources.budget, notes):
            frames.append(frame)
            report(len(frames) / 2)
        canvas = Canvas(burst.captures[0], [it for it in frames if it], resources.budget)
        weights = canvas.fill(resources.jobs, lambda share: report(count * (1 + share) / 2))
        arguments = dict(given) | _arguments(canvas, options)
    arguments["progress"] = lambda done, total: report(count + RESTORING * done / total)
    # Points tell the merged picture's PSF better than its parts do, so they are measured again.
    if burst.has_own_psfs and not any(it and it.from_points for it in canvas.psfs):
        kernels = [it or Psf(np.ones((1, 1))) for it in canvas.psfs]
        arguments |= {"psf": kernels if any(canvas.psfs) else None, "psf_spacing": None}
        notes += ["No blur was found in any frame, so none was removed."] * (not any(canvas.psfs))
    notes += _sharper(frames, burst)
    worth = weights.sum() / weights[0]
    notes.append(
        f"Merged {len(weights)} of {count} frames. Together they count for {worth:.1f} like the first."
    )
    lost = [
        Flag.FRAME_LEFT_OUT(frame=_name(at, burst.captures[at].picture))
        for at in range(count)
        if not frames[at]
    ]
    return Merge(
        arguments, options, _reports(frames, weights, canvas.capture.layout.extent), tuple(notes), tuple(lost)
    )


def _arguments(canvas: Canvas, options: Options) -> dict[str, Any]:
    first, scale = canvas.capture.picture, canvas.capture.scale
    is_counted = first.dtype.kind in "bu" or canvas.frames[0].views[0].sensor.noise.counts_light
    return {
        "image": replace(first, pixels=canvas.pixels, full_scale=scale.source),
        "frames": "apart",
        "noise": "gaussian:" + format_numbers(canvas.noise(_has_level(options))),
        "spectrum": options.spectrum or ("white" if _has_level(options) else "auto"),
        "variance": canvas.variance,
        "mask": canvas.mask,
        "channel_axis": None,
        "positive": (is_counted or None) if options.positive is None else options.positive,
        "dtype": scale.dtype,
        "rescale": scale.target != scale.source,
    }


def _sharper(frames: Sequence[Frame | None], burst: Burst) -> list[str]:
    """Unless the first frame's own blur is known, the result is no sharper than that frame."""
    details = [it.views[0].detail if it else 0.0 for it in frames]
    best, first = int(np.argmax(details)), frames[0]
    if not first or first.views[0].psf or details[best] < SHARPER * details[0]:
        return []
    name = _name(best, burst.captures[best].picture)
    return [f"Frame {name} looks sharper than the first, which the result follows. Try putting it first."]


def _has_level(options: Options) -> bool:
    return ":" in options.noise


def _reports(frames: Sequence[Frame | None], weights: Floats, extent: Shape) -> tuple[FrameReport, ...]:
    shares = iter((weights / weights.sum()).tolist())

    def report(frame: Frame) -> FrameReport:
        shift = tuple(round(it, 2) + 0.0 for it in frame.motion.shift(extent))
        gain = float(np.mean([it.gain for it in frame.views]))
        return FrameReport(
            shift, round(frame.motion.degrees, 3) + 0.0, round(gain, 4), round(next(shares), 4)
        )

    return tuple(report(it) if it else FrameReport(None, None, None, 0.0) for it in frames)


def _name(at: int, picture: Picture) -> str:
    return f"{at + 1} ({picture.metadata.name})" if picture.metadata.name else str(at + 1)
