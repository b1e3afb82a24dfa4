"""Additive Cauchy noise: mostly small, now and then enormous."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.operators.despeckle import median_with_lines, with_strokes
from tvrestore.physics.noise.base import Noise

EQUIVALENT_SIGMA = 2.0  # in scales; the Fisher information gives 1.41, which no estimator here reaches


@dataclass(frozen=True)
class Cauchy(Noise):
    width: float = 1.0

    name = "cauchy"
    level_names = ("SCALE",)
    outliers = True
    kinds = (name,)

    @property
    def gamma(self) -> float:
        return self.level[0]

    @property
    def scale(self) -> float:
        return self.gamma**2 / 2

    @property
    def information(self) -> float:
        return EQUIVALENT_SIGMA**2 / 2

    def sample(self, clean: Floats, rng: np.random.Generator) -> Floats:
        return clean + self.gamma * rng.standard_cauchy(clean.shape)

    def deviations(self, light: Floats) -> Floats:
        return np.full_like(light, EQUIVALENT_SIGMA * self.gamma)

    def penalty(self, predicted: Floats, observed: Floats) -> Floats:
        return self._gain * np.log1p(((predicted - observed) / (self.width * self.gamma)) ** 2)

    def precision(self, predicted: Floats, observed: Floats) -> Floats:
        return 2 * self._gain / ((self.width * self.gamma) ** 2 + (predicted - observed) ** 2)

    def cleaned(self, observed: Floats) -> Floats:
        line, stroke, tolerance = (scales * self.gamma for scales in fitted.CAUCHY_START)
        return with_strokes(median_with_lines(observed, line), observed, stroke, tolerance)

    def usual_softening(self, intensity: float) -> float:
        return fitted.CAUCHY_SOFTENING

    def softened(self, width: float) -> Self:
        return replace(self, width=width)

    @property
    def _gain(self) -> float:
        """Keeps the mean curvature of a widened penalty, under this noise, at the Fisher information."""
        return (1 + self.width) ** 2 / 4

    def in_units(self, unit: float) -> Self:
        return replace(self, level=(self.gamma / unit,))
