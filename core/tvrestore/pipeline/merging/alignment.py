"""Each frame's motion, gain and background, from a small copy of it; and the sensor's defects."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from tvrestore.arrays import Flags, Floats, Shape
from tvrestore.estimate import photometric
from tvrestore.estimate.outliers import hot
from tvrestore.estimate.registration import FINEST, Level, depth_between, pyramid, registered
from tvrestore.files.sky import pixel_matrix
from tvrestore.operators.blocks import halved
from tvrestore.operators.motion import Motion, centres, covered, sampled
from tvrestore.physics.coadding import sharpened, turned
from tvrestore.physics.psf.resampling import resampled
from tvrestore.pipeline.merging.frame import BRIGHTER, Frame, FrameChannel

SAMPLES = 2**21  # of a frame's overview, at most
BYTES = 250  # for each of them
STRIP = 2**18  # samples that are read at a time
BLOCK, BLOCKS = 8, 96  # a background's blocks: the fewest pixels across one, and the most across a frame
STILL = 1.5  # times their noise, by which two frames with nothing to align them by may differ
SUSPECT = 2.0  # deviations over its neighbours, which one pixel of noise in 250 reaches
WITNESSES, APART = 4, 1.5  # frames, and the pixels between their pointings, that tell a defect from a star


@dataclass(frozen=True)
class Overview:
    """A small copy of a frame, as `(channels, depth, rows, columns)`. Planes that are apart are averaged."""

    values: Floats
    known: Flags
    unsaturated: Flags
    suspects: list[NDArray[np.intp]]
    """For each of the frame's channels, the flat indices of pixels that may be hot or dead."""
    side: int
    """The pixels of a channel, across, in one of these."""
    pitch: int
    """The same in pixels of the frame."""
    noises: Floats
    """Of one of these pixels, in each channel."""
    whites: Floats
    """At which each channel saturates."""
    header: str | None

    @classmethod
    def of(cls, frame: Frame, header: str | None, budget: int) -> Self:
        channels = frame.channels
        extent = np.min([it.source.extent for it in channels], axis=0).tolist()
        excess = max(
            math.prod(extent) / min(SAMPLES, budget // BYTES), math.prod(extent[-2:]) > FINEST**2 and 4, 1
        )
        halvings = min(math.ceil(math.log2(excess) / 2), int(math.log2(min(extent[-2:]))))
        small, suspects = zip(*(_reduced(it, extent, halvings) for it in channels), strict=True)
        (values, known, saturated), side = np.concatenate(small, axis=1), 2**halvings
        noises, whites = np.repeat(
            [(it.coarse_noise / side, it.white) for it in channels], len(values) // len(channels), 0
        ).T
        pitch = side * (1 + bool(channels[0].corner))
        return cls(
            values,
            known.min(axis=0) > 0.5,
            saturated == 0,
            list(suspects),
            side,
            pitch,
            noises,
            whites,
            header,
        )

    @cached_property
    def light(self) -> Floats:
        """The channels, each as far as it stands above its noise."""
        return np.tensordot((1 / self.noises).astype(np.float32), self.values, 1)

    @cached_property
    def levels(self) -> list[Level]:
        return pyramid(self.light.mean(axis=0), self.known.mean(axis=0) > 0.5, self.pitch)

    def clipped(self, whites: Floats) -> Self:
        return replace(self, values=np.minimum(self.values, whites[:, None, None, None], dtype=np.float32))

    def places(self, motion: Motion) -> Floats:
        lines = (centres(n, self.pitch) for n in self.values.shape[-2:])
        return (motion.places(*lines) + 0.5) / self.pitch - 0.5


def _reduced(channel: FrameChannel, extent: Sequence[int], halvings: int) -> tuple[Floats, NDArray[np.intp]]:
    """Of blocks: the means, the shares that are known, and those that are saturated. Then the suspects.

    The means are without those, and a shake of the frame's own is undone.
    """
    (*depth, height, width), side, shape = extent, 2**halvings, channel.source.pixels.shape
    colours, planes, suspects = shape[-len(extent) - 1], list(channel.source.planes()), []
    rows = max(STRIP // (width * side * colours * math.prod(depth)), 1) * side
    found = np.zeros((3, colours, math.prod(depth), height // side, width // side), np.float32)
    for plane in planes:
        for top in range(0, height // side * side, rows):
            patch = channel.read(
                plane, (*map(slice, [0], depth), slice(top, min(top + rows, height)), slice(0, width))
            )
            values, deviation = patch.values, channel.deviation(patch.values, patch.variance)
            excess = hot.excess(values, deviation, SUSPECT) - hot.excess(-values, deviation, SUSPECT)
            *others, down, across = np.unravel_index(np.flatnonzero(excess != 0), excess.shape)
            suspects.append(np.ravel_multi_index((*plane, *others, down + top, across), shape))
            for total, strip in zip(
                found, (values - excess, patch.known, values >= channel.white), strict=True
            ):
                blocks = _halved(strip.astype(np.float32), halvings).reshape(
                    *total.shape[:2], -1, total.shape[-1]
                )
                total[:, :, top // side : (top + rows) // side] += blocks / len(planes)
    if channel.psf:
        kernel = resampled(channel.kernel, (side, side), larger_pixels=True)
        found[0] = sharpened(
            found[0], kernel, channel.coarse_noise * channel.noise / channel.stats.detail / side
        )
    return found, np.concatenate(suspects)


def aligned(frame: Frame, own: Overview, first: Overview, reference: Frame) -> Frame | None:
    """With its motion, gains and background. None if it shows another scene."""
    stated = pixel_matrix(first.header, own.header, tuple(n * own.pitch for n in own.values.shape))
    start = None if stated is None else Motion(stated)
    # Each frame is in units of its own noise.
    pairs = zip(frame.channels, reference.channels, strict=True)
    units = np.repeat([it.noise / base.noise for it, base in pairs], len(own.values) // len(frame.channels))
    found = registered(first.levels, own.levels, start)
    match = _Match.of(first, own, found or start or Motion(), None if found else 1 / units)
    if match is None or not (found or match.is_still):
        return None
    is_bracketed = abs(np.log(np.median(match.gains * units))) > np.log(BRIGHTER)
    if found and is_bracketed and not (own.unsaturated.all() and first.unsaturated.all()):
        # An edge that only one frame clips seems to have moved.
        gains, level = match.gains, np.median(match.backgrounds, axis=(1, 2))
        ours, its = first.clipped((own.whites - level) / gains), own.clipped(first.whites * gains + level)
        match = _Match.of(first, own, registered(ours.levels, its.levels, found) or found, None) or match
    channels = []
    each = (np.split(it, len(frame.channels)) for it in (match.gains * units, match.backgrounds))
    for it, gain, background in zip(frame.channels, *each, strict=True):
        psf = it.psf and replace(it.psf, kernel=turned(it.kernel, match.motion.matrix[:, :2]))
        channels.append(
            replace(it, gain=gain.astype(np.float32), background=background, block=match.block, psf=psf)
        )
    return Frame(channels, match.motion, match.sharpness)


@dataclass(frozen=True)
class _Match:
    """How one overview is made of the first."""

    motion: Motion
    gains: Floats
    backgrounds: Floats
    block: int
    sharpness: float
    is_still: bool
    """Whether little but noise is left of their difference."""

    @classmethod
    def of(cls, first: Overview, own: Overview, motion: Motion, gains: Floats | None) -> Self | None:
        places = own.places(motion)
        if len(own.light) > 1:
            motion = replace(motion, depth=depth_between(first.light, sampled(own.light[None], places)[0]))
        values, sharpness = sampled(own.values, places, motion.depth), 1.0
        both = first.known & first.unsaturated & covered(own.known & own.unsaturated, places, motion.depth)
        if not both.any():
            return None
        if gains is None:
            noises = zip(first.noises, own.noises, strict=True)
            found = list(map(photometric.gain_between, first.values, values, both, noises))
            gains, sharpness = (
                np.array([it.value for it in found]),
                float(np.median([it.sharpness for it in found])),
            )
        blocks, known, side = _blocks(
            values - gains.astype(np.float32)[:, None, None, None] * first.values, both, own.side
        )
        backgrounds = photometric.background(blocks, known)
        misses = (
            (blocks - backgrounds)
            / np.hypot(gains * first.noises, own.noises)[:, None, None]
            * side
            / own.side
        )
        return cls(
            motion,
            gains,
            backgrounds,
            side,
            sharpness,
            bool(np.sum(misses[known] ** 2) < STILL**2 * known.sum()),
        )


def _blocks(difference: Floats, known: Flags, side: int) -> tuple[Floats, Flags, int]:
    """Its means over blocks and over depth, which of them are known, and the pixels across one."""
    sums, shares = (difference * known).mean(axis=1), known.mean(axis=1, dtype=np.float32)
    while (side < BLOCK or max(sums.shape[1:]) > BLOCKS) and min(sums.shape[1:]) > 1:
        odd = [(0, 0), *((0, n % 2) for n in sums.shape[1:])]
        sums, shares, side = halved(np.pad(sums, odd)), halved(np.pad(shares, odd)), 2 * side
    return sums / np.maximum(shares, 1e-6), shares > 0.5, side


def _halved(planes: Floats, times: int) -> Floats:
    for _ in range(times):
        planes = halved(planes)
    return planes


class Defects:
    """What stays on the same pixels while the scene moves belongs to the sensor."""

    def __init__(self, first: Overview, extent: Shape) -> None:
        self._suspects, self._extent, self._pointings = [first.suspects], extent[-2:], [np.zeros(2)]

    def add(self, frame: Frame, own: Overview) -> None:
        shift = np.array(frame.motion.shift(self._extent))
        is_apart = all(np.linalg.norm(shift - it) > APART * own.pitch / own.side for it in self._pointings)
        if is_apart and len(self._pointings) < WITNESSES:
            self._pointings.append(shift)
            self._suspects.append(own.suspects)

    def marked(self, frames: Sequence[Frame | None], first: Frame) -> list[Frame | None]:
        """Two frames must show a defect. In the others a star may hide it."""
        found = []
        for channel, *suspects in zip(first.channels, *self._suspects, strict=True):
            at, counts = np.unique(np.concatenate(suspects), return_counts=True)
            found.append(np.array(np.unravel_index(at[counts > 1], channel.source.pixels.shape)))
        return [it and it.with_defects(found) for it in frames]
