"""Where nothing was measured: blank regions that are too large to fill in."""

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Flags

LARGE = 9  # pixels: a blank square this wide is part of a footprint, and no hole to fill
IN_PLANE = np.pad(np.ones((1, 3, 3), bool), [(1, 1), (0, 0), (0, 0)])  # the neighbours of a pixel in a stack


def footprint(blank: Flags) -> Flags:
    """The large regions of `blank`, and its whole lines at the frame's edge, in each plane."""
    if not blank.any():
        return blank
    in_plane = (1,) * (blank.ndim - 2)
    cores = ndimage.minimum_filter(blank, (*in_plane, LARGE, LARGE), mode="mirror")
    large: Flags = blank & ndimage.maximum_filter(cores, (*in_plane, 2 * LARGE - 1, 2 * LARGE - 1))
    for along, across in ((-1, -2), (-2, -1)):
        lines = blank.all(axis=along, keepdims=True)
        if blank.shape[along] >= LARGE:
            large |= np.logical_and.accumulate(lines, axis=across)
            large |= np.flip(np.logical_and.accumulate(np.flip(lines, across), axis=across), across)
    return large


def grown(flags: Flags, pixels: int) -> Flags:
    """By so many pixels on every side, in each plane."""
    return np.asarray(ndimage.maximum_filter(flags, 2 * pixels + 1, axes=(-2, -1))) if pixels else flags
