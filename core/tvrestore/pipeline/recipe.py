"""Everything that is decided once for a channel, and then holds for each of its planes and tiles."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Flags, Floats
from tvrestore.image.transfer import Domain, Transfer
from tvrestore.methods.table import METHODS
from tvrestore.model.noise import Noise
from tvrestore.model.operator import Variation
from tvrestore.solvers.problem import Iterate, Problem, Scene
from tvrestore.solvers.settings import Settings

LEVEL_WIDTH = 2.0  # pixels over which brightness is averaged before the noise is read from it
LEAST_LEVEL = 0.08  # of the usual deviation: the solvers' penalties suit a level that stays within this


@dataclass(frozen=True)
class Sensor:
    """The noise in the stored numbers."""

    noise: Noise
    spectrum: Floats | None = None
    """Its amplitude in each band, as a multiple of the model's deviation."""
    usual_variance: float | None = None
    """With a variance map, that of the pixels which have the model's deviation."""

    def deviations(self, stored: Floats, variance: Floats | None) -> Floats:
        """At each pixel of `(channels, *space)`, as `(1, *space)`."""
        if variance is not None and self.usual_variance:
            return np.asarray(
                self.noise.deviation(1) * np.sqrt(variance.mean(axis=0, keepdims=True) / self.usual_variance)
            )
        return self.noise.deviations(smoothed(stored.mean(axis=0, keepdims=True)))


@dataclass(frozen=True)
class Recipe:
    method: str
    sensor: Sensor
    stored: Scene
    domain: Domain | None
    """The numbers that the solver works in, if they are not the stored ones."""
    noise: Noise
    scene: Scene
    spectrum: Floats | None
    """These three are as the solver sees them."""
    drift: float | None
    """If the solver takes the sensor's noise as a map of levels: the deviation that is level 1."""
    periodic: bool
    positive: bool
    spacing: tuple[float, ...] | None
    resolution: float | None
    settings: Settings
    kernel: Floats | None = None
    variation: Variation | None = None
    psf_error: float = 0.0
    weight: float = 0.0
    max_iter: int = 1
    tol: float = 0.0

    def problem(
        self,
        stored: Floats,
        known: Flags,
        holes: Flags | None = None,
        variance: Floats | None = None,
        share: Floats | None = None,
    ) -> Problem:
        """`stored` is finite. `share` is what averaging with other frames has left of each pixel's
        variance.
        """
        problem = Problem(
            stored if self.domain is None else self.domain.forward(stored),
            self.noise,
            self.scene,
            self.kernel,
            self.periodic,
            None if known.all() else known,
            self.positive,
            self.spacing,
            self.psf_error,
            self.variation,
            self.spectrum,
            holes=holes if holes is not None and holes.any() else None,
            resolution=self.resolution,
        )
        if self.drift is None:
            return problem
        level = self.sensor.deviations(stored, variance) / self.drift
        if isinstance(self.domain, Transfer):
            level = level * self.domain.slope(smoothed(stored.mean(axis=0, keepdims=True)))
        level = np.maximum(level if share is None else level * np.sqrt(share), LEAST_LEVEL).astype(np.float32)
        if variance is None:
            return replace(problem, level=level)
        smooth = np.exp(smoothed(np.log(level)))
        return replace(problem, level=smooth, weights=(smooth / level) ** 2)

    def iterates(self, problem: Problem) -> Iterator[Iterate]:
        """A flat image is its own answer, exactly, whatever the method."""
        level = problem.observed.flat[0]
        if (problem.observed == level).all() and (level >= 0 or not self.positive):
            return iter([Iterate(problem.observed, 0.0, 0.0)])
        return METHODS[self.method].iterate(problem, self.weight, self.settings)

    def to_stored(self, working: Floats) -> Floats:
        return working if self.domain is None else self.domain.inverse(working)


def smoothed(planes: Floats) -> Floats:
    return np.asarray(ndimage.gaussian_filter(planes, LEVEL_WIDTH, axes=(-2, -1), truncate=2.5))
