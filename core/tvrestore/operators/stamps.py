"""Small pictures of a kernel at places between pixel centres, and the pixels of a plane that they cover."""

import numpy as np
from numpy.typing import NDArray

from tvrestore.arrays import Flags, Floats, Shape

TAPS = 5  # on each side, of the windowed sinc that shifts a kernel


def covered(places: Floats, reach: int, shape: Shape) -> tuple[NDArray[np.intp], Flags]:
    """Flat indices of the square round each `(row, column)`, and which of them lie inside `shape`."""
    rows, columns = np.rint(places).astype(np.intp).T[:, :, None] + np.arange(-reach, reach + 1)
    inside = ((rows >= 0) & (rows < shape[0]))[:, :, None] & ((columns >= 0) & (columns < shape[1]))[:, None]
    return np.clip(rows, 0, shape[0] - 1)[:, :, None] * shape[1] + np.clip(columns, 0, shape[1] - 1)[
        :, None
    ], inside


def shifted(kernels: Floats, places: Floats, reach: int) -> Floats:
    """On those squares: one kernel for all places, or one for each."""
    down, across = (
        _sinc(np.subtract.outer(np.arange(-reach, reach + 1), np.arange(n) - n // 2) - off[:, None, None])
        / _sinc(np.arange(-TAPS, TAPS + 1) - off[:, None]).sum(axis=1)[:, None, None]
        for n, off in zip(kernels.shape[-2:], (places - np.rint(places)).T, strict=True)
    )
    return np.asarray(down @ kernels.astype(np.float32) @ across.swapaxes(1, 2))


def gaussians(places: Floats, sigma: float, reach: int) -> Floats:
    """Each sums to 1."""
    lines = np.arange(-reach, reach + 1) - (places - np.rint(places)).T[:, :, None]
    down, across = np.exp(-(lines**2 - (lines**2).min(axis=2, keepdims=True)) / (2 * sigma**2))
    stamps = down[:, :, None] * across[:, None]
    return np.asarray(stamps / stamps.sum(axis=(1, 2), keepdims=True))


def added(stamps: Floats, places: Floats, shape: Shape) -> Floats:
    at, inside = covered(places, stamps.shape[-1] // 2, shape)
    return np.bincount(at[inside], stamps[inside], shape[0] * shape[1]).astype(np.float32).reshape(shape)


def _sinc(distance: Floats) -> Floats:
    distance = distance.astype(np.float32)
    return np.asarray(
        np.sinc(distance) * np.cos(np.float32(np.pi / 2 / TAPS) * np.clip(distance, -TAPS, TAPS)) ** 2
    )
