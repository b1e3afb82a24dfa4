"""Bars along the frame's sides that are not quite flat: a JPEG rings in them, or a caption reaches into them.

Whole lines are judged by their quantiles, which such things hardly move.
"""

import numpy as np

from tvrestore.arrays import Flags, Floats
from tvrestore.measure.inliers.flat import RINGS, SHARP, STEP

LEVEL = 0.2  # of the step, within which a bar stays
MOST = 0.8  # of a line
SAMPLES = 128  # along a line


def bars(light: Floats, step: float, misses: Floats) -> Flags:
    """Of `(planes, rows, columns)` in levels `step` apart, with `misses` as for `flat_regions`."""
    found = np.zeros(light.shape, bool)
    sides = [(it, it[:, ::-1], it.mT, it.mT[:, ::-1]) for it in (light, misses, found)]
    for lines, missed, marked in zip(*sides, strict=True):
        if min(lines.shape[1:]) > 2 * RINGS:
            some = np.s_[..., :: lines.shape[2] // SAMPLES + 1]
            is_last = _is_last(lines[some], step, missed[some])
            marked[:, :-RINGS] |= np.logical_or.accumulate(is_last[:, ::-1], axis=1)[:, ::-1, None]
    return found


def _is_last(lines: Floats, step: float, misses: Floats) -> Flags:
    """Whether the lines up to each are level, and calmer than the next, past a step that the PSF cannot make.

    The very next line may be of either side.
    """
    own, first, second, last = (np.s_[:, at : lines.shape[1] - RINGS + at] for at in (0, 1, 2, RINGS))
    centres = np.median(lines, axis=2, keepdims=True)
    away = lines - centres[:, :1]
    distance, furthest = np.quantile(np.abs(away), (0.5, MOST), axis=2)
    unrest = np.quantile(np.abs(lines - centres), MOST, axis=2)
    sharpness = np.median(misses * np.sign(away), axis=2)
    height, counts = np.minimum(distance[second], distance[last]), np.arange(1, lines.shape[1] + 1)
    is_level = np.maximum.accumulate(furthest + step / 2, axis=1)[own] < LEVEL * height
    is_calm = (unrest.cumsum(axis=1) / counts)[own] < STEP * np.minimum(unrest[second], unrest[last])
    is_sharp = np.maximum(sharpness[first], sharpness[second]) > SHARP * height
    return np.asarray(is_level & is_calm & is_sharp & (distance[second] > STEP * distance[last]))
