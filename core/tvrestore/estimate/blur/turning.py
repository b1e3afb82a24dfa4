"""A hand turns the camera, so its blur changes evenly across the frame.

The kernel is refined in each quarter of the picture. Four kernels are a mean, two slopes and a twist. A turn
makes no twist, so the twist measures the error in each slope, by which they are shrunk.
"""

import itertools

import numpy as np

from tvrestore.arrays import Flags, Floats
from tvrestore.estimate.blur import grid, shake, shaping
from tvrestore.estimate.blur.patch import choose_patches
from tvrestore.execution.threads import mapped

KERNELS_ACROSS = 6  # of a quarter: a smaller one tells too little
ROUNDS = 32  # a quarter's kernel starts far from its own, and its faint parts move slowly
STANDS_OUT = 3.0  # the slopes' power over the twist's, which is 2 if the blur is the same everywhere
LEAST_CHANGE = 0.0003  # of the kernel's own power: less is not worth four more convolutions
TO_CORNER = 2  # a corner is twice as far out as a quarter's middle
SOFTNESS = 1.0  # pixels: finer differences between kernels are error


def corners(image: Floats, valid: Flags, sigma: float, kernel: Floats) -> Floats | None:
    """The kernels at the picture's corners, as `(2, 2, *shape)`.

    It is `(1, 1, *shape)` if one serves as well, and None if the quarters cannot tell.
    """
    kernel = shaping.trimmed(shaping.centred(kernel))
    if min(image.shape) < 2 * max(KERNELS_ACROSS * shaping.width(kernel), 160):
        return None
    kernel = shaping.resized(kernel, len(kernel) + 4)
    halves = [(slice(side // 2), slice(side // 2, None)) for side in image.shape]
    quarters = [
        choose_patches(image[it], valid[it], sigma, shake.final_side(kernel))
        for it in itertools.product(*halves)
    ]
    if not all(quarters):
        return None
    found = mapped(lambda patches: shake.thinned(shake.refined(patches[0], kernel, ROUNDS)), quarters)
    signs = np.array([[1, 1, 1, 1], [-1, -1, 1, 1], [-1, 1, -1, 1], [1, -1, -1, 1]])
    parts = np.tensordot(signs, np.array(found, np.float64), 1) / 4
    shape = (2 * len(kernel),) * 2
    powers = [grid.power(grid.transfer(it, shape) * grid.softening(shape, SOFTNESS)).sum() for it in parts]
    slopes, twist = powers[1] + powers[2], powers[3]
    if slopes <= STANDS_OUT * twist + LEAST_CHANGE * powers[0]:
        return parts[None, :1]
    parts[1:3] *= TO_CORNER * (1 - 2 * twist / slopes)
    return np.tensordot(signs[:3].T, parts[:3], 1).reshape(2, 2, *kernel.shape)
