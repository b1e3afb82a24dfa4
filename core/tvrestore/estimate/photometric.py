"""How bright one aligned frame is beside another: `other = gain * first + background`.

The background is smooth, as from a change in the sky or the light. So the gain is read from detail alone.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from tvrestore.arrays import Flags, Floats, within
from tvrestore.operators.blocks import halved
from tvrestore.operators.filling import fill
from tvrestore.quantities import MEDIAN_SIZE

SIDE = 192  # samples from the middle of each scale, which are enough for one number
SIGNIFICANT = 4.0  # deviations, from which detail is no noise
BRIGHTEST = 50.0  # deviations, past which detail has no more say, so that no one thing decides
GRAIN = 9  # samples of a band that share their noise
VAGUE = 0.2  # the error of a ratio that tells nothing
MEDIAN, PASSES = 5, 3  # blocks across, of which the background is the median, and how often that is taken


@dataclass(frozen=True)
class Gain:
    value: float = 1.0
    sharpness: float = 1.0
    """The other frame's finest detail over the first one's, with the gain taken out."""


def gain_between(first: Floats, other: Floats, known: Flags, noises: tuple[float, float]) -> Gain:
    """Of `(planes, rows, columns)` with noise of these deviations.

    A change of focus or seeing spoils the fine scales, and a cloud or a passer-by the coarse ones. The gain
    is that of the finest scale that the next bears out.
    """
    pair = np.array([first / noises[0], other / noises[1]], np.float32)
    found = [it for it in map(_ratio, _bands(pair, known.astype(np.float32))) if it]
    if not found:
        return Gain()
    finest, error = found[0]
    while found[1:] and found[1][1] / 2 < abs(math.log(found[1][0] / found[0][0])) and found[1][1] < VAGUE:
        del found[0]
    ratio, _ = min(found[:2], key=lambda it: it[1])
    is_clear = abs(math.log(finest / ratio)) > 2 * error
    return Gain(ratio * noises[1] / noises[0], finest / ratio if is_clear else 1.0)


def _bands(pair: Floats, weights: Floats) -> Iterator[Floats]:
    """From fine to coarse: both frames' detail at the known samples, in deviations of its noise."""
    amplitude = float(np.linalg.norm(_band(np.pad(np.ones((1, 1)), 8), np.ones((17, 17)))))
    while min(weights.shape[-2:]) > MEDIAN:
        middle = tuple(slice(max(n - SIDE, 0) // 2, (n + SIDE) // 2) for n in weights.shape[-2:])
        own = within(weights, middle)
        yield _band(within(pair, middle), own)[:, own > 0.5] / amplitude
        pair, weights, amplitude = halved(pair * weights), halved(weights), amplitude / 2
        pair /= weights + 1e-6


def _band(planes: Floats, weights: Floats) -> Floats:
    """It is taken off twice, so that nothing of a smooth bump is left."""

    def mean(values: Floats, side: int) -> Floats:
        sums, counts = (ndimage.uniform_filter(it, side, axes=(-2, -1)) for it in (values * weights, weights))
        return np.asarray(sums / np.maximum(counts, 1e-3))

    for _ in range(2):
        planes = planes - mean(planes, 5)
    return mean(planes, 3)


def _ratio(pair: Floats) -> tuple[float, float] | None:
    """A weighted median, which treats both frames alike, and its relative error."""
    first, other = pair
    products, ratio, error = first * other, 1.0, 0.0
    for _ in range(2):
        is_clear = (products > SIGNIFICANT**2) & (first * other > 0)
        if is_clear.sum() < GRAIN:
            return None
        logs, weights = np.log(other[is_clear] / first[is_clear]), products[is_clear].clip(0, BRIGHTEST**2)
        low, middle, high = np.quantile(logs, [0.25, 0.5, 0.75], weights=weights, method="inverted_cdf")
        ratio, error = math.exp(middle), (high - low) * math.sqrt(GRAIN * np.sum(weights**2)) / weights.sum()
        # Chosen by the best estimate of their light, samples do not favour the noise of either frame.
        # What only one frame shows is left out.
        products = ratio * ((first + ratio * other) / (1 + ratio**2)) ** 2
        products *= (other - ratio * first) ** 2 < SIGNIFICANT**2 * (1 + ratio**2) + ratio * first * other / 4
    return ratio, float(error)


def background(blocks: Floats, known: Flags) -> Floats:
    """The smooth part of `(planes, rows, columns)`: a plane, and what a running median has beyond chance."""
    return np.array([_smooth(*it) for it in zip(blocks, known, strict=True)], np.float32)


def _smooth(blocks: Floats, known: Flags) -> Floats:
    if not known.any():
        return np.zeros_like(blocks)
    tilt = robust_plane(blocks, known)
    rest, smooth, usable = blocks - tilt, np.zeros(blocks.shape), known
    for _ in range(PASSES):  # a median flattens a bump, and the next one finds what it left
        left = fill((rest - smooth)[None], usable[None])[0]
        smooth += ndimage.uniform_filter(ndimage.median_filter(left, MEDIAN, mode="reflect"), 3)
        misses = np.abs(rest - smooth)
        chance = 3 * np.median(misses[known]) / MEDIAN_SIZE
        usable = known & (misses <= chance)
    terms = fft.dctn(smooth, norm="ortho")
    terms *= np.abs(terms) > chance
    return np.asarray(tilt + fft.idctn(terms, norm="ortho"))


def robust_plane(values: Floats, known: Flags) -> Floats:
    """By least absolute deviations."""
    down, across = np.meshgrid(*(np.arange(n) / n - (n - 1) / (2 * n) for n in values.shape), indexing="ij")
    design = np.stack([np.ones_like(down), down, across], axis=-1)
    seen, rows = values[known].astype(np.float64), design[known]
    terms = np.array([np.median(seen), 0, 0])
    for _ in range(5):
        misses = np.abs(seen - rows @ terms)
        weighted = rows.T / (misses + misses.mean() / 10 + 1e-60)
        terms = terms + np.linalg.lstsq(weighted @ rows, weighted @ (seen - rows @ terms))[0]
    return np.asarray(design @ terms)
