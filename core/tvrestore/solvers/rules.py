"""Fitted power laws: from a few numbers that describe a problem to a weight or a penalty."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft

from tvrestore.arrays import Floats
from tvrestore.operators.convolution import wrapped
from tvrestore.solvers.base import Problem

# The rules are not carried far beyond the problems on which they were fitted.
DETAIL_RANGE = (0.1, 100.0)
LEAST_SHARPNESS = 0.03
LEAST_PASSED = 0.02
PASS_LEVEL = 1e-2  # of the power: a frequency that the blur weakens below this counts as lost


@dataclass(frozen=True)
class Situation:
    detail: float
    """The survey's detail, in sigmas of the noise."""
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
            float(np.clip(problem.survey.detail / problem.sigma, *DETAIL_RANGE)),
            max(problem.sharpness, LEAST_SHARPNESS),
            max(_passed(kernel), LEAST_PASSED),
            min(problem.noise.lost_share, 0.8),
        )


@dataclass(frozen=True)
class Rule:
    """`factor` times each number of a situation to the power given here.

    `missing` multiplies in `exp(missing * share)`, and `faint` is a further power of `1 / detail` below 1.
    """

    factor: float
    detail: float
    sharpness: float
    passed: float
    missing: float
    faint: float = 0.0

    def __call__(self, at: Situation) -> float:
        powers = at.detail**self.detail * at.sharpness**self.sharpness * at.passed**self.passed
        powers *= min(at.detail, 1) ** -self.faint
        return float(self.factor * powers * math.exp(self.missing * at.missing))


def _passed(kernel: Floats) -> float:
    power = np.abs(fft.rfftn(wrapped(kernel, (128 if kernel.ndim == 2 else 32,) * kernel.ndim))) ** 2
    return float(np.mean(power / (power + PASS_LEVEL)))
