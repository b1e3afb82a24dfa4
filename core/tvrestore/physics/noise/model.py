"""The noise in the stored numbers: its model, its spectrum, and how it changes from pixel to pixel."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Floats
from tvrestore.operators import bands
from tvrestore.physics.noise.base import Noise

LEVEL_WIDTH = 2.0  # pixels over which brightness is averaged before the noise is read from it


@dataclass(frozen=True)
class NoiseModel:
    noise: Noise
    spectrum: Floats | None = None
    """Its amplitude in each band, as a multiple of the model's deviation."""
    usual_variance: float | None = None
    """With a variance map, its median. Additive noise is scaled by the map, and photon noise adds to it."""

    @property
    def amplitude(self) -> float:
        """The deviation of a pixel, over the model's."""
        return 1.0 if self.spectrum is None else bands.deviation(self.spectrum)

    def deviations(self, light: Floats, variance: Floats | None) -> Floats:
        """Of pixels this bright, to which the user's map gives this variance."""
        deviations = self.noise.deviations(light)
        if variance is None or not self.usual_variance:
            return deviations
        if self.noise.additive:
            return np.asarray(deviations * np.sqrt(variance / self.usual_variance))
        return np.asarray(np.sqrt(deviations**2 + variance))

    def usual(self, light: float) -> float:
        """The deviation of a usual pixel this bright."""
        return self.amplitude * float(
            self.deviations(np.array([light]), np.array([self.usual_variance or 0]))[0]
        )

    def levels(self, stored: Floats, variance: Floats | None) -> Floats:
        """The same at each pixel of noisy `(channels, *space)`, as `(1, *space)`."""
        light = stored.mean(axis=0, keepdims=True)
        light = light if self.noise.additive else smoothed(light)
        return self.deviations(light, None if variance is None else variance.mean(axis=0, keepdims=True))


def smoothed(planes: Floats) -> Floats:
    return np.asarray(ndimage.gaussian_filter(planes, LEVEL_WIDTH, axes=(-2, -1), truncate=2.5))
