"""A problem laid out for the papers' methods: on the blur's domain, and in units of the scene's range."""

import math

import numpy as np
from numpy.typing import DTypeLike

from tvrestore.arrays import Floats
from tvrestore.methods.method import Feature
from tvrestore.physics.operator import Operator
from tvrestore.physics.problem import Problem

FINEST_SINGLE = 1e-4  # noise under this share of the brightest value is solved in float64: float32 stalls
FARTHEST = 1e8  # in ranges of the scene; wilder outliers are cut to this, so that their powers stay finite
LEAST_RANGE = 4  # sigmas: the rules for the defaults were fitted on nothing noisier
TEXTBOOK = frozenset({Feature.BLUR, Feature.NO_BLUR, Feature.PERIODIC, Feature.SIGNED, Feature.STEPS})


def scene_range(problem: Problem) -> float:
    """The range that the defaults follow. For a scene that is nearly flat, the noise sets it."""
    stats = problem.stats
    return max(stats.bright - stats.dark, LEAST_RANGE * problem.sigma) or stats.span


class PaddedDomain:
    """The data and the blur on the domain where the image is solved. Intensities are divided by `unit`.

    `gap` widens an unknown boundary, for a method whose differences have to wrap round the domain.
    """

    def __init__(self, problem: Problem, *, gap: int = 0, dtype: DTypeLike | None = None) -> None:
        stats = problem.stats
        ends = (stats.dark, stats.bright) if problem.noise.outliers else (stats.low, stats.high)
        brightest = max(map(abs, ends))
        self.dtype = np.dtype(
            dtype or (np.float32 if problem.sigma > FINEST_SINGLE * brightest else np.float64)
        )
        self.unit = scene_range(problem)
        self._positive = problem.positive
        self._reach = FARTHEST * max(brightest, self.unit)
        self.blur = Operator(problem.kernel, problem.extent, problem.periodic, gap=gap, dtype=self.dtype)
        self.observed = self.lay_out(problem.observed)
        self.seen: Floats | None = None
        """1 where there is data and 0 elsewhere. None if there is data all over the domain."""
        if problem.data.known is not None or self.blur.shape != problem.extent:
            known = (
                np.ones(problem.observed.shape, bool) if problem.data.known is None else problem.data.known
            )
            self.seen = self.blur.embed(known.astype(self.dtype))

    def lay_out(self, image: Floats) -> Floats:
        """An image of the problem on the domain, with a guess round it."""
        return self.blur.extend((np.clip(image, -self._reach, self._reach) / self.unit).astype(self.dtype))

    def masked(self, values: Floats) -> Floats:
        """Sets `values` to zero, in place, where there is no data."""
        if self.seen is not None:
            values *= self.seen
        return values

    def change(self, new: Floats, old: Floats) -> float:
        """The papers' `|new - old| / |new|`. On a high background the range stands in for the pixels' size,
        or the first step would already look like the last."""
        size = min(float(np.linalg.norm(new.ravel())), math.sqrt(new.size))
        return float(np.linalg.norm((new - old).ravel())) / max(size, 1e-30)

    def restored(self, image: Floats) -> Floats:
        """An image on the domain as the problem wants it back."""
        result = np.multiply(self.blur.crop(image), self.unit, dtype=np.float64)
        return np.maximum(result, 0, out=result) if self._positive else result
