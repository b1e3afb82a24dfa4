"""Stars whose cores are burnt out. After a flat field or an interpolation, such a core is not flat."""

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Flags, Floats

BRIGHT = 50.0  # times the usual step between pixels, which a star must reach to be judged by its shape
STEEP = 2.5  # the area over an eighth of the peak, over that above half: 3 for a Gaussian, more for a star
SPILL = 0.02  # of the peak, just outside the first of those areas
DIP = 1.3  # times a pixel, which both its neighbours exceed in a crater
WIDER = 1.5  # times the area of the PSF's own core
ROUND = 2.0  # the most that a core's variance along one axis may be over that across. Two stars have more.


def burnt_out(plane: Floats, kernel: Floats) -> Flags:
    """The brightest patches, if they are round, wider than the PSF, and have a cliff or a crater."""
    light, found = plane - np.median(plane[::3, ::3]), np.zeros(plane.shape, bool)
    if min(plane.shape) < 3 or (top := light.max()) <= BRIGHT * np.median(np.abs(np.diff(plane[::3]))):
        return found
    skirts, _ = ndimage.label(light > top / 8)
    boxes, own = ndimage.find_objects(skirts), np.count_nonzero(kernel > kernel.max() / 2)
    for label in np.flatnonzero(np.bincount(skirts[light > top / 2]) > own):
        box = tuple(slice(max(it.start - 2, 0), it.stop + 2) for it in boxes[label - 1])
        core = _core(light[box] / top, ndimage.binary_fill_holes(skirts[box] == label))
        if WIDER * own + 2 < core.sum() < kernel.size:
            across, along = np.linalg.eigvalsh(np.cov(np.nonzero(core)))
            found[box] |= core & (along < ROUND * across)
    return found


def _core(light: Floats, skirt: Flags) -> Flags:
    """What is burnt out of the patch over an eighth of the peak. What was drawn spills no light round it."""
    rim = ndimage.binary_dilation(skirt) & ~skirt
    if not rim.any() or np.median(light[rim]) < SPILL:
        return np.zeros_like(skirt)
    half, quarter = (ndimage.binary_fill_holes(skirt & (light > it)) for it in (0.5, 0.25))
    if _has_crater(light, quarter):
        return quarter
    # A star falls off as fast at the rim of its core as further out, whereas a blurred disc has a shoulder.
    areas = np.array(
        [ndimage.binary_fill_holes(skirt & (light > 0.65)).sum() + 1, half.sum() + 1, skirt.sum()]
    )
    inner, outer = np.diff(np.log(areas)) / np.log([0.65 / 0.5, 4])
    return half & bool(areas[2] < STEEP * areas[1] and inner < 1.5 * outer + 20 / areas[1])


def _has_crater(light: Floats, core: Flags) -> bool:
    dips = (
        (np.minimum(it[2:], it[:-2]) > DIP * it[1:-1]) & own[1:-1]
        for it, own in ((light, core), (light.T, core.T))
    )
    return all(it.any() for it in dips)
