"""The PSF as compact sources see it: anywhere between pixel centres, and widened by a source's own size."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft

from tvrestore.arrays import Floats
from tvrestore.methods.points.sources import Sources, batches
from tvrestore.operators import kernels, stamps
from tvrestore.physics.operator import Operator

ROOM = (
    1.6  # times the radius that holds 99% of the PSF's power: a stamp's reach, with background round the star
)
LEAST_REACH = 4
UNDERSAMPLED = 1.8  # FWHM in pixels, under which a sinc shifts a Gaussian wrongly by over 2% of its peak
UNDERSAMPLED_NOTE = (
    f"The frame is undersampled: its stars are under {UNDERSAMPLED:g} pixels wide. Their fluxes hold, but "
    "their places are less sure, and there is no finer detail to gain."
)
NUDGE = 0.02  # pixels, for a slope by differences
MOST_SHARPENED = 1.0  # the logarithm of the gain at any frequency, for a star narrower than its PSF


def sigma_of(kernel: Floats) -> float:
    """Of the Gaussian that is as steep. For a ring, that follows its thickness and not its size."""
    side = fft.next_fast_len(max(kernel.shape) + 8)
    power, cycles = np.abs(fft.fft2(kernel, (side, side))) ** 2, fft.fftfreq(side)
    return float(np.sqrt(power.sum() / np.sum(power * (cycles[:, None] ** 2 + cycles**2))) / (2 * np.pi))


def is_undersampled(kernel: Floats) -> bool:
    return kernels.FWHM * sigma_of(kernel) < UNDERSAMPLED


@dataclass(frozen=True)
class PsfModel:
    blur: Operator
    kernel: Floats

    @cached_property
    def sigma(self) -> float:
        return sigma_of(self.kernel)

    @property
    def variance(self) -> float:
        """The unit of a source's spread. Pixels blur what can be told of an undersampled one."""
        return max(self.sigma, UNDERSAMPLED / kernels.FWHM) ** 2

    @cached_property
    def reach(self) -> int:
        radii = np.hypot(*np.ix_(*(np.arange(n) - n // 2 for n in self.kernel.shape)))
        core = np.quantile(radii, 0.99, weights=self.kernel**2, method="inverted_cdf")
        return max(math.ceil(ROOM * core), LEAST_REACH)

    @property
    def is_undersampled(self) -> bool:
        return kernels.FWHM * self.sigma < UNDERSAMPLED

    @cached_property
    def recorded(self) -> Floats:
        """For each pixel of the domain, the share of its light that falls in the frame."""
        return self.blur.adjoint(np.ones(self.blur.extent, np.float32))

    def filtered(self, change: Callable[[Floats], Floats]) -> Self:
        """With this done to the kernel, wherever in the frame."""
        kernel, variation = change(self.kernel), self.blur.variation
        if variation:
            variation = replace(variation, nodes=np.array([[*map(change, row)] for row in variation.nodes]))
        return replace(self, blur=replace(self.blur, kernel=kernel, variation=variation), kernel=kernel)

    def shapes(self, sources: Sources, reach: int, centres: Floats | None = None) -> Floats:
        """As `(sources, 6, pixels)`: the light of each, and its derivatives by place and by spread.

        The stamps lie round the sources themselves, or round `centres`.
        """
        offsets = sources.places - np.rint(sources.places if centres is None else centres)
        own = self._kernels(sources.places, reach + stamps.TAPS)
        shapes = np.stack([self._moved(own, offsets + by, reach) for by in NUDGE * np.eye(3, 2, -1)], axis=1)
        shapes[:, 1:] = (shapes[:, 1:] - shapes[:, :1]) / NUDGE
        if (wide := sources.is_spread).any():
            shapes[wide] = _filtered(shapes[wide], _transfer(sources.spreads[wide], reach)[:, None])
        bends = _filtered(shapes[:, :1], -_bends(reach))
        return np.concatenate([shapes, bends], axis=1).reshape(len(sources), 6, -1)

    def light(self, sources: Sources) -> Floats:
        """What the camera sees of the sources, wings and all."""
        spikes, corner = np.zeros(self.blur.shape, np.float32), [span.start for span in self.blur.window]
        for some in (sources[at] for at in batches(sources.fluxes != 0, stamps.TAPS)):
            each = stamps.shifted(np.ones((1, 1)), some.places - np.rint(some.places), stamps.TAPS)
            stamps.add(spikes, each * some.fluxes[:, None, None], np.rint(some.places) + corner)
        light, reach = np.ascontiguousarray(self.blur.forward(spikes)), 2 * self.reach
        for some in (sources[at] for at in batches(sources.is_spread | self.is_undersampled, reach)):
            own, offsets = self._kernels(some.places, reach + stamps.TAPS), some.places - np.rint(some.places)
            exact = _filtered(self._moved(own, offsets, reach), _transfer(some.spreads, reach))
            lacking = exact - stamps.shifted(own, offsets, reach)
            stamps.add(light, lacking * some.fluxes[:, None, None], some.places)
        return light

    def _kernels(self, places: Floats, reach: int) -> Floats:
        variation = self.blur.variation
        if variation is None:
            return kernels.cropped(self.kernel, reach)
        nodes = kernels.cropped(variation.nodes, reach)
        return np.tensordot(variation.weights(*places.T).T, nodes.reshape(-1, *nodes.shape[-2:]), 1)

    def _moved(self, own: Floats, offsets: Floats, reach: int) -> Floats:
        return (stamps.resampled if self.is_undersampled else stamps.shifted)(own, offsets, reach)


def _bends(reach: int) -> Floats:
    """By how much a unit of spread lowers the logarithm of a stamp's spectrum: down, across, and skew."""
    down, across = np.meshgrid(fft.fftfreq(2 * reach + 1), fft.rfftfreq(2 * reach + 1), indexing="ij")
    return np.asarray(2 * np.pi**2 * np.array([down**2, across**2, 2 * down * across]), np.float32)


def _transfer(spreads: Floats, reach: int) -> Floats:
    exponent = np.tensordot(spreads[:, [0, 1, 0], [0, 1, 1]].astype(np.float32), _bends(reach), 1)
    return np.asarray(np.exp(np.clip(-exponent, -30, MOST_SHARPENED)))


def _filtered(pictures: Floats, transfer: Floats) -> Floats:
    return np.asarray(fft.irfft2(fft.rfft2(pictures) * transfer, pictures.shape[-2:]))
