"""Reading one channel group of an image piece by piece, so that a mapped file is never all in memory."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tvrestore.arrays import Flags, Floats, Pixels, Shape, Window
from tvrestore.execution.paging import release
from tvrestore.image.sample import Sample

LARGEST_READ = 2**26  # samples of a store of chunks that are read for the sake of its extremes
STRIP = 2**20  # samples read at a time in a pass over everything
SAMPLE_AREA = 5 * 2**16  # pixels from which everything is estimated
PATCH = 128  # side of each patch, when the sample cannot be whole planes

Plane = tuple[int, ...]


@dataclass(frozen=True)
class Piece:
    """Pixels as stored, `(channels, *space)`: small enough to send to a worker."""

    pixels: Pixels
    full_scale: float
    masked: Flags
    """To be filled in."""
    blank: Flags
    """Never measured."""
    variance: Floats | None = None
    """In fractions of full scale."""
    saturation: float | None = None

    def __getitem__(self, index: tuple[int | slice, ...]) -> "Piece":
        """Such as one frame of a series, or one colour of a mosaic."""
        arrays: dict[str, Any] = {
            name: it[index] for name, it in vars(self).items() if isinstance(it, np.ndarray)
        }
        return replace(self, **arrays)

    def fractions(self) -> tuple[Floats, Flags]:
        """The values, and which of them are known."""
        pixels = (
            self.pixels if self.saturation is None else np.minimum(self.pixels, np.float64(self.saturation))
        )
        return np.divide(pixels, self.full_scale, dtype=np.float64, order="C"), ~(self.masked | self.blank)


@dataclass(frozen=True)
class Source:
    """Views of shape `(*planes, channels, *space)`."""

    pixels: Pixels
    full_scale: float
    extent: Shape
    mask: Pixels | None = None
    missing: Pixels | None = None
    """These two are non-zero at pixels to fill in, and at those that the file says were not measured."""
    opacity: Pixels | None = None
    no_data: float | None = None
    variance: Pixels | None = None
    variance_power: float = 1.0
    """Which makes a variance of that map: 2 for a standard deviation, and -1 for a weight."""
    saturation: float | None = None
    """Higher values say only that they reach this one."""
    fence: float | None = None
    """Values further from zero than this fraction of full scale are missing too."""

    def planes(self) -> Iterator[Plane]:
        return np.ndindex(*self.pixels.shape[: -len(self.extent) - 1])

    def read(self, plane: Plane, window: Window) -> Piece:
        """A window that overhangs the image wraps round it."""
        pixels, variance = _take(self.pixels[plane], window), None
        blank = ~np.isfinite(pixels) if pixels.dtype.kind == "f" else np.zeros(pixels.shape, bool)
        masked = np.zeros(blank.shape, bool) if self.mask is None else _take(self.mask[plane], window) != 0
        if self.missing is not None:
            blank |= _take(self.missing[plane], window) != 0
        if self.opacity is not None:
            blank |= _take(self.opacity[plane], window) == 0
        if self.no_data is not None:
            blank |= pixels == self.no_data
        if self.fence is not None:
            masked |= ~blank & (np.abs(pixels.astype(np.float64)) > self.fence * self.full_scale)
        if self.variance is not None:
            given = _take(self.variance[plane], window).astype(np.float64)
            with np.errstate(all="ignore"):
                variance = given**self.variance_power / self.full_scale**2
            blank |= ~((given > 0) & np.isfinite(variance))
        return Piece(pixels, self.full_scale, masked, blank, variance, self.saturation)

    def middle(self, side: int) -> Piece:
        """The centre of the middle plane."""
        plane = tuple(n // 2 for n in self.pixels.shape[: -len(self.extent) - 1])
        starts = [max(n - side, 0) // 2 for n in self.extent]
        return self.read(
            plane, tuple(slice(a, min(a + side, n)) for a, n in zip(starts, self.extent, strict=True))
        )

    def sample(self) -> Sample | None:
        """Two-dimensional patches from all over, and the extremes. None if no pixel is known.

        The extremes are exact, but for a large store of chunks, where they are those of the patches.
        """
        pieces = [self.read(*place) for place in self.patches(PATCH, SAMPLE_AREA, fewest=8)]
        is_far = not isinstance(self.pixels, np.ndarray) and self.pixels.size > LARGEST_READ
        low, high = _extremes(pieces) if is_far else (math.inf, -math.inf)
        low, high = (low, high) if low <= high else _extremes(self._strips())
        if low > high:
            return None
        shape = (len(pieces), len(pieces[0].pixels), *pieces[0].pixels.shape[-2:])
        values, known = (np.reshape(it, shape) for it in zip(*map(Piece.fractions, pieces), strict=True))
        variance = None
        if self.variance is not None:
            variance = np.where(known, np.reshape([piece.variance for piece in pieces], shape), 0)
        ceiling = math.inf if self.saturation is None else self.saturation / self.full_scale
        values = values if known.all() else np.where(known, values, low)
        return Sample(values, known, min(low, ceiling), min(high, ceiling), variance, high / ceiling)

    def _sheets(self) -> list[tuple[Plane, Window]]:
        """Every 2-D plane: its index, and in a volume its slice of Z."""
        depths = [tuple(slice(z, z + 1) for z in at) for at in np.ndindex(*self.extent[:-2])]
        return list(itertools.product(self.planes(), depths))

    def _strips(self) -> Iterator[Piece]:
        height, width = self.extent[-2:]
        rows = max(STRIP // width, 1)
        for (plane, depth), top in itertools.product(self._sheets(), range(0, height, rows)):
            yield self.read(plane, (*depth, slice(top, min(top + rows, height)), slice(0, width)))

    def patches(self, side: int, area: int, fewest: int) -> Iterator[tuple[Plane, Window]]:
        """Squares from all over that add up to `area`; or whole planes, if the `fewest` of them fit."""
        sheets, (height, width) = self._sheets(), self.extent[-2:]
        whole = height * width * min(len(sheets), fewest) <= area
        rows, columns = (height, width) if whole else (min(height, side), min(width, side))
        count = max(area // (rows * columns), 1)
        count = min(count, len(sheets)) if whole else count
        for at in range(count):
            plane, depth = sheets[(2 * at + 1) * len(sheets) // (2 * count)]
            # Multiples of these two irrationals cover a square evenly. JPEG's blocks stay aligned.
            top = int((0.5 + at * 0.7548777) % 1 * (height - rows + 1)) // 8 * 8
            left = int((0.5 + at * 0.5698403) % 1 * (width - columns + 1)) // 8 * 8
            yield plane, (*depth, slice(top, top + rows), slice(left, left + columns))


def _take(channels: Pixels, window: Window) -> Pixels:
    sizes = channels.shape[1:]
    if all(part.start >= 0 and part.stop <= n for part, n in zip(window, sizes, strict=True)):
        taken = channels[(slice(None), *window)].copy()
    else:
        places = np.ix_(
            *(np.arange(part.start, part.stop) % n for part, n in zip(window, sizes, strict=True))
        )
        taken = channels[(slice(None), *places)]
    release(channels)
    return np.asarray(taken)


def _extremes(pieces: Iterable[Piece]) -> tuple[float, float]:
    low, high = math.inf, -math.inf
    for piece in pieces:
        known = ~(piece.masked | piece.blank)
        values = piece.pixels if known.all() else piece.pixels[known]
        if values.size:
            low = min(low, float(values.min()) / piece.full_scale)
            high = max(high, float(values.max()) / piece.full_scale)
    return low, high
