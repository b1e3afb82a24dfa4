"""A table of compact sources: points, and the blobs and blends that are a little wider."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from tvrestore.arrays import Flags, Floats
from tvrestore.operators import stamps

if TYPE_CHECKING:
    from scipy.spatial import KDTree

BATCH = 2**17  # pixels of stamps that are worked on at once


@dataclass(frozen=True)
class Sources:
    places: Floats
    """`(count, 2)`, as row and column."""
    fluxes: Floats
    spreads: Floats
    """`(count, 2, 2)`: the covariance of each one's own light, which is 0 for a point."""
    is_saturated: Flags
    is_moving: Flags
    """Whether its fit has yet to settle."""
    significance: Floats
    """Its flux, in errors that count the noise and the roughness of the background, but no neighbour."""
    confusion: Floats
    """The share of that error's variance which is the background's."""
    errors: Floats
    """Of the flux, with the neighbours free."""

    @classmethod
    def at(cls, places: Floats, fluxes: Floats, is_saturated: Flags | bool = False) -> Self:
        count = len(places)
        flags = np.broadcast_to(is_saturated, count).copy(), np.ones(count, bool)
        return cls(
            places, fluxes, np.zeros((count, 2, 2)), *flags, np.zeros(count), np.ones(count), np.zeros(count)
        )

    @classmethod
    def none(cls) -> Self:
        return cls.at(np.zeros((0, 2)), np.zeros(0))

    @property
    def is_spread(self) -> Flags:
        return np.asarray(self.spreads.any(axis=(1, 2)))

    @property
    def sizes(self) -> Floats:
        """The mean variance of each one's own light."""
        return np.asarray(np.trace(self.spreads, 0, 1, 2) / 2)

    @property
    def over_noise(self) -> Floats:
        """The significance that each would have on blank sky."""
        return np.asarray(self.significance / np.sqrt(1.0001 - self.confusion))

    def __len__(self) -> int:
        return len(self.fluxes)

    def __getitem__(self, kept: Flags | NDArray[np.intp] | slice) -> Self:
        return replace(self, **{name: values[kept] for name, values in self._columns().items()})

    def __add__(self, other: Self) -> Self:
        theirs = other._columns()
        return replace(
            self, **{name: np.r_[values, theirs[name]] for name, values in self._columns().items()}
        )

    def but(self, chosen: NDArray[np.intp], others: Self) -> Self:
        """With these others in the place of those chosen."""
        order = np.arange(len(self))
        order[chosen] = len(self) + np.arange(len(others))
        return (self + others)[order]

    def near(self, places: Floats, distance: float) -> Flags:
        return np.asarray(tree(places).query(self.places, distance_upper_bound=distance)[0] < np.inf)

    def owners(self, distance: float) -> NDArray[np.intp]:
        """For each, the index of a brighter one that is so near, or else its own."""
        pairs = tree(self.places).query_pairs(distance, output_type="ndarray")
        pairs = np.take_along_axis(pairs, np.argsort(self.fluxes[pairs], axis=1), axis=1)
        owners = np.arange(len(self))
        owners[pairs[:, 0]] = pairs[:, 1]
        return owners[owners]

    def merged(self, distance: float) -> Self:
        """Of two that are close, the brighter takes the other's light."""
        fluxes = np.bincount(self.owners(distance), self.fluxes, len(self)).astype(np.float64)
        return replace(self, fluxes=fluxes, is_moving=self.is_moving | (fluxes != self.fluxes))[fluxes > 0]

    def _columns(self) -> dict[str, Any]:
        return {column.name: getattr(self, column.name) for column in fields(self)}


def at_sources(plane: Floats, sources: Sources) -> Floats:
    """The values of the nearest pixels."""
    return np.take(plane, stamps.covered(sources.places, 0, plane.shape)[0].ravel())


def tree(places: Floats) -> "KDTree":
    from scipy.spatial import KDTree

    return KDTree(places, leafsize=4)


def batches(chosen: Flags, reach: int) -> Iterator[NDArray[np.intp]]:
    """The indices of those chosen, a few at a time, so that their stamps take little memory."""
    indices, size = np.flatnonzero(chosen), max(BATCH // (2 * reach + 1) ** 2, 1)
    return (indices[start : start + size] for start in range(0, len(indices), size))
