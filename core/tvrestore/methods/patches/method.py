"""`nonlocal` as a method: the result of `adaptive`, refined by passes of the patch filter.

It gains most on repeated texture and long edges, and little on irregular texture such as foliage.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.methods.adaptive import method as adaptive
from tvrestore.methods.method import PLANES, Method
from tvrestore.methods.patches.matching import WIDEST_SEARCH, Search
from tvrestore.methods.patches.refining import refine
from tvrestore.methods.patches.schedules import Schedule
from tvrestore.methods.rules import Features
from tvrestore.physics.problem import Problem
from tvrestore.physics.settings import Settings, setting
from tvrestore.solvers.admm import Penalties
from tvrestore.solvers.driver import Iterate
from tvrestore.solvers.half_quadratic import STRENGTH_RANGE, DataStep

DATA_STEPS = 12


@dataclass(frozen=True)
class NonlocalSettings(Settings):
    patch: int = setting("side of a patch, in pixels", 6, least=3, most=10)
    group: int = setting("similar patches that are filtered together", 40, least=8, most=96)
    search: int = setting("how far to look for similar patches, in pixels", 18, least=4, most=WIDEST_SEARCH)


def iterate(problem: Problem, weight: float, settings: NonlocalSettings) -> Iterator[Iterate]:
    """The first iterate is the start, and each later one a pass."""
    problem = problem.laid_out(gap=adaptive.GAP)
    data, data_step = problem.data, DataStep(problem, adaptive.started(problem, weight), DATA_STEPS)
    start = data_step.start
    previous = data_step.restored(start)
    yield Iterate(previous, problem.change(previous, problem.observed), may_stop=False)
    if min(problem.extent) < 2 * settings.patch or weight == 0:
        return  # too few patches to compare, or no prior at all

    inflation = adaptive.inflation(problem)
    strength = inflation * float(np.clip(weight / adaptive.default_weight(problem), *STRENGTH_RANGE))
    schedule = Schedule.of(Features.of(problem), pointwise=data.is_pointwise)
    coupling = schedule.coupling * strength**0.5 * schedule.passes[1].coupling
    # The data's penalty lies midway between the coupling and the data's own curvature.
    data_step.retune(Penalties(coupling**0.5, coupling))
    # More of the start is kept where the kernel's error outweighs the noise. Ripples on a flat area resemble
    # one another, so there the patches would bring them back.
    share: Floats | np.float32 = np.float32(1 - fitted.KEPT_UNDER_PSF_ERROR * (1 - 1 / inflation))
    share = share if data.ringing is None else share / data_step.local(data.ringing)
    search = Search(settings.patch, settings.group, settings.search)
    for estimate in refine(data_step, schedule, start, search, strength):
        blend = start + share * (estimate - start)
        image = data_step.restored(blend)
        yield Iterate(image, problem.change(image, previous), predicted=partial(data_step.predicted, blend))
        previous = image


NONLOCAL = Method(
    "nonlocal",
    "Groups of similar patches, after adaptive: slow, and keeps repeated texture",
    NonlocalSettings,
    iterate,
    adaptive.default_weight,  # that of the start; the passes follow the ratio of the weight in use to it
    supports=PLANES,
    wraps=False,
    max_iter=12,
    tol=0.0,
    usual_steps=7,
    bytes_per_pixel=260,
    linear_light=True,
)
