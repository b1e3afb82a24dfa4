"""Least squares on stamps, where the extended light under a source is an unknown of known roughness.

That background is a free plane, plus a Gaussian random field with the spectrum of clouds and edges, seen
through the PSF. Its amplitude is the likeliest for each stamp. So on blank sky a flux has the error of the
noise, and on a rim or an arm it has that of the bumps around it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from tvrestore.arrays import Floats
from tvrestore.operators import kernels, stamps

SLOPE = 3.0  # the power of an edge falls as this power of the frequency, and so does that of cirrus
DEGREE = 14  # polynomials each way, of which the modes are made
MODES = 40  # beyond these the PSF leaves a ten-thousandth of the power
PLANE = 3
AMPLITUDES = np.geomspace(0.1, 1e8, 19)  # the variance of the strongest mode, over that of its noise


def modes(kernel: Floats, reach: int) -> Floats:
    """As `(pixels, modes)`: the plane, and then the field's principal components by their deviations."""
    side = 2 * reach + 1
    count, grid = min(DEGREE, side), 4 * side
    lines = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, side), count - 1))[0]
    cycles = np.hypot(*np.ix_(*[fft.fftfreq(grid)] * 2))
    power = np.abs(fft.fft2(kernels.cropped(kernel, reach * 2), (grid, grid))) ** 2
    power /= np.maximum(cycles * grid, 1) ** SLOPE
    waves = fft.fft(lines, grid, axis=0)
    pairs = (waves[:, :, None] * waves[:, None].conj()).reshape(grid, -1)
    covariance = (pairs.T @ power @ pairs).real.reshape((count,) * 4).swapaxes(1, 2).reshape(count**2, -1)
    basis, is_plane = np.kron(lines, lines), np.add.outer(range(count), range(count)).ravel() < 2
    values, vectors = np.linalg.eigh(covariance[~is_plane][:, ~is_plane])
    field = basis[:, ~is_plane] @ vectors[:, -MODES:] * np.sqrt(values[-MODES:].clip(0) / values[-1])
    return np.asarray(np.c_[basis[:, is_plane], field])


@dataclass(frozen=True)
class Solution:
    """For each stamp, the normal equations of some shapes, with the likeliest background solved for."""

    normal: Floats
    right: Floats
    cost: Floats
    """Minus twice the logarithm of the evidence, to compare two models of one stamp."""
    absorbed: Floats
    """What the background takes of each of its modes."""
    scale: Floats
    """The variance that is left, over that of the noise."""

    def of(self, count: int) -> tuple[Floats, Floats]:
        """The amounts of the first so many shapes, and their covariance."""
        covariance = inverse(self.normal[:, :count, :count])
        return applied(covariance, self.right[:, :count]), covariance


class Stamps:
    def __init__(self, basis: Floats, places: Floats, plane: Floats, weights: Floats) -> None:
        at, inside = stamps.covered(places, round(len(basis) ** 0.5) // 2, plane.shape)
        self.basis, self.at = basis, at.reshape(len(at), -1)
        self.weights = (weights.ravel()[at] * inside).reshape(self.at.shape).astype(np.float64)
        self.values = plane.ravel()[self.at].astype(np.float64)
        overlaps = (basis.T * self.weights[:, None]) @ basis
        # Mixtures of the modes that are orthogonal under each stamp's own weights.
        level = np.linalg.cholesky(inverse(overlaps[:, :PLANE, :PLANE]))
        lean = level.mT @ overlaps[:, :PLANE, PLANE:]
        strengths, turn = np.linalg.eigh(overlaps[:, PLANE:, PLANE:] - lean.mT @ lean)
        self.strengths = strengths.clip(0)
        self.mixing = np.block([[level, -level @ lean @ turn], [np.zeros_like(lean.mT), turn]])

    def solved(self, shapes: Floats, values: Floats | None = None) -> Solution:
        """For `(stamps, shapes, pixels)`, beside the stamps' own values or others."""
        columns = np.concatenate([shapes, (self.values if values is None else values)[:, None]], axis=1)
        weighted, size = columns * self.weights[:, None], columns.shape[1]
        parts = (weighted @ self.basis) @ self.mixing
        products = (parts[:, :, None] * parts[:, None]).reshape(len(parts), size**2, -1)
        plain = weighted @ columns.mT

        def given(amplitudes: Floats) -> tuple[Floats, Floats, Floats, Floats]:
            amplitudes = (amplitudes / (self.strengths[:, -1:] + 1e-30))[..., None]
            gains = 1 + amplitudes * self.strengths[:, None]
            absorbed = np.concatenate([np.ones((*gains.shape[:2], PLANE)), amplitudes / gains], axis=2)
            gram = plain[:, None] - (absorbed @ products.mT).reshape(len(parts), -1, size, size)
            amounts = np.linalg.solve(_steadied(gram[..., :-1, :-1]), gram[..., :-1, -1:])[..., 0]
            left = gram[..., -1, -1] - np.vecdot(amounts, gram[..., :-1, -1])
            count = np.maximum(np.count_nonzero(self.weights, axis=1) - PLANE - size, 1)[:, None]
            scale = np.maximum(left / count, 1)
            return gram, absorbed, scale, left / scale + count * np.log(scale) + np.log(gains).sum(axis=2)

        costs = given(AMPLITUDES[None])[3]
        odds = np.exp((costs.min(axis=1, keepdims=True) - costs) / 2)
        likeliest = np.exp(odds @ np.log(AMPLITUDES) / odds.sum(axis=1))
        gram, absorbed, scale, cost = (it[:, 0] for it in given(likeliest[:, None]))
        gram = gram / scale[:, None, None]
        return Solution(gram[:, :-1, :-1], gram[:, :-1, -1], cost, absorbed, scale)

    def filters(self, shapes: Floats, solution: Solution) -> Floats:
        """For each shape, what multiplies the stamp to give its entry in the solution's right side."""
        parts = (shapes * self.weights[:, None]) @ self.basis @ self.mixing
        background = (parts * solution.absorbed[:, None]) @ self.mixing.mT @ self.basis.T
        return np.asarray((shapes - background) * (self.weights / solution.scale[:, None])[:, None])

    def noise(self, shapes: Floats) -> Floats:
        """The variance of the amount of one shape on each stamp, if the background were a plane."""
        weighted = shapes * self.weights
        parts = applied(self.mixing[:, :PLANE, :PLANE].mT, weighted @ self.basis[:, :PLANE])
        return np.asarray(1 / np.maximum(np.vecdot(weighted, shapes) - np.vecdot(parts, parts), 1e-30))


def applied(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(matrices @ vectors[..., None])[..., 0]


def inverse(normal: Floats) -> Floats:
    return np.asarray(np.linalg.inv(_steadied(normal)))


def _steadied(normal: Floats) -> Floats:
    """So that a stamp with too few pixels has an answer, whose error is huge."""
    trace = np.abs(np.diagonal(normal, 0, -2, -1)).sum(axis=-1)[..., None, None]
    return np.asarray(normal + (1e-10 * trace + 1e-20) * np.eye(normal.shape[-1]))
