"""The likelihood of a kernel once the unknown sharp picture is integrated out.

The sharp picture's differences in four directions are Gaussian, each with its own variance, learnt
from the picture. The posterior mean is found by conjugate gradients. The posterior covariance is taken to be,
around each pixel, that of a stationary picture with this pixel's variances. Counting that uncertainty is what
keeps the likelihood from preferring no blur (Levin, Weiss, Durand and Freeman, 2011).

The constants in `fitted.BLUR_POSTERIOR`:
- `softness`: pixels: the width of an edge in a sharp photograph, which is no part of the blur
- `sharing`: of a pixel's variance between its four directions: trades slanted edges for stability
- `flattest`: the least standard deviation of a difference: lower trusts flat areas more
- `texture`: the variance of differences that is assumed before any is learnt
"""

import numpy as np

from tvrestore import fitted
from tvrestore.arrays import Complexes, Floats
from tvrestore.estimate.blur import grid
from tvrestore.estimate.blur.patch import Patch

SAMPLES = 32  # pixels that stand for all in the covariance
TABLE = 48  # prior weights at which the posterior variance is tabulated
DIRECTIONS = len(grid.COMPASS)
SPARSE = np.s_[..., ::4, 1::4]  # enough frequencies for a mean, and not the constant


class Posterior:
    """The sharp picture behind a patch, kept up to date as the kernel changes."""

    def __init__(self, patch: Patch, kernel: Floats) -> None:
        observed, self.mask = grid.extended(patch.pixels, patch.valid, len(kernel))
        self.shape, self.noise = observed.shape, patch.sigma**2
        self.observed, self.count = observed * self.mask, float(self.mask.sum())
        self.gains = grid.difference_gains(self.shape, grid.COMPASS)
        self.softening = grid.softening(self.shape, fitted.BLUR_POSTERIOR.softness)
        self.blur = grid.transfer(kernel, self.shape) * self.softening
        wiener = grid.power(self.blur) + self.noise / fitted.BLUR_POSTERIOR.texture * self.gains.sum(axis=0)
        self.mean: Complexes = grid.forward(observed) * self.blur.conj() / wiener
        self.uncertainty: Floats = np.full(1, 1e-4, np.float32)
        self.update(kernel, steps=6)
        self.update(kernel, steps=4)

    def update(self, kernel: Floats, steps: int) -> None:
        """Learn the variances from the present mean, then move the mean towards that for `kernel`."""
        self.blur = grid.transfer(kernel, self.shape) * self.softening
        self.gain = grid.power(self.blur)
        energy = self._differences(self.mean) ** 2
        energy = (
            (1 - fitted.BLUR_POSTERIOR.sharing) * energy
            + (fitted.BLUR_POSTERIOR.sharing * energy.mean(axis=0) + fitted.BLUR_POSTERIOR.flattest**2)
            + self.uncertainty
        )
        # The four differences at a pixel share one degree of freedom, so each bears a quarter of the weight.
        self.weights = self.noise / DIRECTIONS / energy
        logs = np.log(self.weights)
        self._solve(np.exp(logs.mean(axis=(1, 2))), steps)
        self.uncertainty = self._variances(logs)

    def kernel_model(self) -> tuple[Complexes, Floats]:
        """The log likelihood's slope with respect to the kernel's spectrum, and a bound on its curvature."""
        residual = grid.forward(self._residual()) - self.blur * self.remainder
        precisions = self.gain + np.tensordot(self._typical_weights(), self.gains, 1)
        spread = self.blur * np.reciprocal(precisions).mean(axis=0)
        slope = (self.mean.conj() * residual * (1 / self.noise / self.count) - spread) * self.softening
        slope[0, 0] = 0

        def variance(weights: Floats) -> Floats:
            return self.noise / (np.tensordot(weights, self.gains, 1) + 1e-9)

        signal = variance(1 / (1 / self.weights).mean(axis=(1, 2))) + grid.power(self.mean) / self.mask.size
        clutter = variance((self.weights * self.mask).sum(axis=(1, 2)) / self.count)
        curvature = signal * self.softening**2 / (self.noise + self.gain * clutter)
        curvature[0, 0] = curvature[0, 1]
        return slope, curvature

    def evidence(self) -> float:
        """The logarithm of the patch's likelihood for each pixel, less a constant that is the same for any
        kernel.
        """
        prior = (self.weights * self._differences(self.mean) ** 2).sum(axis=0) * self.mask
        misfit = float(np.sum(self._residual() ** 2 + prior, dtype=np.float64)) / self.noise / self.count
        stiffness = np.tensordot(self._typical_weights(), self.gains[SPARSE], 1)
        return -(misfit + float(np.log1p(self.gain[SPARSE] / stiffness).mean())) / 2

    def _differences(self, spectrum: Complexes) -> Floats:
        return grid.differences(grid.backward(spectrum, self.shape), grid.COMPASS)

    def _seen(self, spectrum: Complexes) -> Floats:
        return self.mask * grid.backward(self.blur * spectrum, self.shape)

    def _residual(self) -> Floats:
        return self.observed - self._seen(self.mean)

    def _normal(self, spectrum: Complexes) -> Complexes:
        prior = grid.differences_adjoint(self.weights * self._differences(spectrum), grid.COMPASS)
        return np.asarray(self.blur.conj() * grid.forward(self._seen(spectrum)) + grid.forward(prior))

    def _solve(self, usual_weights: Floats, steps: int) -> None:
        """Conjugate gradients on the spectrum, preconditioned by a stationary prior."""
        inverse = 1 / (self.gain + 1.5 * np.tensordot(usual_weights, self.gains, 1))
        residual = self.blur.conj() * grid.forward(self.observed) - self._normal(self.mean)
        direction = self.remainder = residual * inverse
        size = _inner(residual, direction)
        for _ in range(steps):
            if size <= 0:
                break
            moved = self._normal(direction)
            length = size / _inner(direction, moved)
            self.mean, residual = self.mean + length * direction, residual - length * moved
            self.remainder = residual * inverse
            previous, size = size, _inner(residual, self.remainder)
            direction = self.remainder + size / previous * direction

    def _variances(self, log_weights: Floats) -> Floats:
        """The posterior variance of each difference, looked up by its prior weight."""
        levels = np.linspace(log_weights.min(), log_weights.max() + 0.01, TABLE, dtype=np.float32)
        gains = self.gains[SPARSE].reshape(DIRECTIONS, -1)
        precisions = self.gain[SPARSE].ravel() + np.outer(np.exp(levels), gains.sum(axis=0))
        table = self.noise / gains.shape[1] * gains @ (1 / precisions).T
        places = ((log_weights - levels[0]) / (levels[1] - levels[0]) + 0.5).astype(np.intp)
        return np.stack([row[place] for row, place in zip(table, places, strict=True)])

    def _typical_weights(self) -> Floats:
        """The weights at `SAMPLES` observed pixels, evenly spread from the busiest to the flattest."""
        weights = self.weights.reshape(DIRECTIONS, -1)[:, np.flatnonzero(self.mask)[::7]]
        order = np.argsort(weights.sum(axis=0))
        ranks = ((np.arange(SAMPLES) + 0.5) / SAMPLES * len(order)).astype(np.intp)
        return np.asarray(weights[:, order[ranks]].T)


def _inner(first: Complexes, second: Complexes) -> float:
    """The inner product of two real planes from their half spectra (the last column counts slightly over)."""
    return float(2 * np.vdot(first, second).real - np.vdot(first[:, 0], second[:, 0]).real)
