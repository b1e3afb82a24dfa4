"""Photon noise, alone or with a sensor's read noise."""

import math
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np
from scipy import ndimage

from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.errors import InputError
from tvrestore.image.sample import FINEST
from tvrestore.physics.noise.base import Noise, Proximal
from tvrestore.physics.noise.statistics import NoiseStatistics

FEWEST_PHOTONS = 1e-6  # keeps logarithms and quotients finite where nothing is predicted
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
    counts_light = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.peak == 0:
            raise InputError(
                f"`noise={self.form()}`: PEAK is the photon count at full scale, and cannot be 0."
            )

    @classmethod
    def fit(cls, noise_stats: NoiseStatistics) -> Self:
        return cls.reported(_peak(noise_stats, 0.0))

    def misfit(self, noise_stats: NoiseStatistics) -> float:
        """Every stored image has some read noise, if only that of rounding."""
        return super().misfit(noise_stats) if self.sigma else np.inf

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
        # A mean of zero uses no random number, so the sign of a round-off would shift all later draws.
        photons = np.maximum(clean, 1e-100) * self.peak
        countable = photons < MOST_PHOTONS
        return np.where(countable, rng.poisson(np.where(countable, photons, 0)), photons) / self.peak

    def deviations(self, light: Floats) -> Floats:
        return np.asarray(np.sqrt(self._photons(light)) / self.peak)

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
        in_window = fitted.PHOTON_WINDOW.photons
        if photons > in_window:  # one pixel is window enough
            return 1.0
        return float(np.clip(round(math.sqrt(in_window / photons)), 3, 41))

    def softened(self, width: float) -> Self:
        return replace(self, width=width)

    def clips(self, level: float) -> bool:
        """A count of zero is a measurement."""
        return level * self.peak > 1

    def in_units(self, unit: float) -> Self:
        return replace(self, level=(self.peak * unit,))

    def proximal(self, predicted: Floats, observed: Floats, step: Floats) -> Proximal:
        """The positive root of `v^2 + (step * peak - point) v - step * peak * observed`, after the shift."""
        if not self.exact_proximal:
            near, _, spare = fitted.PHOTON_WINDOW
            around = ndimage.uniform_filter(predicted, round(self.width) | 1, mode="wrap", axes=(-2, -1))
            # Without the nearest pixels' share, the noise on thin bright things would be left as specks.
            around += near * (ndimage.uniform_filter(predicted, 3, mode="wrap", axes=(-2, -1)) - around)
            # The spare photons keep a lone one in the dark from passing for a star.
            padded = np.maximum(around, -self.shift) + spare / self.peak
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
    is_cut: bool = False
    """Whether the read noise is several photons and several levels, so that a zero is no count."""

    name = "poisson-gaussian"
    level_names = ("PEAK", "SIGMA")
    parameters = 2
    counts_light = False
    stand_in = "gaussian"

    @classmethod
    def fit(cls, noise_stats: NoiseStatistics) -> Self:
        shift = _shift(noise_stats)
        peak = _peak(noise_stats, shift)
        read = max(math.sqrt(max(shift, 0) / peak), noise_stats.sample.least_noise)
        return cls.reported(peak, read).completed(noise_stats)

    def completed(self, noise_stats: NoiseStatistics) -> Self:
        """A black level must show in how the noise grows with the light, and not only in its amount."""
        is_cut = self.sigma * self.peak >= 2 and self.sigma > 3 * noise_stats.sample.quantum
        curve, plain = noise_stats.curve, replace(self, black=0.0, is_cut=is_cut)
        if _shift(noise_stats) >= 0:
            return plain
        shift = curve.best_shift(lambda shift: curve.misfit((curve.light + shift) / self.peak))
        return replace(self, black=plain.shift - shift) if shift < 0 else plain

    @property
    def sigma(self) -> float:
        return self.level[1]

    @property
    def shift(self) -> float:
        return self.peak * self.sigma**2 - self.black

    def clips(self, level: float) -> bool:
        return self.is_cut or super().clips(level)

    def in_units(self, unit: float) -> Self:
        return replace(self, level=(self.peak * unit, self.sigma / unit), black=self.black / unit)

    def sample(self, clean: Floats, rng: np.random.Generator) -> Floats:
        return super().sample(clean, rng) + self.sigma * rng.standard_normal(clean.shape)

    def drawn(self, clean: Floats, low: float, high: float, rng: np.random.Generator) -> Floats:
        return super().sample(clean + self.shift, rng) - self.shift


def _shift(noise_stats: NoiseStatistics) -> float:
    curve = noise_stats.curve
    return curve.best_shift(lambda shift: curve.fit(curve.light + shift)[1])


def _peak(noise_stats: NoiseStatistics, shift: float) -> float:
    faintest = (noise_stats.sample.least_noise or FINEST) ** 2 / (abs(noise_stats.sample.high) or 1) / 100
    return 1 / max(noise_stats.curve.fit(noise_stats.curve.light + shift)[0], faintest)
