"""Where two aligned frames show the same: their difference is noise there, at every scale."""

import math

import numpy as np
from scipy import ndimage, special

from tvrestore.arrays import Flags, Floats
from tvrestore.operators import bands
from tvrestore.operators.blocks import binned, enlarged
from tvrestore.operators.filling import fill

# The difference is averaged over each side, and its square over each of the windows: narrow ones for small
# strong changes, and wide ones for faint changes such as a blur.
WINDOWS = {1: (1, 5, 13), 3: (1, 9, 17), 7: (1, 15), 13: (1,)}
SIGMAS = 2.0  # by which a window may exceed noise alone and still count in full
ALONE = 1.3  # more for a single mean, which the first frame's own noise would set off in every frame
MOST = 3.5  # deviations: a pixel further off is left out, and says no more about its neighbours
LEVEL_ERROR = 0.15  # of the noise's variance, from place to place
SLACK = (0.1, 2.0)  # the variance of the quiet places may be so many times that which was expected
BLOCK, BLOCKS = 8, 7  # the ground is the median of so many blocks across
ROUNDS = 6


def agreement(
    difference: Floats, known: Flags, spectrum: Floats | None = None, leeway: Floats | float = 0.0
) -> Floats:
    """From 1 to 0, as `(1, *space)`. `difference` is `(channels, *space)`, in deviations of its noise.

    `leeway` is the variance that it may have besides, at any scale.
    """
    both = np.asarray(known.all(axis=0))
    difference = np.where(known, difference, 0).astype(np.float32)
    brightness = difference.mean(axis=0, keepdims=True)
    parts = [(brightness * np.float32(len(difference) ** 0.5), 1)]
    if len(difference) > 1:
        parts.append((difference - brightness, len(difference) - 1))
    flat = np.ones((1, bands.COUNT))
    powers = bands.power(flat if spectrum is None else spectrum / bands.deviation(spectrum), bands.SQUARE)
    surprise = np.max([_surprise(*part, both, powers[-at], leeway) for at, part in enumerate(parts)], axis=0)
    return np.asarray(np.exp(-(np.maximum(surprise - SIGMAS, 0) ** 2)))[None]


def ground(difference: Floats, known: Flags) -> Floats | float:
    """The smooth part of a difference, as from a change in the light or the sky, where it is not chance."""
    if min(difference.shape[-2:]) < BLOCK:
        return 0.0
    counts = binned(known.astype(np.float32), BLOCK)
    blocks = fill(binned(difference * known, BLOCK) / np.maximum(counts, 0.5), counts >= 0.5)
    smooth = ndimage.median_filter(blocks, BLOCKS, mode="nearest", axes=(-2, -1))
    # Three deviations of a median, from the median deviation of what it is taken of.
    chance = 3 * 1.25 * 1.48 * np.median(np.abs(blocks - smooth), axis=(-2, -1), keepdims=True) / BLOCKS
    smooth = smooth * (1 - chance**2 / (np.maximum(smooth**2, chance**2) + 1e-30))
    smooth = ndimage.uniform_filter(smooth, 3, axes=(-2, -1))
    return enlarged(smooth, BLOCK, difference.shape)


def exposure_ratio(
    first: Floats, other: Floats, known: Flags, noises: tuple[float, ...]
) -> tuple[float, float]:
    """The gain and the offset with which `other` is `gain * first + offset`.

    They are the means of blocks, with these deviations, and are smoothed so that a blur has no say. The gain
    is the ratio of their spreads, which noise does not flatten as it would a regression's slope.
    """
    gain, offset, weights = 1.0, 0.0, known.astype(np.float64)
    for _ in range(ROUNDS * (known.sum() > 1)):
        near = _box(weights, 3) + 1e-12
        pair = [_box(it * weights, 3) / near for it in (first, other)]
        means = [np.average(it, weights=weights) for it in pair]
        own, its = (
            max(np.average((it - mean) ** 2, weights=weights) - noise**2 / 9, 0)
            + max(noises) ** 2 / 2
            + 1e-200
            for it, mean, noise in zip(pair, means, noises, strict=True)
        )
        gain = math.sqrt(its / own)
        offset = float(means[1] - gain * means[0])
        # A block may also be off by a part of the contrast round it, which a blur moves between blocks.
        contrast = np.minimum(*(_box(np.abs(it - _box(it, 3)), 3) for it in (gain * first, other)))
        left = (other - gain * first - offset) / (
            math.hypot(gain * noises[0], noises[1]) + contrast / 2 + 1e-100
        )
        weights = known / (1 + (left / max(4.5 * float(np.median(np.abs(left[known]))), 3)) ** 4) ** 2
    return gain, offset


def _surprise(
    difference: Floats, channels: int, known: Flags, power: Floats, leeway: Floats | float
) -> Floats:
    """The most by which any window round each pixel exceeds noise with this `power`, in deviations."""
    surprise = np.zeros(difference.shape[1:], np.float32)
    for side, windows in WINDOWS.items():
        passed = power * _box_power(side)
        density = channels * float(passed.mean() ** 2 / np.mean(passed**2))  # independent samples a pixel
        energy = np.square(_box(difference, side)).sum(axis=0) / np.float32(channels * passed.mean())
        factor = _quiet(energy, known, 4 * side + 5, density)
        energy /= factor + leeway / float(passed.mean())
        for window in windows:
            count = max(density * window**2, channels)
            # The cube root of a chi-squared variable is all but Gaussian (Wilson and Hilferty, 1931).
            spread = math.hypot(math.sqrt(2 / (9 * count)), LEVEL_ERROR / 3)
            mean = energy if window == 1 else _box(np.minimum(energy, MOST**2), window)
            excess = (np.cbrt(mean) - np.float32(1 - 2 / (9 * count))) / np.float32(spread)
            if window == 1:  # what stands out has a skirt
                excess = ndimage.maximum_filter(excess, max(side // 2 | 1, 3), axes=(-2, -1)) - ALONE
            np.maximum(surprise, excess, out=surprise)
        if side == 1:
            most = MOST * (factor * float(passed.mean()) + leeway) ** 0.5
            difference = np.clip(difference, -most, most)
    return surprise


def _quiet(energy: Floats, known: Flags, window: int, density: float) -> float:
    """The noise's own energy, from the quietest quarter of the windows. Clipped ones have none."""
    sparse = np.s_[..., :: window // 2, :: window // 2]
    means = _box(energy, window)[sparse]
    means = means[(_box(known.astype(np.float32), window)[sparse] > 0.9) & (means > SLACK[0] / 2)]
    if means.size < 8:
        return 1.0
    count = density * window**2
    return float(np.clip(np.quantile(means, 0.25) * count / special.chdtri(count, 0.75), *SLACK))


def _box(planes: Floats, side: int) -> Floats:
    return planes if side == 1 else np.asarray(ndimage.uniform_filter(planes, side, axes=(-2, -1)))


def _box_power(side: int) -> Floats:
    down, across = (
        special.diric(2 * np.pi * it(bands.SQUARE[0]), side) ** 2 for it in (np.fft.fftfreq, np.fft.rfftfreq)
    )
    return np.outer(down, across)
