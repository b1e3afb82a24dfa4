"""Arrays that live on disk, and ways to walk them without holding them in memory."""

import math
import mmap
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import DTypeLike

from tvrestore.arrays import Pixels, Shape, Window
from tvrestore.errors import WorkError
from tvrestore.execution.lazy import LazyArray

# Values in one block: few enough that float64 temporaries take 8 MB, enough to hide the cost of the loop.
BLOCK_VALUES = 2**20


def scratch(shape: Shape, dtype: DTypeLike, folder: str | os.PathLike[str] | None = None) -> Pixels:
    """A writable array of zeros on disk. Its file has no name, so it goes with the array, or on a kill.

    The space is claimed at once: a full disk is an error here, and not a crash on some later write.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size == 0:
        return np.zeros(shape, dtype)
    place = _disk_folder() if folder is None else Path(folder)
    try:
        with tempfile.TemporaryFile(dir=place) as file:
            if shutil.disk_usage(place).free < size:
                raise OSError("not enough free space")
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
            return np.memmap(file, dtype, "w+", shape=shape)
    except OSError as error:
        raise WorkError(
            f"Cannot keep {size / 2**20:,.0f} MiB of scratch data in {place}: {error.strerror or error}. "
            "Free some space, or set TMPDIR to a folder on a larger disk."
        ) from error


def scratch_file() -> IO[bytes]:
    """A file on disk with no name."""
    return tempfile.TemporaryFile(dir=_disk_folder())


def release(array: Pixels) -> None:
    """Drop the resident pages of the file behind a mapped array or a view of one. No value changes."""
    mapping = _shared_mapping(array)
    if mapping is not None and hasattr(mmap, "MADV_DONTNEED"):
        mapping.madvise(mmap.MADV_DONTNEED)


def is_mapped(array: Pixels) -> bool:
    """Whether the array's values live in a file, or in a store of chunks."""
    return isinstance(array, LazyArray) or _shared_mapping(array) is not None


def blocks(array: Pixels) -> Iterator[Pixels]:
    """The array in C order as small contiguous pieces, each released once the next is asked for."""
    for window in _runs(array.shape):
        yield np.ascontiguousarray(array[window])
        release(array)


def converted(array: Pixels, convert: Callable[[Pixels], Pixels], *, on_disk: bool) -> Pixels:
    """Apply a function of single pixels piece by piece, into a new C-ordered array.

    A short last axis (colour samples) is never split, and `convert` may resize it or add one.
    Pieces are near to cubes, so that a transposed source touches few pages at a time.
    """
    whole = array.shape[-1] <= 16
    split = array.ndim - whole
    sample = convert(np.asarray(array[(slice(0, 1),) * split]))
    shape = array.shape[:split] + sample.shape[split:]
    result = scratch(shape, sample.dtype) if on_disk else np.empty(shape, sample.dtype)
    for window in _cubes(tuple(slice(0, length) for length in array.shape[:split])):
        result[window] = convert(np.asarray(array[window]))
        release(array)
        release(result)
    return result


def _runs(shape: Shape) -> Iterator[Window]:
    axis = next(axis for axis in range(len(shape)) if math.prod(shape[axis + 1 :]) <= BLOCK_VALUES)
    step = BLOCK_VALUES // max(1, math.prod(shape[axis + 1 :]))
    for outer in np.ndindex(shape[:axis]):
        for start in range(0, shape[axis], step):
            yield (*(slice(index, index + 1) for index in outer), slice(start, start + step))


def _cubes(window: Window) -> Iterator[Window]:
    lengths = [side.stop - side.start for side in window]
    if math.prod(lengths) <= BLOCK_VALUES // 4:
        yield window
        return
    axis = lengths.index(max(lengths))
    start, stop = window[axis].start, window[axis].stop
    for half in slice(start, (start + stop) // 2), slice((start + stop) // 2, stop):
        yield from _cubes((*window[:axis], half, *window[axis + 1 :]))


def _shared_mapping(array: Pixels) -> mmap.mmap | None:
    owner: object = array
    while (base := getattr(owner, "base", None)) is not None:
        if isinstance(base, mmap.mmap):
            # The pages of a copy-on-write map are the only home of its changes.
            return base if isinstance(owner, np.memmap) and owner.mode != "c" else None
        owner = base
    return None


def _disk_folder() -> Path:
    """The temporary folder, unless it is memory in disguise and the usual disk-backed one is not."""
    usual = Path(tempfile.gettempdir())
    for folder in usual, Path("/var/tmp"):
        if os.access(folder, os.W_OK) and not _is_in_memory(folder):
            return folder
    return usual


def _is_in_memory(folder: Path) -> bool:
    import psutil

    kinds = {Path(mount.mountpoint): mount.fstype for mount in psutil.disk_partitions(all=True)}
    folder = folder.resolve()
    return next((kinds[path] for path in (folder, *folder.parents) if path in kinds), "") in (
        "tmpfs",
        "ramfs",
    )
