"""`learned` as a method: single passes of the network for plain noise, and steps of splitting for the rest.

Its weight multiplies the variance that is taken out. The network is not the proximal map of any one
function, so the objective is the data's part alone. Like any trained prior it can make up plausible detail
where the data say little.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Floats
from tvrestore.denoisers.briefing import Detector, Errors
from tvrestore.denoisers.network import TURNS, denoised
from tvrestore.methods.learned import splitting
from tvrestore.methods.learned.cast import uncast
from tvrestore.methods.learned.schedule import STEPS
from tvrestore.methods.method import PLANES, Method
from tvrestore.methods.patches.polishing import polished
from tvrestore.model.exposure import Exposure
from tvrestore.model.problem import Problem
from tvrestore.model.settings import Need, Settings, setting
from tvrestore.operators import bands
from tvrestore.solvers.driver import Iterate
from tvrestore.solvers.half_quadratic import DataStep

FEW_VALUES = 2**20  # in a small image, on which more turns and the patch filter cost a few seconds
HOLE_REACH = 7  # pixels across, round a missing one, that are taken from the steps which fill it
PLAIN = Need(
    "on noise with no outliers and no blur",
    lambda problem: problem.kernel is None and bool(problem.noise.spread),
)


@dataclass(frozen=True)
class LearnedSettings(Settings):
    turns: int = setting(
        "turned and mirrored copies whose results are averaged. Under a PSF, more also refine the start",
        rule="4 for a small image, 1 for a large one",
        kind=int,
        least=1,
        most=len(TURNS),
    )
    polish: int = setting(
        "passes of the patch filter of nonlocal after the network",
        rule="for a small image 1, or 4 among impulses; 0 for a large one",
        kind=int,
        most=12,
        needs=Need("on white noise with no blur", lambda problem: problem.data.is_pointwise),
    )
    cast: bool = setting(
        "takes out the dark cast of strong noise that was added before a tone curve",
        rule="on where a camera's noise is lopsided in that way",
        kind=bool,
        needs=PLAIN,
    )
    grain: float = setting("the share of the noise that is left in", default=0.0, most=1, needs=PLAIN)


def iterate(problem: Problem, weight: float, settings: LearnedSettings) -> Iterator[Iterate]:
    if PLAIN.is_met(problem):
        return _passes(problem, weight * (problem.noise.spread or 1) ** 2, settings)
    return splitting.iterate(problem, weight, settings.turns, settings.polish)


def _passes(problem: Problem, weight: float, settings: LearnedSettings) -> Iterator[Iterate]:
    """Each iterate is the mean of the passes so far."""
    data = problem.data
    (noise, detector), (near, filled) = _briefing(data, weight), _holes(problem, weight)
    mean, previous = data.guess, problem.observed
    for done, turn in enumerate(TURNS[: settings.turns], 1):
        result = denoised(data.guess, noise, detector, turn) if weight else data.guess
        mean = result if done == 1 else mean + (result - mean) / np.float32(done)
        if done == settings.turns and weight and data.is_pointwise:
            mean = polished(DataStep(problem), mean, settings.polish, weight, holes=False)
        result = uncast(data, mean) if weight and settings.cast else mean
        result = result + np.float32(settings.grain) * (data.guess - result) if settings.grain else result
        image = problem.restored(result)
        image = image if near is None else image + near * (filled - image)
        yield Iterate(
            image,
            problem.change(image, previous),
            problem.misfit(image.view),
            may_stop=done == settings.turns,
        )
        previous = image


def _briefing(data: Exposure, weight: float) -> tuple[Errors, Detector]:
    seen, levels = data.guess, None
    flat = np.ones((min(len(seen), 2), bands.COUNT))
    spectrum = (flat if data.spectrum is None else data.spectrum).ravel() * weight**0.5
    if data.noise.additive:
        level = np.array(data.deviation(seen), ndmin=3)
    else:
        levels = np.asarray(data.deviation(ndimage.gaussian_filter(seen, 1.5, axes=(1, 2), truncate=3)))
        level = np.sqrt(np.square(levels).mean(axis=0, keepdims=True))
    ends = {bool(np.mean(it.deviation) < 0): float(seen.flat[it.at[0]]) for it in data.bounds if it.at.size}
    return Errors(spectrum, level), Detector(ends.get(False), ends.get(True), data.smear, levels)


def _holes(problem: Problem, weight: float) -> tuple[Floats | None, Floats]:
    """Where missing pixels are to be filled, and a picture in which they are."""
    if problem.holes is None:
        return None, problem.observed
    white = replace(problem, exposures=(replace(problem.data, spectrum=None),))
    *_, last = itertools.islice(splitting.iterate(white, weight), STEPS)
    near = ndimage.maximum_filter(problem.holes.any(axis=0), HOLE_REACH - 2)
    return ndimage.uniform_filter(near.astype(np.float32), 3), last.picture()


def complete(problem: Problem, _weight: float, given: LearnedSettings) -> LearnedSettings:
    scene, spectrum = problem.scene, problem.data.spectrum
    is_small = scene.pixels * len(problem.observed) <= FEW_VALUES
    polish, cast = is_small * (4 if problem.noise.lost_share else 1), scene.curved and spectrum is not None
    return given.with_defaults(turns=4 if is_small else 1, polish=polish, cast=cast)


LEARNED = Method(
    "learned",
    "A small trained network, for photographs and other planes",
    LearnedSettings,
    iterate,
    complete=complete,
    supports=PLANES,
    wraps=False,
    max_iter=24,
    tol=1.0,
    usual_steps=STEPS,
    bytes_per_pixel=420,
    reach=24,
    largest=800_000,
    linear_light=True,
)
