"""Rounding to whole numbers that keeps the light."""

import numpy as np
from numpy.typing import DTypeLike

from tvrestore.arrays import Floats, Pixels

BLOCK = 8  # pixels on a side, as in JPEG
# How far a pixel's place may outweigh its remainder. With none, a gentle slope would turn into a sawtooth.
DITHER = 0.25
STEPS = (0.7548776662, 0.5698402910)  # multiples of these cover a square evenly (Roberts's R2 sequence)


def rounded(values: Floats, dtype: DTypeLike) -> Pixels:
    """`(..., rows, columns)` as integers, with the sum of each block kept. NaN becomes 0.

    Rounding each value alone would turn 0.3 photons a pixel into none. Here those with the largest remainders
    go up, as many as the block's sum asks for. Whole numbers stay, and the type's range clips.
    """
    limits = np.iinfo(np.dtype(dtype).name)
    top = float(limits.max) if limits.bits < 64 else np.nextafter(float(limits.max), 0)
    values = np.nan_to_num(np.clip(values, limits.min, top, dtype=np.float64), copy=False)
    whole = np.floor(values)
    whole += _going_up((values - whole).astype(np.float32))
    return np.asarray(whole, dtype)


def _going_up(remainders: Pixels) -> Pixels:
    *planes, rows, columns = remainders.shape
    padded = np.pad(remainders, [*[(0, 0)] * len(planes), (0, -rows % BLOCK), (0, -columns % BLOCK)])
    down, across = (n // BLOCK for n in padded.shape[-2:])
    blocks = padded.reshape(-1, down, BLOCK, across, BLOCK).swapaxes(2, 3).reshape(-1, down, across, BLOCK**2)
    counts = np.floor(blocks.sum(axis=-1) + _spread(down, across)).astype(np.intp)
    claims = np.where(blocks > 0, blocks + DITHER * _spread(BLOCK, BLOCK).ravel(), -1)
    ranked = np.sort(claims, axis=-1)
    least = np.take_along_axis(ranked, (BLOCK**2 - counts.clip(1, BLOCK**2))[..., None], axis=-1)
    is_up = (claims >= least.clip(0)) & (counts > 0)[..., None]
    joined = is_up.reshape(-1, down, across, BLOCK, BLOCK).swapaxes(2, 3).reshape(padded.shape)
    return np.asarray(joined[..., :rows, :columns])


def _spread(rows: int, columns: int) -> Pixels:
    """Numbers from 0 to 1, evenly spread over any part of the grid."""
    return np.asarray(
        (0.5 + np.add.outer(STEPS[0] * np.arange(rows), STEPS[1] * np.arange(columns))) % 1, "f4"
    )
