"""Finite differences of `(channels, *space)` arrays, and their adjoints.

A field has one more axis in front, for its components. `spacing` is the step along each spatial axis.
Differences wrap round the frame; where `periodic` is false, the one that would wrap is zero.
"""

import itertools
import math

import numpy as np
from numpy.typing import DTypeLike

from tvrestore.arrays import Floats, Shape

Spacing = tuple[float, ...] | None


def gradient(
    image: Floats, spacing: Spacing = None, *, periodic: bool = True, out: Floats | None = None
) -> Floats:
    """Forward differences along each spatial axis. `out` must be contiguous."""
    field = np.empty((image.ndim - 1, *image.shape), image.dtype) if out is None else out
    for axis, step in _axes(image.ndim - 1, spacing):
        _forward(image, axis, step, field[axis - 1])
        if not periodic:
            field[axis - 1].swapaxes(0, axis)[-1] = 0
    return field


def divergence(field: Floats, spacing: Spacing = None, *, periodic: bool = True) -> Floats:
    """Minus the adjoint of `gradient`."""
    parts = (
        _backward(field[axis - 1], axis, step, periodic=periodic) for axis, step in _axes(len(field), spacing)
    )
    total = next(parts)
    for part in parts:
        total += part
    return total


def gradient_adjoint(field: Floats, spacing: Spacing = None, *, periodic: bool = True) -> Floats:
    return -divergence(field, spacing, periodic=periodic)


def hessian(image: Floats, spacing: Spacing = None) -> Floats:
    """The periodic second differences: xx, xy, ... for each pair of axes in order.

    A mixed one is stored once, times root 2, so that the field's `magnitude` is the Frobenius norm.
    """
    slopes, pairs = gradient(image, spacing), _pairs(image.ndim - 1, spacing)
    field = np.empty((len(pairs), *image.shape), image.dtype)
    for part, ((first, _), (second, step)) in zip(field, pairs, strict=True):
        if first == second:
            _backward(slopes[first - 1], second, step, part)
        else:
            _forward(slopes[first - 1], second, step / math.sqrt(2), part)
    return field


def hessian_adjoint(field: Floats, spacing: Spacing = None) -> Floats:
    slopes = np.empty((field.ndim - 2, *field.shape[1:]), field.dtype)
    for part, ((first, _), (second, step)) in zip(field, _pairs(len(slopes), spacing), strict=True):
        if first == second:  # each axis is paired with itself before any other
            _forward(part, second, step, slopes[first - 1])
        else:
            slopes[first - 1] += _backward(part, second, step / math.sqrt(2))
    return divergence(slopes, spacing)


def squared_magnitude(field: Floats) -> Floats:
    total: Floats = np.square(field[0])
    for part in field[1:]:
        total += np.square(part)
    return total


def magnitude(field: Floats) -> Floats:
    """The length of the vector at each pixel of each channel."""
    squares = squared_magnitude(field)
    np.sqrt(squares, out=squares)
    return squares


def gradient_spectrum(shape: Shape, spacing: Spacing = None) -> Floats:
    """The eigenvalues of the periodic gradient's normal operator, laid out as by `rfftn`.

    Those of the Hessian's are their squares.
    """
    axes = np.eye(len(shape), dtype=int)
    gains = (
        difference_gain(shape, tuple(axes[axis - 1])) / step**2 for axis, step in _axes(len(shape), spacing)
    )
    return np.asarray(sum(gains))


def difference_gain(shape: Shape, direction: tuple[int, ...], dtype: DTypeLike = np.float64) -> Floats:
    """By how much a difference along `direction` multiplies power, to broadcast over an `rfftn`."""
    lines = np.ix_(*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1]))
    phases = [step * line for step, line in zip(direction, lines, strict=True) if step]
    return np.asarray((2 * np.sin(np.pi * sum(phases[1:], phases[0]))) ** 2, dtype)


def _axes(count: int, spacing: Spacing) -> list[tuple[int, float]]:
    return list(enumerate(spacing or (1.0,) * count, 1))


def _pairs(count: int, spacing: Spacing) -> list[tuple[tuple[int, float], tuple[int, float]]]:
    return list(itertools.combinations_with_replacement(_axes(count, spacing), 2))


def _forward(image: Floats, axis: int, step: float, out: Floats) -> Floats:
    """One subtraction over the flattened array, which is fastest, and then the edge is put right."""
    flat, stride = image.reshape(-1), math.prod(image.shape[axis + 1 :])
    np.subtract(flat[stride:], flat[:-stride], out=out.reshape(-1)[:-stride])
    lines = image.swapaxes(0, axis)
    out.swapaxes(0, axis)[-1] = lines[0] - lines[-1]
    if step != 1:
        out *= 1 / step
    return out


def _backward(
    image: Floats, axis: int, step: float, out: Floats | None = None, *, periodic: bool = True
) -> Floats:
    out = np.empty(image.shape, image.dtype) if out is None else out
    flat, stride = image.reshape(-1), math.prod(image.shape[axis + 1 :])
    np.subtract(flat[stride:], flat[:-stride], out=out.reshape(-1)[stride:])
    lines, result = image.swapaxes(0, axis), out.swapaxes(0, axis)
    if periodic:
        result[0] = lines[0] - lines[-1]
    else:
        result[0] = lines[0]
        result[-1] = -lines[-2] if len(lines) > 1 else 0
    if step != 1:
        out *= 1 / step
    return out
