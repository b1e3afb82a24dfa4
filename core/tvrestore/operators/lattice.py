"""Finite differences on flat arrays.

An image with a halo of wrapped pixels round it can be read as one long row, in which a step in any
direction is a fixed offset. Every difference is then a subtraction of two contiguous slices, for any
number of axes, and the work can go in blocks that stay in the cache.
"""

import math

import numpy as np

from tvrestore.arrays import Floats, Shape, Window, within

BLOCK = 49152  # samples: shorter runs pay more for NumPy's calls, and longer ones leave the cache

Direction = tuple[int, ...]


class Lattice:
    """Flat buffers of shape `(channels, size)` for a periodic domain."""

    def __init__(self, shape: Shape, halo: int) -> None:
        self.shape, self.halo = shape, halo
        self.padded = tuple(n + 2 * halo for n in shape)
        self.strides = tuple(math.prod(self.padded[axis + 1 :]) for axis in range(len(shape)))
        self.guard = 2 * sum(self.strides)  # slack at both ends, so that no slice two steps away runs out
        self.size = math.prod(self.padded) + 2 * self.guard

    def offset(self, direction: Direction) -> int:
        return sum(step * stride for step, stride in zip(direction, self.strides, strict=True))

    def buffer(self, *leading: int) -> Floats:
        return np.zeros((*leading, self.size), np.float32)

    def blocks(self, channels: int = 1) -> list[tuple[int, int]]:
        """Runs that cover the image and its halo."""
        length, end = BLOCK // channels, self.size - self.guard
        return [(start, min(start + length, end)) for start in range(self.guard, end, length)]

    def inside(self, buffer: Floats) -> Floats:
        """A view of the domain, without the halo."""
        return within(self._grid(buffer), (slice(self.halo, -self.halo),) * len(self.shape))

    def load(self, buffer: Floats, image: Floats) -> Floats:
        self.inside(buffer)[...] = image
        return self.wrap(buffer)

    def wrap(self, buffer: Floats) -> Floats:
        """Fill the halo from the opposite side."""
        for axis, n in enumerate(self.shape):
            grid = self._grid(buffer).swapaxes(axis - len(self.shape), 0)
            for ring in range(self.halo):
                grid[self.halo - 1 - ring] = grid[self.halo - 1 - ring + n]
                grid[self.halo + n + ring] = grid[self.halo + ring]
        return buffer

    def indicator(self, window: Window) -> Floats:
        """A buffer that is 1 in `window` and 0 elsewhere."""
        buffer = self.buffer()
        self.inside(buffer)[window] = 1
        return self.wrap(buffer)

    def _grid(self, buffer: Floats) -> Floats:
        return buffer[..., self.guard : -self.guard].reshape(*buffer.shape[:-1], *self.padded)
