"""What is sharper than the PSF allows, and so did not come through the lens.

A fourth difference is measured against the local range. A hot pixel scores 1, a drawn edge 1/2, and nothing
that was blurred scores more than the PSF itself.
"""

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Flags, Floats
from tvrestore.image.footprint import grown

FOURTH = np.array([1, -4, 6, -4, 1], np.float32) / 6
WINDOW = 7
LEAST = 0.35  # between a blurred edge and a drawn one
SHARP = 0.6  # a PSF that scores more along an axis allows anything there
SIGMAS = 6.0
LARGEST_SPOT = 60  # pixels, with a rim of one: a short cosmic ray
MARGIN = 3  # pixels round drawn things, in which their ground may hide


def sharper_than(
    kernel: Floats, image: Floats, known: Flags, deviation: Floats | float
) -> tuple[Flags, Flags]:
    """The lone spots of one channel, and the larger things that were drawn on it."""
    found = np.zeros(image.shape, bool)
    kernel = np.pad(kernel.reshape(-1, *kernel.shape[-2:]), [(0, 0), (3, 3), (3, 3)])
    floor = SIGMAS * float(np.linalg.norm(FOURTH)) * np.asarray(deviation)
    for axis in (-1, -2):
        sharpness, ranges = _sharpness(kernel, axis), _ranges(kernel, axis)
        own = float((sharpness / np.maximum(ranges, 0.1 * ranges.max())).max())
        if own < SHARP and image.shape[axis] >= WINDOW:
            excess = _sharpness(image, axis) - floor
            excess.swapaxes(axis, 0)[[0, 1, -2, -1]] = 0  # a slope that is mirrored has a kink
            if (excess > 0).any():
                allowed = min(max(2 * own, LEAST), (1 + own) / 2) * _ranges(image, axis)
                found |= (excess > allowed) & ndimage.minimum_filter1d(known, len(FOURTH), axis)
    if not found.any():
        return found, found
    in_plane = np.zeros((3,) * image.ndim, bool)
    in_plane[(1,) * (image.ndim - 2)] = True
    groups, _ = ndimage.label(grown(found, 1), in_plane)
    drawn = found & (np.bincount(groups.ravel()) > LARGEST_SPOT)[groups]
    drawn = ~grown(~grown(drawn, 2 * MARGIN), MARGIN)
    return found & ~drawn, drawn


def _sharpness(image: Floats, axis: int) -> Floats:
    return np.asarray(np.abs(ndimage.correlate1d(image, FOURTH, axis)))


def _ranges(image: Floats, axis: int) -> Floats:
    return np.asarray(
        ndimage.maximum_filter1d(image, WINDOW, axis) - ndimage.minimum_filter1d(image, WINDOW, axis)
    )
