"""Additive Laplace noise, whose likelihood is the absolute residual."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.physics.noise.base import Noise, Proximal
from tvrestore.physics.noise.statistics import NoiseStatistics, quiet_deviation

EQUIVALENT_SIGMA = 1.35  # in scales: between the Fisher information's 1 and the standard deviation's 1.41
OF_DIFFERENCES = 1.2  # scales that `quiet_deviation` reads: root 2, less what its mean leaves of heavy tails


@dataclass(frozen=True)
class Laplace(Noise):
    """Softened, the penalty is Huber's: a parabola within `width - 1` scales of zero."""

    width: float = 1.0

    name = "laplace"
    level_names = ("SCALE",)
    kinds = (name,)
    stand_in = "gaussian"

    @classmethod
    def fit(cls, noise_stats: NoiseStatistics) -> Self:
        """A single cell hardly tells this noise from Gaussian, so its amplitude may be the deviation."""
        sample = noise_stats.sample
        usable = sample.known & (sample.values > sample.low) & (sample.values < sample.high)
        return cls.reported(
            min(noise_stats.sigma, quiet_deviation(sample.values, usable) / OF_DIFFERENCES or np.inf)
        )

    @property
    def scale(self) -> float:
        return self.level[0]

    @property
    def information(self) -> float:
        return EQUIVALENT_SIGMA**2

    @property
    def understated(self) -> float:
        """The mean of `precision` times the squared noise. A convex penalty shuts no pixel out."""
        knee = self._knee / self.scale
        return (-2 * math.expm1(-knee) - knee * math.exp(-knee)) / -math.expm1(-knee)

    def sample(self, clean: Floats, rng: np.random.Generator) -> Floats:
        return clean + rng.laplace(0, self.scale, clean.shape)

    def deviations(self, light: Floats) -> Floats:
        return np.full_like(light, EQUIVALENT_SIGMA * self.scale)

    def penalty(self, predicted: Floats, observed: Floats) -> Floats:
        size = np.abs(predicted - observed)
        core = np.minimum(size, self._knee)
        return np.asarray(self._slope * (size - core + core**2 / (2 * self._knee)))

    def precision(self, predicted: Floats, observed: Floats) -> Floats:
        return self._slope / np.maximum(np.abs(predicted - observed), self._knee)

    def in_units(self, unit: float) -> Self:
        return replace(self, level=(self.scale / unit,))

    def usual_softening(self, intensity: float) -> float:
        return fitted.LAPLACE_SOFTENING

    def softened(self, width: float) -> Self:
        return replace(self, width=width)

    def proximal(self, predicted: Floats, observed: Floats, step: Floats) -> Proximal:
        reach = step * self._slope
        share = reach / (reach + self._knee)
        return lambda point: point - np.minimum(np.maximum((point - observed) * share, -reach), reach)

    @property
    def _knee(self) -> float:
        return max(self.width - 1, 1e-9) * self.scale

    @property
    def _slope(self) -> float:
        """Keeps the mean curvature, under this noise, at the Fisher information whatever the knee."""
        return self._knee / -math.expm1(-self._knee / self.scale) / self.scale**2
