"""`learned` as a method: single passes of the network for plain noise, and steps of splitting for the rest.

The network is not the proximal map of any one function, so the objective is the data's part alone. Like
any trained prior it can make up plausible detail where the data say little.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.denoisers.network import Errors, denoised
from tvrestore.methods.learned import splitting
from tvrestore.methods.learned.polishing import polished
from tvrestore.model.noise import MODELS
from tvrestore.model.operator import Operator
from tvrestore.operators import bands
from tvrestore.solvers.admm import Penalties
from tvrestore.solvers.anchored import Anchored
from tvrestore.solvers.data_term import DataSettings, DataTerm
from tvrestore.solvers.problem import Iterate, Method, Problem
from tvrestore.solvers.rules import Situation
from tvrestore.solvers.settings import setting

TURNS = (0, 7, 2, 5, 1, 6, 3, 4)  # each as unlike those before it as can be
FEW_PIXELS = 2**21  # in all passes together: about two seconds of a core
FEW_VALUES = 2**20  # which one pass of the patch filter goes through in about as long
LIGHT_REACH = 33  # pixels across, within which photons are kept: it puts back 0.1% of their variance
HOLE_REACH = 7  # pixels across, round a missing one, that are taken from the steps which fill it


@dataclass(frozen=True)
class LearnedSettings(DataSettings):
    turns: int = setting(
        "for plain noise, the turned and mirrored copies of the picture whose results are averaged",
        rule="4 for a small image, down to 1 for a large one",
        kind=int,
        least=1,
        most=len(TURNS),
    )
    polish: int = setting(
        "for white noise with no blur, passes of the patch filter of nonlocal after the network",
        rule="for a small image 1, or 4 among impulses; 0 for a large one",
        kind=int,
        most=12,
    )
    grain: float = setting(
        "for plain noise, the share of it that is left in: a picture's own fine grain looks the same",
        rule="more, the nearer the noise is to the rounding of the pixels",
        most=1,
    )


def iterate(problem: Problem, weight: float, settings: LearnedSettings) -> Iterator[Iterate]:
    if problem.kernel is None and problem.noise.spread:
        return _passes(problem, weight * problem.noise.spread**2, settings)
    return splitting.iterate(problem, weight, settings, settings.polish)


def _passes(problem: Problem, weight: float, settings: LearnedSettings) -> Iterator[Iterate]:
    """Each iterate is the mean of the passes so far, which also tells how far clipped pixels lay outside."""
    blur = Operator(None, problem.extent, periodic=True)
    data = DataTerm(problem, blur, settings)
    flat = np.ones((min(len(data.start), 2), bands.COUNT))
    spectrum = (flat if problem.spectrum is None else problem.spectrum).reshape(1, -1) * weight**0.5
    mean = _smooth(data.start) if data.bounds else data.start
    deviation = data.deviation(data.start if data.noise.additive else _smooth(data.start.mean(axis=0)[None]))
    errors = Errors(spectrum, np.broadcast_to(deviation, (1, *problem.extent)))
    near, filled = _holes(problem, weight, settings)
    previous = problem.observed
    for done, turn in enumerate(TURNS[: settings.turns], 1):
        seen = data.expected(mean) if data.bounds else data.start
        result = denoised(seen, errors, turn=turn) if weight else seen
        mean = result if done == 1 else mean + (result - mean) / np.float32(done)
        if done == settings.turns and weight and data.is_pointwise:
            data_step = Anchored(blur, data, mean, Penalties(1, 1), 1)
            mean = polished(data_step, mean, settings.polish, weight, holes=False)
        result = seen - _plausible(seen - mean, data, float(spectrum.max()))
        if settings.grain:
            result += np.float32(settings.grain) * (data.start - result)
        image = data.restored(result)
        image = image if near is None else image + near * (filled - image)
        yield Iterate(
            image,
            problem.change(image, previous),
            problem.misfit(image.view),
            may_stop=done == settings.turns,
        )
        previous = image


def _plausible(taken: Floats, data: DataTerm, amplitude: float) -> Floats:
    """What the network took out, held to what noise can be. That protects whatever it was not trained on."""
    deviations = np.float32(splitting.MOST_TAKEN * amplitude)
    if data.noise.additive:
        most = deviations * data.deviation(data.start)
        return np.asarray(np.clip(taken, -most, most))
    most = deviations * data.deviation(np.maximum(data.start, data.start - taken))
    taken = np.clip(taken, -most, most)
    # Skewed noise has no mean either, and the light is what users measure.
    return np.asarray(taken - ndimage.uniform_filter(taken, LIGHT_REACH, axes=(1, 2)))


def _holes(problem: Problem, weight: float, settings: LearnedSettings) -> tuple[Floats | None, Floats]:
    """Where missing pixels are to be filled, and a picture in which they are."""
    if problem.holes is None:
        return None, problem.observed
    *_, last = splitting.iterate(replace(problem, spectrum=None), weight, settings, endless=False)
    near = ndimage.maximum_filter(problem.holes.any(axis=0), HOLE_REACH - 2)
    return ndimage.uniform_filter(near.astype(np.float32), 3), last.picture()


def _smooth(planes: Floats) -> Floats:
    return np.asarray(ndimage.gaussian_filter(planes, 1.5, axes=(1, 2), truncate=3))


def complete(problem: Problem, _weight: float, given: LearnedSettings) -> LearnedSettings:
    scene, (steps, power) = problem.scene, fitted.GRAIN
    strongest = problem.sigma * (1 if problem.spectrum is None else float(problem.spectrum[0].max()))
    grain = 1 / (1 + (strongest / (steps * scene.step)) ** power) if scene.step else 0.0
    turns = int(np.clip(FEW_PIXELS // scene.pixels, 1, 4))
    polish = (scene.pixels * len(problem.observed) <= FEW_VALUES) * (
        4 if Situation.of(problem).missing else 1
    )
    return given.for_problem(problem).with_defaults(turns=turns, polish=polish, grain=round(grain, 2))


LEARNED = Method(
    "learned",
    "A small trained network, for photographs and other planes",
    tuple(MODELS),
    LearnedSettings,
    iterate,
    lambda _problem, _settings: 1.0,  # the factor on the variance that is taken out
    complete,
    max_iter=24,
    tol=0.05,
    usual_steps=splitting.STEPS,
    bytes_per_pixel=420,
    linear_light=True,
)
