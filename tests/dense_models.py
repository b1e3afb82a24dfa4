"""The papers' objectives on tiny images, from dense matrices and a general-purpose optimiser."""

import numpy as np
from scipy import ndimage, optimize, signal

from tvrestore.physics.measurement import Measurement
from tvrestore.physics.operator import Operator
from tvrestore.physics.problem import Problem

LOPSIDED = np.array([[0.0, 1, 3], [1, 8, 2], [0, 1, 0]]) / 16


def matrix(operator, shape):
    return np.stack([operator(unit.reshape(shape)).ravel() for unit in np.eye(np.prod(shape))], axis=1)


def wrap(image, kernel):
    return image if kernel is None else ndimage.convolve(image, kernel, mode="wrap")


def blur_matrix(kernel, shape, periodic=True):
    if periodic:
        return matrix(lambda image: wrap(image, kernel), shape)
    return matrix(lambda image: signal.convolve(image, kernel, mode="valid"), shape)


def slope_matrices(shape, periodic=True, spacing=None):
    def along(axis, step):
        end = [0 if periodic else -1]
        return matrix(lambda image: np.diff(image, axis=axis, append=image.take(end, axis)) / step, shape)

    return np.stack([along(axis, step) for axis, step in enumerate(spacing or [1] * len(shape))])


def curvature_matrices(shape):
    down, right = slope_matrices(shape)
    return np.stack([-down.T @ down, down @ right, right @ down, -right.T @ right])


def squares(observed, known=1):
    return lambda mean: (np.sum(known * (mean - observed) ** 2) / 2, known * (mean - observed))


def objective(image, blur, data, penalties, beta=0):
    """The value and the gradient. `data` gives both for a prediction; a penalty is (weight, matrices)."""
    value, slope = data(blur @ image.ravel())
    slope = blur.T @ slope
    for weight, matrices in penalties:
        field = matrices @ image.ravel()
        lengths = np.sqrt(np.sum(field**2, axis=0) + beta + 1e-300)
        value += np.sum(weight * lengths)
        slope += np.einsum("kij,ki->j", matrices, weight * field / lengths)
    return value, slope


def minimum(blur, data, penalties, beta=0, least=None):
    """The least value and where it is. With no `beta`, ever smaller ones lead up to it."""
    image = np.full(blur.shape[1], 0.5)
    for rounding in [beta] if beta else [1e-4, 1e-6, 1e-8, 1e-10]:
        image = optimize.minimize(
            objective,
            image,
            (blur, data, penalties, rounding),
            method="L-BFGS-B",
            jac=True,
            bounds=[(least, None)] * image.size,
            options={"ftol": 1e-14, "gtol": 1e-10, "maxiter": 1500},
        ).x
    return objective(image, blur, data, penalties, beta)[0], image


def blocks(shape, background=0.0):
    """Two overlapping boxes and a ramp."""
    y, x = np.ogrid[0 : 1 : shape[-2] * 1j, 0 : 1 : shape[-1] * 1j]
    first = (abs(y - 0.4) < 0.25) & (abs(x - 0.35) < 0.2)
    second = (abs(y - 0.65) < 0.2) & (abs(x - 0.6) < 0.25)
    plane = background + (1 - background) * (0.45 * first + (0.1 + 0.4 * x) * second)
    return np.broadcast_to(plane, shape).copy()


def noisy(clean, kernel, sigma=0.05):
    return wrap(clean, kernel) + np.random.default_rng(1).normal(0, sigma, clean.shape)


def problem_of(observed, noise, scene, kernel=None, *, periodic=False, known=None, **others):
    operator = Operator(kernel, observed.shape[1:], periodic)
    weights = None if known is None else known.astype(np.float32)
    return Problem(Measurement(observed, operator, noise, scene, weights), **others)
