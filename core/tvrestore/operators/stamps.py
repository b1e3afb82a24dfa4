"""Small pictures of a kernel at places between pixel centres, and the pixels of a plane that they cover."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from tvrestore.arrays import Flags, Floats, Shape

TAPS = 5  # on each side, of the windowed sinc that shifts a kernel
SOFTENING = 0.003  # of the peak: over this an undersampled kernel is interpolated by its logarithm


def covered(places: Floats, reach: int, shape: Shape) -> tuple[NDArray[np.intp], Flags]:
    """Flat indices of the square round each `(row, column)`, and which of them lie inside `shape`."""
    rows, columns = np.rint(places).astype(np.intp).T[:, :, None] + np.arange(-reach, reach + 1)
    inside = ((rows >= 0) & (rows < shape[0]))[:, :, None] & ((columns >= 0) & (columns < shape[1]))[:, None]
    rows, columns = np.clip(rows, 0, shape[0] - 1), np.clip(columns, 0, shape[1] - 1)
    return rows[:, :, None] * shape[1] + columns[:, None], inside


def shifted(kernels: Floats, offsets: Floats, reach: int) -> Floats:
    """One kernel, or one for each offset, moved so far from the middle of such a square."""
    down, across = (_mover(n, each, reach) for n, each in zip(kernels.shape[-2:], offsets.T, strict=True))
    return np.asarray(down @ kernels.astype(np.float32) @ across.swapaxes(1, 2))


def resampled(kernels: Floats, offsets: Floats, reach: int) -> Floats:
    """The same for kernels too narrow for their pixels, on which a sinc would ring.

    The logarithm of a star is smooth however narrow the star is. Pixels tile the plane, so the light that
    they integrate is the same wherever the star falls.
    """
    soft = SOFTENING * kernels.max(axis=(-2, -1), keepdims=True)
    moved = soft * np.sinh(shifted(np.arcsinh(kernels / soft), offsets, reach))
    light = shifted(kernels, offsets, reach).sum(axis=(1, 2), keepdims=True)
    return np.asarray(moved * light / np.maximum(moved.sum(axis=(1, 2), keepdims=True), 1e-9), np.float32)


def gaussians(places: Floats, covariances: Floats, reach: int) -> Floats:
    """On the squares round the places. Each sums to 1."""
    down, across = np.arange(-reach, reach + 1) - (places - np.rint(places)).T[:, :, None]
    y, x, inverse = down[:, :, None], across[:, None], np.linalg.inv(covariances)[..., None, None]
    squares = inverse[:, 0, 0] * y**2 + 2 * inverse[:, 0, 1] * y * x + inverse[:, 1, 1] * x**2
    stamps = np.exp((squares.min(axis=(1, 2), keepdims=True) - squares) / 2)
    return np.asarray(stamps / stamps.sum(axis=(1, 2), keepdims=True))


def add(plane: Floats, stamps: Floats, places: Floats) -> None:
    """Add each stamp to the plane, round its place."""
    at, inside = covered(places, stamps.shape[-1] // 2, plane.shape)
    np.add.at(plane.reshape(-1), at[inside], stamps[inside].astype(plane.dtype))


def _mover(length: int, offsets: Floats, reach: int) -> Floats:
    """For each offset, the matrix from a line of a kernel to a line of its square."""
    distances = np.arange(reach + length // 2, -reach - (length - 1) // 2 - 1, -1) - offsets[:, None]
    total = _sinc(np.arange(-TAPS, TAPS + 1) - (offsets - np.rint(offsets))[:, None]).sum(axis=1)
    windows = sliding_window_view(_sinc(distances) / total[:, None], length, axis=1)
    return np.ascontiguousarray(windows[:, ::-1])


def _sinc(distance: Floats) -> Floats:
    distance = distance.astype(np.float32)
    return np.asarray(
        np.sinc(distance) * np.cos(np.float32(np.pi / 2 / TAPS) * np.clip(distance, -TAPS, TAPS)) ** 2
    )
