"""A first kernel from a picture's strongest edges, coarse to fine.

Each round redraws the picture with few, perfectly sharp edges (the L0 prior of Xu, Zheng and Jia, 2013), then
finds the kernel that turns that drawing into what was seen. It escapes the no-blur solution, but is coarse.

The constants in `fitted.EDGE_SEARCH`:
- `edge_height`: each level is scaled until a twentieth of its gradients are steeper than this
- `price`: of an edge pixel: higher leaves too few edges, lower lets texture in
- `price_decay`: per round, so that weaker edges join once the kernel is roughly right
- `final_coupling`: larger makes the drawing flatter between edges, and takes longer
- `ridge`: trades a speckled kernel for a fat one
- `faint`, `stray`: see `shaping.pruned`: trade haze for the faint parts of a path
"""

import math

import numpy as np

from tvrestore import fitted
from tvrestore.arrays import Complexes, Floats
from tvrestore.estimate.blur import grid, shaping
from tvrestore.estimate.blur.patch import Patch

LEVEL_RATIO = 1.25  # finer steps lose the kernel less often, and take longer
COARSEST_SIZE = 5

ROUNDS = 5  # per level: trades time for the reach of the search


def kernel_from_edges(patch: Patch, size: int) -> Floats:
    levels = max(math.ceil(math.log(size / COARSEST_SIZE, LEVEL_RATIO)), 0)
    kernel: Floats = np.outer([1, 2, 1], [1, 2, 1]).astype(np.float32)
    for level in range(levels, -1, -1):
        scale = LEVEL_RATIO**-level
        side = 2 * math.ceil((size * scale - 1) / 2) + 1
        kernel = shaping.magnified(kernel, 1 if level == levels else LEVEL_RATIO, side)
        kernel = improved(kernel, patch.shrunk(scale))
    return kernel


def improved(kernel: Floats, patch: Patch) -> Floats:
    observed, mask = grid.extended(patch.pixels, patch.valid, len(kernel))
    shape = observed.shape
    known = np.stack([mask * np.roll(mask, -1, axis) for axis in (0, 1)])
    heights = np.hypot(*(grid.differences(observed) * known))[mask > 0]
    if not heights.any():
        return kernel
    observed = observed * (
        fitted.EDGE_SEARCH.edge_height / float(max(np.quantile(heights, 0.95), 0.1 * heights.max()))
    )
    slopes, roughness = grid.differences(observed) * known, grid.roughness(shape)
    for done in range(ROUNDS):
        blur = grid.transfer(kernel, shape)
        drawing, edges = _drawn(
            observed, blur, roughness, fitted.EDGE_SEARCH.price / fitted.EDGE_SEARCH.price_decay**done
        )
        observed = np.where(mask > 0, observed, grid.backward(drawing * blur, shape))
        if edges.any():
            sharp = grid.forward(edges)
            seen = grid.forward(slopes + (1 - known) * grid.backward(blur * sharp, shape))
            curvature = grid.power(sharp).sum(axis=0)
            pull = (sharp.conj() * seen).sum(axis=0)
            kernel = shaping.fitted(
                kernel, curvature + fitted.EDGE_SEARCH.ridge * curvature.mean(), pull, shape
            )
            kernel = shaping.centred(
                shaping.pruned(kernel, fitted.EDGE_SEARCH.faint, fitted.EDGE_SEARCH.stray)
            )
    return kernel


def _drawn(observed: Floats, blur: Complexes, roughness: Floats, price: float) -> tuple[Complexes, Floats]:
    """Minimise `|k*u - observed|^2 + price * (number of edge pixels)`. Returns u's spectrum and its edges."""
    data, gain = blur.conj() * grid.forward(observed), grid.power(blur)
    drawing, coupling = observed, 2 * price
    while coupling < fitted.EDGE_SEARCH.final_coupling:
        edges = grid.differences(drawing)
        edges *= (edges**2).sum(axis=0) > price / coupling
        spectrum = data + coupling * grid.forward(grid.differences_adjoint(edges))
        spectrum *= 1 / (gain + coupling * roughness)
        drawing, coupling = grid.backward(spectrum, observed.shape), 2 * coupling
    return spectrum, edges
