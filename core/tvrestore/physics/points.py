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
    sharpness: Floats
    """By what share of the PSF's variance each is narrower than the PSF."""
    misfits: Floats
    """The root mean square of what each leaves of the data, in deviations."""
    is_saturated: Flags
    is_star: Flags
    """The others are compact, but too wide to be counted."""

    @classmethod
    def none(cls, channels: int) -> Self:
        fluxes, numbers, flags = np.zeros((0, channels)), np.zeros(0), np.zeros(0, bool)
        return cls(np.zeros((0, 2)), fluxes, fluxes, numbers, numbers, numbers, flags, flags)

    @classmethod
    def stacked(cls, tables: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(table).values() for table in tables), strict=True)))

    def __getitem__(self, kept: Flags | NDArray[np.intp]) -> Self:
        return replace(self, **{name: values[kept] for name, values in vars(self).items()})

    def combined(self, owners: NDArray[np.intp]) -> Self:
        """Each adds its light to its owner's row, which moves to their centre."""
        light, fluxes = np.abs(self.fluxes).sum(axis=1, keepdims=True) + 1e-300, np.zeros_like(self.fluxes)
        sums = np.zeros((len(light), 3))
        np.add.at(fluxes, owners, self.fluxes)
        np.add.at(sums, owners, np.c_[light * self.places, light])
        rows = np.unique(owners)
        return replace(self[rows], fluxes=fluxes[rows], places=sums[rows, :2] / sums[rows, 2:])

    def within(self, low: Floats, high: Floats) -> Self:
        return self[np.asarray(((low <= self.places) & (self.places < high)).all(axis=1))]
