"""What crossed a frame of the sky during its exposure: cosmic rays, and satellites."""

import math

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Flags, Floats
from tvrestore.image.footprint import grown
from tvrestore.methods.points.finding import curvatures
from tvrestore.methods.points.psf_model import sigma_of
from tvrestore.operators import kernels
from tvrestore.quantities import MEDIAN_SIZE

THICKEST = 6.0  # pixels, with a rim of one: a ray is a single stroke
GAP = 2  # pixels round the parts of a track, in which its fainter parts hide
INK = 0.5  # the share of a drawn stroke's pixels that have its top value
RIDGE = 3.0  # deviations of the curvature, from which a pixel votes for lines
VOTERS = 3000
SHORTEST, WIDEST = 25, 3  # of a trail, in widths of the PSF
SEGMENTS = 8
EVEN = 0.3  # of a trail's usual height, which each of its segments has
MOST_TRAILS = 8


def rays(sharp: Flags, planes: Floats, sigma: float) -> Flags:
    """Of the large things that are sharper than the PSF: thin strokes that only add light, and unevenly."""
    found = np.zeros_like(sharp)
    for own, plane, marks in zip(sharp, planes, found, strict=True):
        labels, _ = ndimage.label(grown(own, GAP), np.ones((3, 3)))
        for label, box in enumerate(ndimage.find_objects(labels), 1):
            stroke, values = own[box] & (labels[box] == label), plane[box]
            raised = values[stroke] - np.median(values[labels[box] == label])
            is_thin = grown(stroke, 1).sum() < THICKEST * np.hypot(*stroke.shape)
            # The photon noise of a galaxy's bright core is sharp too, but far less than the light under it.
            stands_out = np.median(raised) > max((np.median(values[stroke]) - values.min()) / 2, 0)
            if is_thin and stands_out and np.mean(raised > raised.max() - sigma) < INK:
                marks[box] |= labels[box] == label
    return found


def trails(plane: Floats, kernel: Floats, sigma: float) -> Flags:
    """Straight, bright lines from edge to edge, which are even and about as narrow as the PSF."""
    found, scale = np.zeros(plane.shape, bool), max(sigma_of(kernel), 1.0)
    width = kernels.FWHM * scale
    if np.hypot(*plane.shape) < SHORTEST * width:
        return found
    voters = _ridges(plane, scale)
    for _ in range(MOST_TRAILS):
        if len(voters) < SHORTEST:
            break
        normal, offset = _best_line(voters, plane.shape, width)
        if reach := _reach(plane, normal, offset, width, sigma):
            rows, columns = np.ogrid[: plane.shape[0], : plane.shape[1]]
            found |= np.abs(rows * normal[0] + columns * normal[1] - offset) <= reach
        on_line = np.abs(voters @ normal - offset) < width
        if not reach and on_line.sum() < 0.05 * len(voters):
            break
        voters = voters[~on_line]
    return found


def _ridges(plane: Floats, scale: float) -> Floats:
    """Some of the places where the light curves down one way only."""
    step = int(scale) + 1
    smooth = ndimage.gaussian_filter(plane.astype(np.float32), 1.3 * scale, truncate=3)[::step, ::step]
    if min(smooth.shape) < 3:
        return np.zeros((0, 2))
    lesser, greater = curvatures(smooth)
    least = RIDGE * np.median(np.abs(np.diff(smooth, 2, 0))) / MEDIAN_SIZE
    places = step * 1.0 * np.argwhere((greater > least) & (np.abs(lesser) < greater / 3))
    return np.asarray(np.random.default_rng(0).permutation(places)[:VOTERS])


def _best_line(voters: Floats, shape: tuple[int, ...], width: float) -> tuple[Floats, float]:
    """Its unit normal and its offset along that, by Hough's transform and then least squares."""
    length = math.hypot(*shape)
    angles = np.arange(0, np.pi, 2 * width / length)
    normals, bins = np.c_[np.cos(angles), np.sin(angles)], int(2 * length / width) + 2
    votes = np.array(
        [np.bincount(((voters @ it + length) / width).astype(int), None, bins) for it in normals]
    )
    turn, step = np.unravel_index(np.argmax(votes[:, 1:] + votes[:, :-1]), (len(angles), bins - 1))
    normal, offset = normals[turn], (step + 1) * width - length
    for _ in range(3):
        near = voters[np.abs(voters @ normal - offset) <= 1.01 * width]
        normal = np.linalg.eigh(np.cov(near.T, bias=True))[1][:, 0]
        offset = near.mean(axis=0) @ normal
    return normal, float(offset)


def _reach(plane: Floats, normal: Floats, offset: float, width: float, sigma: float) -> float:
    """How far to each side of this line a trail is over half the noise. 0 if there is no trail."""
    length, side = np.hypot(*plane.shape), round(2 * WIDEST * width)
    middles = offset * normal + np.outer(np.arange(-length, length), [-normal[1], normal[0]])
    middles = middles[((middles >= 0) & (middles <= np.subtract(plane.shape, 1))).all(axis=1)]
    if len(middles) < SHORTEST * width:
        return 0.0
    across = np.arange(-side, side + 1)
    places = middles.T[:, :, None] + normal[:, None, None] * across
    strip = ndimage.map_coordinates(plane, places, order=1, mode="nearest")
    flanks = [
        np.median(it, axis=1, keepdims=True) for it in (strip[:, : side // 2], strip[:, -(side // 2) :])
    ]
    heights = np.array(
        [np.median(it) for it in np.array_split(strip[:, side] - np.maximum(*flanks)[:, 0], SEGMENTS)]
    )
    profile = np.median(strip - (flanks[0] + flanks[1]) / 2, axis=0)
    is_even = heights.min() > EVEN * np.median(heights) > EVEN * sigma / 2
    if not is_even or np.sum(profile > profile.max() / 2) > WIDEST * width:
        return 0.0
    return float(max(np.sum(profile > sigma / 2) / 2 + 1, width))
