"""One score for any kernel: free-form, parametric, or none at all, which scores 0."""

import math

import numpy as np

from tvrestore.arrays import Floats
from tvrestore.estimate.blur import shaping
from tvrestore.estimate.blur.patch import Patch
from tvrestore.estimate.blur.posterior import Posterior
from tvrestore.estimate.blur.spectrum import Spectrum

SCALE, SIDE = 0.5, 384  # at full size, noise passes for sharp detail, and no blur would win
SPECTRUM = 0.1  # nats a pixel, for each e-fold by which the spectrum's misfit falls


class Score:
    """The evidence of a shrunken patch tells a kernel's outline, and the spectrum its finest detail."""

    def __init__(self, patch: Patch, spectrum: Spectrum) -> None:
        self.view, self.spectrum = patch.shrunk(SCALE).richest(SIDE), spectrum
        self.unblurred = self._evidence(np.ones((1, 1), np.float32))

    def __call__(self, kernel: Floats) -> float:
        outline = self._evidence(shaping.rescaled(kernel, SCALE)) - self.unblurred
        return outline + SPECTRUM * math.log(self.spectrum.gain(kernel))

    def _evidence(self, kernel: Floats) -> float:
        posterior = Posterior(self.view, kernel)
        for _ in range(3):
            posterior.update(kernel, steps=3)
        return posterior.evidence()
