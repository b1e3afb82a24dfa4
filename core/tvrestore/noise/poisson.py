"""Photon noise, alone or with a sensor's read noise."""

import math
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Floats
from tvrestore.errors import InputError
from tvrestore.noise.base import Noise, Proximal

FEWEST_PHOTONS = 1e-6  # keeps logarithms and quotients finite where nothing is predicted
# These three trade lost light against specks. Fitted on simulated fluorescence, at 0.8 and 4 photons a pixel.
NEAR_SHARE = 0.4
WINDOW_PHOTONS = 150.0  # in the square over which a softened variance is taken
SPARE_PHOTONS = 0.1  # added to that variance, or a lone photon in the dark would pass for a star
MOST_PHOTONS = 1e15  # past this a Poisson draw overflows, and the noise is too small to store


@dataclass(frozen=True)
class Poisson(Noise):
    """`level` is the photon count at full scale.

    With few photons the exact likelihood loses light: a pixel that is smoothed down has a smaller variance,
    and its excess counts for less than its neighbours' lack. Softened, the variance comes from the mean
    prediction over `width` pixels across, and the light is kept.
    """

    width: float = field(default=1.0, kw_only=True)

    name = "poisson"
    level_names: ClassVar[tuple[str, ...]] = ("PEAK",)
    additive = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.peak == 0:
            raise InputError(
                f"`noise={self.form()}`: PEAK is the photon count at full scale, and cannot be 0."
            )

    @property
    def peak(self) -> float:
        return self.level[0]

    @property
    def sigma(self) -> float:
        return 0.0

    @property
    def shift(self) -> float:
        """What is added to an intensity to make it proportional to its variance."""
        return 0.0

    @property
    def scale(self) -> float:
        return 1 / self.peak + self.sigma**2

    def sample(self, clean: Floats, rng: np.random.Generator) -> Floats:
        photons = np.maximum(clean, 0) * self.peak
        countable = photons < MOST_PHOTONS
        return np.where(countable, rng.poisson(np.where(countable, photons, 0)), photons) / self.peak

    def deviation(self, intensity: float) -> float:
        return math.sqrt(max(intensity + self.shift, FEWEST_PHOTONS / self.peak) / self.peak)

    def penalty(self, predicted: Floats, observed: Floats) -> Floats:
        mean, counted = self._photons(predicted), self._photons(observed)
        return mean - counted - counted * np.log(mean / counted)

    def precision(self, predicted: Floats, observed: Floats) -> Floats:
        return self.peak**2 / self._photons(predicted)

    @property
    def exact_proximal(self) -> bool:
        return self.width == 1

    def usual_softening(self, intensity: float) -> float:
        photons = max((intensity + self.shift) * self.peak, 1e-3)
        if photons > WINDOW_PHOTONS:  # one pixel is window enough
            return 1.0
        return float(np.clip(round(math.sqrt(WINDOW_PHOTONS / photons)), 3, 41))

    def softened(self, width: float) -> Self:
        return replace(self, width=width)

    def clips(self, level: float) -> bool:
        """A count of zero is a measurement."""
        return (level + self.shift) * self.peak > 1

    def in_units(self, unit: float) -> Self:
        return replace(self, level=(self.peak * unit,))

    def proximal(self, predicted: Floats, observed: Floats, step: Floats) -> Proximal:
        """The positive root of `v^2 + (step * peak - point) v - step * peak * observed`, after the shift."""
        if not self.exact_proximal:
            around = ndimage.uniform_filter(predicted, round(self.width) | 1, mode="wrap", axes=(-2, -1))
            # Without the nearest pixels' share, the noise on thin bright things would be left as specks.
            around += NEAR_SHARE * (ndimage.uniform_filter(predicted, 3, mode="wrap", axes=(-2, -1)) - around)
            padded = np.maximum(around, -self.shift) + SPARE_PHOTONS / self.peak
            return super().proximal(padded, observed, step)
        pull = step * self.peak
        product = 4 * pull * np.maximum(observed + self.shift, 0)
        free = step == 0

        def root(point: Floats) -> Floats:
            middle = point + (self.shift - pull)
            distance = np.sqrt(middle * middle + product) + np.abs(middle)
            # The second form avoids subtracting nearly equal numbers.
            shifted = np.where(middle > 0, distance, product / np.maximum(distance, 1e-30)) / 2
            return np.where(free, point, shifted - self.shift)

        return root

    def _photons(self, intensity: Floats) -> Floats:
        return np.maximum((intensity + self.shift) * self.peak, FEWEST_PHOTONS)


@dataclass(frozen=True)
class PoissonGaussian(Poisson):
    """Shot noise plus read noise. The likelihood is the usual shifted Poisson one, of the same variance."""

    black: float = 0.0
    """What the sensor reads with no light."""

    name = "poisson-gaussian"
    level_names = ("PEAK", "SIGMA")

    @property
    def sigma(self) -> float:
        return self.level[1]

    @property
    def shift(self) -> float:
        return self.peak * self.sigma**2 - self.black

    def in_units(self, unit: float) -> Self:
        return replace(self, level=(self.peak * unit, self.sigma / unit), black=self.black / unit)

    def sample(self, clean: Floats, rng: np.random.Generator) -> Floats:
        return super().sample(clean, rng) + self.sigma * rng.standard_normal(clean.shape)
