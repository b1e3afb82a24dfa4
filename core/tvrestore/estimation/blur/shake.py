"""A free-form kernel: a first guess from edges, refined by its likelihood.

A large blur is looked for in a shrunken picture, where its kernel is small. So each size costs about the
same, and only the winner is brought up to the picture's own pixels.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Floats
from tvrestore.estimation.blur import grid, shaping
from tvrestore.estimation.blur.edges import kernel_from_edges
from tvrestore.estimation.blur.patch import Patch
from tvrestore.estimation.blur.posterior import Posterior

# Fitted on synthetic shakes of ten BSD pictures and six of scikit-image's, with 0.5 to 2% noise.
SEARCH_ROUNDS, ROUNDS = 8, 16  # trades time for accuracy
STRIDE = 1.5  # times the safe step
SHADING = 0.1  # roughness below which a picture's own shading passes for a halo, so it counts for less
SPARSITY, HAZE = 0.015, 0.03  # price of a weight, and the share of the peak above which that price fades
LEASH = 3.0  # pixels by which the kernel may outgrow its first guess: further, texture turns into haze
FAINT, STRAY = 0.03, 0.01  # see `shaping.pruned`
THINNING_ERROR = 0.06  # by which the thinned kernel, softened again, may differ from the estimate
WORKING_SIZE = 35  # of a kernel, in the pixels of the shrunken picture
WORKING_SIDE = 320  # of the patch there
SIZE_RATIO = 2.1  # between the sizes that are tried
ROOM = 1.15  # a kernel is cramped in a square that is not this many times its width
FINAL_SIDE = (384, 5)  # of the patch on which a kernel is finished: so many pixels, or so many kernels
POINT = np.ones((1, 1), np.float32)


@dataclass(frozen=True)
class Candidate:
    kernel: Floats
    patch: Patch
    evidence: float
    unblurred: float
    """The logarithm of the patch's likelihood, for each pixel: under the kernel, and under no blur."""
    spec: str | None = None

    @property
    def gain(self) -> float:
        return self.evidence - self.unblurred

    def rival(self, kernel: Floats, spec: str) -> Self:
        """Another kernel in the same pixels, judged on the same patch."""
        return replace(
            self, kernel=kernel, evidence=evidence(self.patch, shaping.rescaled(kernel, 1)), spec=spec
        )


def search(patch: Patch, widest: int) -> Candidate:
    """From the largest size down, for as long as the kernel that is found would fit the next."""
    size = float(widest)
    while True:
        scale = min(WORKING_SIZE / size, 1.0)
        view = patch.shrunk(scale).richest(WORKING_SIDE)
        kernel = shaping.trimmed(refined(view, kernel_from_edges(view, int(size * scale) | 1), SEARCH_ROUNDS))
        size = max(size / SIZE_RATIO, min(WORKING_SIZE, size))
        if scale == 1:
            return finished(patch, kernel, scale)
        if shaping.width(kernel) / scale > size / ROOM and (found := finished(patch, kernel, scale)).gain > 0:
            return found


def finished(patch: Patch, kernel: Floats, scale: float) -> Candidate:
    """Centred, in the picture's own pixels, and judged there."""
    steps = math.ceil(math.log(1 / scale, 1.6) - 1e-6)
    for finer in np.geomspace(scale, 1, steps + 1)[min(steps, 1) :]:
        kernel, scale = shaping.trimmed(shaping.rescaled(kernel, finer / scale)), float(finer)
        kernel = shaping.resized(kernel, len(kernel) + 4)
        view = patch.shrunk(scale).richest(max(FINAL_SIDE[0], FINAL_SIDE[1] * len(kernel)))
        kernel = refined(view, kernel, ROUNDS if scale == 1 else SEARCH_ROUNDS)
    gains = evidence(view, kernel), evidence(view, POINT)
    kernel = shaping.centred(shaping.pruned(thinned(kernel), FAINT / 3, STRAY / 3))
    kernel = shaping.normalised(shaping.trimmed(kernel).astype(np.float64))
    return Candidate(kernel, view, *gains)


def evidence(patch: Patch, kernel: Floats) -> float:
    posterior = Posterior(patch, kernel)
    for _ in range(3):
        posterior.update(kernel, steps=3)
    return posterior.evidence()


def refined(patch: Patch, kernel: Floats, rounds: int) -> Floats:
    """Climb the likelihood, with a price on faint weights."""
    posterior = Posterior(patch, kernel)
    roughness = grid.roughness(posterior.shape)
    trust = roughness / (roughness + SHADING)
    too_far = ndimage.distance_transform_edt(kernel == 0) > LEASH
    for _ in range(rounds):
        posterior.update(kernel, steps=2)
        slope, curvature = posterior.kernel_model()
        curvature = curvature * (trust + 0.05) / STRIDE
        pull = curvature * grid.transfer(kernel, posterior.shape) + slope * trust
        nearby = ndimage.gaussian_filter(kernel, 0.6) / kernel.max()
        price = STRIDE * SPARSITY * kernel.max() * HAZE / (HAZE + nearby) + too_far
        kernel = shaping.normalised(shaping.fitted(kernel, curvature, pull, posterior.shape, price))
    return shaping.pruned(kernel, FAINT, STRAY)


def thinned(kernel: Floats) -> Floats:
    """Take out up to a pixel of round softness. It is the lens's, and undoing it puts halos on edges."""
    shape = (2 * len(kernel),) * 2
    estimate, weights = grid.transfer(kernel, shape), 1 / (grid.roughness(shape) + 1)
    allowed = THINNING_ERROR**2 * (weights * grid.power(estimate)).sum()
    for tenths in range(3, 11):
        lens = grid.softening(shape, tenths / 10)
        thinner = shaping.fitted(kernel, weights * lens**2, weights * lens * estimate, shape)
        if (weights * grid.power(grid.transfer(thinner, shape) * lens - estimate)).sum() > allowed:
            break
        kernel = thinner
    return shaping.normalised(kernel)
