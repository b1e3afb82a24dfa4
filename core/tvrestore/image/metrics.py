"""How close an image is to its reference: PSNR and SSIM, read in tiles so that any size fits."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from tvrestore.arrays import Floats, Pixels
from tvrestore.errors import InputError
from tvrestore.execution.paging import release
from tvrestore.image.layout import Image, Layout, pixels_of
from tvrestore.image.picture import Picture
from tvrestore.image.scale import full_scale, sample_values
from tvrestore.quantities import parse_positive

# SSIM as in Wang, Bovik, Sheikh and Simoncelli (2004).
WINDOW, WINDOW_SIGMA = 11, 1.5
C1, C2 = 0.01**2, 0.03**2

OVERSHOOT = 0.5  # how far noise and ringing may take a float reference outside 0..1
DIM = 0.1  # of full scale: a reference that stays under this would give a black image over 20 dB
FLAT_SHARE = 0.5  # of a flat field's squared error, which is known only from a sample
TILE_PIXELS, WIDEST_TILE = 2**15, 256
RUN = 32  # rows that one product filters
SAMPLED_PIXELS = 2**16


def psnr(
    reference: Image, image: Image, *, data_range: float | str | None = None, channel_axis: int | None = None
) -> float:
    """The peak signal-to-noise ratio in dB, over all planes and channels. Infinite if they are identical.

    Images of different types are compared as fractions of full scale; `data_range` is the reference's.
    Alpha is left out, and so are the pixels that are not finite in the reference.
    """
    squares, count = 0.0, 0
    for truth, guess in _fractions(*_views(reference, image, channel_axis), data_range):
        errors = (guess - truth)[np.isfinite(truth)]
        squares, count = squares + float(np.square(errors).sum()), count + errors.size
    error = _mean(squares, count)
    return -10 * math.log10(error) + 0.0 if error else math.inf


def ssim(
    reference: Image, image: Image, *, data_range: float | str | None = None, channel_axis: int | None = None
) -> float:
    """The structural similarity of Wang et al. (2004), as a mean over planes and channels.

    The window is a Gaussian of sigma 1.5 and 11 pixels, cut to fit a smaller image, and the covariance is
    the population's. Types, alpha and missing pixels are treated as by `psnr`.
    """
    views = _views(reference, image, channel_axis)
    down, across = (_window(min(WINDOW, n)) for n in views[0].shape[-2:])
    total, count = 0.0, 0
    for truth, guess in _fractions(*views, data_range, overlap=(len(down) - 1, len(across) - 1)):
        scores = _similarities(truth, guess, down, across)
        total, count = total + float(scores.sum()), count + scores.size
    return _mean(total, count)


@dataclass(frozen=True)
class Ranges:
    """What to divide a reference and an image by, to bring them to one scale."""

    reference: float
    image: float

    @classmethod
    def of(
        cls,
        reference: Image,
        image: Image,
        data_range: float | str | None = None,
        channel_axis: int | None = None,
    ) -> Self:
        """The ranges that `psnr` and `ssim` use, given the same arguments."""
        return cls(*_ranges(*_views(reference, image, channel_axis), data_range))


def is_featureless(reference: Image, decibels: float, data_range: float) -> bool:
    """Whether an image with this PSNR owes it to the range alone.

    That is so if the reference fills little of the range, and a flat field would be as close to it. The range
    of 8 bits is never in doubt.
    """
    pixels = Layout.of(reference).view(pixels_of(reference))
    values = sample_values(pixels) / data_range
    if pixels.itemsize == 1 or not values.size or np.ptp(values) >= DIM or not values.any():
        return False
    flat = values.var() if np.ptp(values) else np.mean(values**2)  # a flat reference is set against black
    return bool(10 ** (-decibels / 10) > FLAT_SHARE * flat)


def _ranges(reference: Pixels, image: Pixels, data_range: float | str | None) -> tuple[float, float]:
    """An image of another type has its own full scale, unless it was made with the reference's numbers."""
    nominal, own = full_scale(reference.dtype), full_scale(image.dtype)
    if data_range is None:
        full = _own_range(reference) or nominal
        rescaled = full * own / nominal
    else:
        full, rescaled = parse_positive(data_range, "`data_range`"), own
    if nominal == own or rescaled == full:
        return full, full
    in_doubt = "f" in (reference.dtype.kind, image.dtype.kind) or full != nominal or data_range
    return full, full if in_doubt and _keeps_numbers(reference, image, rescaled / full) else rescaled


def _own_range(reference: Pixels) -> float | None:
    """That of a reference whose type says nothing of its range: floats unlike 0..1, and wide integers."""
    is_float = reference.dtype.kind == "f"
    if not is_float and reference.dtype.itemsize <= 2:
        return None
    low, high = math.inf, -math.inf
    for tile, _ in _tiles(reference, reference):
        if (values := tile[np.isfinite(tile)]).size:
            low, high = min(low, float(values.min())), max(high, float(values.max()))
    is_fraction = is_float and low >= -OVERSHOOT and DIM <= max(high, -low) <= 1 + OVERSHOOT
    return None if is_fraction or low > high else high - low or abs(high)


def _keeps_numbers(reference: Pixels, image: Pixels, rescaled: float) -> bool:
    """Whether the ratio of `image` to `reference` is nearer to 1 than to `rescaled`.

    The ratio is a median weighted by the reference's energy, so outliers and black areas have no say.
    """
    stride = reference.size // SAMPLED_PIXELS | 1
    samples = [(truth.flat[::stride], guess.flat[::stride]) for truth, guess in _tiles(reference, image)]
    truth, guess = (np.concatenate(side).astype(np.float64) for side in zip(*samples, strict=True))
    usable = np.isfinite(truth) & np.isfinite(guess) & (truth != 0)
    if not usable.any():
        return False
    truth, guess = truth[usable], guess[usable]
    weights = (truth / np.abs(truth).max()) ** 2
    ratio = float(np.quantile(guess / truth, 0.5, weights=weights, method="inverted_cdf"))
    return ratio > 0 and abs(math.log(ratio)) < abs(math.log(ratio / rescaled))


def _views(reference: Image, image: Image, channel_axis: int | None) -> tuple[Pixels, Pixels]:
    """Both as `(*planes, channels, rows, columns)`. Of one shape, they share the better-known layout."""
    truth, guess = pixels_of(reference, "the reference"), pixels_of(image)
    first, second = Layout.of(reference, channel_axis), Layout.of(image, channel_axis)
    if truth.shape == guess.shape:
        ranks = [
            (layout.alpha, isinstance(given, Picture))
            for layout, given in ((first, reference), (second, image))
        ]
        first = second = first if ranks[0] >= ranks[1] else second
    views = first.view(truth), second.view(guess)
    if views[0].shape != views[1].shape:
        raise InputError(
            f"The image has shape {guess.shape}, but the reference has {truth.shape}. They must be the same."
        )
    return views


def _tiles(
    reference: Pixels, image: Pixels, overlap: tuple[int, int] = (0, 0)
) -> Iterator[tuple[Pixels, Pixels]]:
    """Tiles that stay in the cache. Each overlaps the next by so many rows and columns."""
    *leading, rows, columns = reference.shape
    across = min(columns, WIDEST_TILE)
    down = TILE_PIXELS // across
    for plane, top in itertools.product(np.ndindex(*leading), range(0, rows - overlap[0], down)):
        truth, guess = (np.asarray(it[plane][top : top + down + overlap[0]]) for it in (reference, image))
        for left in range(0, columns - overlap[1], across):
            yield truth[:, left : left + across + overlap[1]], guess[:, left : left + across + overlap[1]]
        release(reference)
        release(image)


def _fractions(
    reference: Pixels, image: Pixels, data_range: float | str | None, overlap: tuple[int, int] = (0, 0)
) -> Iterator[tuple[Floats, Floats]]:
    """Tiles on the common scale, with NaN wherever the reference is missing."""
    ranges = _ranges(reference, image, data_range)
    for tiles in _tiles(reference, image, overlap):
        truth, guess = (np.divide(s, full, dtype=np.float64) for s, full in zip(tiles, ranges, strict=True))
        truth[np.isinf(truth)] = np.nan
        if not (np.isfinite(guess) | np.isnan(truth)).all():
            raise InputError(
                "The image has NaN or infinite pixels where the reference has none, so it has no score. "
                "Fill them first: `restore` does."
            )
        yield truth, guess


def _similarities(truth: Floats, guess: Floats, down: Floats, across: Floats) -> Floats:
    """SSIM in each window that lies within the tile and is centred on a known pixel."""
    known = np.isfinite(truth)
    inner = tuple(
        slice(len(line) // 2, n - (len(line) - 1) // 2)
        for line, n in zip((down, across), truth.shape, strict=True)
    )
    is_whole, centres = bool(known.all()), known[inner]
    if not centres.any():
        return np.empty(0)

    def summed(values: Floats) -> Floats:
        sums = _filtered(_filtered(values.T, across).T, down)
        return sums if is_whole else sums[centres]

    level = truth.mean(where=known)  # taken out, so that a large offset does not swamp the variances
    x, y = (it - level if is_whole else np.where(known, it - level, 0) for it in (truth, guess))
    weight = 1.0 if is_whole else summed(known.astype(np.float64))
    mean_x, mean_y, squares, product = (summed(values) / weight for values in (x, y, x * x + y * y, x * y))
    structure = (2 * (product - mean_x * mean_y) + C2) / (squares - (mean_x**2 + mean_y**2) + C2)
    mean_x, mean_y = mean_x + level, mean_y + level
    return np.asarray(structure * (2 * mean_x * mean_y + C1) / (mean_x**2 + mean_y**2 + C1))


def _filtered(values: Floats, window: Floats) -> Floats:
    """Down the columns, where the window fits. A product with a banded matrix is quicker than a filter."""
    count = len(values) - len(window) + 1
    band = np.zeros((RUN, RUN + len(window) - 1))
    band[np.arange(RUN)[:, None], np.add.outer(np.arange(RUN), np.arange(len(window)))] = window
    result = np.empty_like(values[:count])
    for top in range(0, count, RUN):
        rows = values[top : top + band.shape[1]]
        result[top : top + RUN] = band[: len(rows) - len(window) + 1, : len(rows)] @ rows
    return result


def _mean(total: float, count: int) -> float:
    if not count:
        raise InputError("The reference has no finite pixels to compare with. Give a clean picture.")
    return total / count


def _window(size: int) -> Floats:
    weights = np.exp(-((np.arange(size) - (size - 1) / 2) ** 2) / (2 * WINDOW_SIGMA**2))
    return np.asarray(weights / weights.sum())
