"""Where each pixel of one frame lies in another, and that other frame as seen from the first."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Flags, Floats, Shape
from tvrestore.operators.blocks import between_tiles


@dataclass(frozen=True, eq=False)
class Motion:
    """Places are (row, column), with whole numbers at the centres of pixels."""

    matrix: Floats = field(default_factory=lambda: np.eye(2, 3))
    """From (row, column, 1) in the first frame to the place in the other."""
    local: Floats | None = None
    """`(2, rows, columns)`: a further shift for each tile."""
    tile: int = 1
    depth: float = 0.0
    """In a volume, the shift along Z."""

    @classmethod
    def turn(cls, degrees: float, extent: Shape) -> Self:
        """About the middle of the frame."""
        cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
        linear, middle = np.array([[cos, -sin], [sin, cos]]), (np.array(extent) - 1) / 2
        return cls(np.column_stack([linear, middle - linear @ middle]))

    @property
    def degrees(self) -> float:
        (a, b), (c, d) = self.matrix[:, :2]
        return math.degrees(math.atan2(c - b, a + d))

    def shift(self, extent: Shape) -> tuple[float, ...]:
        """Of the middle of the frame."""
        middle = (np.array(extent[-2:]) - 1) / 2
        return (self.depth,) * (len(extent) - 2) + tuple((self.matrix @ [*middle, 1] - middle).tolist())

    def after(self, step: Floats) -> Self:
        """`step` is a `(2, 3)` matrix of shifts within the first frame, which come before this motion."""
        return replace(self, matrix=self.matrix + self.matrix[:, :2] @ step)

    def places(self, rows: Floats, columns: Floats) -> Floats:
        """`(2, rows, columns)`."""
        down, across, offset = self.matrix.T[:, :, None, None]
        places = (down * rows[:, None] + offset) + across * columns
        if self.local is not None:
            places += between_tiles(self.local, self.tile, rows, columns)
        return np.asarray(places)


def centres(count: int, pitch: int) -> Floats:
    """Of so many blocks in a line, each `pitch` pixels long."""
    return (np.arange(count) + 0.5) * pitch - 0.5


def inside(places: Floats, extent: Shape) -> Flags:
    """A little past the outermost centres, so that a frame which has not moved keeps its edge."""
    return np.asarray(
        np.all([abs(at - (n - 1) / 2) <= n / 2 - 0.25 for at, n in zip(places, extent, strict=True)], 0)
    )


def sampled(planes: Floats, places: Floats, depth: float = 0.0, order: Literal[0, 1, 3] = 3) -> Floats:
    """Splines of `order` through `(channels, *space)`, at `places` in each plane and `depth` further in Z."""
    if depth:
        planes = ndimage.shift(planes, (0, -depth, 0, 0), order=order, mode="mirror")
    found = np.empty((*planes.shape[:-2], *places.shape[1:]), planes.dtype)
    for at in np.ndindex(planes.shape[:-2]):
        ndimage.map_coordinates(planes[at], places, found[at], order, "mirror")
    return found


def covered(known: Flags, places: Floats, depth: float = 0.0) -> Flags:
    """Where `sampled` rests on pixels that are known."""
    shape = (*known.shape[:-2], *places.shape[1:])
    found = np.broadcast_to(inside(places, known.shape[-2:]), shape)
    if depth:
        found = found & inside(np.arange(shape[1])[None] + depth, shape[1:2])[:, None, None]
    return found if known.all() else found & (sampled(known.astype(np.float32), places, depth, 1) > 0.75)
