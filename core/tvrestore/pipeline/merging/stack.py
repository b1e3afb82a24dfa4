"""One tile of the merged picture: a mean of the frames, each where it agrees with a reference.

In a burst the reference is the first frame, so what moves stays as it is there. On the sky it is what most
of the frames show.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Flags, Floats, Window
from tvrestore.estimate.agreement import agreement
from tvrestore.estimate.outliers import hot
from tvrestore.image.footprint import grown
from tvrestore.image.source import Plane
from tvrestore.operators import bands
from tvrestore.operators.despeckle import neighbours
from tvrestore.physics.bounds import clipping_bias
from tvrestore.physics.coadding import Coadd
from tvrestore.physics.noise.model import smoothed
from tvrestore.pipeline.merging.frame import Frame
from tvrestore.pipeline.merging.warping import Warped, warped

VOTERS = 7  # frames of the sky from which the reference is made
SHARPEST = 4.0  # times its precision that a frame with better seeing may count for
OUTLIER = 4.0  # deviations
MISPREDICTED = 0.5  # of the contrast round a pixel, by which a change of seeing or an inexact kernel moves it


@dataclass(frozen=True)
class Merged:
    values: Floats
    variance: Floats
    """These two are in fractions of full scale."""
    known: Flags
    """False where no frame has a measurement."""
    weights: Floats
    """The mean weight of each frame."""
    factors: list[float]
    """For each frame that was compared: the variance that the noise proved to have, over that expected."""


def merged_tile(
    frames: Sequence[Frame], group: slice, plane: Plane, window: Window, target: Floats | None, is_sky: bool
) -> Merged:
    """`group` picks the channels that are judged together.

    `target` is the kernel that the result is to have, if the frames have their own.
    """
    later = (warped(it, frames[0], group, plane, window) for it in frames)
    early = list(itertools.islice(later, VOTERS if is_sky else 3))
    first, *others = (it for it in early if it)
    reference, variance = _majority([first, *others]) if is_sky else _without_hot_pixels(first, others)
    stack = (
        Stack(reference, variance, is_sky)
        if target is None
        else BlurredStack(reference, variance, is_sky, target)
    )
    weights = [stack.add(first, is_voter=True) if is_sky else stack.add(reference)]
    weights += [stack.add(it, is_voter=is_sky) if it else 0.0 for it in early[1:]]
    weights += [stack.add(it) if it else 0.0 for it in later]
    mean, variance, known = stack.mean()
    unit = reference.per_channel(lambda it: it.noise)
    return Merged(_unclipped(mean, reference), variance * unit**2, known, np.array(weights), stack.factors)


class Stack:
    """A weighted mean that grows frame by frame. `variance` is the reference's own."""

    def __init__(self, reference: Warped, variance: Floats, is_sky: bool) -> None:
        self.reference, self.variance, self.first = reference, variance, reference.channels[0]
        self.light, self.factors = _local_light(reference), list[float]()
        self.total, self.weights, self.squares = np.zeros((3, *reference.values.shape), np.float32)
        self.is_sky, self.slack = is_sky, None
        # A change of seeing is no outlier, and nor is a lone photon, however dark the place.
        if is_sky or (_quantum(reference) ** 2 > variance).any():
            seeing = MISPREDICTED * _contrast(reference.values, variance) if is_sky else 0
            self.slack = seeing**2 + _quantum(reference) ** 2 / 8

    def add(self, frame: Warped, *, is_voter: bool = False) -> float:
        """Returns its mean weight. A voter is a part of the reference, and so differs less from it."""
        difference, own = frame.values - self.reference.values, frame.variance(self.light)
        if frame is self.reference:
            return self._accumulate(difference, own, frame.known.astype(np.float32))
        variance = np.maximum(own - self.variance, own / 10) if is_voter else own + self.variance
        leeway = (
            None
            if self.slack is None
            else np.broadcast_to(self.slack / variance, difference.shape).max(axis=0)
        )
        share = self._agreement(
            frame, difference / np.sqrt(variance), self.first.noise_model.spectrum, leeway
        )
        return self._accumulate(
            difference, own, share * min(frame.sharpness, SHARPEST) if self.is_sky else share
        )

    def mean(self) -> tuple[Floats, Floats, Flags]:
        """With its variance, and where it is known. Where no frame agrees, it is the reference."""
        is_weighted = self.weights * self.variance > 1e-3
        weights = np.where(is_weighted, self.weights, np.inf)
        variance = np.where(is_weighted, self.squares / weights**2, self.variance)
        return self.reference.values + self.total / weights, variance, is_weighted | self.reference.known

    def _accumulate(self, difference: Floats, variance: Floats, share: Floats) -> float:
        weights = share / variance
        self.total += weights * difference
        self.weights += weights
        self.squares += share * weights
        return float(np.mean(weights * self.variance))

    def _agreement(
        self, frame: Warped, misses: Floats, spectrum: Floats | None, leeway: Floats | None
    ) -> Floats:
        share, factor = agreement(misses, self.reference.known & frame.known, spectrum, leeway)
        self.factors.append(factor)
        return share * frame.known


class BlurredStack(Stack):
    """Frames with their own blurs. Where one disagrees, what the reference predicts of it takes its place."""

    def __init__(self, reference: Warped, variance: Floats, is_sky: bool, target: Floats) -> None:
        super().__init__(reference, variance, is_sky)
        self.coadd = Coadd(self._to_light(reference.values), self.first.kernel, target)

    def add(self, frame: Warped, *, is_voter: bool = False) -> float:
        own = frame.channels[0]
        precision, expected = own.precision(self.first), self._from_light(self.coadd.predicted(own.kernel))
        values = np.where(frame.known, frame.values, expected)
        share = (
            frame.known * np.float32(1)
            if frame is self.reference
            else self._crossed(frame, values, precision)
        )
        self.coadd.add(self._to_light(expected + share * (values - expected)), own.kernel, precision)
        return self._accumulate(np.zeros(1, np.float32), frame.variance(self.light), share)

    def mean(self) -> tuple[Floats, Floats, Flags]:
        return self._from_light(self.coadd.mean), *super().mean()[1:]

    def _crossed(self, frame: Warped, values: Floats, precision: float) -> Floats:
        *pair, noise = self.coadd.crossed(self._to_light(values), frame.channels[0].kernel, precision)
        ours, theirs = map(self._from_light, pair)
        variance = self.reference.variance(self.light) * bands.deviation(noise[None]) ** 2
        detail = np.maximum(np.minimum(_detail(ours), _detail(theirs)) / variance[0] - 0.5, 0)
        spectrum = (noise[None] + 1e-3) * (1 if (own := self.first.noise_model.spectrum) is None else own)
        return self._agreement(frame, (theirs - ours) / np.sqrt(variance), spectrum, MISPREDICTED**2 * detail)

    def _to_light(self, values: Floats) -> Floats:
        curve = self.first.transfer
        return curve.to_light(self.reference.fractions(values)) if curve else values

    def _from_light(self, light: Floats) -> Floats:
        curve = self.first.transfer
        return self.first.reduced(curve.to_stored(light)) if curve else light.astype(np.float32)


def _local_light(frame: Warped) -> Floats:
    """That by which the noise is judged."""
    return (
        frame.values
        if all(it.noise_model.noise.additive for it in frame.channels)
        else smoothed(frame.values)
    )


def _quantum(frame: Warped) -> Floats:
    return frame.per_channel(lambda it: it.quantum / it.noise).astype(np.float32)


def _detail(values: Floats) -> Floats:
    """The local variance of the brightness, times the number of channels that share it."""
    light = values.mean(axis=0)
    detail = light - ndimage.uniform_filter(light, 21)
    return np.asarray(len(values) * np.abs(ndimage.uniform_filter(detail**2, 21)))


def _contrast(values: Floats, variance: Floats) -> Floats:
    """The range of the light round each pixel, beyond that of the noise."""
    smooth = ndimage.uniform_filter(values, 3, axes=(-2, -1))
    around = neighbours(smooth)
    return np.asarray(
        np.maximum(reduce(np.maximum, around) - reduce(np.minimum, around) - np.sqrt(variance), 0)
    )


def _majority(frames: Sequence[Warped]) -> tuple[Warped, Floats]:
    """The mean of the values near the median, and its variance. In a tie, what adds light is the intruder."""
    first, counts = frames[0], np.asarray(np.sum([it.known for it in frames], axis=0))
    ranked = np.sort([np.where(it.known, it.values, np.inf) for it in frames], axis=0)
    median = np.take_along_axis(ranked, np.maximum(counts[None] - 1, 0) // 2, 0)[0]
    median = np.where(counts > 0, median, first.values)
    light = _local_light(replace(first, values=median))
    variances = [it.variance(light) for it in frames]
    usual = np.sort(np.broadcast_arrays(*variances), axis=0)[len(frames) // 2]
    total, weights = np.zeros((2, *median.shape), np.float32)
    for it, variance in zip(frames, variances, strict=True):
        is_near = np.abs(it.values - median) <= OUTLIER * np.sqrt(
            variance + 2 * usual / len(frames)
        ) + _quantum(first)
        weights += (weight := (it.known & is_near) / variance)
        total += weight * (it.values - median)
    variance = 1 / np.where(counts > 0, weights, 1 / usual)
    return replace(first, values=median + total * variance, known=counts > 0), variance


def _without_hot_pixels(first: Warped, others: Sequence[Warped]) -> tuple[Warped, Floats]:
    """With its variance. A lone bright pixel that two other frames lack is a cosmic ray or a hot pixel."""
    variance = first.variance(_local_light(first))
    if len(others) < 2:
        return first, variance
    usual = np.maximum(*(np.where(it.known, it.values, first.values) for it in others))
    is_hot = first.values - usual > OUTLIER * np.sqrt(variance) + _quantum(first)
    is_hot &= hot.excess(first.values, np.sqrt(variance), OUTLIER) > 0
    return replace(first, values=np.where(is_hot, usual, first.values), known=first.known & ~is_hot), variance


def _unclipped(mean: Floats, reference: Warped) -> Floats:
    """In fractions of full scale. Noise that was cut off at black or white has moved the mean inwards."""
    found, count = [], len(reference.channels)
    parts = (np.split(it, count) for it in (mean, np.sqrt(reference.variance(mean))))
    for it, patch, values, sigma in zip(reference.channels, reference.patches, *parts, strict=True):
        stats, noise = it.stats, it.noise_model.noise
        low, high = stats.low if stats.clipped_low else -np.inf, stats.high if stats.clipped_high else np.inf
        for end, inward in ((low, 1), (high, -1)):
            if np.isfinite(end) and noise.clips(end) and not noise.outliers:
                distance = ndimage.uniform_filter(
                    inward * (values - it.reduced(end)) / sigma, 3, axes=(-2, -1)
                )
                values -= inward * sigma * clipping_bias(distance)
        fractions = np.clip(stats.dark + values * np.float64(it.noise), low, high)
        if (is_blown := patch.values >= it.white).any():  # it stays one level, by which it is known
            fractions[~grown(~is_blown, 1) & (fractions > (stats.dark + high) / 2)] = high
        found.append(fractions)
    return np.concatenate(found)
