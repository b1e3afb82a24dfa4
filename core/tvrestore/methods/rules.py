"""Fitted power laws: from a few numbers that describe a problem to a weight or a penalty."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft

from tvrestore.arrays import Floats
from tvrestore.physics.operator import wrapped
from tvrestore.physics.problem import Problem
from tvrestore.quantities import Record

# The rules are not carried far beyond the problems on which they were fitted.
DETAIL_RANGE = (0.1, 100.0)
LEAST_SHARPNESS = 0.03
LEAST_PASSED = 0.02
PASS_LEVEL = 1e-2  # of the power: a frequency that the blur weakens below this counts as lost


@dataclass(frozen=True)
class Features:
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
            float(np.clip(problem.detail, *DETAIL_RANGE)),
            max(problem.sharpness, LEAST_SHARPNESS),
            max(_passed(kernel), LEAST_PASSED),
            min(problem.noise.lost_share, 0.8),
        )

    def rule(self, law: Record) -> float:
        """A factor, times `detail`, `sharpness`, `passed`, `exp(missing)` and faintness, each to a power.

        Faintness is `1 / detail` where that is above 1.
        """
        return float(
            law.factor
            * self.detail**law.detail
            * self.sharpness**law.sharpness
            * self.passed**law.passed
            * math.exp(self.missing * law.missing)
            * max(1 / self.detail, 1) ** law.faintness
        )


def _passed(kernel: Floats) -> float:
    power = np.abs(fft.rfftn(wrapped(kernel, (128 if kernel.ndim == 2 else 32,) * kernel.ndim))) ** 2
    return float(np.mean(power / (power + PASS_LEVEL)))
