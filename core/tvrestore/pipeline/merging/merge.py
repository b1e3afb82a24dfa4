"""From the arguments of `restore` for several frames to those for the one exposure that they add up to.

Each frame is read twice: whole, to be measured and aligned, and then tile by tile. So nothing but a few
numbers is held for each.
"""

import itertools
import math
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tvrestore.arrays import Floats, Pixels, Window
from tvrestore.assess.flags import Doubt, Flag
from tvrestore.assess.wishes import Wish, wishes
from tvrestore.errors import InputError
from tvrestore.execution.paging import release, scratch
from tvrestore.execution.threads import all_cores, one_blas_thread, side_by_side
from tvrestore.files.reading import RESIDENT_SHARE
from tvrestore.image.frames import frames_of
from tvrestore.image.picture import Picture
from tvrestore.image.scale import Scale
from tvrestore.image.source import Plane
from tvrestore.measure.sampling import sampled
from tvrestore.model.agreement import BLOCK, REACH
from tvrestore.model.noise.evidence import Evidence
from tvrestore.options import Options
from tvrestore.pipeline import psfs
from tvrestore.pipeline.maps import VarianceMap, for_each_frame
from tvrestore.pipeline.merging.frame import Frame, Overview, placed
from tvrestore.pipeline.merging.tile import Merged, merged_tile
from tvrestore.pipeline.prepare import Capture, output_array, prepare
from tvrestore.pipeline.result import FrameReport, Result
from tvrestore.pipeline.tiles import Resources

TILE_BYTES = 260  # for each sample of a tile
TILE_SIDES = (64, 640)
RESTORING = 4  # frames that take about as long to merge as their mean takes to restore

Place = tuple[slice, Plane, Window]


@dataclass(frozen=True)
class Merge:
    arguments: dict[str, Any]
    """For `restore`."""
    asked: Options
    frames: tuple[FrameReport, ...]
    notes: tuple[str, ...]
    doubts: tuple[Doubt, ...]

    def reported(self, result: Result, seconds: float) -> Result:
        """`noise` was that of one frame, so the merged picture's is not among the options."""
        asked, warnings = self.asked, tuple(it.words for it in self.doubts)
        own = ("frames", "noise", "positive", "dtype", "rescale", "channel_axis", "psf_spacing")
        return replace(
            result,
            frames=self.frames,
            seconds=seconds,
            notes=tuple(dict.fromkeys((*self.notes, *result.notes, *warnings))),
            warnings=result.warnings + warnings,
            flags=result.flags + tuple(it.flag for it in self.doubts),
            options=replace(result.options, **{name: getattr(asked, name) for name in own}),
        )


def merge(given: Mapping[str, Any], options: Options, resources: Resources) -> Merge:
    """`given` holds all the arguments of `restore`."""
    pictures = frames_of(given["image"], options.channel_axis, options.volume)
    first, count, notes = pictures[0], len(pictures), list[str]()
    scale = Scale.of(first.pixels, options.data_range or first.full_scale, options.dtype, options.rescale)
    captures = _captures(pictures, scale, given, options)
    capture = next(captures)

    def report(done: float) -> None:
        if resources.progress:
            resources.progress(done, count + RESTORING)

    with one_blas_thread():
        frames = []
        for frame in _frames(capture, captures, options, resources.budget, notes):
            frames.append(frame)
            report(len(frames) / 2)
        used = [it for it in frames if it]
        pixels, variance, weights = _merged(
            capture, used, resources, lambda done: report(count * (1 + done) / 2)
        )
        picture = replace(first, pixels=pixels, full_scale=scale.source)
        if ":" not in options.noise:
            _calibrate(variance, capture, pixels)
    is_counted = first.dtype.kind in "bu" or used[0].views[0].sensor.noise.counts_light
    arguments = dict(given) | {
        "image": picture,
        "frames": "apart",
        "noise": "auto",
        "variance": variance,
        "mask": None,
        "channel_axis": None,
        "positive": is_counted or None if options.positive is None else options.positive,
        "dtype": scale.dtype,
        "rescale": scale.target != scale.source,
        "progress": lambda done, total: report(count + RESTORING * done / total),
    }
    shares = iter((weights / weights.sum()).tolist())
    reports = tuple(_report(it, capture, next(shares) if it else 0.0) for it in frames)
    lost = [_name(at, pictures[at]) for at, it in enumerate(frames) if not it]
    notes.append(
        f"Merged {len(used)} frames. Together they count for {weights.sum() / weights[0]:.1f} like the first."
    )
    return Merge(
        arguments, options, reports, tuple(notes), tuple(Flag.FRAME_LEFT_OUT(frame=it) for it in lost)
    )


def _captures(
    pictures: Sequence[Picture], scale: Scale, given: Mapping[str, Any], options: Options
) -> Iterator[Capture]:
    requests = psfs.requested(given["psf"], volume=options.volume, psf_spacing=options.psf_spacing)
    layout, requests = psfs.arrange(pictures[0], requests, None, options.volume)
    masks, variances = (for_each_frame(given[it], given["image"], options) for it in ("mask", "variance"))
    voxel = options.spacing
    for picture, mask, variance in zip(pictures, masks, variances, strict=False):
        noise_map = None if variance is None else VarianceMap.of(variance)
        any_unit = bool(voxel) and options.psf_spacing is None
        yield prepare(
            picture, requests, layout, scale, mask=mask, variance=noise_map, voxel=voxel, any_unit=any_unit
        )


def _frames(
    capture: Capture, others: Iterator[Capture], options: Options, budget: int, notes: list[str]
) -> Iterator[Frame | None]:
    """None for one that is left out. All have the kind of noise that the first has, each at its own level."""
    plain = Options(light=options.light)
    wished = [Wish(None, it.model, it.noise, None, {}) for it in wishes(options, len(capture.channels))]
    first = Frame.of(capture, wished, plain, notes)
    overview = Overview.of(first, capture.picture.metadata.fits_header, budget)
    wished = [
        replace(it, model=type(view.sensor.noise)) for it, view in zip(wished, first.views, strict=True)
    ]
    yield first
    for each in others:
        try:
            frame = Frame.of(each, wished, plain, [])
        except InputError:  # it is blank, or has no points to give its PSF
            yield None
        else:
            yield placed(frame, Overview.of(frame, each.picture.metadata.fits_header, budget), overview)


def _merged(
    capture: Capture, frames: Sequence[Frame], resources: Resources, report: Callable[[float], None]
) -> tuple[Pixels, Pixels, Floats]:
    """The pixels and their variance, in the first frame's own units, and the weight of each frame."""
    scale, layout, shape = capture.scale, capture.layout, capture.picture.shape
    kind = np.dtype(np.float64 if capture.picture.dtype.itemsize > 2 else np.float32)
    if kind == scale.dtype and scale.target != scale.source:  # only a change of type is rescaled
        kind = np.dtype(np.float32 if kind == np.float64 else np.float64)
    share = resources.budget // 3
    pixels = output_array(None, replace(capture, scale=Scale(scale.source, scale.source, kind)), share)
    variance = np.zeros(shape, kind) if pixels.nbytes <= RESIDENT_SHARE * share else scratch(shape, kind)
    places, fitting = _places(capture, resources.budget // 2)

    def work(place: Place, _abandoned: threading.Event) -> Merged:
        group, plane, core = place
        extent = np.max([it.source.extent for it in capture.channels[group]], axis=0).tolist()
        outer = tuple(
            slice(max(it.start - REACH, 0), min(it.stop + REACH, n))
            for it, n in zip(core, extent, strict=True)
        )
        found = merged_tile(frames, group, plane, outer)
        inner = (
            slice(None),
            *(slice(it.start - at.start, it.stop - at.start) for it, at in zip(core, outer, strict=True)),
        )
        return Merged(found.values[inner], found.variance[inner], found.weights)

    weights, cores = np.zeros(len(frames)), resources.jobs or all_cores()
    for done, (at, tile) in enumerate(side_by_side(work, places, min(cores, fitting), cores), 1):
        group, plane, core = places[at]
        channels, is_known = capture.channels[group], tile.variance > 0
        for whole, values in (
            (pixels, np.where(is_known, tile.values * scale.source, np.nan)),
            (variance, tile.variance * scale.source**2),
        ):
            for channel, part in zip(channels, np.split(values, len(channels)), strict=True):
                window = channel.of(layout.view(whole))[plane][(slice(None), *core)]
                window[...] = part[tuple(map(slice, window.shape))]
            release(whole)
        weights += tile.weights * tile.values.size
        report(done / len(places))
    return pixels, variance, weights


def _places(capture: Capture, budget: int) -> tuple[list[Place], int]:
    """The tiles, and how many fit in the budget at once. The colours of a mosaic are judged together."""
    channels, source = capture.channels, capture.channels[0].source
    groups = [slice(0, 4)] if channels[0].corner else [slice(at, at + 1) for at in range(len(channels))]
    *depth, height, width = source.extent
    each = (
        TILE_BYTES
        * math.prod(depth)
        * len(channels[groups[0]])
        * source.pixels.shape[-len(source.extent) - 1]
    )
    side = int(np.clip(math.sqrt(budget / each) - 2 * REACH, *TILE_SIDES))
    steps = [BLOCK * math.ceil(n / math.ceil(n / side) / BLOCK) for n in (height, width)]
    spans = [
        [slice(at, min(at + step, n)) for at in range(0, n, step)]
        for step, n in zip(steps, (height, width), strict=True)
    ]
    cores = [(*map(slice, [0], depth), *core) for core in itertools.product(*spans)]
    fitting = budget // (each * math.prod(it + 2 * REACH for it in steps))
    return list(itertools.product(groups, source.planes(), cores)), max(fitting, 1)


def _calibrate(variance: Pixels, capture: Capture, pixels: Pixels) -> None:
    """Scales the map to the mean's own noise. Interpolation lowers it, and a fixed pattern stays."""
    for channel in capture.channels:
        own, seen = (channel.of(capture.layout.view(it)) for it in (variance, pixels))
        source = replace(channel.source, pixels=seen, variance=own, variance_power=1.0, mask=None)
        curve = Evidence(sampled(source, [], defects=True)[1]).curve
        factor = curve.fit(curve.light)[0] or 1.0
        for plane in np.ndindex(own.shape[:-2]):
            own[plane] *= factor
            release(own)


def _report(frame: Frame | None, capture: Capture, weight: float) -> FrameReport:
    if frame is None:
        return FrameReport(None, None, None, 0.0)
    shift = tuple(round(it, 2) + 0.0 for it in frame.motion.shift(capture.layout.extent))
    gain = float(np.mean([it.gain for it in frame.views]))
    return FrameReport(shift, round(frame.motion.degrees, 3) + 0.0, round(gain, 4), round(weight, 4))


def _name(at: int, picture: Picture) -> str:
    return f"{at + 1} ({picture.metadata.name})" if picture.metadata.name else str(at + 1)
