"""Whether a picture is sharper than a given kernel allows. Deblurring with too wide a kernel rings."""

import math

import numpy as np

from tvrestore.arrays import Flags, Floats
from tvrestore.estimate.blur import shaping
from tvrestore.estimate.blur.patch import choose_patches
from tvrestore.estimate.blur.spectrum import Spectrum

NARROWER = 0.7  # the size of the kernel that it is compared with
SIDE = (128, 4)  # of the patch: so many pixels, or so many kernels
LEAST_REACH = 31


def too_wide(image: Floats, valid: Flags, sigma: float, kernel: Floats) -> float:
    """The logarithm of the factor by which a narrower copy of `kernel` fits the spectrum better.

    It is 0 where the picture cannot tell.
    """
    kernel = shaping.trimmed(shaping.rescaled(kernel.astype(np.float32), 1))
    reach = max(len(kernel), LEAST_REACH)
    if min(image.shape) <= 2 * reach:
        return 0.0
    side = max(SIDE[0], SIDE[1] * len(kernel))
    middle = tuple(slice(max(n // 2 - side, 0), n // 2 + side) for n in image.shape)  # bounds time and memory
    patches = choose_patches(image[middle], valid[middle], sigma, side)
    if not patches:
        return 0.0
    spectrum = Spectrum(patches[0], 2 * reach + 2)
    return math.log(spectrum.fit(kernel).cost / spectrum.fit(shaping.rescaled(kernel, NARROWER)).cost)
