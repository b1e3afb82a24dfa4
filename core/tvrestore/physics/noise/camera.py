"""Noise that follows brightness along any smooth curve, as it does behind a camera's tone curve."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tvrestore.arrays import Floats
from tvrestore.physics.noise.base import Noise
from tvrestore.physics.noise.statistics import NoiseStatistics

KNOTS = 4
STIFFNESS = 3.0  # one over the variance by which the logarithm of the variance changes from knot to knot


@dataclass(frozen=True)
class Camera(Noise):
    """Gaussian, with its deviation given at evenly spaced intensities from LOW to HIGH, and level beyond."""

    name = "camera"
    level_names = ("LOW", "HIGH", *(f"S{at + 1}" for at in range(KNOTS)))
    parameters = KNOTS
    additive = False
    by_level_map = True
    stand_in = "gaussian"

    @classmethod
    def fit(cls, noise_stats: NoiseStatistics) -> Self:
        curve = noise_stats.curve
        low, high = max(curve.light.min(), 0), max(curve.light.max(), 0)
        hats = np.array(
            [np.interp(curve.light, np.linspace(low, high, KNOTS), peak) for peak in np.eye(KNOTS)]
        )
        steps = np.diff(np.eye(KNOTS), axis=0)
        normal = (hats * curve.trust) @ hats.T + STIFFNESS * steps.T @ steps
        logs = np.linalg.solve(normal, hats @ (curve.trust * np.log(curve.variance + 1e-300)))
        return cls.reported(low, high, *np.exp(logs / 2))

    def misfit(self, noise_stats: NoiseStatistics) -> float:
        """Whatever bent the curve has also correlated the noise. Without that, this law only fits texture."""
        return super().misfit(noise_stats) if noise_stats.is_surely_correlated else np.inf

    def deviations(self, light: Floats) -> Floats:
        low, high, *sigmas = self.level
        return np.asarray(np.interp(light, np.linspace(low, high, KNOTS), sigmas))

    def in_units(self, unit: float) -> Self:
        return replace(self, level=tuple(number / unit for number in self.level))
