"""A free-form kernel: a first guess from edges, refined by its likelihood.

A large blur is looked for in a shrunken picture, where its kernel is small. The kernel is then brought
up to the picture's own pixels, step by step.

The constants in `fitted.SHAKE`:
- `stride`: times the safe step
- `shading`: roughness below which a picture's own shading passes for a halo, so it counts for less
- `sparsity`, `haze`: price of a weight, and the share of the peak above which that price fades
- `leash`: pixels by which the kernel may outgrow its first guess: further, texture turns into haze
- `faint`, `stray`: see `shaping.pruned`
"""

import math

import numpy as np
from scipy import ndimage

from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.estimate.blur import grid, shaping
from tvrestore.estimate.blur.edges import improved, kernel_from_edges
from tvrestore.estimate.blur.patch import Patch
from tvrestore.estimate.blur.posterior import Posterior

SEARCH_ROUNDS, ROUNDS = 8, 16  # trades time for accuracy
WORKING_SIZE = 35  # of a kernel, in the pixels of the shrunken picture
WORKING_SIDE = 320  # of the patch there
SIZE_RATIO = 2.1  # at most, between the sizes that are tried
LARGEST_STEP = 1.5  # on the way up
FINAL_SIDE = (384, 5)  # of the patch on which a kernel is finished: so many pixels, or so many kernels


def sizes(widest: int) -> list[float]:
    """Those that are tried."""
    count = math.ceil(math.log(max(widest / WORKING_SIZE, 1), SIZE_RATIO))
    return list(np.geomspace(widest, min(widest, WORKING_SIZE), count + 1).tolist())


def free_form(patch: Patch, size: float) -> Floats:
    """The best kernel of up to that size, in the picture's own pixels."""
    scale = min(WORKING_SIZE / size, 1.0)
    view = patch.shrunk(scale).richest(WORKING_SIDE)
    kernel = refined(view, kernel_from_edges(view, round(size * scale) | 1), SEARCH_ROUNDS)
    return finished(patch, kernel, scale)


def finished(patch: Patch, kernel: Floats, scale: float) -> Floats:
    """Edges lead the way up: alone, the likelihood would split a thick path into threads."""
    steps = math.ceil(math.log(1 / scale, LARGEST_STEP) - 1e-6)
    for finer in np.geomspace(scale, 1, steps + 1)[min(steps, 1) :]:
        kernel, scale = shaping.trimmed(shaping.rescaled(kernel, finer / scale)), float(finer)
        kernel = shaping.resized(kernel, len(kernel) + 4)
        view = patch.shrunk(scale).richest(final_side(kernel))
        kernel = improved(kernel, view) if steps else kernel
    return refined(view, kernel, ROUNDS)


def final_side(kernel: Floats) -> int:
    return max(FINAL_SIDE[0], FINAL_SIDE[1] * len(kernel))


def tidied(kernel: Floats) -> Floats:
    """Thin, centred, and no larger than it needs to be."""
    kernel = shaping.centred(shaping.pruned(thinned(kernel), fitted.SHAKE.faint / 3, fitted.SHAKE.stray / 3))
    return shaping.normalised(shaping.trimmed(kernel).astype(np.float64))


def refined(patch: Patch, kernel: Floats, rounds: int) -> Floats:
    """Climb the likelihood, with a price on faint weights."""
    posterior = Posterior(patch, kernel)
    roughness = grid.roughness(posterior.shape)
    trust = roughness / (roughness + fitted.SHAKE.shading)
    too_far = ndimage.distance_transform_edt(kernel == 0) > fitted.SHAKE.leash
    for _ in range(rounds):
        posterior.update(kernel, steps=2)
        slope, curvature = posterior.kernel_model()
        curvature = curvature * (trust + 0.05) / fitted.SHAKE.stride
        pull = curvature * grid.transfer(kernel, posterior.shape) + slope * trust
        bright = shaping.bright(kernel)
        nearby = ndimage.gaussian_filter(kernel, 0.6) / bright
        price = (
            fitted.SHAKE.stride
            * fitted.SHAKE.sparsity
            * bright
            * fitted.SHAKE.haze
            / (fitted.SHAKE.haze + nearby)
            + too_far
        )
        kernel = shaping.normalised(shaping.fitted(kernel, curvature, pull, posterior.shape, price))
    return shaping.pruned(kernel, fitted.SHAKE.faint, fitted.SHAKE.stray)


def thinned(kernel: Floats) -> Floats:
    """Take out round softness. It is the lens's, and undoing it puts halos on edges.

    Softened again, the thinner kernel must still be close to the estimate.
    """
    shape = (2 * len(kernel),) * 2
    estimate, weights = grid.transfer(kernel, shape), 1 / (grid.roughness(shape) + 1)
    allowed = fitted.THINNING_ERROR**2 * (weights * grid.power(estimate)).sum()
    for tenths in range(3, 16):
        softening = grid.softening(shape, tenths / 10)
        thinner = shaping.fitted(kernel, weights * softening**2, weights * softening * estimate, shape)
        if (weights * grid.power(grid.transfer(thinner, shape) * softening - estimate)).sum() > allowed:
            break
        kernel = thinner
    return shaping.normalised(kernel)
