"""The unit of work: one plane, volume or tile. The same function runs it here, in a pool or on Dask."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Floats, Pixels, Window
from tvrestore.assess import residuals as check
from tvrestore.errors import WorkError
from tvrestore.image.metrics import psnr, ssim
from tvrestore.image.scale import Scale
from tvrestore.image.source import Piece
from tvrestore.methods.table import METHODS
from tvrestore.operators.kernels import FWHM
from tvrestore.pipeline.recipe import Recipe, Sensor
from tvrestore.pipeline.screening import Screened, screen
from tvrestore.solvers.driver import Progress, Stop, Watcher, drive
from tvrestore.solvers.problem import Iterate, Problem

Callback = Callable[[Progress], bool | None]


@dataclass(frozen=True)
class Part:
    index: int
    recipe: Recipe
    measured: Sensor
    pieces: tuple[Piece, ...]
    """Its own, and then those of the frames that may help it."""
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
    history: tuple[Progress, ...] = ()
    stop: Stop = "converged"
    audit: check.Audit = field(default_factory=check.Audit)
    found: Counter[str] = field(default_factory=Counter)
    """Pixels that screening found, by kind."""
    maps: Mapping[str, Floats] = field(default_factory=dict)


def restore_part(
    part: Part,
    callback: Callback | None = None,
    tick: Callable[[float], None] | None = None,
) -> Outcome:
    """`callback` sees each step and may stop the work; `tick` is told about how much of it is done."""
    recipe, kept, piece = part.recipe, (slice(None), *part.kept), part.pieces[0]
    trace = part.trace or callback is not None or part.reference is not None
    with np.errstate(all="ignore"):
        screened = screen(recipe, piece, part.pieces[1:])
        problem, watch = screened.problem, _watcher(part, screened, callback, tick)
        run = drive(recipe.iterates(problem), recipe.max_iter, recipe.tol, trace=trace, watch=watch)
        image, untouched = _shown(recipe, run.last)[kept], screened.untouched[kept]
        if not np.isfinite(image).all():
            raise WorkError(
                f"{recipe.method} gave values that are not finite. Check the weight and the settings."
            )
        maps = run.last.maps() if part.trace and part.index == 0 else {}
        known = ~untouched if problem.known is None else problem.known[kept]
        variance = None if screened.variance is None else screened.variance[kept]
        predicted = recipe.to_stored(_predicted(problem, run.last))[kept]
        audit = check.audit(recipe, part.measured, screened.stored[kept], known, variance, image, predicted)
        pixels = part.scale.pixels(image)
        audit += check.storing(image, pixels, known, part.scale, recipe)
        if untouched.any():
            pixels = np.where(untouched, part.scale.carried(piece.pixels[kept]), pixels)
    found = Counter({kind: int(flags[kept].any(axis=0).sum()) for kind, flags in screened.found.items()})
    pictures = {title: _picture(values[kept]) for title, values in maps.items()}
    return Outcome(pixels, run.history, run.stop, audit, found, pictures)


def _shown(recipe: Recipe, iterate: Iterate) -> Floats:
    """An iterate at the resolution that is wanted, in the stored numbers."""
    image = iterate.picture()
    if recipe.resolution and not METHODS[recipe.method].finest:
        steps = recipe.spacing or (1.0,) * (image.ndim - 1)
        sigmas = [0, *(recipe.resolution / FWHM / step for step in steps)]
        image = ndimage.gaussian_filter(image, sigmas, mode="wrap" if recipe.periodic else "reflect")
    return recipe.to_stored(image)


def _predicted(problem: Problem, iterate: Iterate) -> Floats:
    if iterate.predicted:
        return iterate.predicted()
    if problem.kernel is None:
        return iterate.picture()
    blur = problem.operator(gap=0)
    margins = [
        (0, 0),
        *((at.start, size - at.stop) for at, size in zip(blur.window, blur.shape, strict=True)),
    ]
    return blur.forward(np.pad(iterate.picture(), margins, "symmetric"))


def _watcher(
    part: Part,
    screened: Screened,
    callback: Callback | None,
    tick: Callable[[float], None] | None,
) -> Watcher:
    def watch(iterate: Iterate, progress: Progress) -> tuple[Progress, bool]:
        progress = replace(progress, part=part.index)
        if tick:
            usual = min(METHODS[part.recipe.method].usual_steps, part.recipe.max_iter)
            share = progress.iteration / usual
            tick(0.9 * share if share < 1 else 1 - 0.1 / share)
        if part.reference is None and callback is None:
            return progress, False
        image = _shown(part.recipe, iterate)
        image = np.where(screened.untouched, part.pieces[0].fractions()[0], image)[(slice(None), *part.kept)]
        if part.reference is not None:
            stored = part.scale.pixels(image) * (part.reference_scale / part.scale.target)
            progress = replace(
                progress,
                psnr=psnr(part.reference, stored, data_range=1, channel_axis=0),
                ssim=ssim(part.reference, stored, data_range=1, channel_axis=0),
            )
        shown = np.moveaxis(image, 0, -1) if len(image) > 1 else image[0]
        return progress, bool(callback and callback(replace(progress, image=shown)))

    return watch


def _picture(values: Floats) -> Floats:
    """A map as one plane: the mean over channels, and of a volume the middle slice."""
    plane: Floats = values.mean(axis=0, dtype=np.float32)
    return plane[len(plane) // 2] if plane.ndim == 3 else plane
