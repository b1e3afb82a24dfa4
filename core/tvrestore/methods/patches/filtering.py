"""One pass of the patch filter: group, shrink each group, and average the overlapping estimates."""

import itertools

import numpy as np
import scipy
from scipy import ndimage

from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.methods.patches.matching import Indices, Search, patches, sections
from tvrestore.methods.patches.shrinkage import shrink

BATCH = 128  # groups shrunk at once: enough to hide Python's overhead, few enough to stay in the cache


def filtered(
    image: Floats, guide: Floats, variance: Floats, search: Search, origin: tuple[int, ...]
) -> Floats:
    """`image` without what looks like white noise of `variance`, which is given for each pixel.

    Patches are grouped by their likeness in `guide`. Both images are `(channels, height, width)`,
    for colour as luminance and chroma.
    """
    image, guide, variance = (np.asarray(each, np.float32) for each in (image, guide, variance))
    total, weight = np.zeros_like(image), np.zeros_like(image)
    side = search.patch
    variance = ndimage.uniform_filter(variance, side, origin=-(side // 2))
    for section in sections(guide, search, origin):
        down, across = section.window
        local = variance[down.start : down.stop - side + 1, across.start : across.stop - side + 1]
        variances = local.ravel()[section.groups].mean(axis=1)
        for channel in range(len(image)):
            part = (channel, down, across)
            factor = np.float32(fitted.PATCH_CHROMA if channel else 1)
            sums, weights = _estimates(patches(image[part][None], side), section.groups, variances * factor)
            _spread(total[part], weight[part], sums, weights)
    return total / weight


def _estimates(table: Floats, groups: Indices, variances: Floats) -> tuple[Floats, Floats]:
    """The weighted sum of all estimates of each patch in `table`, and the sum of their weights."""
    rows = table.reshape(-1, table.shape[2])
    members, size = groups.shape[1], rows.shape[1]
    # The greatest energy that noise alone gives a component: the edge of the Marchenko-Pastur law.
    thresholds = variances * np.float32((members**0.5 + size**0.5) ** 2)
    estimates = np.empty((*groups.shape, size), np.float32)
    weights = np.empty(groups.shape, np.float32)
    for start in range(0, len(groups), BATCH):
        batch = slice(start, start + BATCH)
        estimates[batch], kept = shrink(rows.take(groups[batch], axis=0), thresholds[batch])
        weights[batch] = 1 / (1 + kept[:, None])  # each component that is kept lets noise through
    columns = np.arange(groups.size + 1, dtype=np.int32)
    scatter = scipy.sparse.csc_array((weights.ravel(), groups.ravel(), columns), (len(rows), groups.size))
    sums = scatter @ estimates.reshape(-1, size)
    return sums.reshape(table.shape), (scatter @ np.ones(groups.size, np.float32)).reshape(table.shape[:2])


def _spread(total: Floats, weight: Floats, sums: Floats, weights: Floats) -> None:
    """Add each patch, and its weight, to the pixels that it came from."""
    height, width = weights.shape
    side = len(total) - height + 1
    taper = 1 - fitted.PATCH_TAPER * np.linspace(-1, 1, side, dtype=np.float32) ** 2
    planes = sums.reshape(height, width, side, side).transpose(2, 3, 0, 1)
    for y, x in itertools.product(range(side), repeat=2):
        share = taper[y] * taper[x]
        total[y : y + height, x : x + width] += share * planes[y, x]
        weight[y : y + height, x : x + width] += share * weights
