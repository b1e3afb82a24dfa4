"""Gains and offsets that whole rows, columns or planes share: stripes and flicker.

They are what two halves of the picture agree on, and what changes from line to line faster than the PSF
allows.
"""

import numpy as np
import scipy
from scipy import fft

from tvrestore.arrays import Flags, Floats
from tvrestore.estimate.outliers.unexplained import medians

LEAKY = 0.2  # what the PSF may pass of the finest stripes, for them to be told from the scene
ROUGH = 8.0  # the power of fourth differences over that of second ones: 70 / 6 for independent lines
AGREED = 3.0  # the power that the halves share, over the error of their mean
FAINTEST = 0.25  # sigmas of the noise
FEWEST_LINES, MOST_SAMPLES = 8, 1024


def line_errors(kernel: Floats, image: Floats, known: Flags, axis: int, sigma: float) -> Floats | None:
    """The offset of each line across `axis`, or None if there are none. On logarithms, these are gains."""
    count = image.shape[axis]
    along = np.moveaxis(kernel, axis, 0).reshape(kernel.shape[axis], -1).sum(axis=1)
    passed = np.abs(np.exp(2j * np.pi * np.outer(fft.rfftfreq(64)[20:], np.arange(len(along)))) @ along)
    if count < FEWEST_LINES or image.size < 32 * count or np.sqrt(np.mean(passed**2)) > LEAKY:
        return None
    skip = image.size // count // MOST_SAMPLES | 1
    lines, usable = (np.moveaxis(it, axis, 0).reshape(count, -1)[:, ::skip] for it in (image, known))
    bends = np.diff(np.where(usable, lines, np.nan), 2, axis=0)
    first, second = map(medians, np.array_split(bends, 2, axis=1))
    bend = (first + second) / 2
    shared, error = np.mean(first * second), np.mean((first - second) ** 2) / 4
    is_rough = np.mean(np.diff(bend, 2) ** 2) > ROUGH * np.mean(bend**2)
    if not (is_rough and shared > AGREED * error and shared / 6 > (FAINTEST * sigma) ** 2):
        return None
    # The likeliest independent offsets. Slow ones cannot be told from the scene, and are left.
    covariance = np.repeat([[6 + max(6 * error / shared, 0.01)], [-4], [1]], len(bend), axis=1)
    return np.asarray(
        np.convolve(scipy.linalg.solveh_banded(covariance, bend, lower=True), [1.0, -2, 1]), float
    )


def evened(kernel: Floats, stored: Floats, known: Flags, axis: int, sigma: float) -> Floats | None:
    """With an offset or a gain taken from each line, whichever leaves it smoother. None if there are none."""
    seen = stored.mean(axis=0)
    offsets = line_errors(kernel, seen, known, axis, sigma)
    if offsets is None:
        return None
    shape = (-1, *[1] * (seen.ndim - 1 - axis))
    tried = [stored - offsets.reshape(shape)]
    if (
        seen.min() > 0
        and (gains := line_errors(kernel, np.log(seen), known, axis, sigma / seen.mean())) is not None
    ):
        tried.append(stored / np.exp(gains).reshape(shape))
    return min(tried, key=lambda each: float(np.abs(np.diff(each, 2, axis + 1)).mean()))
