"""Frames with different blurs as one exposure with one PSF and white noise (Zackay and Ofek, 2017).

At each frequency a frame counts by the power that its blur has passed, so the frames fill each other's gaps.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from tvrestore.arrays import Complexes, Floats, Shape, within
from tvrestore.operators import bands
from tvrestore.operators.padding import faded
from tvrestore.physics.operator import wrapped

LEAST_POWER = 1e-4  # that a kernel is believed to pass: under this, the frames are simply averaged
FADE = 4  # kernels
MOST_GAIN = 2.0  # by which the sum is sharpened where it lacks a frame that `target` counts on
STIFFNESS = 0.3  # of the filter that undoes a kernel which was estimated, however faint the noise


class Spectra:
    """The transforms of kernels, and of planes that fade from each edge into the opposite one."""

    def __init__(self, extent: Shape, reach: int) -> None:
        self.shape = tuple(fft.next_fast_len(n + FADE * reach, real=True) for n in extent[-2:])
        self._window = tuple(slice(n) for n in extent[-2:])

    def of(self, planes: Floats) -> Complexes:
        margins = [(0, n - own) for n, own in zip(self.shape, planes.shape[-2:], strict=True)]
        return np.asarray(fft.rfft2(faded(planes, [(0, 0)] * (planes.ndim - 2) + margins)))

    def of_kernel(self, kernel: Floats) -> Complexes:
        return np.asarray(fft.rfft2(wrapped(kernel, self.shape)))

    def planes(self, spectrum: Complexes) -> Floats:
        return within(fft.irfft2(spectrum, self.shape), self._window)


class Coadd:
    """A sum that grows frame by frame, and comes out blurred by `target`. Each is compared with `first`."""

    def __init__(self, first: Floats, kernel: Floats, target: Floats) -> None:
        self._spectra = Spectra(first.shape, max(target.shape))
        self._first, self._blur = self._spectra.of(first), self._spectra.of_kernel(kernel)
        self._target = self._spectra.of_kernel(target)
        self._total, self._power = np.zeros_like(self._first), np.zeros(self._blur.shape)

    def crossed(self, frame: Floats, kernel: Floats, precision: float) -> tuple[Floats, Floats, Floats]:
        """The first frame and this one, each under the other's blur, so that they should be the same.

        And by band, the noise of their difference over the first frame's.
        """
        spectra, blur = self._spectra, self._spectra.of_kernel(kernel)
        noise = bands.amplitudes(np.abs(blur) ** 2 + np.abs(self._blur) ** 2 / precision, spectra.shape)
        return spectra.planes(self._first * blur), spectra.planes(spectra.of(frame) * self._blur), noise

    def predicted(self, kernel: Floats) -> Floats:
        """The first frame as this kernel would show it. What its own blur erased is left as it is."""
        damping = STIFFNESS * bands.radius(self._spectra.shape) ** 2
        gain = self._spectra.of_kernel(kernel) * self._blur.conj() + damping
        return self._spectra.planes(self._first * gain / (np.abs(self._blur) ** 2 + damping))

    def add(self, frame: Floats, kernel: Floats, precision: float) -> None:
        """`precision` is over the first frame's."""
        blur = self._spectra.of_kernel(kernel)
        self._total += precision * (self._target * blur.conj() + LEAST_POWER) * self._spectra.of(frame)
        self._power += precision * (np.abs(blur) ** 2 + LEAST_POWER)

    @property
    def mean(self) -> Floats:
        power = np.maximum(self._power, np.abs(self._target) ** 2 * self._power.flat[0] / MOST_GAIN**2)
        return self._spectra.planes(self._total / power)


def common_kernel(kernels: Sequence[Floats], precisions: Sequence[float]) -> Floats:
    """The one whose power is the mean of theirs. Light is not negative, so the noise is only nearly white."""
    side = max(max(it.shape) for it in kernels) | 1
    shape = (2 * side, 2 * side)
    power = np.average([np.abs(fft.rfft2(it, shape)) ** 2 for it in kernels], axis=0, weights=precisions)
    kernel = np.roll(fft.irfft2(np.sqrt(power), shape), side // 2, (0, 1))[:side, :side].clip(0)
    return np.asarray(kernel / kernel.sum())


def turned(kernel: Floats, linear: Floats) -> Floats:
    """A frame's kernel as it lies in the first frame, from which `linear` leads to its own."""
    if np.abs(linear - np.eye(2)).max() * max(kernel.shape) < 1:
        return kernel
    reach = int(np.hypot(*kernel.shape) / 2)
    steps = np.tensordot(linear, np.mgrid[-reach : reach + 1, -reach : reach + 1], 1)
    places = steps + (np.array(kernel.shape) // 2)[:, None, None]
    found = ndimage.map_coordinates(kernel, places, mode="grid-constant").clip(0)
    return np.asarray(found / found.sum())


def sharpened(planes: Floats, kernel: Floats, noise: float) -> Floats:
    """By Wiener's filter for a scene whose steps are white. `noise` is over the size of those steps."""
    spectra = Spectra(planes.shape, max(kernel.shape))
    blur, stiffness = spectra.of_kernel(kernel), max((2 * np.pi * noise) ** 2, STIFFNESS)
    power = np.abs(blur) ** 2 + stiffness * bands.radius(spectra.shape) ** 2
    return spectra.planes(spectra.of(planes) * blur.conj() / power)
