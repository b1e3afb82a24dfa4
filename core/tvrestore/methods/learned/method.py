"""`learned` as a method: one pass of the denoiser for plain noise, and steps of splitting for the rest.

Its weight multiplies the variance that is taken out. The network is not the proximal map of any one
function, so the objective is the data's part alone. Like any trained prior it can make up plausible detail
where the data say little.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Flags, Floats
from tvrestore.methods.learned import splitting
from tvrestore.methods.learned.denoising import denoised_plane
from tvrestore.methods.learned.polishing import polished
from tvrestore.methods.learned.series import denoised_series
from tvrestore.methods.method import PLANES, Method
from tvrestore.physics.problem import Problem
from tvrestore.physics.settings import Need, Settings, setting
from tvrestore.solvers.driver import Iterate
from tvrestore.solvers.half_quadratic import DataStep

FEW_VALUES = 2**20  # in a small image, on which the patch filter costs a second or two
HOLE_REACH = 5  # pixels across, round a missing one, that are taken from the steps which fill it
PLAIN = Need(
    "on noise with no outliers and no blur",
    lambda problem: problem.kernel is None and bool(problem.noise.spread),
)


@dataclass(frozen=True)
class LearnedSettings(Settings):
    polish: int = setting(
        "passes of the patch filter of nonlocal, after white noise. Under a PSF, any but 0 refines the start",
        rule="for a small image 1, or 4 among impulses; 0 for a large one",
        kind=int,
        most=12,
    )
    grain: float = setting("the share of the noise that is left in", default=0.0, most=1, needs=PLAIN)


def iterate(problem: Problem, weight: float, settings: LearnedSettings) -> Iterator[Iterate]:
    if not PLAIN.is_met(problem):
        return splitting.iterate(problem, weight, settings.polish)
    data, weight = problem.data, weight * (problem.noise.spread or 1) ** 2
    near = None if problem.holes is None else _near(problem.holes)
    if not weight or (near is not None and near.all()):  # as in a mosaic, `_filled` leaves none of this
        result = data.guess
    elif len(problem.extent) > 2:
        result = denoised_series(data, weight, problem.frames)
    else:
        passes = settings.polish * (data.quantisation is None and not data.defocus)
        result = denoised_plane(data, weight, lambda it: polished(DataStep(problem), it, passes, weight))
    result = result + np.float32(settings.grain) * (data.guess - result) if settings.grain else result
    image = _filled(problem, weight, problem.restored(result))
    return iter([Iterate(image, problem.change(image, problem.observed), problem.misfit(image.view))])


def _filled(problem: Problem, weight: float, image: Floats) -> Floats:
    if problem.holes is None:
        return image
    if len(problem.extent) > 2:
        for at in range(problem.extent[0])[problem.frames]:
            image[:, at] = _filled(problem.frame(at), weight, image[:, at])
        return image
    white = replace(problem, data=replace(problem.data, spectrum=None))
    *_, last = itertools.islice(splitting.iterate(white, weight), splitting.STEPS)
    share = ndimage.uniform_filter(_near(problem.holes).astype(np.float32), 3)
    return np.asarray(image + share * (last.picture() - image))


def _near(holes: Flags) -> Flags:
    return np.asarray(ndimage.maximum_filter(holes.any(axis=0), HOLE_REACH, axes=(-2, -1)))


def complete(problem: Problem, _weight: float, given: LearnedSettings) -> LearnedSettings:
    is_small = problem.stats.size <= FEW_VALUES
    return given.with_defaults(polish=is_small * (4 if problem.noise.lost_share else 1))


LEARNED = Method(
    "learned",
    "A small trained network, for photographs, stacks and films",
    LearnedSettings,
    iterate,
    complete=complete,
    supports=PLANES,
    wraps=False,
    max_iter=24,
    tol=1.0,
    usual_steps=splitting.STEPS,
    bytes_per_pixel=420,
    reach=24,
    largest=800_000,
    linear_light=True,
    is_trained=lambda _weight, _settings: True,
)
