"""Fitting and tidying free-form kernels, which are square, odd-sized and non-negative."""

import math

import numpy as np
from scipy import fft, ndimage

from tvrestore.arrays import Complexes, Floats, Shape
from tvrestore.estimate.blur import grid

PAUSE = 1.2  # times the weight of an even path as long as the kernel is wide
FIT_STEPS = 25  # enough from a warm start, as every caller has


def fitted(
    start: Floats, curvature: Floats, pull: Complexes, shape: Shape, penalty: Floats | float = 0
) -> Floats:
    """Minimise `sum(curvature |K|^2 / 2 - Re(conj(pull) K))` over non-negative kernels with spectrum K.

    `penalty` is a price on each weight, as the amount by which it would lower that weight alone.
    The method is accelerated projected gradient descent. The result is not normalised.
    """
    size = len(start)
    small = (fft.next_fast_len(2 * size - 1, real=True),) * 2
    correlation = grid.near_origin(curvature, shape, 2 * size - 1)
    gain = grid.transfer(correlation, small).real
    target = (grid.near_origin(pull, shape, size) - penalty * correlation[size - 1, size - 1]) / gain.max()
    gain = gain / gain.max()
    kernel = ahead = start.astype(np.float32)
    for step in range(FIT_STEPS):
        slope = grid.backward(gain * fft.rfft2(ahead, small), small)[:size, :size] - target
        previous, kernel = kernel, np.maximum(ahead - slope, 0)
        ahead = kernel + step / (step + 3) * (kernel - previous)
    return kernel if kernel.any() else start


def normalised(kernel: Floats) -> Floats:
    return np.asarray(kernel / kernel.sum())


def bright(kernel: Floats) -> float:
    """A bright part of the path. Where the hand paused, the peak is no guide to the rest."""
    return float(min(kernel.max(), PAUSE * kernel.sum() / width(kernel)))


def pruned(kernel: Floats, faint: float, stray: float) -> Floats:
    """Drop weights under `faint` times a bright one, then islands with under `stray` of the light."""
    labels, _ = ndimage.label(kernel > faint * bright(kernel), np.ones((3, 3)))
    masses = np.bincount(labels.ravel(), kernel.ravel())
    masses[0] = 0
    return normalised(kernel * (masses >= min(stray * kernel.sum(), masses.max()))[labels])


def centred(kernel: Floats) -> Floats:
    """Move the centre of mass to the middle pixel. What leaves the square is lost."""
    return normalised(ndimage.shift(kernel, np.rint(len(kernel) // 2 - _centre(kernel)), order=0))


def resized(kernel: Floats, size: int) -> Floats:
    """Pad or crop an odd-sized kernel to a square."""
    padded = np.pad(kernel, size)
    top, left = (side // 2 - size // 2 for side in padded.shape)
    return normalised(padded[top : top + size, left : left + size]).astype(np.float32)


def trimmed(kernel: Floats) -> Floats:
    """The smallest square with the same middle pixel that holds all the light."""
    return resized(kernel, 2 * int(np.abs(np.argwhere(kernel) - len(kernel) // 2).max()) + 1)


def magnified(kernel: Floats, ratio: float, size: int) -> Floats:
    places = (np.indices((size, size)) - size // 2) / ratio + len(kernel) // 2
    return normalised(ndimage.map_coordinates(kernel, places, order=1, mode="grid-constant"))


def rescaled(kernel: Floats, ratio: float) -> Floats:
    """For pixels that are `ratio` times as many."""
    square = resized(kernel, max(kernel.shape) | 1)
    if ratio == 1:
        return square
    smooth = ndimage.gaussian_filter(np.pad(square, math.ceil(1 / ratio)), 0.4 * max(ratio**-2 - 1, 0) ** 0.5)
    return magnified(smooth, ratio, 2 * math.ceil(len(square) * ratio / 2) + 1)


def width(kernel: Floats) -> float:
    """The side of the square round the centre of mass that holds all but a twentieth of the light."""
    distances = np.abs(np.indices(kernel.shape).reshape(2, -1) - _centre(kernel)[:, None]).max(axis=0)
    order = np.argsort(distances)
    return float(
        2 * distances[order][np.searchsorted(np.cumsum(kernel.ravel()[order]), 0.95 * kernel.sum())] + 1
    )


def _centre(kernel: Floats) -> Floats:
    return np.array(ndimage.center_of_mass(kernel))
