"""Multiplicative gamma noise of mean 1, as in radar and ultrasound."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from tvrestore.arrays import Floats
from tvrestore.errors import InputError
from tvrestore.image.sample import Sample
from tvrestore.image.transfer import Domain
from tvrestore.physics.noise.base import Noise
from tvrestore.physics.noise.statistics import NoiseStatistics

MOST_LOOKS = 64  # that are guessed unasked: fainter noise in proportion to the light is a picture's texture
DEEPEST = 30.0  # in the logarithm: a larger residual would overflow


@dataclass(frozen=True)
class Speckle(Noise):
    """The variance is the square of the intensity over the number of looks."""

    name = "speckle"
    level_names = ("LOOKS",)
    additive = False
    by_level_map = True
    counts_light = True
    parameters = 3  # it has one, but over a narrow range photons on an offset look the same, and are commoner
    stand_in = "gaussian"

    def __post_init__(self) -> None:
        if self.level[0] <= 0:
            raise InputError(f"`noise={self.form()}`: LOOKS must be more than zero.")

    @classmethod
    def fit(cls, noise_stats: NoiseStatistics) -> Self:
        return cls.reported(1 / max(noise_stats.curve.fit(noise_stats.curve.light**2)[0], 1e-9))

    def misfit(self, noise_stats: NoiseStatistics) -> float:
        is_possible = (
            self.level[0] <= MOST_LOOKS and noise_stats.sample.low >= 0 and not noise_stats.sample.clipped[0]
        )
        return super().misfit(noise_stats) if is_possible else np.inf

    def sample(self, clean: Floats, rng: np.random.Generator) -> Floats:
        return clean * rng.gamma(self.level[0], 1 / self.level[0], clean.shape)

    def deviations(self, light: Floats) -> Floats:
        return np.asarray(np.abs(light) / self.level[0] ** 0.5)

    def in_units(self, unit: float) -> Self:
        return self

    def stabilised(self, sample: Sample) -> tuple[Domain, Noise]:
        lit = sample.values[sample.known & (sample.values > 0)]
        return Logarithm(float(lit.min()) / 2 if lit.size else 1e-30), LogSpeckle(self.level)


@dataclass(frozen=True)
class Logarithm:
    """Where speckle is additive. Zero, which has no logarithm, is read as `least`."""

    least: float

    def forward(self, stored: Floats) -> Floats:
        return np.asarray(np.log(np.maximum(stored, self.least)))

    def inverse(self, working: Floats) -> Floats:
        return np.asarray(np.exp(working))


@dataclass(frozen=True)
class LogSpeckle(Noise):
    """The logarithm of speckle, which has Fisher and Tippett's distribution. Its likelihood has no bias."""

    unit: float = 1.0

    name = Speckle.name
    level_names = Speckle.level_names
    exact_proximal = False

    def deviations(self, light: Floats) -> Floats:
        return np.full_like(light, self.level[0] ** -0.5 / self.unit)

    @property
    def spread(self) -> float:
        return float(np.sqrt(self.level[0] * special.polygamma(1, self.level[0])))

    def penalty(self, predicted: Floats, observed: Floats) -> Floats:
        excess = self._excess(predicted, observed)
        return np.asarray(self.level[0] * (np.expm1(excess) - excess))

    def precision(self, predicted: Floats, observed: Floats) -> Floats:
        return np.asarray(self.level[0] * self.unit**2 * special.exprel(self._excess(predicted, observed)))

    def cleaned(self, observed: Floats) -> Floats:
        return observed + float(np.log(self.level[0]) - special.digamma(self.level[0])) / self.unit

    def in_units(self, unit: float) -> Self:
        return replace(self, unit=self.unit * unit)

    def clips(self, level: float) -> bool:
        return False

    def _excess(self, predicted: Floats, observed: Floats) -> Floats:
        return np.asarray(np.minimum((observed - predicted) * self.unit, DEEPEST))
