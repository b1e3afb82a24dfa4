"""Cutting an image into overlapping tiles that fit a memory budget.

The cut depends on the budget and never on the number of jobs, so the pixels do not either.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from scipy import fft

from tvrestore.arrays import Shape, Window
from tvrestore.errors import InputError
from tvrestore.execution.memory import overhead
from tvrestore.quantities import format_size

LARGEST_WHOLE = 2**22  # pixels; a larger image is quicker in tiles, which stay in the cache
TILE_AREA = 2**20  # pixels in a tile with its margins, where the budget and the kernel leave a choice
GRID = 16  # tiles start on multiples of this in a plane, so that halving a tile agrees with halving the whole
REACH = 24  # pixels over which a cut edge is felt without blur; in Z a third of that
FRAMES = 14  # the same along a series
KERNEL_REACHES = 1.5  # and how many kernel widths are added to that
SMALLEST_CORE = 16


@dataclass(frozen=True)
class Tile:
    outer: Window
    """What is read and solved. On a periodic image it may overhang."""
    core: Window
    """What is kept, in the image's coordinates."""

    @property
    def inner(self) -> Window:
        """The core, in the tile's own coordinates."""
        pairs = zip(self.core, self.outer, strict=True)
        return tuple(slice(core.start - outer.start, core.stop - outer.start) for core, outer in pairs)


@dataclass(frozen=True)
class Tiling:
    extent: Shape
    kernel_shape: Shape
    periodic: bool
    counts: Shape
    reaches: float = KERNEL_REACHES
    further: float = 0.0
    """How far a smoothing of the result reaches, in pixels."""
    wraps: bool = True
    """Whether the solver can join the edges of a whole periodic image."""
    is_series: bool = False
    """Whether the first axis counts frames, which never wrap round."""

    @property
    def grids(self) -> Shape:
        return (1,) * (len(self.extent) - 2) + (GRID, GRID)

    @property
    def overhangs(self) -> bool:
        return self.periodic and not (self.whole and self.wraps)

    @property
    def whole(self) -> bool:
        return math.prod(self.counts) == 1

    @property
    def margins(self) -> Shape:
        depths = (FRAMES if self.is_series else REACH // 3, REACH // 3)[: len(self.extent) - 2]
        reaches = (*depths, REACH, REACH)
        return tuple(
            r + int(self.reaches * (k - 1) + self.further)
            for r, k in zip(reaches, self.kernel_shape, strict=True)
        )

    @property
    def cores(self) -> Shape:
        return tuple(-(-n // count) for n, count in zip(self.extent, self.counts, strict=True))

    @property
    def area(self) -> int:
        """The pixels of the largest domain that is solved."""
        overhangs = self.overhangs
        sides = tuple(
            core + margin * (2 if overhangs else min(count - 1, 2)) + (GRID - 1) * (count > 1 or overhangs)
            for count, core, margin in zip(self.counts, self.cores, self.margins, strict=True)
        )
        return math.prod(
            domain_shape(self.kernel_shape, sides, periodic=self.periodic and not overhangs, gap=4)
        )

    def __iter__(self) -> Iterator[Tile]:
        for spans in itertools.product(*map(self._spans, range(len(self.extent)))):
            outer, core = zip(*spans, strict=True)
            yield Tile(outer, core)

    def _spans(self, axis: int) -> list[tuple[slice, slice]]:
        length, count, margin, grid = (
            it[axis] for it in (self.extent, self.counts, self.margins, self.grids)
        )
        overhangs = self.overhangs and not (self.is_series and axis == 0)
        cuts = [*range(0, length, -(-length // count)), length]
        least, most = (-margin - grid, length + margin) if overhangs else (0, length)
        return [
            (slice(max((start - margin) // grid * grid, least), min(stop + margin, most)), slice(start, stop))
            for start, stop in itertools.pairwise(cuts)
        ]

    def finer(self, least_margins: float) -> "Tiling | None":
        """One more cut across the longest core, if cores stay `least_margins` margins long."""
        room = [core / margin for core, margin in zip(self.cores, self.margins, strict=True)]
        axis = room.index(max(room))
        counts = tuple(count + (at == axis) for at, count in enumerate(self.counts))
        finer = replace(self, counts=counts)
        return finer if finer.cores[axis] >= max(least_margins * self.margins[axis], SMALLEST_CORE) else None


def domain_shape(kernel_shape: Shape, extent: Shape, *, periodic: bool, gap: int = 0) -> Shape:
    """A picture with room for a kernel's reach and a gap, up to a size that transforms fast."""
    if periodic:
        return extent
    kernel_shape = (1,) * (len(extent) - len(kernel_shape)) + kernel_shape
    return tuple(
        fft.next_fast_len(n + 2 * (k // 2) + gap, real=True)
        for n, k in zip(extent, kernel_shape, strict=True)
    )


def cut(
    extent: Shape,
    kernel_shape: Shape,
    *,
    periodic: bool,
    pixels: int,
    padding: float = 1.0,
    further: float = 0.0,
    spare: int = 0,
    wraps: bool = True,
    largest: int = LARGEST_WHOLE,
    is_series: bool = False,
) -> Tiling:
    """Tiles of at most `pixels` each. If there are none, the smallest that there are: check `area`.

    Work that pads by only a share of the kernel is felt less far across a cut, too.
    """
    kernel_shape = (1,) * (len(extent) - len(kernel_shape)) + tuple(
        int(padding * k) | 1 for k in kernel_shape
    )
    tiling = smallest = Tiling(
        extent,
        kernel_shape,
        periodic,
        (1,) * len(extent),
        KERNEL_REACHES * padding**2,
        further + spare,
        wraps,
        is_series,
    )
    if tiling.area <= pixels and (periodic or math.prod(extent) <= largest):
        return tiling
    # While margins are cheap, cut until a few tiles fit at once; after that, only until one does.
    for least_margins, wanted in (
        (4 if is_series else 8, min(pixels // 4, largest if is_series else TILE_AREA, largest)),
        (0.5, pixels),
    ):
        while tiling.area > wanted and (finer := tiling.finer(least_margins)):
            tiling = finer
            smallest = min(smallest, tiling, key=lambda each: each.area)
    return tiling if tiling.area <= pixels else smallest


def fit_tiles(
    cutter: Callable[..., Tiling], *, bytes_per_pixel: int, budget: int, held: int, spare: int = 0
) -> tuple[Tiling, int]:
    """The tiles for a budget of which `held` bytes are taken, and how many can be worked on at once.

    `cutter` is `cut` for the image in hand. Margins are wider by `spare` pixels if there is room for that.
    """
    room = budget - overhead(budget) - held
    for more in (spare, 0):
        tiling = cutter(pixels=room // bytes_per_pixel, spare=more)
        if (each := tiling.area * bytes_per_pixel) <= room:
            break
    if each > room:
        enough = each + held + overhead(2 * (each + held))
        raise InputError(
            f"The work does not fit in {format_size(budget)}, even in the smallest tiles. "
            f"It needs `memory={format_size(enough)}`."
        )
    return tiling, max(room // (each + overhead(budget) // 2), 1)
