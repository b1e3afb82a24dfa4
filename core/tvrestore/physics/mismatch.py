"""What an inexact PSF gets wrong, and where that would ring."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.physics.operator import Operator

NEARLY_WHITE = 0.98
GLARE_WIDTH = 5  # pixels over which a light spills


@dataclass(frozen=True)
class Mismatch:
    """All is in a measurement's own units."""

    blur: Operator
    error: float
    data: Floats
    precision: Floats | np.float32
    """Of the noise at each pixel."""

    def variance(self, white: float | None) -> Floats:
        """Of the error in each pixel's prediction, over that of its noise. Lights are clipped at `white`."""
        glare = 0 if white is None else self._glare(white)
        return np.asarray(np.float32(self.error**2) * (self._taken(self.data) + glare * self.precision))

    def ringing(self, span: float) -> Floats | None:
        """A factor on the prior's weight, on the domain: over 1 where the data are flat.

        What an inexact kernel cannot explain at an edge spreads as ripples that the blur would hide. The
        data cannot object to those, so the prior must (after Shan, Jia and Agarwala, 2008).
        """
        law = fitted.RINGING
        gain = min(self.error * span / law.onset, law.most**0.25) ** 4
        if gain < 0.05:
            return None
        smooth = ndimage.gaussian_filter(self.data.mean(axis=0, keepdims=True), law.width, axes=(-2, -1))
        of_noise = 1 / (4 * np.pi * law.width**2 * len(self.data))
        taken = self._taken(smooth).mean(axis=0, keepdims=True)
        restless = self.blur.extend(taken) / np.float32(law.flatness * of_noise)
        return np.asarray(1 + np.float32(gain) / (1 + np.minimum(restless, 1e6) ** 2))

    def _taken(self, image: Floats) -> Floats:
        """The local power of what the kernel takes out of `image`, over the noise's."""
        blur = self.blur
        power = blur.forward(blur.embed((image - blur.forward(blur.extend(image))) ** 2))
        return np.asarray(np.maximum(power, 0) * self.precision)

    def _glare(self, white: float) -> Floats:
        """The same round lights at the clipping level, which are far brighter than they look.

        White paper is as bright as it looks, and is told from a light by being bright all around.
        """
        assert self.blur.kernel is not None
        law, share = fitted.GLARE, self.data / np.float32(white)
        top = ndimage.maximum_filter(share.max(axis=0, keepdims=True), GLARE_WIDTH, axes=(-2, -1))
        around = ndimage.uniform_filter(share.mean(axis=0, keepdims=True), round(law.window), axes=(-2, -1))
        error = (
            law.gain
            * white
            * np.maximum(1 + (top - 1) / law.shoulder, 0) ** 2
            * np.maximum(1 - 2 * around, 0)
        )
        is_lit = (share >= NEARLY_WHITE).any(axis=0, keepdims=True)
        reach = [side + GLARE_WIDTH for side in self.blur.kernel.shape[-2:]]
        return np.asarray((error * ndimage.maximum_filter(is_lit, reach, axes=(-2, -1))) ** 2, np.float32)
