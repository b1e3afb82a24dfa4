"""The unit of work: one plane, volume or tile. The same function runs it here, in a pool or on Dask."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from tvrestore.arrays import Floats, Pixels, Window
from tvrestore.errors import WorkError
from tvrestore.estimation.source import Piece
from tvrestore.image.metrics import psnr, ssim
from tvrestore.image.scale import Scale
from tvrestore.restoration.recipe import Recipe
from tvrestore.restoration.result import Progress, Stop
from tvrestore.solvers.base import Iterate
from tvrestore.solvers.driver import Watcher, drive


@dataclass(frozen=True)
class Part:
    index: int
    recipe: Recipe
    piece: Piece
    kept: Window
    scale: Scale
    reference: Floats | None = None
    """The kept window of the answer, on the common scale. It is only ever scored against."""
    reference_scale: float = 1.0
    """From fractions of the input's full scale to that common scale."""
    trace: bool = False


@dataclass(frozen=True)
class Outcome:
    pixels: Pixels
    history: tuple[Progress, ...]
    stop: Stop
    maps: Mapping[str, Floats] = field(default_factory=dict)


def restore_part(
    part: Part,
    callback: Callable[[Progress], bool | None] | None = None,
    tick: Callable[[int], None] | None = None,
) -> Outcome:
    """`callback` sees each step and may stop the work; `tick` is only told its number."""
    recipe, kept = part.recipe, (slice(None), *part.kept)
    problem = recipe.problem(*part.piece.fractions())
    trace = part.trace or callback is not None or part.reference is not None
    with np.errstate(all="ignore"):
        watch = _watcher(part, callback, tick)
        run = drive(recipe.iterates(problem), recipe.max_iter, recipe.tol, trace=trace, watch=watch)
        image = run.last.picture()[kept]
        maps = run.last.maps() if part.trace and part.index == 0 else {}
    if not np.isfinite(image).all():
        raise WorkError(
            f"{recipe.method} gave values that are not finite. Check the weight and the settings."
        )
    pictures = {title: _picture(values[kept]) for title, values in maps.items()}
    return Outcome(part.scale.pixels(image), run.history, run.stop, pictures)


def _watcher(
    part: Part, callback: Callable[[Progress], bool | None] | None, tick: Callable[[int], None] | None
) -> Watcher:
    def watch(iterate: Iterate, progress: Progress) -> tuple[Progress, bool]:
        progress = replace(progress, part=part.index)
        if tick:
            tick(progress.iteration)
        if part.reference is None and callback is None:
            return progress, False
        image = iterate.picture()[(slice(None), *part.kept)]
        if part.reference is not None:
            stored = part.scale.pixels(image) * (part.reference_scale / part.scale.target)
            progress = replace(
                progress,
                psnr=psnr(part.reference, stored, data_range=1, channel_axis=0),
                ssim=ssim(part.reference, stored, data_range=1, channel_axis=0),
            )
        shown = np.moveaxis(image, 0, -1) if len(image) > 1 else image[0]
        return progress, bool(callback and callback(replace(progress, image=shown.copy())))

    return watch


def _picture(values: Floats) -> Floats:
    """A map as one plane: the mean over channels, and of a volume the middle slice."""
    plane: Floats = values.mean(axis=0, dtype=np.float32)
    return plane[len(plane) // 2] if plane.ndim == 3 else plane
