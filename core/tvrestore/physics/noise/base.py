"""What every noise model knows about itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from tvrestore.arrays import Flags, Floats
from tvrestore.errors import InputError
from tvrestore.image.sample import Sample
from tvrestore.image.transfer import Domain
from tvrestore.operators.filling import fill
from tvrestore.physics.noise.levels import PARAMETER
from tvrestore.physics.noise.statistics import NoiseStatistics
from tvrestore.quantities import rounded

LARGEST = 1e100  # a level whose square and products still fit a float64

Proximal = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Noise(ABC):
    """A noise model at one level. Intensities are fractions of full scale."""

    level: tuple[float, ...]

    name: ClassVar[str]
    level_names: ClassVar[tuple[str, ...]]
    additive: ClassVar[bool] = True
    """Whether the noise is the same at every brightness."""
    outliers: ClassVar[bool] = False
    """Whether some pixels are far off, with nothing but their neighbours to show it."""
    quadratic: ClassVar[bool] = False
    """Whether `penalty` is half the squared residual, in units of `deviation`."""
    by_level_map: ClassVar[bool] = False
    """Whether solvers take it as Gaussian noise, with the `deviations` of the smoothed image as its level."""
    counts_light: ClassVar[bool] = False
    """Whether it holds only for intensities from zero up."""
    kinds: ClassVar[tuple[str, ...]] = ("white", "correlated")
    """What the network in `estimator` calls it."""
    parameters: ClassVar[int] = 1
    stand_in: ClassVar[str | None] = None
    """A model that will do in its place, for a method that cannot take this one."""

    def __post_init__(self) -> None:
        if min(self.level) < 0:
            raise InputError(f"`noise={self.form()}`: the level cannot be negative.")
        if max(self.level) > LARGEST and not self.counts_light:
            raise InputError(f"`noise={self.form()}`: {max(self.level):g} is too large a level to work with.")

    @classmethod
    def form(cls) -> str:
        return f"{cls.name}:{','.join(cls.level_names)}"

    @classmethod
    def reported(cls, *level: float) -> Self:
        """At a level that is cut to the digits which are reported."""
        return cls(tuple(map(rounded, level)))

    @classmethod
    def fit(cls, noise_stats: NoiseStatistics) -> Self:
        return cls.reported(noise_stats.sigma)

    def misfit(self, noise_stats: NoiseStatistics) -> float:
        """The score by which models of one kind are compared."""
        curve = noise_stats.curve
        if self.clips(noise_stats.sample.low) and noise_stats.is_counted:
            return np.inf
        return curve.misfit(self.deviations(curve.light) ** 2) + PARAMETER * self.parameters

    def completed(self, noise_stats: NoiseStatistics) -> Self:
        """With what its spec leaves out. That comes from the image, so a spec pasted back gives the same."""
        return self

    @property
    def spread(self) -> float | None:
        """If `cleaned` data have no bias and light tails: their standard deviation, over `deviation`."""
        return 1.0 if self.quadratic or not self.additive else None

    @property
    def understated(self) -> float:
        """The variance of what passes a data step, over that which `precision` implies."""
        return 1.0

    def stabilised(self, sample: Sample) -> "tuple[Domain, Noise] | None":
        """Numbers in which an unblurred image is better restored, and what the noise becomes there."""
        return None

    def sample(self, clean: Floats, rng: np.random.Generator) -> Floats:
        """A noisy copy of `clean`, not clipped."""
        return clean + self.deviations(clean) * rng.standard_normal(clean.shape)

    def drawn(self, clean: Floats, low: float, high: float, rng: np.random.Generator) -> Floats:
        """As `sample`, with all that `completed` adds, for an image that runs from `low` to `high`."""
        return self.sample(clean, rng)

    @abstractmethod
    def deviations(self, light: Floats) -> Floats:
        """The standard deviation of a Gaussian noise that hides as much of pixels this bright."""

    def deviation(self, intensity: float) -> float:
        return float(self.deviations(np.array([intensity], np.float64))[0])

    def penalty(self, predicted: Floats, observed: Floats) -> Floats:
        """The negative log-likelihood of each pixel, taken as zero where the prediction is exact."""
        return self.precision(predicted, observed) * (predicted - observed) ** 2 / 2

    def precision(self, predicted: Floats, observed: Floats) -> Floats:
        """Splits the gradient of `penalty` as `precision * predicted - precision * observed`."""
        return np.asarray(1 / self.deviations(predicted) ** 2)

    @abstractmethod
    def in_units(self, unit: float) -> Self:
        """The same noise, for intensities that were divided by `unit`."""

    @property
    def scale(self) -> float:
        """The factor from `penalty` to the usual data term, beside which `weight` is stated.

        For Gaussian noise that term is half the squared residual, so the factor is sigma squared.
        """
        return self.deviation(1) ** 2

    def proximal(self, predicted: Floats, observed: Floats, step: Floats) -> Proximal:
        """The map from a point to the minimiser of `step * penalty(v) + (v - point)^2 / 2`.

        Here the penalty is replaced by the parabola that has its slope at `predicted`. Made afresh as the
        prediction moves, that leads to the same solution. A model with a closed form overrides this.
        """
        pull = step * self.precision(predicted, observed)
        gain = 1 / (1 + pull)
        offset = pull * gain * observed
        return lambda point: point * gain + offset

    def destroyed(self, observed: Floats, low: float, high: float) -> Flags | None:
        """Pixels that say nothing about the scene, given the image's least and greatest value."""
        return None

    def first_guess(
        self, observed: Floats, known: Flags | None, low: float, high: float
    ) -> tuple[Floats, Flags | None]:
        """A picture that outliers do not spoil, and the pixels that are measurements (None for all)."""
        destroyed = self.destroyed(observed, low, high)
        if destroyed is None:
            return self.cleaned(observed), known
        known = ~destroyed if known is None else known & ~destroyed
        return fill(observed, known, (low + high) / 2), known

    def cleaned(self, observed: Floats) -> Floats:
        """The image without its outliers, roughly: a start for a likelihood that is not convex."""
        return observed

    @property
    def information(self) -> float:
        """The mean curvature of `penalty`, times the square of `deviation`: 1 for Gaussian noise."""
        return 1.0

    @property
    def lost_share(self) -> float:
        """The share of pixels that the noise destroys."""
        return 0.0

    def clips(self, level: float) -> bool:
        """Whether pixels that pile up at `level` could have been pushed past it by this noise."""
        return True

    @property
    def exact_proximal(self) -> bool:
        """Whether `proximal` does not depend on the prediction."""
        return not self.outliers

    def usual_softening(self, intensity: float) -> float:
        """The `width` for `softened` that restores best, in a picture this bright."""
        return 1.0

    def softened(self, width: float) -> Self:
        """A likelihood whose core is `width` times as wide, for a prediction that is itself in error."""
        return self
