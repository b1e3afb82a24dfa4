"""Additive Gaussian noise."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tvrestore.arrays import Floats
from tvrestore.physics.noise.base import Noise


@dataclass(frozen=True)
class Gaussian(Noise):
    name = "gaussian"
    level_names = ("SIGMA",)
    quadratic = True
    stand_in = "cauchy"

    def deviations(self, light: Floats) -> Floats:
        return np.full_like(light, self.level[0])

    def in_units(self, unit: float) -> Self:
        return replace(self, level=(self.level[0] / unit,))
