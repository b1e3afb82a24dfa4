"""Finding groups of similar patches, one section of the image at a time."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from tvrestore.arrays import Floats, Window

Indices = NDArray[np.int32]

STRIDE = 4  # pixels between reference patches; the work falls with its square
BLOCK = 16  # pixels; the references in a block share their candidates, so one product gives all distances
SECTION = 6  # blocks along the side of a section, which bounds the memory
SURROUND = 1  # pixels round a patch that count in its distances, so that noise decides fewer matches
INDEX_BITS = 13  # the low bits of a distance, which are given over to the candidate's number
WIDEST_SEARCH = 32  # a block's candidates can still be numbered in `INDEX_BITS`


@dataclass(frozen=True)
class Search:
    patch: int
    """The side of a patch."""
    group: int
    """The patches in a group."""
    radius: int
    """How far round a block its candidates lie."""


@dataclass(frozen=True)
class Section:
    window: Window
    """The pixels that its groups cover."""
    groups: Indices
    """As `(groups, members)`: rows of `patches(image[:, *window])`. Each group starts with its reference."""


def patches(image: Floats, side: int) -> Floats:
    """Every patch of `(channels, height, width)`, as `(rows, columns, channels * side * side)`."""
    view = np.moveaxis(sliding_window_view(image, (side, side), axis=(1, 2)), 0, 2)
    return view.reshape(*view.shape[:2], -1)


def sections(guide: Floats, search: Search, origin: tuple[int, ...]) -> Iterator[Section]:
    """Groups that between them cover every pixel. References and blocks lie on a grid through `origin`."""
    places = [n - search.patch + 1 for n in guide.shape[1:]]
    members = min(search.group, int(np.prod(np.minimum(places, search.radius + 1))))
    stride = min(STRIDE, search.patch)
    padded = np.pad(guide, [(0, 0), (SURROUND, SURROUND), (SURROUND, SURROUND)], "reflect")
    side = search.patch + 2 * SURROUND
    runs = [_runs(count, at, stride) for count, at in zip(places, origin, strict=True)]
    for rows, columns in itertools.product(*runs):
        down = _around(np.concatenate(rows), search.radius, places[0])
        across = _around(np.concatenate(columns), search.radius, places[1])
        part = padded[:, down.start : down.stop + side - 1, across.start : across.stop + side - 1]
        # Without the mean, float32 keeps more digits of each distance.
        finder = _Finder(patches(part - part.mean(axis=(1, 2), keepdims=True), side), search.radius, members)
        groups = [finder.nearest(y - down.start, x - across.start) for y in rows for x in columns]
        window = tuple(slice(span.start, span.stop + search.patch - 1) for span in (down, across))
        yield Section(window, np.concatenate(groups))


def _runs(places: int, origin: int, stride: int) -> list[list[Indices]]:
    """Along one axis: the references of each block of each section. Both ends are references."""
    references = np.unique(np.r_[0, origin % stride : places : stride, places - 1]).astype(np.int32)
    blocks = np.split(references, np.flatnonzero(np.diff((references - origin) // BLOCK)) + 1)
    each = -(-len(blocks) // -(-len(blocks) // SECTION))
    return [blocks[at : at + each] for at in range(0, len(blocks), each)]


def _around(references: Indices, radius: int, places: int) -> slice:
    return slice(max(references[0] - radius, 0), min(references[-1] + radius + 1, places))


class _Finder:
    def __init__(self, table: Floats, radius: int, members: int) -> None:
        self.table, self.radius, self.members = table, radius, members
        self.energies = np.einsum("yxi,yxi->yx", table, table)
        self.numbers = np.arange(self.energies.size, dtype=np.int32).reshape(self.energies.shape)

    def nearest(self, rows: Indices, columns: Indices) -> Indices:
        """The group of the reference at each crossing of `rows` and `columns`, nearest first."""
        height, width, size = self.table.shape
        down, across = _around(rows, self.radius, height), _around(columns, self.radius, width)
        candidates, energies = self.table[down, across].reshape(-1, size), self.energies[down, across].ravel()
        own = np.add.outer((rows - down.start) * (across.stop - across.start), columns - across.start).ravel()
        distances = (candidates[own] * np.float32(-2)) @ candidates.T
        distances += energies
        distances += energies[own, None]
        # Positive floats sort as their bits do. Sorting numbered keys is quicker than an indirect sort,
        # and settles ties in the same way on every machine.
        keys = np.abs(distances, out=distances).view(np.int32)
        keys[np.arange(len(own)), own] = -1
        keys &= -(1 << INDEX_BITS)
        keys |= np.arange(len(candidates), dtype=np.int32)
        keys.partition(self.members - 1)
        chosen = np.sort(keys[:, : self.members]) & ((1 << INDEX_BITS) - 1)
        return np.asarray(self.numbers[down, across].ravel()[chosen])
