"""A result's error, from the data alone, by recorruption (Pang et al. 2021).

A draw of the noise is added to the data, and four times as much is taken from a copy. The two then have
independent noise, so the copy judges what is restored from the first, as the scene itself would.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import fft

from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.assess.candidate import Candidate
from tvrestore.assess.reading import Reading
from tvrestore.assess.trial import Crop, crops
from tvrestore.execution.threads import mapped
from tvrestore.measure.instrument import Instrument
from tvrestore.model.noise.sensor import smoothed
from tvrestore.operators import bands
from tvrestore.operators.colour import from_opponent, to_opponent

ADDED = 0.5  # deviations
NOISIER = 1 + ADDED**2  # the variance that a candidate then meets
SIDE, AREA = 96, 6 * 96**2  # of each crop, and of all
CLEAR = 2.5  # deviations from a level of clipping
BLOCK = 16  # pixels across, beyond which errors are independent


@dataclass(frozen=True)
class Verdict:
    """On a rival to the first choice, after allowing for the score's own error."""

    share: float
    """How far to go towards it."""
    gain: float
    """The share of the squared error that this takes away."""
    error: float
    """The rival's own squared error, as a share of the first choice's, with no such allowance."""


@dataclass(frozen=True)
class Judge:
    crops: list[Crop]
    """With the draws added."""
    draws: Floats
    counted: Floats
    """1 at the pixels that are scored, and else 0."""
    error: float
    """Of the noise's variance in any one band, as a share of it."""

    @classmethod
    def of(cls, reading: Reading, instrument: Instrument) -> Self:
        rng, scene, noisier, draws, counted = np.random.default_rng(0), reading.scene, [], [], []
        ends = [
            end
            for end, is_clipped in ((scene.low, scene.clipped_low), (scene.high, scene.clipped_high))
            if is_clipped and instrument.sensor.noise.clips(end)
        ]
        for crop in crops(reading.source, instrument, SIDE, AREA):
            seen = crop.seen
            # To leave out only the clipped pixels would leave their neighbours' noise lopsided.
            light, reach = smoothed(seen.stored), CLEAR * instrument.sensor.levels(seen.stored, seen.variance)
            is_free = seen.known & ~np.isin(seen.stored, ends)
            counted.append(is_free & np.all([np.abs(light - end) > reach for end in ends], axis=0))
            draws.append(_drawn(reading, instrument, crop, rng) * is_free)
            noisier.append(
                replace(crop, seen=replace(crop.seen, stored=crop.seen.stored + ADDED * draws[-1]))
            )
        error = fitted.RIVALS.level if instrument.sensor.spectrum is None else fitted.RIVALS.spectrum
        return cls(noisier, np.array(draws), np.array(counted, float), error)

    @property
    def seen(self) -> Floats:
        return np.array([crop.seen.stored for crop in self.crops])

    def predicted(self, candidate: Candidate) -> Floats:
        return np.array(mapped(lambda crop: crop.restored(candidate)[1], self.crops))

    def verdict(self, first: Floats, rival: Floats) -> Verdict:
        way, left = (rival - first) * self.counted, self.seen - ADDED * self.draws - first
        # This part of the slope rests on the noise's level, which was only estimated.
        fitting = way * self.draws / ADDED
        slopes, length = _by_block(way * left - fitting), float(np.vdot(way, way))
        law = fitted.RIVALS
        doubt = law.deviations * np.linalg.norm(slopes - slopes.mean()) + self.error * abs(fitting.sum())
        slope = float(slopes.sum() - doubt)
        noise = float(np.sum(self.counted * self.draws**2))
        error = float(np.sum(self.counted * (left**2 + 2 * (first - self.seen) * self.draws / ADDED)))
        error = max(error + noise, law.least_error * noise, np.finfo(float).tiny.item())
        share = min(slope / length, 1) if slope > 0 else 0
        gain = share * (2 * slope - share * length)
        return Verdict(share, gain / max(error, gain), max(1 + (length - 2 * float(slopes.sum())) / error, 0))


def _drawn(reading: Reading, instrument: Instrument, crop: Crop, rng: np.random.Generator) -> Floats:
    """Unless the user gave the noise, it follows the light as measured, so that no model is favoured."""
    seen, sensor = crop.seen, instrument.sensor
    shape, light = seen.stored.shape, smoothed(seen.stored.mean(axis=0, keepdims=True))
    draw: Floats = rng.standard_normal(shape)
    if sensor.spectrum is not None:
        power = bands.power(sensor.spectrum, shape)[[0, -1, -1][: len(draw)]]
        power *= bands.smeared(instrument.assumptions.smear, shape)
        draw = from_opponent(fft.irfft2(fft.rfft2(to_opponent(draw)) * np.sqrt(power), shape[1:]))
    if reading.wish.noise or seen.variance is not None or seen.factors is not None:
        return (
            draw * sensor.levels(seen.stored, seen.variance) * (1 if seen.factors is None else seen.factors)
        )
    curve = reading.evidence.curve
    return np.asarray(draw * np.sqrt(np.interp(light, curve.light, curve.variance)))


def _by_block(values: Floats) -> Floats:
    for axis in (-1, -2):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], BLOCK), axis)
    return np.asarray(values.sum(axis=1))
