"""The arrays of an OME-Zarr image, written chunk by chunk: the full resolution, then its pyramid."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
import zarr

from tvrestore.arrays import Pixels, Shape, Window
from tvrestore.files.formats import ngff
from tvrestore.image.picture import Picture

_SIDE = 512  # of a chunk, and of the smallest level at most


@dataclass(frozen=True)
class Level:
    """One array. Shapes, windows and pixels are in the order of the picture's axes."""

    folder: Path
    name: str
    axes: str
    shape: Shape
    chunks: Shape

    @classmethod
    def create(cls, folder: Path, picture: Picture, chunks: Shape | None = None, name: str = "0") -> Self:
        """Make the array, unless it is there already. Only the picture's shape, type and metadata count."""
        chunks = tuple(map(int, np.minimum(chunks or _usual_chunks(picture), picture.shape)))
        level, order = cls(folder, name, picture.axes, picture.shape, chunks), ngff.stored_order(picture.axes)
        if any((folder / name / mark).exists() for mark in (".zarray", "zarr.json")):
            return level
        options: dict[str, Any]
        if _format(picture) == 2:
            options = {
                "chunk_key_encoding": {"name": "v2", "separator": "/"},
                "compressors": {"id": "blosc", "cname": "zstd", "clevel": 1, "shuffle": 1},
            }
        else:
            options = {"dimension_names": [axis["name"] for axis in ngff.axes_for(picture)]}
        _group(folder, picture).create_array(
            name,
            shape=tuple(picture.shape[at] for at in order),
            chunks=tuple(chunks[at] for at in order),
            dtype=picture.dtype,
            fill_value=0,
            **options,
        )
        return level

    @cached_property
    def _array(self) -> Any:
        # A blank chunk is stored too, so that a chunk is finished exactly if its file exists.
        array = zarr.open_array(zarr.storage.LocalStore(self.folder / self.name), mode="r+")
        return array.with_config({"write_empty_chunks": True})

    def windows(self) -> Iterator[Window]:
        """That of each chunk."""
        return itertools.product(
            *(
                [slice(start, min(start + step, length)) for start in range(0, length, step)]
                for length, step in zip(self.shape, self.chunks, strict=True)
            )
        )

    def read(self, window: Window) -> Pixels:
        order = ngff.stored_order(self.axes)
        return np.asarray(self._array[tuple(window[at] for at in order)]).transpose(np.argsort(order))

    def write(self, window: Window, pixels: Pixels) -> None:
        """Store whole chunks. Each appears whole or not at all, and any number of processes may write."""
        self._covered(window)
        order = ngff.stored_order(self.axes)
        self._array[tuple(window[at] for at in order)] = np.asarray(pixels).transpose(order)

    def has(self, window: Window) -> bool:
        """Whether these chunks have all been written."""
        covered = self._covered(window)
        places = itertools.product(*(covered[at] for at in ngff.stored_order(self.axes)))
        key = self._array.metadata.encode_chunk_key
        return all((self.folder / self.name / key(place)).is_file() for place in places)

    def _covered(self, window: Window) -> list[range]:
        covered = []
        for part, length, step in zip(window, self.shape, self.chunks, strict=True):
            start, stop, _ = part.indices(length)
            if start % step or (stop % step and stop != length):
                raise ValueError(f"the window {window} splits chunks of shape {self.chunks}")
            covered.append(range(start // step, -(-stop // step)))
        return covered


def complete(level: Level, picture: Picture) -> None:
    """Add the smaller levels, and then the attributes that make the folder an image."""
    y, x, count = picture.axes.index("Y"), picture.axes.index("X"), 1
    while max(level.shape[y], level.shape[x]) > _SIDE:
        shape = tuple(-(-n // 2) if at in (y, x) else n for at, n in enumerate(level.shape))
        blank = np.broadcast_to(np.zeros((), picture.dtype), shape)
        smaller = Level.create(
            level.folder, Picture(blank, picture.axes, metadata=picture.metadata), level.chunks, str(count)
        )
        for window in smaller.windows():
            if not smaller.has(window):
                wide = (slice(2 * s.start, 2 * s.stop) if at in (y, x) else s for at, s in enumerate(window))
                smaller.write(window, _halved(level.read(tuple(wide)), (y, x)))
        level, count = smaller, count + 1
    _group(level.folder, picture).attrs.put(ngff.describe(picture, count, _extremes(level)))


def _format(picture: Picture) -> Literal[2, 3]:
    return 2 if ngff.version_for(picture) == "0.4" else 3


def _group(folder: Path, picture: Picture) -> Any:
    return zarr.open_group(zarr.storage.LocalStore(folder), mode="a", zarr_format=_format(picture))


def _usual_chunks(picture: Picture) -> Shape:
    """Squares of one plane, or several slices of a stack whose planes are small."""
    area = math.prod(
        min(n, _SIDE) for axis, n in zip(picture.axes, picture.shape, strict=True) if axis in "YX"
    )
    return tuple({"Y": _SIDE, "X": _SIDE, "Z": _SIDE**2 // area}.get(axis, 1) for axis in picture.axes)


def _halved(pixels: Pixels, axes: tuple[int, int]) -> Pixels:
    """The mean of each 2 x 2 pixels. An odd last row or column stands alone."""
    mean = np.pad(pixels, [(0, n % 2 * (at in axes)) for at, n in enumerate(pixels.shape)], "edge")
    with np.errstate(invalid="ignore"):
        for axis in axes:
            even, odd = (mean[(*[slice(None)] * axis, slice(start, None, 2))] for start in (0, 1))
            mean = even / np.float64(2) + odd / np.float64(2)
        return (mean if pixels.dtype.kind == "f" else np.rint(mean)).astype(pixels.dtype)


def _extremes(level: Level) -> list[tuple[float, float]]:
    """The lowest and highest finite value of each channel."""
    axis = next((at for at, letter in enumerate(level.axes) if letter in "CS"), None)
    count = 1 if axis is None else level.shape[axis]
    low, high = np.full(count, np.inf), np.full(count, -np.inf)
    others = tuple(at for at in range(len(level.shape)) if at != axis)
    for window in level.windows():
        values, part = level.read(window).astype(np.float64), slice(None) if axis is None else window[axis]
        known = np.isfinite(values)
        low[part] = np.minimum(low[part], values.min(others, where=known, initial=np.inf))
        high[part] = np.maximum(high[part], values.max(others, where=known, initial=-np.inf))
    return [(float(a), float(b)) if a <= b else (0.0, 1.0) for a, b in zip(low, high, strict=True)]
