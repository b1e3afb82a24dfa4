"""From several frames to the one picture that they add up to, and what is reported of them.

Each frame is read twice: whole, to be measured and aligned, and then tile by tile. So only a few small arrays
are held for each.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tvrestore.arrays import Floats, Shape
from tvrestore.diagnose.flags import Flag
from tvrestore.errors import InputError
from tvrestore.execution.threads import all_cores, mapped, using
from tvrestore.methods.options import ChannelOptions, channel_options
from tvrestore.options import Options
from tvrestore.physics.psf.kernel import Psf
from tvrestore.physics.psf.specs import Request
from tvrestore.pipeline.merging import alignment
from tvrestore.pipeline.merging.alignment import Defects, Overview
from tvrestore.pipeline.merging.frame import Frame, FrameChannel
from tvrestore.pipeline.merging.inputs import Inputs
from tvrestore.pipeline.merging.mean import Mean
from tvrestore.pipeline.prepare import Capture, captured
from tvrestore.pipeline.result import FrameReport, NoiseReport, Result
from tvrestore.pipeline.tiles import Resources

RESTORING = 4  # frames that take about as long to merge as their mean takes to restore
LONGER = 1.5  # times the first frame's light
SHARPER = 1.2  # times the fine detail


@dataclass(frozen=True)
class Merge:
    capture: Capture
    options: Options
    resources: Resources
    """These three are for restoring the mean."""
    asked: Options
    frames: tuple[FrameReport, ...]
    left_out: tuple[str, ...]

    def reported(self, result: Result) -> Result:
        """The noise is the mean's, but the options are those that repeat the whole run."""
        diagnostics, asked = [Flag.FRAME_LEFT_OUT(frame=name) for name in self.left_out], self.asked
        warnings = tuple(it.words for it in diagnostics)
        own = ("frames", "noise", "spectrum", "positive", "channel_axis", "psf_spacing")
        return replace(
            result,
            frames=self.frames,
            noise=replace(result.noise, estimated=not channel_options(asked)[0].noise),
            notes=result.notes + warnings,
            warnings=result.warnings + warnings,
            flags=result.flags + tuple(it.flag for it in diagnostics),
            options=replace(result.options, **{name: getattr(asked, name) for name in own}),
        )


def merge(inputs: Inputs, options: Options, resources: Resources) -> Merge:
    captures, cores = inputs.captures, resources.jobs or all_cores()
    first, count, notes = captures[0], len(captures), list(captures[0].notes)

    def report(done: float) -> None:
        if resources.progress:
            resources.progress(done, count + RESTORING)

    frames = _measured(inputs, options, resources.budget, cores, notes, lambda done: report(done / 2))
    mean = Mean(first, [it for it in frames if it], inputs.is_sky, resources.budget)
    weights = mean.fill(cores, lambda share: report(count * (1 + share) / 2))
    names = [
        f"{at} ({name})" if (name := it.picture.metadata.name) else str(at)
        for at, it in enumerate(captures, 1)
    ]
    notes += _notes(inputs, frames, weights, names)
    capture, used = _restorable(mean, inputs, options)
    return Merge(
        replace(capture, notes=tuple(notes)),
        used,
        replace(resources, progress=lambda done, total: report(count + RESTORING * done / total)),
        options,
        tuple(_reports(frames, weights, first.layout.extent)),
        tuple(name for name, it in zip(names, frames, strict=True) if not it),
    )


def _measured(
    inputs: Inputs, options: Options, budget: int, cores: int, notes: list[str], report: Callable[[int], None]
) -> list[Frame | None]:
    """None for one that is left out. All have the first one's kind of noise, each at its own level."""
    (capture, *others), plain, has_own = inputs.captures, Options(light=options.light), inputs.shared is None
    by_channel = [
        ChannelOptions(None, it.model, it.noise, None, {})
        for it in channel_options(options, len(capture.channels))
    ]
    with using(cores):
        first = Frame.of(capture, by_channel, plain, notes, has_own)
    overview = Overview.of(first, capture.picture.metadata.fits_header, budget)
    by_channel = [
        replace(it, model=type(own.noise_model.noise))
        for it, own in zip(by_channel, first.channels, strict=True)
    ]

    def measure(other: Capture) -> tuple[Frame, Overview] | None:
        try:
            frame = Frame.of(other, by_channel, plain, [], has_own)
        except InputError:  # it is blank
            return None
        frame = replace(frame, channels=list(map(_with_noise, frame.channels, first.channels)))
        own = Overview.of(frame, other.picture.metadata.fits_header, budget)
        moved = alignment.aligned(frame, own, overview, first)
        return (moved, own) if moved and all(map(_is_explained, moved.channels, first.channels)) else None

    frames: list[Frame | None] = [first]
    defects = Defects(overview, capture.layout.extent)
    at_once = max(min(cores, budget // (alignment.BYTES * overview.values[0].size)), 1)
    with using(at_once):
        for start in range(0, len(others), at_once):
            for found in mapped(measure, others[start : start + at_once]):
                frames.append(found[0] if found else None)
                if found:
                    defects.add(*found)
            report(len(frames))
    return defects.marked(frames, first)


def _with_noise(own: FrameChannel, first: FrameChannel) -> FrameChannel:
    """The long frame of a bracket shows its noise badly where it is burnt out. Its sensor is the first's."""
    ours, theirs = (it.stats.typical - it.stats.dark for it in (own, first))
    is_burnt = own.stats.clipped_high and ours > LONGER * theirs
    return replace(own, noise_model=first.noise_model) if is_burnt else own


def _is_explained(own: FrameChannel, first: FrameChannel) -> bool:
    """A frame whose blur could not be found is not taken for sharp, if it is softer than a blurred one."""
    return bool(own.psf or not first.psf or own.stats.detail >= own.gain.mean() * first.stats.detail)


def _restorable(mean: Mean, inputs: Inputs, options: Options) -> tuple[Capture, Options]:
    """The mean as one capture, and the options with what is now known of its noise."""
    first, own = inputs.captures[0], mean.frames[0].channels
    requests: list[Request] = inputs.shared or []
    if any(mean.psfs):
        requests = [it or Psf(np.ones((1, 1))) for it in mean.psfs]
    is_counted = first.picture.dtype.kind in "bu" or own[0].noise_model.noise.counts_light
    is_white = all(it.noise_model.spectrum is None for it in own)
    used = replace(
        options,
        frames="apart",
        channel_axis=None,
        noise=str(
            NoiseReport.of(mean.noises(is_given=bool(channel_options(options)[0].noise)), estimated=True)
        ),
        spectrum=options.spectrum or ("white" if is_white else "auto"),
        positive=(is_counted or None) if options.positive is None else options.positive,
    )
    picture = replace(first.picture, pixels=mean.pixels, missing=None)
    return captured(picture, requests, mean.mask, ("sigma", mean.deviation), used, first.scale), used


def _notes(
    inputs: Inputs, frames: Sequence[Frame | None], weights: Floats, names: Sequence[str]
) -> Iterator[str]:
    merged = [it for it in frames if it]
    if inputs.shared is None and not any(own.psf for it in merged for own in it.channels):
        yield "No blur was found in any frame, so none was removed."
    # Unless the first frame's own blur is known, the result is no sharper than that frame.
    sharpness = [it.sharpness if it else 0.0 for it in frames]
    if max(sharpness) > SHARPER and not (inputs.is_sky or merged[0].channels[0].psf):
        name = names[int(np.argmax(sharpness))]
        yield f"Frame {name} looks sharper than the first, which the result follows. Try putting it first."
    worth = weights.sum() / weights.max()
    yield f"Merged {len(merged)} of {len(frames)} frames. Together they count for {worth:.1f} like the best."


def _reports(frames: Sequence[Frame | None], weights: Floats, extent: Shape) -> Iterator[FrameReport]:
    shares = iter((weights / weights.sum()).tolist())
    for frame in frames:
        if frame is None:
            yield FrameReport(None, None, None, 0.0)
            continue
        shift = tuple(round(it, 2) + 0.0 for it in frame.motion.shift(extent))
        gain = float(np.mean([it.gain for it in frame.channels]))
        yield FrameReport(shift, round(frame.motion.degrees, 3) + 0.0, round(gain, 4), round(next(shares), 4))
