"""Where each pixel of one frame lies in another, and that other frame as seen from the first."""

import math
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import iadd
from typing import Literal, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray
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
    return evaluated(spline(planes) if order == 3 else planes, places, order)


def spline(planes: Floats) -> Floats:
    """The coefficients of the cubic spline through each plane."""
    for axis in (-2, -1):
        planes = ndimage.spline_filter1d(planes, 3, axis, planes.dtype.type, "mirror")
    return planes


def evaluated(coefficients: Floats, places: Floats, order: Literal[0, 1, 3] = 3) -> Floats:
    """As `ndimage.map_coordinates`, but several times as fast: all planes share the indices and weights.

    A place outside the plane counts as the nearest one inside.
    """
    *leading, rows, columns = coefficients.shape
    padded = np.pad(coefficients, [(0, 0)] * len(leading) + [(1, 2)] * 2, "reflect")
    (top, down), (left, across) = (
        _taps(np.clip(at.ravel(), 0, n - 1), order, padded.dtype)
        for at, n in zip(places, (rows, columns), strict=True)
    )
    pitch, planes = columns + 3, padded.reshape(-1, (rows + 3) * (columns + 3))
    corners, found = top * pitch + left, np.zeros((len(planes), len(top)), padded.dtype)
    for plane, total in zip(planes, found, strict=True):
        for row, weight in enumerate(down):
            taps = (
                plane[row * pitch + at :].take(corners, mode="wrap") * each for at, each in enumerate(across)
            )
            total += weight * reduce(iadd, taps)
    return found.reshape(*leading, *places.shape[1:])


def _taps(places: Floats, order: int, dtype: DTypeLike) -> tuple[NDArray[np.intp], list[Floats]]:
    """Along a line that is padded by one sample: the first that each place rests on, and the weights."""
    whole = np.floor(places + 0.5 * (order == 0))
    first, after = whole.astype(np.intp), (places - whole).astype(dtype)
    before = 1 - after
    if order < 3:
        return first + 1, [before, after] if order else [np.ones_like(after)]
    outer = [it * it * it / 6 for it in (before, after)]
    inner = [2 / 3 - it * it * (1 - it / 2) for it in (after, before)]
    return first, [outer[0], *inner, outer[1]]


def covered(known: Flags, places: Floats, depth: float = 0.0) -> Flags:
    """Where `sampled` rests on pixels that are known."""
    shape = (*known.shape[:-2], *places.shape[1:])
    found = np.broadcast_to(inside(places, known.shape[-2:]), shape)
    if depth:
        found = found & inside(np.arange(shape[1])[None] + depth, shape[1:2])[:, None, None]
    return found if known.all() else found & (sampled(known.astype(np.float32), places, depth, 1) > 0.75)
