"""The pixels from which everything about an image is estimated."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tvrestore.arrays import Flags, Floats

COARSEST = 1 / 64  # of the scene's range: wider gaps between values are the scene's, not a quantiser's
FINEST = 1e-4  # of the scene's range: the noise that exact float data are restored as having
FLOAT32 = 1e-7
FEW_LEVELS = 64
FAR_OUT = 1e9  # ranges of the scene: no measurement lies so far off, and float32 could not hold both


@dataclass(frozen=True)
class Sample:
    """Patches as `(patches, channels, rows, columns)`, with the extremes of the whole image."""

    values: Floats
    known: Flags
    low: float
    high: float
    variance: Floats | None = None
    """Of each pixel, where the user gave a map."""
    overflow: float = 0.0
    """The highest value over that at which the file says that pixels saturate."""

    @cached_property
    def _levels(self) -> tuple[Floats, Floats]:
        levels, counts = np.unique(self.values[self.known], return_counts=True)
        return levels, counts.astype(np.float64)

    @cached_property
    def span(self) -> float:
        """The range of all but the rarest values."""
        values = self.values.ravel()[:: self.values.size // 10000 | 1]
        values = values[self.known.ravel()[:: self.values.size // 10000 | 1]]
        return float(np.ptp(np.quantile(values, [0.01, 0.99]))) if values.size else 0.0

    def fence(self) -> float | None:
        """The size past which values are flags for bad pixels, like 1e30. None if there are no such."""
        # A range this small is round-off on an empty background, and says nothing about what is far.
        if self.span < 1e-9:
            return None
        if self.high - self.low < FAR_OUT * self.span:
            return None
        return FAR_OUT * self.span + abs(float(np.median(self.values[self.known])))

    @cached_property
    def step(self) -> float:
        """The usual gap between the values that occur: a quantiser's step, or one photon."""
        levels, _ = self._levels
        return float(np.quantile(np.diff(levels), 0.3, method="lower")) if len(levels) > 1 else 0.0

    @property
    def quantum(self) -> float:
        """`step`, if the values lie evenly, as a converter's do and a drawing's few inks do not."""
        levels, _ = self._levels
        is_even = len(levels) > 3 and np.median(np.diff(levels)) < 1.01 * self.step
        return self.step if is_even else min(self.step, COARSEST * (self.high - self.low))

    @cached_property
    def clipped(self) -> tuple[bool, bool]:
        """Whether more pixels sit at the least, and at the greatest, value than at those next to it."""
        low, high = self._piles
        return low, high or self.overflow >= 1

    @property
    def _piles(self) -> tuple[bool, bool]:
        if max(np.count_nonzero(self.values == end) for end in (self.low, self.high)) <= 2:
            return False, False
        levels, counts = self._levels
        if len(levels) < 2:
            return False, False
        return (
            bool(levels[0] == self.low and _piles_up(counts)),
            bool(levels[-1] == self.high and _piles_up(counts[::-1])),
        )

    @cached_property
    def least_noise(self) -> float:
        """The noise of rounding to the quantiser's step."""
        whole = self.high - self.low
        span = self.span or whole
        return max(min(self.step, COARSEST * span) / 12**0.5, FINEST * span, FLOAT32 * whole)


def _piles_up(counts: Floats) -> bool:
    beside = float(counts[1:3].mean())
    # Among a few coarse levels the pile is no taller than the next; but an uncut tail would be far thinner.
    blunt = len(counts) < FEW_LEVELS and counts[0] > 0.005 * counts.sum() + 2
    return bool(blunt or counts[0] > 1.5 * beside + 3 * np.sqrt(beside) + 2)
