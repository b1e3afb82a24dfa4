"""The blur operator, from the domain on which an image is solved to the window where there is data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from tvrestore.arrays import Complexes, Floats, Pixels, Shape, Window, within
from tvrestore.execution.tiles import domain_shape
from tvrestore.operators.kernels import blob_transfer
from tvrestore.operators.padding import faded

NEGLIGIBLE = 1e-6  # of a kernel: float32 would round it away


@dataclass(frozen=True)
class Variation:
    """How a 2-D kernel changes over a frame: it is interpolated bilinearly between the nodes of a grid."""

    nodes: Floats
    """`(rows, columns, *kernel)`. The outer ones lie on the frame's edges."""
    frame: Shape
    origin: Shape = (0, 0)
    """Where the tile in hand starts within the frame."""

    def weights(self, rows: Pixels, columns: Pixels) -> Floats:
        """Of each node, for places in the tile whose coordinates broadcast together."""
        axes = zip((rows, columns), self.origin, self.frame, self.nodes.shape[:2], strict=True)
        hats = [
            [np.interp(places + start, np.linspace(0, side - 1, count), peak) for peak in np.eye(count)]
            for places, start, side, count in axes
        ]
        return np.array([down * across for down in hats[0] for across in hats[1]])


@dataclass(frozen=True, eq=False)
class Operator:
    """Convolution over the last `len(extent)` axes, by real FFTs. Leading axes are channels.

    With periodic boundaries the domain is the image itself. With unknown ones it is larger by the kernel's
    reach, up to a size that transforms fast. Nothing is worked out until it is used, so a method can cheaply
    `replace` the layout with its own.
    """

    kernel: Floats | None
    """The image of a point, centred at `shape // 2`. None is no blur."""
    extent: Shape
    periodic: bool = False
    variation: Variation | None = None
    """Makes a sum of convolutions, each weighted pixel by pixel: `kernel` with a weight of 1, and the
    principal components of what the nodes differ from it by."""
    gap: int = 0
    """Further pixels of the domain, so that opposite edges do not meet."""
    padding: float = 1.0
    """The share of the kernel's reach that is added. Under 1, opposite edges share the margin."""
    smoothing: Floats | None = None
    """The sigmas of a Gaussian that is applied first, for a scene that is made of blobs."""
    dtype: DTypeLike = np.float32

    @property
    def axes(self) -> Shape:
        return tuple(range(-len(self.extent), 0))

    @property
    def is_identity(self) -> bool:
        return (self.kernel is None or self.kernel.size == 1) and self.smoothing is None

    @cached_property
    def shape(self) -> Shape:
        """Of the domain."""
        is_tight = self.periodic or (self.is_identity and not self.gap)
        return domain_shape(self._covered, self.extent, periodic=is_tight, gap=self.gap)

    @cached_property
    def window(self) -> Window:
        """The part of the domain where there is data."""
        pairs = zip(self.shape, self.extent, strict=True)
        return tuple(slice((size - n) // 2, (size - n) // 2 + n) for size, n in pairs)

    @cached_property
    def reach(self) -> Window:
        """The part of the domain whose light can fall in the window."""
        pairs = zip(self.window, self._covered, strict=True)
        wider = tuple(slice(part.start - k // 2, part.stop + k // 2) for part, k in pairs)
        return self.window if self.periodic else wider

    @cached_property
    def otfs(self) -> list[Complexes]:
        """Of each convolution."""
        kernel = self._kernel
        if self.is_identity:
            return [np.ones(kernel.shape, np.result_type(self.dtype, np.complex64))]
        changes = self._components[1] if self.variation else ()
        spectra = [self.transform(wrapped(each, self.shape, self.dtype)) for each in (kernel, *changes)]
        if self.smoothing is None:
            return spectra
        return [each * blob_transfer(self.shape, self.smoothing) for each in spectra]

    @property
    def otf(self) -> Complexes:
        return self.otfs[0]

    @cached_property
    def weights(self) -> Floats | None:
        """As `(convolutions, 1, *shape)`, if there are several."""
        if not self.variation:
            return None
        places = np.ix_(*(np.arange(n) - at.start for n, at in zip(self.shape, self.window, strict=True)))
        weights = np.tensordot(self._components[0].T, self.variation.weights(*places), 1)
        return np.array([np.ones(self.shape), *weights], self.dtype)[:, None]

    @cached_property
    def _components(self) -> tuple[Floats, Floats]:
        """How much of each is in each node, and their kernels. A turn of the camera has only two."""
        assert self.variation
        kernel = self._kernel
        changes = self.variation.nodes.reshape(-1, kernel.size) - kernel.ravel()
        amounts, sizes, kernels = np.linalg.svd(changes, full_matrices=False)
        count = max(np.count_nonzero(sizes > NEGLIGIBLE * np.linalg.norm(kernel)), 1)
        return amounts[:, :count], (sizes[:, None] * kernels)[:count].reshape(count, *kernel.shape)

    @cached_property
    def adjoints(self) -> list[Complexes]:
        return [each.conj() for each in self.otfs]

    @property
    def _kernel(self) -> Floats:
        kernel = np.ones(1) if self.kernel is None else self.kernel
        return kernel.reshape((1,) * (len(self.extent) - kernel.ndim) + kernel.shape)

    @property
    def _covered(self) -> Shape:
        return tuple(int(self.padding * k) | 1 for k in self._kernel.shape)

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
            spectrum *= self.otf
            return self.invert(spectrum)
        pairs = zip(self.weights[:, 0], self.otfs, strict=True)
        return np.asarray(sum(weight * self.invert(spectrum * each) for weight, each in pairs))

    def to_spectrum(self, image: Floats) -> Complexes:
        """The spectrum of `correlate(image)`."""
        if self.weights is None:
            spectrum = self.transform(image)
            spectrum *= self.adjoints[0]
            return spectrum
        pairs = zip(self.weights[:, 0], self.adjoints, strict=True)
        return np.asarray(sum(self.transform(weight * image) * each for weight, each in pairs))

    def forward(self, image: Floats) -> Floats:
        """The data that an image on the domain predicts."""
        if self.is_identity or self.variation:
            return self.crop(self.convolve(image))
        spectrum = self.transform(image)
        spectrum *= self.otf
        for axis in self.axes[:-1]:  # what lies outside the window is not transformed further
            spectrum = fft.ifft(spectrum, axis=axis, overwrite_x=True)
            spectrum = within(spectrum, (self.window[axis], *[slice(None)] * (-1 - axis)))
        return np.asarray(fft.irfft(spectrum, self.shape[-1])[..., self.window[-1]])

    def adjoint(self, data: Floats) -> Floats:
        if self.is_identity or self.variation:
            return self.correlate(self.embed(data))
        spectrum: Pixels = data
        for axis in reversed(self.axes):  # nor are the lines that are all zero
            wider = np.zeros(
                (*spectrum.shape[:axis], self.shape[axis], *spectrum.shape[axis:][1:]), spectrum.dtype
            )
            within(wider, (self.window[axis], *[slice(None)] * (-1 - axis)))[...] = spectrum
            spectrum = fft.rfft(wider) if axis == -1 else fft.fft(wider, axis=axis, overwrite_x=True)
        spectrum *= self.adjoints[0]
        return self.invert(spectrum)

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
