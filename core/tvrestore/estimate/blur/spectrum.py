"""How well a kernel explains a picture's power spectrum.

A sharp picture's spectrum is smooth: nearly a power law, with preferred directions. A blur multiplies it by
the kernel's own, which has dips and a fall that no such law has. Noise adds a known floor.

The constants in `fitted.SCENE_SPECTRUM`:
- `slope`: power falls as frequency to this exponent
- `softness`: pixels: the width of an edge in a sharp photograph, which is no part of the blur
- `octave_weight`: caps what each octave counts for, or the many high frequencies would decide alone
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.estimate.blur import grid
from tvrestore.estimate.blur.patch import Patch

# The sharp picture's law.
PIVOT = 0.08  # cycles per pixel about which the law tilts and bends
# How far pictures stray from the law in the log of power: wider trades bias for scatter.
LEVEL, TILT, BEND, SLANT = 100.0, 0.3, 0.1, 0.4

TAPER = 0.15  # share of each side that fades out, against leakage from the frame
FIT_STEPS = 4


@dataclass(frozen=True)
class Fit:
    cost: float
    misfit: Floats  # log of observed over expected power, weighted by what it says about the blur


class Spectrum:
    """The power spectrum of a patch's gradient, smoothed to resolve kernels of up to `size / 2` pixels."""

    def __init__(self, patch: Patch, size: int) -> None:
        self.shape = (size, size)
        line = _parzen(size - 1)
        self.lag_window = np.outer(line, line).astype(np.float32)
        down, across = grid.frequencies(self.shape)
        radius = np.hypot(down, across)
        self.used = radius > 1.5 / size
        radius, angle = radius[self.used], np.arctan2(down, across)[self.used]
        roughness, octave = grid.roughness(self.shape)[self.used], np.log(radius / PIVOT)

        observed = self._smoothed(_autocorrelation(patch, size - 1))
        self.noise = patch.sigma**2 * roughness
        # Where there is less noise than was stated, make up the difference: no kernel could explain a lack.
        lack = max(1 - float(np.quantile(observed / self.noise, 0.2)), 0)
        self.observed = observed + lack * self.noise
        self.law = (
            roughness
            * np.exp(-fitted.SCENE_SPECTRUM.slope * octave - fitted.SCENE_SPECTRUM.softness**2 * roughness)
        ).astype(np.float32)
        samples = float(patch.valid.sum()) / size**2 / 2
        self.weights = np.minimum(samples, fitted.SCENE_SPECTRUM.octave_weight / (radius * size) ** 2).astype(
            np.float32
        )

        terms = [(np.ones_like(octave), LEVEL), (octave, TILT), (octave**2, BEND)]
        for wave in (np.cos, np.sin):
            terms += [
                (wave(2 * angle), SLANT),
                (wave(4 * angle), SLANT),
                (wave(2 * angle) * octave, SLANT / 2),
            ]
        self.terms = np.stack([term for term, _ in terms]).astype(np.float32)
        self.stiffness = np.array([stray**-2 for _, stray in terms])

    def fit(self, kernel: Floats) -> Fit:
        """Fit the sharp picture's law under this blur, by Gauss-Newton steps on the log of power."""
        own = grid.power(grid.transfer(kernel, self.shape))
        blurred = self.law * self._smoothed(grid.near_origin(own, self.shape, len(self.lag_window)))
        amounts = np.zeros(len(self.terms))
        clear = self.weights * (self.observed > 3 * self.noise) + 1e-6
        amounts[0] = np.average(np.log(self.observed / blurred), weights=clear)
        for _ in range(FIT_STEPS):
            error, share = self._errors(blurred, amounts)
            normal = (self.terms * (self.weights * share**2)) @ self.terms.T + np.diag(self.stiffness)
            amounts += np.linalg.solve(
                normal, self.terms @ (self.weights * share * error) - self.stiffness * amounts
            )
        error, share = self._errors(blurred, amounts)
        misfit = np.zeros(self.used.shape, np.float32)
        misfit[self.used] = error * share * np.sqrt(self.weights)
        return Fit(float(self.weights @ error**2 + self.stiffness @ amounts**2), misfit)

    def gain(self, kernel: Floats) -> float:
        """By what factor the misfit under this blur is less than that under none."""
        return self._unblurred_cost / self.fit(kernel).cost

    @cached_property
    def _unblurred_cost(self) -> float:
        return self.fit(np.ones((1, 1))).cost

    def _errors(self, blurred: Floats, amounts: Floats) -> tuple[Floats, Floats]:
        """The log of observed over expected power, and the share of the latter that is not noise."""
        signal = blurred * np.exp((amounts.astype(np.float32) @ self.terms).clip(-40, 40))
        return np.log(self.observed / (signal + self.noise)), signal / (signal + self.noise)

    def _smoothed(self, autocorrelation: Floats) -> Floats:
        return np.maximum(grid.transfer(autocorrelation * self.lag_window, self.shape).real[self.used], 1e-9)


def _autocorrelation(patch: Patch, size: int) -> Floats:
    """Of the gradient, faded out towards the frame and untrusted areas. Lone pixels count as filled in."""
    slopes = grid.differences(patch.pixels)[:, :-1, :-1]
    window = np.outer(*(_fade(side) for side in slopes.shape[1:]))
    holes = ndimage.maximum_filter(ndimage.minimum_filter(1 - patch.valid, 3), 9)
    window *= np.maximum(1 - ndimage.gaussian_filter(holes, 3)[:-1, :-1], 1e-3)
    slopes = (slopes - slopes.mean(axis=(1, 2), keepdims=True)) * window
    shape = tuple(fft.next_fast_len(side + size // 2, real=True) for side in window.shape)
    return grid.near_origin(grid.power(fft.rfft2(slopes, shape)).sum(axis=0) / (window**2).sum(), shape, size)


def _fade(side: int) -> Floats:
    inwards = 0.5 - np.abs((np.arange(side) + 0.5) / side - 0.5)
    return np.asarray(np.sin(np.pi / 2 * np.minimum(inwards / TAPER, 1)) ** 2)


def _parzen(size: int) -> Floats:
    """A window whose spectrum is never negative. (Importing scipy.signal for it would cost half a second.)"""
    away = np.abs(np.arange(size) - size // 2) / (size / 2)
    return np.where(away < 0.5, 1 - 6 * away**2 * (1 - away), 2 * (1 - away) ** 3)
