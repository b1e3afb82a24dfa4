"""From pixels to square blocks of them, and back."""

import numpy as np

from tvrestore.arrays import Floats, Shape


def halved(planes: Floats) -> Floats:
    """As `binned` with a side of 2, but quicker."""
    rows = planes[..., :-1:2, :] + planes[..., 1::2, :]
    return np.asarray((rows[..., :-1:2] + rows[..., 1::2]) / 4)


def binned(planes: Floats, side: int) -> Floats:
    """The means of square blocks. What is left over at the far edges is dropped."""
    rows, columns = (n // side for n in planes.shape[-2:])
    lines = planes[..., : rows * side, : columns * side].reshape(*planes.shape[:-2], rows, side, -1)
    return np.asarray(lines.mean(axis=-2).reshape(*planes.shape[:-2], rows, columns, side).mean(axis=-1))


def between_tiles(values: Floats, tile: int, rows: Floats, columns: Floats) -> Floats:
    """One value for each tile, interpolated linearly to these pixels."""
    for axis, pixels in ((-2, rows), (-1, columns)):
        at = np.clip((pixels + 0.5) / tile - 0.5, 0, values.shape[axis] - 1)
        share = (at % 1).astype(values.dtype).reshape(-1, *[1] * (-1 - axis))
        before = values.take(at.astype(int), axis)
        values = before + share * (values.take(np.ceil(at).astype(int), axis) - before)
    return values


def enlarged(values: Floats, tile: int, shape: Shape) -> Floats:
    """The same, to every pixel of a `shape`."""
    return between_tiles(values, tile, *(np.arange(n, dtype=np.float64) for n in shape[-2:]))


def folded(planes: Floats) -> Floats:
    """`(channels, rows, columns)` at half size, with each channel's 2 x 2 pixels as four planes."""
    count, rows, columns = planes.shape
    blocks = planes.reshape(count, rows // 2, 2, columns // 2, 2).transpose(0, 2, 4, 1, 3)
    return np.ascontiguousarray(blocks, np.float32).reshape(-1, rows // 2, columns // 2)


def unfolded(planes: Floats) -> Floats:
    count, rows, columns = planes.shape
    whole = np.empty((count // 4, 2 * rows, 2 * columns), np.float32)
    for at, (down, across) in enumerate(np.ndindex(2, 2)):
        whole[:, down::2, across::2] = planes[at::4]
    return whole
