"""Where two aligned frames show the same: their difference is noise there, at every scale."""

import math
from functools import cache

import numpy as np
from scipy import ndimage, special

from tvrestore.arrays import Flags, Floats
from tvrestore.operators import bands
from tvrestore.operators.blocks import halved
from tvrestore.operators.despeckle import neighbours

# The difference is averaged over so many pixels across, and its square over each of the windows, which count
# cells of 2 x 2 pixels: narrow ones for small strong changes, and wide ones for faint changes such as a blur.
WINDOWS = {1: (1, 3, 7), 2: (1, 5, 9), 6: (1, 7), 14: (1,)}
SIGMAS = 2.0  # by which a window may exceed noise alone and still count in full
ALONE = 1.3  # more for a single mean, which the reference's own noise would set off in every frame
MOST = 3.5  # deviations: a cell further off is left out, and says no more about its neighbours
LEVEL_ERROR = 0.15  # of the noise's variance, from place to place
COPIES = 1e-4  # of the variance that was expected: frames that differ by less are copies, and tell nothing
SLACK = 2.0  # the variance of the quiet places may be so many times that which was expected
AROUND, USUAL = 21, 0.9  # cells across, and the mean agreement there that noise alone leaves


def agreement(
    difference: Floats, known: Flags, spectrum: Floats | None = None, leeway: Floats | None = None
) -> tuple[Floats, float]:
    """From 1 to 0, as `(1, *space)`; and the variance that the noise proves to have, over that expected.

    `difference` is `(channels, *space)`, in deviations of its noise. `leeway` is the variance that it may
    have besides, at any scale.
    """
    rows, columns = difference.shape[-2:]
    difference, both = _even(difference * known), halved(_even(np.asarray(known.all(axis=0), np.float32)))
    brightness = difference.mean(axis=0, keepdims=True)
    parts = [(brightness * np.float32(len(difference) ** 0.5), 1)]
    if len(difference) > 1:
        parts.append((difference - brightness, len(difference) - 1))
    shape = np.ones((1, bands.COUNT)) if spectrum is None else spectrum / bands.deviation(spectrum)
    powers, allowed = bands.power(shape, bands.SQUARE), 0.0 if leeway is None else halved(_even(leeway))
    found = [_surprise(*part, both, powers[-at], allowed) for at, part in enumerate(parts)]
    surprise = np.max([it for it, _ in found], axis=0)
    share = np.exp(-(np.clip(surprise - SIGMAS, 0, 6) ** 2))
    # Where much of a frame disagrees, as a blurred one does, the rest does too, by less than the noise.
    share *= np.minimum(_box(share, AROUND) / USUAL, 1) ** 2
    factor = float(np.average([it for _, it in found], weights=[count for _, count in parts]))
    return share.repeat(2, -2).repeat(2, -1)[None, ..., :rows, :columns], factor


def _surprise(
    difference: Floats, channels: int, known: Floats, power: Floats, leeway: Floats | float
) -> tuple[Floats, float]:
    """The most by which any window round each cell exceeds noise with this `power`, in deviations."""
    surprise, cells, factors = np.zeros_like(known), halved(difference), {}
    for side, windows in WINDOWS.items():
        passed = power * _box_power(side)
        variance = float(passed.mean())
        density = min(4 * variance**2 / float(np.mean(passed**2)), 4 / min(side, 2) ** 2) * channels
        squares = halved(np.square(difference)) if side == 1 else np.square(_box(cells, side // 2))
        energy = squares.sum(axis=0) / np.float32(channels * variance)
        factors[side] = _quiet(energy, known, 2 * side + 3, density)
        # Places that are far quieter than expected tell of an error in the noise's law, and no more.
        energy /= max(factors[side], 1 / SLACK) + leeway / variance
        capped = np.minimum(energy, MOST**2)
        for window in windows:
            count = max(density * window**2, channels)
            # The cube root of a chi-squared variable is all but Gaussian (Wilson and Hilferty, 1931).
            root = np.cbrt(energy if window == 1 else _box(capped, window))
            excess = (root - (1 - 2 / (9 * count))) / math.hypot(math.sqrt(2 / (9 * count)), LEVEL_ERROR / 3)
            if window == 1:  # what stands out has a skirt
                excess = np.max([excess, *neighbours(excess)], axis=0) - ALONE
            np.maximum(surprise, excess, out=surprise)
        if side == 2:
            most = MOST * (max(factors[side], 1 / SLACK) * variance + leeway) ** 0.5
            cells = np.clip(cells, -most, most)
    return surprise, factors[2]


def _quiet(energy: Floats, known: Floats, side: int, density: float) -> float:
    """The noise's own energy, from the quietest quarter of some blocks. Clipped ones have none."""
    sparse = np.s_[..., side // 2 :: side // 2, side // 2 :: side // 2]
    means = _box(energy, side)[sparse]
    means = means[(known.all() or _box(known, side)[sparse] > 0.9) & (means > COPIES)]
    if means.size < 8:
        return 1.0
    means = means[means > np.minimum(np.quantile(means, 0.9), 1) / 20]
    count = density * side**2
    return float(min(np.quantile(means, 0.25) * count / special.chdtri(count, 0.75), SLACK))


def _even(planes: Floats) -> Floats:
    odd = [(0, n % 2 * (axis >= -2)) for axis, n in enumerate(planes.shape, -planes.ndim)]
    return np.pad(planes, odd, "edge") if np.any(odd) else planes


def _box(planes: Floats, side: int) -> Floats:
    return planes if side == 1 else np.asarray(ndimage.uniform_filter(planes, side, axes=(-2, -1)))


@cache
def _box_power(side: int) -> Floats:
    down, across = (
        special.diric(2 * np.pi * it(bands.SQUARE[0]), side) ** 2 for it in (np.fft.fftfreq, np.fft.rfftfreq)
    )
    return np.outer(down, across)
