"""The blur operator, from the domain on which an image is solved to the window where there is data."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from tvrestore.arrays import Complexes, Floats, Pixels, Shape, Window, within
from tvrestore.execution.tiles import domain_shape
from tvrestore.operators.padding import faded


@dataclass(frozen=True)
class Variation:
    """How a 2-D kernel changes over a frame: it is interpolated bilinearly between the nodes of a grid."""

    nodes: Floats
    """`(rows, columns, *kernel)`. The outer ones lie on the frame's edges."""
    frame: Shape
    origin: Shape = (0, 0)
    """Where the tile in hand starts within the frame."""

    def spread_over(self, frame: Shape) -> "Variation":
        """For a larger frame round the same middle. The change from corner to corner is carried on."""
        corners = self.nodes[:: len(self.nodes) - 1, :: self.nodes.shape[1] - 1]
        down, across = (
            0.5 + np.array([[1, -1], [-1, 1]]) * n / own / 2 for n, own in zip(frame, self.frame, strict=True)
        )
        return (
            self
            if frame == self.frame
            else Variation(np.einsum("ai,bj,ij...->ab...", down, across, corners), frame)
        )

    def weights(self, rows: Pixels, columns: Pixels) -> Floats:
        """Of each node, for places in the tile whose coordinates broadcast together."""
        axes = zip((rows, columns), self.origin, self.frame, self.nodes.shape[:2], strict=True)
        hats = [
            [np.interp(places + start, np.linspace(0, side - 1, count), peak) for peak in np.eye(count)]
            for places, start, side, count in axes
        ]
        return np.array([down * across for down in hats[0] for across in hats[1]])


class Operator:
    """Convolution over the last `len(extent)` axes, by real FFTs. Leading axes are channels.

    With periodic boundaries the domain is the image itself. With unknown ones it is larger by the
    kernel's reach and by `gap` (so that opposite edges do not meet), up to a size that transforms fast.
    `kernel` is the image of a point, centred at `shape // 2`; None is no blur. With less `padding`
    than 1, only that share of the kernel's reach is added, and opposite edges share the margin.

    With a `variation` the operator is a sum of convolutions, each weighted pixel by pixel: `kernel` with a
    weight of 1, and what each node's kernel differs from it by.
    """

    def __init__(
        self,
        kernel: Floats | None,
        extent: Shape,
        *,
        periodic: bool,
        gap: int = 0,
        dtype: DTypeLike = np.float32,
        variation: Variation | None = None,
        padding: float = 1.0,
    ) -> None:
        self.axes = tuple(range(-len(extent), 0))
        self.extent = extent
        self.periodic = periodic
        self.is_identity = kernel is None or kernel.size == 1
        kernel = np.ones(1) if kernel is None else kernel
        kernel = kernel.reshape((1,) * (len(extent) - kernel.ndim) + kernel.shape)
        covered = tuple(int(padding * k) | 1 for k in kernel.shape)
        self.shape = domain_shape(covered, extent, periodic=periodic, gap=gap)
        starts = [(size - n) // 2 for size, n in zip(self.shape, extent, strict=True)]
        self.window: Window = tuple(slice(at, at + n) for at, n in zip(starts, extent, strict=True))
        halves = [k // 2 for k in covered]
        self.reach: Window = (
            self.window
            if periodic
            else tuple(
                slice(part.start - half, part.stop + half)
                for part, half in zip(self.window, halves, strict=True)
            )
        )
        """The part of the domain whose light can fall in the window."""
        self.spectrum: Complexes = np.ones((1,) * len(extent), np.result_type(dtype, np.complex64))
        if not self.is_identity:
            self.spectrum = self.transform(wrapped(kernel, self.shape, dtype))
        self.spectra = [self.spectrum]
        self.weights: Floats | None = None
        """As `(convolutions, 1, *shape)`, if there are several."""
        if variation:
            nodes = variation.nodes.reshape(-1, *kernel.shape)
            self.spectra += [self.transform(wrapped(node - kernel, self.shape, dtype)) for node in nodes]
            places = np.ix_(*(np.arange(size) - at for size, at in zip(self.shape, starts, strict=True)))
            self.weights = np.array([np.ones(self.shape), *variation.weights(*places)], dtype)[:, None]

    def transform(self, image: Floats) -> Complexes:
        return np.asarray(fft.rfftn(image, axes=self.axes))

    def invert(self, spectrum: Complexes) -> Floats:
        """The inverse of `transform`. It destroys `spectrum`, which saves a copy."""
        partial = fft.ifftn(spectrum, axes=self.axes[:-1], overwrite_x=True)
        return np.asarray(fft.irfft(partial, self.shape[-1], overwrite_x=True))

    def convolve(self, image: Floats) -> Floats:
        """Blur within the domain, wrapping round it."""
        return image.copy() if self.is_identity else self.from_spectrum(self.transform(image))

    def correlate(self, image: Floats) -> Floats:
        """The adjoint of `convolve`."""
        return image.copy() if self.is_identity else self.invert(self.to_spectrum(image))

    def from_spectrum(self, spectrum: Complexes) -> Floats:
        """The blur of the image that has this spectrum, which may be destroyed."""
        if self.weights is None:
            spectrum *= self.spectrum
            return self.invert(spectrum)
        pairs = zip(self.weights[:, 0], self.spectra, strict=True)
        return np.asarray(sum(weight * self.invert(spectrum * each) for weight, each in pairs))

    def to_spectrum(self, image: Floats) -> Complexes:
        """The spectrum of `correlate(image)`."""
        if self.weights is None:
            return self.transform(image) * self.spectrum.conj()
        pairs = zip(self.weights[:, 0], self.spectra, strict=True)
        return np.asarray(sum(self.transform(weight * image) * each.conj() for weight, each in pairs))

    def forward(self, image: Floats) -> Floats:
        """The data that an image on the domain predicts."""
        return self.crop(self.convolve(image))

    def adjoint(self, data: Floats) -> Floats:
        return self.correlate(self.embed(data))

    def crop(self, image: Floats) -> Floats:
        return within(image, self.window)

    def embed(self, data: Pixels) -> Pixels:
        """Data on the domain, with zeros round it: the adjoint of `crop`."""
        return data if self.shape == self.extent else np.pad(data, self._margins(data.ndim))

    def extend(self, data: Floats) -> Floats:
        """Data on the domain, with each edge fading into the opposite one: a first guess."""
        return faded(data, self._margins(data.ndim))

    def _margins(self, ndim: int) -> list[tuple[int, int]]:
        spatial = [(part.start, size - part.stop) for part, size in zip(self.window, self.shape, strict=True)]
        return [(0, 0)] * (ndim - len(spatial)) + spatial


def wrapped(kernel: Floats, shape: Shape, dtype: DTypeLike = np.float64) -> Floats:
    """The kernel on a periodic domain with its centre at the origin. What overhangs wraps round."""
    places = np.ix_(*((np.arange(k) - k // 2) % n for k, n in zip(kernel.shape, shape, strict=True)))
    domain: Floats = np.zeros(shape, dtype)
    np.add.at(domain.ravel(), np.ravel_multi_index(places, shape).ravel(), kernel.ravel().astype(dtype))
    return domain
