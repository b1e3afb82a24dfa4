"""Several aligned frames as one: the first, averaged with the others wherever they show the same."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tvrestore.arrays import Flags, Floats
from tvrestore.model.agreement import BLOCK, agreement, exposure_ratio, ground
from tvrestore.model.exposure import Exposure
from tvrestore.model.noise import Gaussian
from tvrestore.model.noise.sensor import smoothed
from tvrestore.operators.blocks import binned

MOST_FRAMES = 9


class Pool:
    """A weighted mean that grows frame by frame. Precisions are relative to that of the first frame."""

    def __init__(self, first: Floats, precision: Floats | Flags) -> None:
        self._first = first
        self._total = np.zeros(first.shape, np.float32)
        self._weights = np.broadcast_to(precision, first.shape).astype(np.float32)
        self._squares = self._weights.copy()

    def add(self, difference: Floats, precision: Floats | Flags, share: Floats) -> float:
        """A frame, as its difference from the first, and how far it is believed. Returns its mean weight."""
        weights = share * precision
        self._total += weights * difference
        self._weights += weights
        self._squares += share * weights
        return float(weights.mean())

    @property
    def mean(self) -> Floats:
        return np.asarray(self._first + self._total / np.maximum(self._weights, 1e-12))

    @property
    def frames(self) -> Floats:
        """How many frames like the first each pixel of the mean is worth."""
        return np.asarray(self._weights**2 / np.maximum(self._squares, 1e-12))


def pooled(exposures: Sequence[Exposure]) -> Exposure:
    """Light tails become Gaussian. Heavy ones keep their likelihood, and each pixel counts for its frames."""
    own, is_light = exposures[0], exposures[0].noise.kinds == Gaussian.kinds
    pool = Pool(own.observed, _precision(own, is_light))
    for each in exposures[1:]:
        both = _known(own) & _known(each)
        deviation = 2**0.5 * _deviation(own, (own.guess + each.guess) / 2)
        gain, offset = _matched(own.guess, each.guess, both, float(np.mean(deviation)))
        difference = (each.guess - offset) / gain - own.guess
        tide = ground(difference, both)
        share = agreement((difference - tide) / deviation, both, own.spectrum)
        seen = own.in_fractions((each.measured - offset) / gain - tide)
        pool.add(seen - own.observed, _precision(each, is_light) * min(gain**2, 1), share)
    mean, frames = pool.mean, pool.frames
    if not is_light:
        return replace(own, observed=mean, weights=frames)
    level = _deviation(own, own.reduced(mean)) * np.sqrt(
        len(exposures) / np.maximum(frames.mean(axis=0)[None], 1)
    )
    noise = Gaussian((own.unit / len(exposures) ** 0.5,))
    scene = replace(own.scene, step=own.scene.step / len(exposures))
    return replace(own, observed=mean, scene=scene, noise=noise, level=level.astype(np.float32))


def _known(exposure: Exposure) -> Flags:
    return np.ones(exposure.observed.shape, bool) if exposure.known is None else exposure.known


def _precision(exposure: Exposure, is_light: bool) -> Floats | Flags:
    """Under heavy tails, a pixel that is likely an outlier has little."""
    if is_light:
        return _known(exposure)
    precision = exposure.parabola(exposure.guess)[1]
    return np.asarray(precision / precision.max())


def _deviation(exposure: Exposure, light: Floats) -> Floats | np.float32:
    if exposure.level is not None:
        return exposure.level
    return exposure.deviation(smoothed(light.mean(axis=0, keepdims=True)))


def _matched(first: Floats, other: Floats, known: Flags, deviation: float) -> tuple[float, float]:
    """The gain and the offset of a frame that flickers or bleaches."""
    if min(first.shape[-2:]) < BLOCK:
        return 1.0, 0.0
    whole, noise = binned(known.astype(np.float32), BLOCK) > 0.9, deviation / 2**0.5 / BLOCK
    return exposure_ratio(binned(first, BLOCK), binned(other, BLOCK), whole, (noise, noise))
