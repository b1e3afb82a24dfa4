"""A window of a frame, moved and exposed as the first frame is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tvrestore.arrays import Flags, Floats, Window
from tvrestore.image.footprint import grown
from tvrestore.image.source import Plane
from tvrestore.operators.motion import Motion, covered, sampled
from tvrestore.pipeline.merging.frame import BRIGHTER, Frame, FrameChannel, Patch

SPLINE_REACH = 6  # pixels past which the cut edge of a cubic spline has died away


@dataclass(frozen=True)
class Warped:
    """Some channels of one frame, as `(channels, *space)`, in the units of the first frame's patches."""

    channels: Sequence[FrameChannel]
    firsts: Sequence[FrameChannel]
    patches: Sequence[Patch]
    offsets: Sequence[Floats]
    values: Floats
    known: Flags
    sharpness: float

    def variance(self, light: Floats) -> Floats:
        """Of the noise, where the scene is locally this bright. It may be one number for each channel."""
        found, parts = [], np.split(light, len(self.channels))
        for it, first, patch, offset, own in zip(
            self.channels, self.firsts, self.patches, self.offsets, parts, strict=True
        ):
            gain = float(it.gain.mean()) * first.noise / it.noise
            own = own if it.noise_model.noise.additive else gain * own + offset
            found.append(it.deviation(own, patch.variance) / gain)
        return np.asarray(np.concatenate(np.broadcast_arrays(*found)) ** 2, np.float32)

    def per_channel(self, value: Callable[[FrameChannel], float]) -> Floats:
        """Something of each of the first frame's channels, in a shape that broadcasts with `values`."""
        return np.reshape([value(it) for it in self.firsts], (-1, *[1] * (self.values.ndim - 1)))

    def fractions(self, values: Floats) -> Floats:
        return values * self.per_channel(lambda it: it.noise) + self.per_channel(lambda it: it.stats.dark)


def warped(frame: Frame, first: Frame, group: slice, plane: Plane, window: Window) -> Warped | None:
    """None if the frame does not reach the window. That may overhang a mosaic by a pixel."""
    channels, firsts, patches, offsets, values = frame.channels[group], first.channels[group], [], [], []
    for it, base in zip(channels, firsts, strict=True):
        patch = it.read(plane, window) if frame is first else _moved(it, frame.motion, plane, window)
        if patch is None:
            return None
        background, gain = it.offset(window), it.gain.reshape(-1, *[1] * len(window))
        patches.append(patch)
        offsets.append(background)
        values.append((patch.values - background) * (np.float32(it.noise / base.noise) / gain))
    known = np.concatenate([it.known for it in patches])
    return Warped(channels, firsts, patches, offsets, np.concatenate(values), known, frame.sharpness)


def _moved(channel: FrameChannel, motion: Motion, plane: Plane, window: Window) -> Patch | None:
    pitch, corner = 1 + bool(channel.corner), np.reshape(channel.corner or (0, 0), (2, 1, 1))
    lines = (
        pitch * np.arange(it.start, it.stop) + at for it, at in zip(window[-2:], corner.flat, strict=True)
    )
    places = (motion.places(*lines) - corner) / pitch
    starts = np.maximum(np.floor(places.min(axis=(1, 2))) - SPLINE_REACH, 0).astype(int)
    stops = np.minimum(np.ceil(places.max(axis=(1, 2))) + SPLINE_REACH, channel.source.extent[-2:]).astype(
        int
    )
    if (stops <= starts).any():
        return None
    patch = channel.read(plane, (*window[:-2], *map(slice, starts.tolist(), stops.tolist())))
    places, known = places - starts[:, None, None], patch.known
    if channel.gain.mean() > BRIGHTER:
        known = known & ~grown(patch.values >= channel.white, 1)
    return Patch(
        sampled(patch.values, places, motion.depth),
        covered(known, places, motion.depth),
        None if patch.variance is None else sampled(patch.variance, places, motion.depth, 1),
    )
