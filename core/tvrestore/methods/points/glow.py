"""Extended light: non-negative Gaussians of several widths, over a smooth background of either sign.

Each width lives on a grid just fine enough for it, whose spectrum is the middle of the full one. The amounts
are found by FISTA under an L1 penalty, which is reweighted so that what is surely there is not shrunk.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft, ndimage

from tvrestore import fitted
from tvrestore.arrays import Complexes, Flags, Floats, Shape
from tvrestore.model.operator import Operator
from tvrestore.operators import kernels

NEW_SOURCE = 4.2  # errors, for a shape as wide as the PSF: about the largest of 10^4 draws of noise
SAMPLING = 1.15  # samples in a sigma, at least


class Layer:
    def __init__(self, blur: Operator, sigma: float, *, is_free: bool) -> None:
        self.is_free, self.full = is_free, blur.shape
        self.shape = tuple(
            min(fft.next_fast_len(max(int(n * SAMPLING / sigma), 4), real=True), n) for n in blur.shape
        )
        self.rows = np.rint(fft.fftfreq(self.shape[0]) * self.shape[0]).astype(np.intp)
        self.columns = slice(self.shape[1] // 2 + 1)
        self.transfer = kernels.gaussian_transfer(blur.shape, np.full(2, sigma))[self.rows, self.columns]
        passed = np.abs(
            self.transfer
            * np.broadcast_to(blur.spectrum, (blur.shape[0], blur.shape[1] // 2 + 1))[self.rows, self.columns]
        )
        self.norm = float(np.sqrt(2 * np.sum(passed**2) / np.prod(blur.shape)))
        self.area = float(np.prod(blur.shape) / np.prod(self.shape))
        self.fluxes: Floats = np.zeros(self.shape, np.float32)

    def add_to(self, spectrum: Complexes, fluxes: Floats) -> None:
        own = fft.rfft2(fluxes) * self.transfer
        if self.shape == self.full:
            spectrum += own
        else:
            spectrum[self.rows, self.columns] += own

    def gathered(self, spectrum: Complexes) -> Floats:
        """The adjoint of `add_to`."""
        own = spectrum if self.shape == self.full else spectrum[self.rows, self.columns]
        return np.asarray(fft.irfft2(own * self.transfer, self.shape) / np.float32(self.area))


class Glow:
    def __init__(self, blur: Operator, sigma: float) -> None:
        self.blur = blur
        widths = list(fitted.GLOW_WIDTHS)  # in the PSF's sigmas. The last is the background's.
        self.layers = [
            Layer(blur, width * sigma, is_free=at == len(widths)) for at, width in enumerate(widths, 1)
        ]

    def spectrum(self, amounts: list[Floats] | None = None, layers: slice = slice(None)) -> Complexes:
        total = np.zeros(_halved(self.blur.shape), np.complex64)
        for layer, fluxes in list(
            zip(self.layers, amounts or [it.fluxes for it in self.layers], strict=True)
        )[layers]:
            layer.add_to(total, fluxes)
        return total

    def light(self, layers: slice = slice(None)) -> Floats:
        return self.blur.crop(self.blur.from_spectrum(self.spectrum(layers=layers)))

    def clear(self, where: Flags) -> None:
        """Take the two finest widths out of these places in the frame."""
        on_domain = self.blur.embed(where)
        for layer in self.layers[:2]:
            nearest = np.ix_(
                *(np.arange(n) * full // n for n, full in zip(layer.shape, layer.full, strict=True))
            )
            layer.fluxes = layer.fluxes * ~on_domain[nearest]

    def fit(self, residual: Callable[[Floats], Floats], weights: Floats, weight: float, steps: int) -> None:
        """`residual` gives what is left of the data beside this light, once all else has been fitted."""
        blur, layers = self.blur, self.layers
        seen = blur.to_spectrum(blur.embed(weights))
        trusts = [np.maximum(layer.gathered(seen), 0.02 * float(weights.mean())) for layer in layers]
        # At the lowest frequencies all the layers act together, so they must share the step.
        shares = 0.5 ** np.arange(1, len(layers) + 1) + 0.5 ** len(layers) / len(layers)
        lengths = [
            np.float32(share * layer.area) / trust
            for share, layer, trust in zip(shares, layers, trusts, strict=True)
        ]
        cuts = []
        for at, (layer, trust, length) in enumerate(zip(layers, trusts, lengths, strict=True)):
            norm = layer.norm * np.sqrt(trust)
            sure = 9 * ndimage.uniform_filter(layer.fluxes, 3) * norm / np.float32(fitted.GLOW_SURE)
            cuts.append(length * np.float32(weight) * self._least(at, trust) * norm / (1 + np.abs(sure)))
        ahead = [layer.fluxes for layer in layers]
        for step in range(steps):
            left = residual(blur.crop(blur.from_spectrum(self.spectrum(ahead))))
            pull = blur.to_spectrum(blur.embed(left * weights))
            for at, (layer, length, cut) in enumerate(zip(layers, lengths, cuts, strict=True)):
                fluxes = ahead[at] + length * layer.gathered(pull)
                if not layer.is_free:
                    np.maximum(fluxes - cut, 0, out=fluxes)
                ahead[at] = fluxes + np.float32(step / (step + 3)) * (fluxes - layer.fluxes)
                layer.fluxes = fluxes

    def _least(self, at: int, trust: Floats) -> Floats:
        """The errors by which a shape must stand out. On wider light there is surely something to find. On
        blank sky it would be a new source, and noise has the more tries at passing for one the finer it is.
        """
        beneath = self.layers[at].gathered(self.spectrum(layers=slice(at + 1, -1)))
        blank = 1 / (1 + beneath**2 * trust)
        alone = NEW_SOURCE * list(fitted.GLOW_WIDTHS)[at] ** -0.3
        return np.asarray(fitted.GLOW_PENALTY + (alone - fitted.GLOW_PENALTY) * blank)


def _halved(shape: Shape) -> Shape:
    return shape[0], shape[1] // 2 + 1
