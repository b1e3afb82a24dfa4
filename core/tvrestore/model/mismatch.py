"""What an inexact PSF gets wrong, and where that would ring. All is in an exposure's own units."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from tvrestore import fitted
from tvrestore.arrays import Floats

if TYPE_CHECKING:
    from tvrestore.model.exposure import Exposure

NEARLY_WHITE = 0.98
GLARE_WIDTH = 5  # pixels over which a light spills


def variance(data: "Exposure") -> Floats:
    """Of the error in each pixel's prediction, over that of its noise."""
    return np.float32(data.psf_error**2) * (_taken(data, data.guess) + _glare(data))


def ringing(data: "Exposure") -> Floats | None:
    """A factor for the prior's weight on the domain, above 1 where the data are flat for a kernel's width.

    What an inexact kernel cannot explain at an edge spreads as ripples that the blur would hide. The data
    cannot object to those, so the prior must (after Shan, Jia and Agarwala, 2008). On a sky the faint things
    matter, and the floor already stops ripples.
    """
    law = fitted.RINGING
    gain = min(data.psf_error * data.scene.span / data.unit / law.onset, law.most**0.25) ** 4
    if gain < 0.05 or data.scene.sky is not None:
        return None
    smooth = ndimage.gaussian_filter(data.guess.mean(axis=0, keepdims=True), law.width, axes=(-2, -1))
    of_noise = 1 / (4 * np.pi * law.width**2 * len(data.guess))
    restless = data.operator.extend(_taken(data, smooth)) / np.float32(law.flatness * of_noise)
    return np.asarray(1 + np.float32(gain) / (1 + np.minimum(restless, 1e6) ** 2))


def _taken(data: "Exposure", image: Floats) -> Floats:
    """The local power of what the kernel takes out of `image`, over the noise's."""
    blur = data.operator
    power = np.maximum(blur.forward(blur.embed((image - blur.forward(blur.extend(image))) ** 2)), 0)
    if data.noise.additive:
        return power if data.level is None else power / data.level**2
    return power * np.minimum(data.likelihood.precision(image, image), 1)


def _glare(data: "Exposure") -> Floats | np.float32:
    """The same round lights at the clipping level, which are far brighter than they look.

    White paper is as bright as it looks, and is told from a light by being bright all around.
    """
    kernel = data.operator.kernel
    # Outliers clip, however dim the scene.
    if kernel is None or not data.scene.clipped_high or data.noise.outliers:
        return np.float32(0)
    span, law = (data.scene.high - data.offset) / data.unit, fitted.GLARE
    share = data.guess / np.float32(span)
    top = ndimage.maximum_filter(share.max(axis=0, keepdims=True), GLARE_WIDTH, axes=(-2, -1))
    around = ndimage.uniform_filter(share.mean(axis=0, keepdims=True), round(law.window), axes=(-2, -1))
    error = law.gain * span * np.maximum(1 + (top - 1) / law.shoulder, 0) ** 2 * np.maximum(1 - 2 * around, 0)
    is_lit = (share >= NEARLY_WHITE).any(axis=0, keepdims=True)
    reach = [side + GLARE_WIDTH for side in kernel.shape[-2:]]
    error *= ndimage.maximum_filter(is_lit, reach, axes=(-2, -1))
    return np.asarray((error if data.level is None else error / data.level) ** 2, np.float32)
