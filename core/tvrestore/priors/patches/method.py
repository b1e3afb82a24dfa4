"""`nonlocal` as a method: the result of `adaptive`, refined by passes of the patch filter.

It gains most on repeated texture and long edges, and little on irregular texture such as foliage.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tvrestore.arrays import Floats
from tvrestore.noise import MODELS
from tvrestore.operators.convolution import Blur
from tvrestore.priors.adaptive import method as adaptive
from tvrestore.priors.patches.matching import WIDEST_SEARCH, Search
from tvrestore.priors.patches.refining import frame, refine
from tvrestore.solvers.base import Iterate, Method, Problem
from tvrestore.solvers.data_term import Fidelity, FidelitySettings
from tvrestore.solvers.driver import drive
from tvrestore.solvers.settings import setting

KEPT_IN_DOUBT = 0.3  # more of the start is blended in where the kernel's error outweighs the noise
STRENGTH_RANGE = (1e-4, 1e4)  # beyond this the passes change no further, and float32 would overflow


@dataclass(frozen=True)
class NonlocalSettings(FidelitySettings):
    patch: int = setting("side of a patch, in pixels", 6, least=3, most=10)
    group: int = setting("similar patches that are filtered together", 40, least=8, most=96)
    search: int = setting("how far to look for similar patches, in pixels", 18, least=4, most=WIDEST_SEARCH)


def iterate(problem: Problem, weight: float, settings: NonlocalSettings) -> Iterator[Iterate]:
    """The first iterate is the start, and each later one a pass."""
    blur = Blur(problem.kernel, problem.extent, periodic=problem.periodic, gap=adaptive.GAP)
    fidelity = Fidelity(problem, blur, settings)
    inside = (slice(None), *frame(blur))
    start = _start(problem, weight, settings, blur, fidelity)
    previous = start[inside]
    yield Iterate(previous, _change(problem, previous, problem.observed), may_stop=False)
    if min(problem.extent) < 2 * settings.patch or weight == 0:
        return  # too few patches to compare, or no prior at all

    strength = float(np.clip(weight / default_weight(problem, settings), *STRENGTH_RANGE))
    search = Search(settings.patch, settings.group, settings.search)
    start = ((start - fidelity.offset) / fidelity.unit).astype(np.float32)
    doubt = 1.0 if blur.is_identity else adaptive.doubt(problem, settings)
    calming = fidelity.calming
    share = np.float32(1 - KEPT_IN_DOUBT * (1 - 1 / doubt))
    # Ripples on a flat area resemble one another, so there the patches would bring them back.
    refined = share if calming is None else share / calming[(slice(None), *blur.reach)]
    for estimate in refine(problem, blur, fidelity, start, search, strength * doubt):
        image = fidelity.restored((start + refined * (estimate - start))[inside])
        yield Iterate(image, _change(problem, image, previous))
        previous = image


def _start(
    problem: Problem, weight: float, settings: NonlocalSettings, blur: Blur, fidelity: Fidelity
) -> Floats:
    """What `adaptive` makes of the frame and of the scene just outside, which the data step needs too."""
    uncropped = copy.copy(blur)
    uncropped.window = blur.reach
    complete = adaptive.complete(problem, weight, _for_adaptive(settings))
    steps = adaptive.solve(problem, weight, complete, uncropped, fidelity)
    return drive(steps, adaptive.ADAPTIVE.max_iter, adaptive.ADAPTIVE.tol).last.picture()


def _change(problem: Problem, new: Floats, old: Floats) -> float:
    """The root mean square step, against the noise and the detail together, as the engine measures it."""
    return float(np.sqrt(np.mean((new - old) ** 2)) / np.hypot(problem.sigma, problem.survey.detail))


def _for_adaptive(settings: NonlocalSettings) -> adaptive.AdaptiveSettings:
    return adaptive.AdaptiveSettings(
        **{name: getattr(settings, name) for name in FidelitySettings.described()}
    )


def default_weight(problem: Problem, settings: NonlocalSettings) -> float:
    """That of the start. The passes follow the ratio of the weight in use to this one."""
    return adaptive.default_weight(problem, _for_adaptive(settings))


def complete(problem: Problem, weight: float, given: NonlocalSettings) -> NonlocalSettings:
    return given.for_problem(problem)


NONLOCAL = Method(
    "nonlocal",
    "Groups of similar patches, after adaptive: slower, and keeps more texture",
    tuple(MODELS),
    NonlocalSettings,
    iterate,
    default_weight,
    complete,
    max_iter=12,
    tol=0.0,
    bytes_per_pixel=260,
)
