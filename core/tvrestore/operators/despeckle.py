"""Filters that take outliers out of each plane and keep its fine lines, for a solver to start from."""

import numpy as np
from scipy import ndimage

from tvrestore import fitted
from tvrestore.arrays import Floats, Pixels

DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))
REACH = 3  # pixels each way along a line: with fewer, chance runs of outliers pass for one
ROUNDS = 6  # after which trust and predictions have settled


def neighbours(image: Floats) -> list[Floats]:
    """The eight round each pixel, with the plane mirrored at its edges."""
    rows, columns = image.shape[-2:]
    padded = np.pad(image, [(0, 0)] * (image.ndim - 2) + [(1, 1)] * 2, "reflect")
    return [padded[..., y : y + rows, x : x + columns] for y, x in np.ndindex(3, 3) if (y, x) != (1, 1)]


def clamped(image: Floats, rank: int) -> Floats:
    """Each pixel held within its 3 x 3 neighbourhood, less the `rank` most extreme at each end.

    Rank 4 is the median. Up to rank 2, a line one pixel wide survives.
    """
    order = ranked([image, *neighbours(image)])
    return np.clip(image, order[rank], order[8 - rank])


def median_with_lines(image: Floats, contrast: float) -> Floats:
    """The median, but for thin lines that stand more than `contrast` out from it."""
    smooth = clamped(clamped(image, 4), 4)
    residual, excess = image - smooth, np.zeros_like(image)
    for y, x in DIRECTIONS:
        line = ranked([_shifted(residual, step * y, step * x) for step in range(-REACH, REACH + 1)])[REACH]
        excess = np.where(np.abs(line) > np.maximum(np.abs(excess), contrast), line, excess)
    return smooth + excess


def with_strokes(guess: Floats, image: Floats, contrast: float, tolerance: float) -> Floats:
    """Put back pixels that stand `contrast` out from the guess, if they agree with their neighbours.

    An outlier is as likely to be any value, so three side by side that match are a stroke, however curved.
    """
    around = [(sign * y, sign * x) for y, x in DIRECTIONS for sign in (1, -1)]
    agrees = [np.abs(_shifted(image, y, x) - image) < tolerance for y, x in around]
    firm = np.asarray(np.sum(agrees, axis=0, dtype=np.uint8) >= 2)
    ends = np.any([agree & _shifted(firm, *by) for agree, by in zip(agrees, around, strict=True)], axis=0)
    return np.where((firm | ends) & (np.abs(image - guess) > contrast), image, guess)


def without_impulses(image: Floats, share: float, span: float, grain: float) -> Floats:
    """Replace the pixels that a uniform draw over `span` explains better than their neighbours do.

    Along each direction a pixel is predicted by its two neighbours, with an error whose size is learnt
    from the trusted pixels nearby. Trust and predictions are improved in turn.
    """
    observed = ((image - image.min()) / span).astype(np.float32)
    least, share = max(grain / span, 1e-3), min(max(share, 1e-4), 0.95)
    power, sharpness = fitted.IMPULSE_START
    rank = 1 if share < 0.06 else 2 if share < 0.25 else 3
    guess = clamped(clamped(observed, rank), rank if share < 0.35 else 4)
    trust = np.exp(-np.abs(observed - guess) / np.float32(0.05))
    for _ in range(ROUNDS):
        predictions = np.array([_shifted(guess, y, x) + _shifted(guess, -y, -x) for y, x in DIRECTIONS]) / 2
        errors = np.abs(observed - predictions)
        scales = sharpness * _around(errors * trust) / (_around(trust) + 1e-3) + np.float32(least / 2)
        preference = scales**-power
        preference /= preference.sum(axis=0)
        # Student's t with 3 degrees of freedom.
        chance = (1 - share) * (preference * 0.37 / scales / (1 + (errors / scales) ** 2 / 3) ** 2).sum(
            axis=0
        )
        trust = chance / (chance + share)
        predicted = (preference * predictions).sum(axis=0)
        guess = predicted + trust * (observed - predicted)
    return guess.astype(image.dtype) * span + float(image.min())


def ranked(images: list[Floats]) -> list[Floats]:
    """Sorted pixel by pixel, by odd-even exchanges: for so few, several times as fast as `np.sort`."""
    for sweep in range(len(images)):
        for at in range(sweep % 2, len(images) - 1, 2):
            images[at : at + 2] = np.minimum(*images[at : at + 2]), np.maximum(*images[at : at + 2])
    return images


def _shifted(image: Pixels, down: int, right: int) -> Pixels:
    rows, columns = image.shape[-2:]
    margins = [(0, 0)] * (image.ndim - 2) + [(abs(down),) * 2, (abs(right),) * 2]
    top, left = max(2 * down, 0), max(2 * right, 0)
    return np.pad(image, margins, mode="reflect")[..., top : top + rows, left : left + columns]


def _around(values: Floats) -> Floats:
    """The sum over 7 x 7 pixels, without the middle one."""
    return np.maximum(49 * ndimage.uniform_filter(values, 7, mode="mirror", axes=(-2, -1)) - values, 0)
