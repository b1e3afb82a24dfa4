"""The noise's variance against brightness, and how well a model's law fits it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tvrestore.arrays import Floats

FAINTEST = 1e-4  # of the largest variance, measured or fitted: less counts as this, so zero matches zero
PARAMETER = 6.0  # the misfit, which is about chi squared, that one more parameter must save
FREEDOM = 4  # degrees of the Student's t that the errors are taken to follow


@dataclass(frozen=True)
class Curve:
    """Measured points, with the inverse variance of each one's logarithm."""

    light: Floats
    variance: Floats
    trust: Floats
    darkest: float
    """The least light in any channel. The points are means, so it may lie far below them."""

    def misfit(self, variance: Floats) -> float:
        return float(self._cost(self._errors(variance)))

    def fit(self, shape: Floats) -> tuple[float, float]:
        """The multiple of `shape` that fits, and its misfit."""
        if not (self.variance.any() and shape.max() > 0):
            return 0.0, 0.0 if shape.max() > 0 else np.inf
        logs = self._errors(shape)
        trials = np.add.outer(logs, np.linspace(-0.15, 0.15, 21)).ravel()
        misfits = self._cost(logs - trials[:, None])
        return float(np.exp(trials[np.argmin(misfits)])), float(misfits.min())

    def best_shift(self, misfit: Callable[[float], float]) -> float:
        """What to add to the light to make it proportional to the variance.

        A negative shift is a sensor's black level, which is believed only if no other comes near. No light
        can be restored below it, so it lies under the `darkest`.
        """
        least, top = float(self.light.min()), float(self.light.max())
        steps, darkest = np.geomspace(1e-4, 30, 50), min(least, self.darkest)
        plain = min([0.0, *(abs(top) * steps - min(least, 0))], key=misfit)
        raised = [
            shift for shift in max(top - darkest, darkest / 30) * steps - darkest if -darkest < shift < 0
        ]
        best = min(raised, key=misfit, default=plain)
        return float(best if misfit(plain) > misfit(best) + PARAMETER else plain)

    def _errors(self, variance: Floats) -> Floats:
        measured, given = (
            np.maximum(it, FAINTEST * abs(it.max()) + 1e-300) for it in (self.variance, variance)
        )
        return np.asarray(np.log(measured) - np.log(given))

    def _cost(self, errors: Floats) -> Floats:
        return np.asarray((FREEDOM + 1) * np.log1p(errors**2 * self.trust / FREEDOM).sum(axis=-1))
