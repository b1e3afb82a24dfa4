"""What a method that tells points from the rest of a scene knows of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from tvrestore.arrays import Flags, Floats


@dataclass(frozen=True)
class Points:
    places: Floats
    """`(count, 2)`, as row and column."""
    fluxes: Floats
    errors: Floats
    """Both are `(count, channels)`, in fractions of full scale."""
    widths: Floats
    """The FWHM of each one's own light, which is 0 for a true point."""
    is_saturated: Flags
    is_star: Flags
    """The others are compact, but too wide to be counted."""

    @classmethod
    def none(cls, channels: int) -> Self:
        fluxes, flags = np.zeros((0, channels)), np.zeros(0, bool)
        return cls(np.zeros((0, 2)), fluxes, fluxes, np.zeros(0), flags, flags)

    @classmethod
    def stacked(cls, tables: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(table).values() for table in tables), strict=True)))

    def __getitem__(self, kept: Flags | NDArray[np.intp]) -> Self:
        return replace(self, **{name: values[kept] for name, values in vars(self).items()})

    def within(self, low: Floats, high: Floats) -> Self:
        return self[np.asarray(((low <= self.places) & (self.places < high)).all(axis=1))]
