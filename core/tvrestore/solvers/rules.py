"""Fitted power laws: from a few numbers that describe a problem to a weight or a penalty."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft

from tvrestore.arrays import Floats
from tvrestore.model.operator import wrapped
from tvrestore.solvers.problem import Problem

# The rules are not carried far beyond the problems on which they were fitted.
DETAIL_RANGE = (0.1, 100.0)
LEAST_SHARPNESS = 0.03
LEAST_PASSED = 0.02
PASS_LEVEL = 1e-2  # of the power: a frequency that the blur weakens below this counts as lost


@dataclass(frozen=True)
class Situation:
    detail: float
    """The scene's detail, in sigmas of the noise."""
    sharpness: float
    """The kernel's Euclidean norm: 1 for no blur."""
    passed: float
    """The share of frequencies that survive the blur."""
    missing: float
    """The share of pixels that the noise destroys."""

    @classmethod
    def of(cls, problem: Problem) -> Self:
        kernel = np.ones((1, 1)) if problem.kernel is None else problem.kernel
        return cls(
            float(np.clip(problem.scene.detail / problem.sigma, *DETAIL_RANGE)),
            max(problem.sharpness, LEAST_SHARPNESS),
            max(_passed(kernel), LEAST_PASSED),
            min(problem.noise.lost_share, 0.8),
        )

    def rule(self, constants: tuple[float, ...]) -> float:
        """A factor, times `detail`, `sharpness`, `passed`, `exp(missing)` and faintness, each to a power.

        Faintness is `1 / detail` where that is above 1.
        """
        bases = (self.detail, self.sharpness, self.passed, math.exp(self.missing), max(1 / self.detail, 1))
        return float(constants[0] * math.prod(map(math.pow, bases, constants[1:])))


def _passed(kernel: Floats) -> float:
    power = np.abs(fft.rfftn(wrapped(kernel, (128 if kernel.ndim == 2 else 32,) * kernel.ndim))) ** 2
    return float(np.mean(power / (power + PASS_LEVEL)))
