"""Noise that replaces a share of the pixels and leaves the others as they were."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Flags, Floats
from tvrestore.errors import InputError
from tvrestore.image.sample import FINEST
from tvrestore.operators.despeckle import without_impulses
from tvrestore.physics.noise.base import Noise
from tvrestore.physics.noise.statistics import NoiseStatistics, quiet_deviation

PERCOLATION = 0.407  # the density at which random pixels, joined at sides and corners, span any picture
FIRST_QUARTILE = 0.319  # of the size of a standard normal draw
RARELY = 1e-6  # for each impulse, the chance that it is taken for part of a stroke


@dataclass(frozen=True)
class Impulse(Noise):
    """Salt and pepper. Black and white pixels are missing data; the others have Gaussian noise of `grain`."""

    grain: float = 1 / 255

    name = "impulse"
    level_names = ("FRACTION",)
    kinds = (name,)

    def __post_init__(self) -> None:
        if not 0 <= self.fraction <= 1:
            raise InputError(f"`noise={self.form()}`: the share of pixels must lie between 0 and 1 (100%).")

    @property
    def fraction(self) -> float:
        return self.level[0]

    @classmethod
    def fit(cls, noise_stats: NoiseStatistics) -> Self:
        """The network's share tells a patch from a chance cluster, and the pixels are then counted."""
        sample, share = noise_stats.sample, noise_stats.impulse_share
        for _ in range(2):
            destroyed = cls((share,)).destroyed(sample.values, sample.low, sample.high)
            share = share if destroyed is None else float(destroyed[sample.known].mean())
        return cls.reported(share)

    def completed(self, noise_stats: NoiseStatistics) -> Self:
        sample = noise_stats.sample
        spared = sample.known & (sample.values > sample.low) & (sample.values < sample.high)
        return replace(self, grain=max(quiet_deviation(sample.values, spared), sample.least_noise) or FINEST)

    def sample(self, clean: Floats, rng: np.random.Generator) -> Floats:
        return np.where(rng.random(clean.shape) < self.fraction, rng.integers(0, 2, clean.shape), clean)

    def drawn(self, clean: Floats, low: float, high: float, rng: np.random.Generator) -> Floats:
        grainy, span = clean + self.grain * rng.standard_normal(clean.shape), high - low or 1.0
        return low + span * self.sample((grainy - low) / span, rng)

    def deviations(self, light: Floats) -> Floats:
        return np.full_like(light, self.grain)

    def in_units(self, unit: float) -> Self:
        return replace(self, grain=self.grain / unit)

    def destroyed(self, observed: Floats, low: float, high: float) -> Flags | None:
        """Every black or white pixel, except in patches and strokes too large to be chance."""
        share = min(self.fraction, 0.98)
        side = 2 * math.ceil(2 / math.sqrt(1 - share) + 0.3) + 1
        count = side**2
        chance = share / 2 + max((1 - share) / 2, 3.5 * math.sqrt(share / 2 * (1 - share / 2) / count))
        destroyed = np.zeros(observed.shape, bool)
        for extreme in (observed <= low, observed >= high):
            around = ndimage.uniform_filter(extreme.astype(np.float32), side, mode="mirror", axes=(-2, -1))
            destroyed |= _without_strokes(extreme & (around < min(chance, 0.99)), share / 2)
        return destroyed

    @property
    def lost_share(self) -> float:
        return self.fraction

    def clips(self, level: float) -> bool:
        return False


@dataclass(frozen=True)
class RandomImpulse(Impulse):
    """Impulses of any value within `span`. The likelihood mixes a Gaussian of `grain` with a uniform."""

    span: float = 1.0

    name = "random-impulse"
    outliers = True
    kinds = (name,)

    def completed(self, noise_stats: NoiseStatistics) -> Self:
        """The smallest bends are those of three pixels that were all spared."""
        sample, spared = noise_stats.sample, (1 - min(self.fraction, 0.9)) ** 3
        bends = np.abs(np.diff(np.where(sample.known, sample.values, np.nan), 2)) / math.sqrt(6)
        bends = bends[np.isfinite(bends)]
        grain = float(np.quantile(bends, spared / 4)) / FIRST_QUARTILE if bends.size else 0.0
        return replace(
            self, grain=max(grain, sample.least_noise) or FINEST, span=sample.high - sample.low or 1.0
        )

    def sample(self, clean: Floats, rng: np.random.Generator) -> Floats:
        return np.where(rng.random(clean.shape) < self.fraction, rng.random(clean.shape), clean)

    def penalty(self, predicted: Floats, observed: Floats) -> Floats:
        return np.log((1 + self._odds) / (self._bell(predicted - observed) + self._odds))

    def precision(self, predicted: Floats, observed: Floats) -> Floats:
        bell = self._bell(predicted - observed)
        return bell / (bell + self._odds) / self.grain**2

    def in_units(self, unit: float) -> Self:
        return replace(self, grain=self.grain / unit, span=self.span / unit)

    def destroyed(self, observed: Floats, low: float, high: float) -> Flags | None:
        return None

    def cleaned(self, observed: Floats) -> Floats:
        return without_impulses(observed, self.fraction, self.span, self.grain)

    @property
    def _odds(self) -> float:
        """The odds that a pixel which matches its prediction is an impulse all the same."""
        fraction = min(max(self.fraction, 1e-6), 0.99)
        return fraction / (1 - fraction) * math.sqrt(2 * math.pi) * self.grain / self.span

    def _bell(self, residual: Floats) -> Floats:
        return np.exp(-np.minimum((residual / self.grain) ** 2 / 2, 60))


def _without_strokes(flags: Flags, density: float) -> Flags:
    """Drop the connected groups that random flags at this density would all but never form."""
    if not 0 < density < 0.7 * PERCOLATION:
        return flags
    # Each further pixel makes a random group rarer by about this factor.
    decay = 1 - (1 - density / PERCOLATION) ** 2.5
    in_plane = np.zeros((3,) * flags.ndim, bool)
    in_plane[(1,) * (flags.ndim - 2)] = True
    groups, _ = ndimage.label(flags, in_plane)
    small = np.bincount(groups.ravel()) < 1 + math.log(RARELY) / math.log(decay)
    return flags & small[groups]
