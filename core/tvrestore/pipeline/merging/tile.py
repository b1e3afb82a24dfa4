"""One tile of the merged picture, from that part of every frame."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, special

from tvrestore.arrays import Flags, Floats, Window
from tvrestore.image.footprint import grown
from tvrestore.image.source import Plane
from tvrestore.model.agreement import agreement, ground, wary
from tvrestore.model.coadding import Coadd
from tvrestore.model.noise.sensor import smoothed
from tvrestore.model.pooling import Pool
from tvrestore.operators import bands
from tvrestore.operators.motion import Motion, covered, sampled
from tvrestore.pipeline.merging.frame import Frame, View

SPLINE_REACH = 6  # pixels past which the cut edge of a cubic spline has died away
WITNESSES = 4  # frames that can outvote a speck in the first
SPECK = 5.0  # deviations
DETAIL_SIDE = 21  # pixels
MISPREDICTED = 0.5  # the most of that detail which the frames' kernels may get wrong
FAINTEST = 0.1  # of the usual deviation: no pixel is taken to have less


@dataclass(frozen=True)
class Seen:
    """A window of some views of one frame, lying and exposed as in the first frame."""

    views: Sequence[View]
    values: Floats
    known: Flags
    maps: list[Floats | None]

    def deviation(self, light: Floats) -> Floats:
        """Of the noise, where the first frame would be this bright."""
        found = []
        for view, own, variance in zip(self.views, np.split(light, len(self.views)), self.maps, strict=True):
            gain, offset, sensor = float(view.gain.mean()), float(view.offset.mean()), view.sensor
            deviations = sensor.deviations(
                gain * own.mean(axis=0, keepdims=True) + offset,
                None if variance is None else variance.mean(axis=0, keepdims=True),
            )
            least = FAINTEST * sensor.usual(view.scene.dark + view.scene.span / 100)
            found.append(np.maximum(deviations * sensor.amplitude, least) / gain)
        return np.concatenate(found)


@dataclass(frozen=True)
class Merged:
    values: Floats
    variance: Floats
    known: Flags
    """False where no frame has a measurement."""
    weights: Floats
    """The mean weight of each frame."""
    scatter: Floats
    """The sum of the squared differences that were believed, in deviations, and their number."""


def merged_tile(
    frames: Sequence[Frame], group: slice, plane: Plane, window: Window, target: Floats | None
) -> Merged:
    """`group` picks the views that are judged together. The window may overhang a mosaic by a pixel.

    `target` is the kernel that the result is to have, if the frames have their own.
    """
    first = _seen(frames[0].views[group], None, plane, window)
    assert first is not None
    others: Iterator[Seen | None] = (_seen(it.views[group], it.motion, plane, window) for it in frames[1:])
    early = list(itertools.islice(others, WITNESSES))
    first = _without_specks(first, [it for it in early if it])
    stack = Stack(first) if target is None else BlurredStack(first, target)
    weights = [first.known.mean(), *(stack.add(it) if it else 0 for it in itertools.chain(early, others))]
    mean, worth = stack.mean, stack.pool.frames
    deviation = first.deviation(smoothed(mean))
    known = worth > 0.01
    variance = deviation**2 / np.where(known, worth, 1)
    return Merged(_unclipped(mean, first, deviation), variance, known, np.array(weights), stack.scatter)


class Stack:
    """Frames that have one blur."""

    def __init__(self, first: Seen) -> None:
        self.first, self.view, self.light = first, first.views[0], smoothed(first.values)
        self.pool = Pool(first.values, first.known)
        self.scatter = np.zeros(2)

    def add(self, other: Seen) -> float:
        """Returns its mean weight."""
        difference, both = other.values - self.first.values, self.first.known & other.known
        difference -= ground(difference, both)
        # A lone photon must count towards the light by which its noise is judged.
        light = self.light if self.view.sensor.noise.additive else self.light + smoothed(difference) / 2
        before, after = self.first.deviation(light), other.deviation(light)
        share = self._agreement(difference / np.hypot(before, after), both, self.view.sensor.spectrum)
        return self.pool.add(difference, other.known * (before / after) ** 2, wary(share))

    @property
    def mean(self) -> Floats:
        return self.pool.mean

    def _agreement(
        self, difference: Floats, both: Flags, spectrum: Floats | None, leeway: Floats | float = 0.0
    ) -> Floats:
        share = agreement(difference, both, spectrum, leeway)
        believed = share * both * (difference != 0)  # clipped pixels have no noise
        self.scatter += np.sum(believed * difference**2), believed.sum()
        return share


class BlurredStack(Stack):
    """Frames with their own blurs. Where one disagrees, what the first predicts of it takes its place."""

    def __init__(self, first: Seen, target: Floats) -> None:
        super().__init__(first)
        curve = self.view.light
        self.to_light: Callable[[Floats], Floats] = curve.to_light if curve else np.asarray
        self.to_stored: Callable[[Floats], Floats] = curve.to_stored if curve else np.asarray
        self.coadd = Coadd(self.to_light(first.values), self.view.kernel, target)

    def add(self, other: Seen) -> float:
        view, both, own = other.views[0], self.first.known & other.known, self.view.sensor.spectrum
        expected, precision = self.to_stored(self.coadd.predicted(view.kernel)), view.precision(self.view)
        values = np.where(other.known, other.values, expected)
        *pair, noise = self.coadd.crossed(self.to_light(values), view.kernel, precision)
        ours, theirs = map(self.to_stored, pair)
        tide = ground(theirs - ours, both)
        deviation = self.first.deviation(self.light) * bands.deviation(noise[None])
        # Inexact kernels get a part of the detail wrong, where both frames have it.
        detail = np.maximum(np.minimum(_detail(ours), _detail(theirs)) / deviation[0] ** 2 - 0.5, 0)
        spectrum = (noise[None] + 1e-3) * (1 if own is None else own)
        share = other.known * self._agreement(
            (theirs - ours - tide) / deviation, both, spectrum, MISPREDICTED**2 * detail
        )
        self.coadd.add(self.to_light(expected + share * (values - tide - expected)), view.kernel, precision)
        return self.pool.add(np.zeros(1), other.known * precision, share)

    @property
    def mean(self) -> Floats:
        return self.to_stored(self.coadd.mean)


def _detail(values: Floats) -> Floats:
    """The local variance of the brightness, times the number of channels that share it."""
    light = values.mean(axis=0)
    detail = light - ndimage.uniform_filter(light, DETAIL_SIDE)
    return np.asarray(len(values) * np.abs(ndimage.uniform_filter(detail**2, DETAIL_SIDE)))


def _seen(views: Sequence[View], motion: Motion | None, plane: Plane, window: Window) -> Seen | None:
    """None if the frame does not reach the window."""
    found = []
    for view in views:
        read = view.read(plane, window) if motion is None else _moved(view, motion, plane, window)
        if read is None:
            return None
        gain, offset = (it.reshape(-1, *[1] * len(window)) for it in (view.gain, view.offset))
        found.append(((read[0] - offset) / gain, *read[1:]))
    values, known, maps = zip(*found, strict=True)
    return Seen(views, np.concatenate(values), np.concatenate(known), list(maps))


def _moved(
    view: View, motion: Motion, plane: Plane, window: Window
) -> tuple[Floats, Flags, Floats | None] | None:
    pitch, corner = 1 + bool(view.corner), np.reshape(view.corner or (0, 0), (2, 1, 1))
    lines = (
        pitch * np.arange(it.start, it.stop) + at for it, at in zip(window[-2:], corner.flat, strict=True)
    )
    places = (motion.places(*lines) - corner) / pitch
    starts = np.maximum(np.floor(places.min(axis=(1, 2))) - SPLINE_REACH, 0).astype(int)
    stops = np.minimum(np.ceil(places.max(axis=(1, 2))) + SPLINE_REACH, view.source.extent[-2:]).astype(int)
    if (stops <= starts).any():
        return None
    values, known, variance = view.read(plane, (*window[:-2], *map(slice, starts.tolist(), stops.tolist())))
    places -= starts[:, None, None]
    return (
        sampled(values, places, motion.depth),
        covered(known, places, motion.depth),
        None if variance is None else sampled(variance, places, motion.depth, 1),
    )


def _without_specks(first: Seen, others: Sequence[Seen]) -> Seen:
    """What is bright, thinner than three pixels and in no other frame is a cosmic ray or a hot pixel."""
    if len(others) < 2:
        return first
    usual = np.median([np.where(it.known, it.values, first.values) for it in others], axis=0)
    excess = first.values - usual
    excess -= ground(excess, first.known)
    deviation = first.deviation(smoothed(np.maximum(first.values, usual)))
    specks = excess > SPECK * deviation
    if not specks.any():
        return first
    # Beside a star or an edge, such a thing may be only a sharper view of it.
    highest, lowest = (it(usual, 3, axes=(-2, -1)) for it in (ndimage.maximum_filter, ndimage.minimum_filter))
    specks &= excess > 2 * (highest - lowest)
    is_wide = ndimage.median_filter((excess / deviation).max(axis=0), 5, axes=(-2, -1)) > 2
    specks = (grown(specks, 1) & (excess > 2 * deviation)) & ~grown(is_wide, 3)
    return replace(first, values=first.values - specks * excess, known=first.known & ~specks)


def _unclipped(mean: Floats, first: Seen, deviation: Floats) -> Floats:
    """Noise that was cut off at an end of the range has moved the mean away from that end."""
    count, light = len(first.views), np.linspace(0, 4, 41)
    bias = np.exp(-(light**2) / 2) / np.sqrt(2 * np.pi) - light * special.ndtr(-light)
    parts = (np.split(it, count) for it in (mean, first.values, deviation))
    for view, values, own, sigma in zip(first.views, *parts, strict=True):
        scene = view.scene
        for end, is_clipped, inward in (
            (scene.low, scene.clipped_low, 1),
            (scene.high, scene.clipped_high, -1),
        ):
            if is_clipped and view.sensor.noise.clips(end) and not view.sensor.noise.outliers:
                near = ndimage.uniform_filter(inward * (values - end) / sigma, 3, axes=(-2, -1))
                values -= inward * sigma * np.interp(near, light + bias, bias, right=0)
                is_past = (inward * (values - end) < 0) | ((inward < 0) & ~grown(own != end, 1))
                values[is_past] = end
    return mean
