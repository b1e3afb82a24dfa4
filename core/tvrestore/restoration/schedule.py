"""Running every plane and tile of an image within a memory budget, and putting the pixels together."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from tvrestore.arrays import Pixels, Shape
from tvrestore.errors import InputError
from tvrestore.estimation.source import Plane
from tvrestore.execution.memory import overhead
from tvrestore.execution.paging import release
from tvrestore.execution.tiles import Tile, Tiling, cut
from tvrestore.execution.workers import Workers
from tvrestore.quantities import format_size
from tvrestore.restoration.parts import Outcome, Part, restore_part
from tvrestore.restoration.result import Progress

USUAL_STEPS = 40  # for the progress bar only: where half of a part is shown as done


@dataclass(frozen=True)
class Place:
    channels: int
    """Which group of channels."""
    plane: Plane
    tile: Tile


def fit_tiles(
    extent: Shape, kernel_shape: Shape, *, periodic: bool, bytes_per_pixel: int, budget: int, held: int
) -> tuple[Tiling, int]:
    """The tiles for a budget of which `held` bytes are taken, and how many can be worked on at once."""
    room = budget - overhead(budget) - held
    tiling = cut(extent, kernel_shape, periodic=periodic, pixels=room // bytes_per_pixel)
    each = tiling.area * bytes_per_pixel
    if each > room:
        enough = each + held + overhead(2 * (each + held))
        raise InputError(
            f"The work does not fit in {format_size(budget)}, even in the smallest tiles. "
            f"It needs `memory={format_size(enough)}`."
        )
    return tiling, max(room // (each + overhead(budget) // 2), 1)


def places(groups: int, planes: Iterator[Plane], tiling: Tiling) -> list[Place]:
    return [
        Place(group, plane, tile) for plane, group, tile in itertools.product(planes, range(groups), tiling)
    ]


def run_here(
    parts: Iterator[Part],
    callback: Callable[[Progress], bool | None] | None,
    report: Callable[[float], None],
) -> Iterator[tuple[int, Outcome]]:
    """One part after another. Once the callback has said stop, each later part gets a single step."""
    for part in parts:
        half = min(USUAL_STEPS, part.recipe.max_iter)

        def tick(step: int, part: Part = part, half: int = half) -> None:
            report(part.index + min(max(step / part.recipe.max_iter, step / (step + half)), 0.99))

        outcome = restore_part(part, callback, tick)
        if outcome.stop == "callback":
            callback = _stop
        yield part.index, outcome


def _stop(_: Progress) -> bool:
    return True


def run_on(workers: Workers, parts: Iterator[Part]) -> Iterator[tuple[int, Outcome]]:
    with workers:
        yield from workers.map(restore_part, parts)


def store(views: Sequence[Pixels], place: Place, outcome: Outcome) -> None:
    view = views[place.channels]
    view[place.plane][(slice(None), *place.tile.core)] = outcome.pixels
    release(view)
