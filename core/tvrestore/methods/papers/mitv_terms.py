"""MITV's data terms, each with its gradient split into two parts (Chan, Liang and Ma 2011, section 3.2)."""

from abc import ABC, abstractmethod

import numpy as np

from tvrestore.arrays import Floats
from tvrestore.methods.papers.domain import PaddedDomain
from tvrestore.physics.noise import Poisson


class Term(ABC):
    """A data term on a domain. `factor` takes its values back to the problem's units."""

    factor: float

    def __init__(self, domain: PaddedDomain) -> None:
        self.domain, self.observed = domain, domain.observed
        self.unseen: Floats | None = None
        """The share of each pixel's light that falls where there is no data."""
        if domain.seen is not None:
            self.unseen = np.maximum(domain.blur.correlate(1 - domain.seen), 0)

    @abstractmethod
    def penalty(self, predicted: Floats) -> Floats:
        """Minus the paper's `l`, for each pixel."""

    @abstractmethod
    def split(self, predicted: Floats) -> tuple[Floats, Floats]:
        """New arrays `(up, down)`, such that the gradient with respect to the image is `down - up`."""

    @abstractmethod
    def inertia(self, image: Floats) -> Floats | float:
        """What a pixel's own data add to both parts, where they are met exactly."""

    def value(self, predicted: Floats) -> float:
        return float(self.domain.masked(self.penalty(predicted)).sum())

    def _back(self, values: Floats) -> Floats:
        """`A^T` of the values where there is data. It destroys them."""
        return self.domain.blur.correlate(self.domain.masked(values))


class Squares(Term):
    """Eqs. 3 and 22."""

    def __init__(self, domain: PaddedDomain) -> None:
        super().__init__(domain)
        self.factor = domain.unit**2
        self._up = self._back(self.observed.copy())

    def penalty(self, predicted: Floats) -> Floats:
        residual = predicted - self.observed
        residual *= residual
        residual *= 0.5
        return residual

    def split(self, predicted: Floats) -> tuple[Floats, Floats]:
        return self._up.copy(), self._back(predicted.copy())

    def inertia(self, image: Floats) -> Floats:
        return image


class Photons(Term):
    """Eqs. 4 and 23, less the constant that makes an exact fit cost nothing. Read noise shifts both sides."""

    def __init__(self, domain: PaddedDomain, noise: Poisson) -> None:
        super().__init__(domain)
        self.noise = noise.in_units(domain.unit)
        self.factor = noise.scale * self.noise.peak
        self.observed = np.maximum(self.observed, -self.noise.shift)

    def penalty(self, predicted: Floats) -> Floats:
        return self.noise.penalty(predicted, self.observed) / self.noise.peak

    def split(self, predicted: Floats) -> tuple[Floats, Floats]:
        precision = self.noise.precision(predicted, self.observed) / self.noise.peak
        up = self._back(precision * self.observed)
        if self.noise.shift:
            return up, self._back(precision * predicted)
        return up, np.ones_like(up) if self.unseen is None else 1 - self.unseen

    def inertia(self, image: Floats) -> Floats | float:
        return image / (image + self.noise.shift) if self.noise.shift else 1.0


class Huber(Term):
    """Eq. 5, rounded within `gamma` of zero. The paper's separation of type 1 is eq. 24."""

    def __init__(self, domain: PaddedDomain, gamma: float, separation: int) -> None:
        super().__init__(domain)
        self.factor = domain.unit
        self.gamma, self.separation = max(gamma / domain.unit, 1e-12), separation

    def penalty(self, predicted: Floats) -> Floats:
        distance = np.abs(predicted - self.observed)
        near = np.minimum(distance, self.gamma)
        return np.asarray(distance - near + near * near / (2 * self.gamma))

    def split(self, predicted: Floats) -> tuple[Floats, Floats]:
        shortfall = self.observed - predicted
        precision = 1 / np.maximum(np.abs(shortfall), self.gamma)
        if self.separation == 2:
            return self._back(precision * self.observed), self._back(precision * predicted)
        slope = precision * shortfall
        return self._back(np.maximum(slope, 0)), self._back(np.maximum(-slope, 0))

    def inertia(self, image: Floats) -> Floats | float:
        return image / self.gamma if self.separation == 2 else 1.0
