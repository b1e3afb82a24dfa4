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

from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.denoisers.network import Errors, denoised
from tvrestore.methods.learned import splitting
from tvrestore.methods.method import PLANES, Method
from tvrestore.methods.patches.polishing import polished
from tvrestore.methods.rules import Situation
from tvrestore.model.exposure import Exposure
from tvrestore.model.problem import Problem
from tvrestore.model.settings import Need, Settings, setting
from tvrestore.operators import bands
from tvrestore.solvers.admm import Penalties
from tvrestore.solvers.driver import Iterate
from tvrestore.solvers.half_quadratic import DataStep

TURNS = (0, 7, 2, 5, 1, 6, 3, 4)  # each as unlike those before it as can be
FEW_PIXELS = 2**21  # in all passes together: about two seconds of a core
FEW_VALUES = 2**20  # which one pass of the patch filter goes through in about as long
LIGHT_REACH = 33  # pixels across, within which photons are kept: it puts back 0.1% of their variance
HOLE_REACH = 7  # pixels across, round a missing one, that are taken from the steps which fill it
PLAIN = Need(
    "on noise with no outliers, no smear and no blur",
    lambda problem: problem.kernel is None and bool(problem.noise.spread) and not problem.data.smear,
)


@dataclass(frozen=True)
class LearnedSettings(Settings):
    turns: int = setting(
        "the turned and mirrored copies of the picture whose results are averaged",
        rule="4 for a small image, down to 1 for a large one",
        kind=int,
        least=1,
        most=len(TURNS),
        needs=PLAIN,
    )
    polish: int = setting(
        "passes of the patch filter of nonlocal after the network",
        rule="for a small image 1, or 4 among impulses; 0 for a large one",
        kind=int,
        most=12,
        needs=Need("on white noise with no blur", lambda problem: problem.data.is_pointwise),
    )
    grain: float = setting(
        "the share of the noise that is left in: a picture's own fine grain looks the same",
        rule="more, the nearer the noise is to the rounding of the pixels",
        most=1,
        needs=PLAIN,
    )


def iterate(problem: Problem, weight: float, settings: LearnedSettings) -> Iterator[Iterate]:
    if PLAIN.is_met(problem):
        return _passes(problem, weight * (problem.noise.spread or 1) ** 2, settings)
    return splitting.iterate(problem, weight, settings.polish)


def _passes(problem: Problem, weight: float, settings: LearnedSettings) -> Iterator[Iterate]:
    """Each iterate is the mean of the passes so far, which also tells how far clipped pixels lay outside."""
    data = problem.data
    flat = np.ones((min(len(data.guess), 2), bands.COUNT))
    spectrum = (flat if data.spectrum is None else data.spectrum).reshape(1, -1) * weight**0.5
    mean = _smooth(data.guess) if data.bounds else data.guess
    deviation = data.deviation(data.guess if data.noise.additive else _smooth(data.guess.mean(axis=0)[None]))
    errors = Errors(spectrum, np.broadcast_to(deviation, (1, *problem.extent)))
    near, filled = _holes(problem, weight)
    previous = problem.observed
    for done, turn in enumerate(TURNS[: settings.turns], 1):
        seen = data.expected(mean) if data.bounds else data.guess
        result = denoised(seen, errors, turn=turn) if weight else seen
        mean = result if done == 1 else mean + (result - mean) / np.float32(done)
        if done == settings.turns and weight and data.is_pointwise:
            data_step = DataStep(problem, mean, Penalties(1, 1), 1)
            mean = polished(data_step, mean, settings.polish, weight, holes=False)
        result = seen - _plausible(seen - mean, data, float(spectrum.max()))
        if settings.grain:
            result += np.float32(settings.grain) * (data.guess - result)
        image = problem.restored(result)
        image = image if near is None else image + near * (filled - image)
        yield Iterate(
            image,
            problem.change(image, previous),
            problem.misfit(image.view),
            may_stop=done == settings.turns,
        )
        previous = image


def _plausible(taken: Floats, data: Exposure, amplitude: float) -> Floats:
    """What the network took out, held to what noise can be. That protects whatever it was not trained on."""
    deviations = np.float32(splitting.MOST_TAKEN * amplitude)
    if data.noise.additive:
        most = deviations * data.deviation(data.guess)
        return np.asarray(np.clip(taken, -most, most))
    most = deviations * data.deviation(np.maximum(data.guess, data.guess - taken))
    taken = np.clip(taken, -most, most)
    # Skewed noise has no mean either, and the light is what users measure.
    return np.asarray(taken - ndimage.uniform_filter(taken, LIGHT_REACH, axes=(1, 2)))


def _holes(problem: Problem, weight: float) -> tuple[Floats | None, Floats]:
    """Where missing pixels are to be filled, and a picture in which they are."""
    if problem.holes is None:
        return None, problem.observed
    white = replace(problem, exposures=(replace(problem.data, spectrum=None),))
    *_, last = itertools.islice(splitting.iterate(white, weight), splitting.STEPS)
    near = ndimage.maximum_filter(problem.holes.any(axis=0), HOLE_REACH - 2)
    return ndimage.uniform_filter(near.astype(np.float32), 3), last.picture()


def _smooth(planes: Floats) -> Floats:
    return np.asarray(ndimage.gaussian_filter(planes, 1.5, axes=(1, 2), truncate=3))


def complete(problem: Problem, _weight: float, given: LearnedSettings) -> LearnedSettings:
    scene, (steps, power) = problem.scene, fitted.GRAIN
    strongest = problem.sigma * (
        1 if problem.data.spectrum is None else float(problem.data.spectrum[0].max())
    )
    grain = 1 / (1 + (strongest / (steps * scene.step)) ** power) if scene.step else 0.0
    turns = int(np.clip(FEW_PIXELS // scene.pixels, 1, 4))
    polish = (scene.pixels * len(problem.observed) <= FEW_VALUES) * (
        4 if Situation.of(problem).missing else 1
    )
    return given.with_defaults(turns=turns, polish=polish, grain=round(grain, 2))


LEARNED = Method(
    "learned",
    "A small trained network, for photographs and other planes",
    LearnedSettings,
    iterate,
    complete=complete,
    supports=PLANES,
    wraps=False,
    max_iter=24,
    tol=0.05,
    usual_steps=splitting.STEPS,
    bytes_per_pixel=420,
    linear_light=True,
)
