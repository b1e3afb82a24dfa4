"""Reading one channel group of an image piece by piece, so that a mapped file is never all in memory."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tvrestore.arrays import Flags, Floats, Pixels, Shape, Window
from tvrestore.estimation.sample import Sample
from tvrestore.execution.paging import release

STRIP = 2**20  # samples read at a time in a pass over everything
SAMPLE_AREA = 5 * 2**16  # pixels from which everything is estimated
PATCH = 128  # side of each patch, when the sample cannot be whole planes

Plane = tuple[int, ...]


@dataclass(frozen=True)
class Piece:
    """Pixels as stored, `(channels, *space)`: small enough to send to a worker."""

    pixels: Pixels
    masked: Flags | None
    full_scale: float

    def fractions(self) -> tuple[Floats, Flags]:
        """The values, and which of them are known."""
        values = np.divide(self.pixels, self.full_scale, dtype=np.float64, order="C")
        known = np.isfinite(values)
        return values, known if self.masked is None else known & ~self.masked


@dataclass(frozen=True)
class Source:
    """Views of shape `(*planes, channels, *space)`. The mask is non-zero at missing pixels."""

    pixels: Pixels
    mask: Pixels | None
    full_scale: float
    extent: Shape
    fence: float | None = None
    """Values further from zero than this fraction of full scale are missing too."""

    def planes(self) -> Iterator[Plane]:
        return np.ndindex(*self.pixels.shape[: -len(self.extent) - 1])

    def read(self, plane: Plane, window: Window) -> Piece:
        """A window that overhangs the image wraps round it."""
        masked = None if self.mask is None else _take(self.mask[plane], window) != 0
        pixels = _take(self.pixels[plane], window)
        if self.fence is not None:
            beyond = np.abs(pixels.astype(np.float64)) > self.fence * self.full_scale
            masked = beyond if masked is None else masked | beyond
        return Piece(pixels, masked, self.full_scale)

    def middle(self, side: int) -> Piece:
        """The centre of the middle plane."""
        plane = tuple(n // 2 for n in self.pixels.shape[: -len(self.extent) - 1])
        starts = [max(n - side, 0) // 2 for n in self.extent]
        return self.read(
            plane, tuple(slice(a, min(a + side, n)) for a, n in zip(starts, self.extent, strict=True))
        )

    def sample(self) -> Sample | None:
        """Two-dimensional patches from all over, and the exact extremes. None if no pixel is known."""
        low, high = self._extremes()
        if low > high:
            return None
        pieces = [self.read(*place) for place in self._patches()]
        shape = (len(pieces), len(pieces[0].pixels), *pieces[0].pixels.shape[-2:])
        masked = None if pieces[0].masked is None else np.array([p.masked for p in pieces]).reshape(shape)
        stacked = Piece(np.reshape([piece.pixels for piece in pieces], shape), masked, self.full_scale)
        values, known = stacked.fractions()
        return Sample(values if known.all() else np.where(known, values, low), known, low, high)

    def _sheets(self) -> list[tuple[Plane, Window]]:
        """Every 2-D plane: its index, and in a volume its slice of Z."""
        depths = [tuple(slice(z, z + 1) for z in at) for at in np.ndindex(*self.extent[:-2])]
        return list(itertools.product(self.planes(), depths))

    def _extremes(self) -> tuple[float, float]:
        low, high = math.inf, -math.inf
        height, width = self.extent[-2:]
        rows = max(STRIP // width, 1)
        for (plane, depth), top in itertools.product(self._sheets(), range(0, height, rows)):
            piece = self.read(plane, (*depth, slice(top, min(top + rows, height)), slice(0, width)))
            known = np.isfinite(piece.pixels)
            known = known if piece.masked is None else known & ~piece.masked
            values = piece.pixels if known.all() else piece.pixels[known]
            if values.size:
                low, high = min(low, float(values.min())), max(high, float(values.max()))
        return low / self.full_scale, high / self.full_scale

    def _patches(self) -> Iterator[tuple[Plane, Window]]:
        sheets, (height, width) = self._sheets(), self.extent[-2:]
        whole = height * width * min(len(sheets), 8) <= SAMPLE_AREA
        rows, columns = (height, width) if whole else (min(height, PATCH), min(width, PATCH))
        count = SAMPLE_AREA // (rows * columns)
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
