"""What every noise model knows about itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from tvrestore.arrays import Flags, Floats
from tvrestore.errors import InputError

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

    def __post_init__(self) -> None:
        if min(self.level) < 0:
            raise InputError(f"`noise={self.form()}`: the level cannot be negative.")

    @classmethod
    def form(cls) -> str:
        return f"{cls.name}:{','.join(cls.level_names)}"

    @abstractmethod
    def sample(self, clean: Floats, rng: np.random.Generator) -> Floats:
        """A noisy copy of `clean`, not clipped."""

    @abstractmethod
    def deviation(self, intensity: float) -> float:
        """The standard deviation of a Gaussian noise that hides as much of a pixel this bright."""

    @abstractmethod
    def penalty(self, predicted: Floats, observed: Floats) -> Floats:
        """The negative log-likelihood of each pixel, taken as zero where the prediction is exact."""

    @abstractmethod
    def precision(self, predicted: Floats, observed: Floats) -> Floats:
        """Splits the gradient of `penalty` as `precision * predicted - precision * observed`."""

    @abstractmethod
    def in_units(self, unit: float) -> Self:
        """The same noise, for intensities that were divided by `unit`."""

    @property
    @abstractmethod
    def scale(self) -> float:
        """The factor from `penalty` to the usual data term, beside which `weight` is stated.

        For Gaussian noise that term is half the squared residual, so the factor is sigma squared.
        """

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
