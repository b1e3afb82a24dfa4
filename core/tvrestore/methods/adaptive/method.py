"""First- and second-order variation with local weights.

    data(K u) + sum over directions d and pixels x of  w_d(x) |D_d u(x)|
    w_d = weight_d / (1 + (local mean of |D_d u|) / edge)

Each direction has its own weights, so an edge is smoothed along its length and not across it. The
weights follow the image for the first 32 steps and are then held, which leaves a convex problem.
Fine repeated texture is flattened: that is what `learned` and `nonlocal` are for.

This file chooses the terms and their constants; `prior` applies them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from tvrestore import fitted
from tvrestore.methods.adaptive.prior import AdaptivePrior, Term
from tvrestore.methods.method import Method
from tvrestore.methods.rules import Features
from tvrestore.physics.problem import Problem
from tvrestore.physics.settings import Need, Settings, setting
from tvrestore.solvers.admm import HEAVIEST, Admm, Penalties
from tvrestore.solvers.driver import Iterate, drive

GAP = 4  # pixels between opposite edges of the domain, so that no difference spans both
HASTY = 0.4  # of the usual penalties, in a rough solve
_FITTED = "by noise and blur"


@dataclass(frozen=True)
class AdaptiveSettings(Settings):
    second: float = setting("weight of the second order, as a multiple of the first's", rule=_FITTED)
    edge: float = setting(
        "local mean difference at which a first-order weight halves", rule=_FITTED, least=1e-300
    )
    bend: float = setting("the same for the second order", rule=_FITTED, least=1e-300)
    chroma: float = setting(
        "weight of colour differences, as a multiple of brightness's",
        fitted.CHROMA_WEIGHT,
        needs=Need("on colour", lambda problem: len(problem.observed) == 3),
    )


def _terms(
    problem: Problem, at: Features, weight: float, settings: AdaptiveSettings, boost: float, is_rough: bool
) -> list[Term]:
    """The first and second difference along each axis; then the two diagonals of a plane, and XY.

    A rough solve is a third quicker with the axes alone, which then bear the diagonals' weight too.
    """
    count = len(problem.extent)
    axes = [tuple(int(axis == along) for along in range(count)) for axis in range(count)]
    diagonals = [(*[0] * (count - 2), 1, side) for side in (1, -1)]
    share, penalty = fitted.DIAGONAL
    more = 1 + is_rough * share * math.sqrt(2)
    first = Term(
        (), more * weight, settings.edge / problem.sigma, more * at.rule(fitted.FIRST_PENALTY) * boost
    )
    second = Term(
        (), weight * settings.second, settings.bend / problem.sigma, at.rule(fitted.SECOND_PENALTY) * boost
    )
    terms = []
    for order, base in enumerate((first, second), 1):
        for axis, step in zip(axes, problem.spacing or (1.0,) * count, strict=True):
            length = step**order
            terms.append(
                Term((axis,) * order, base.weight / length, base.edge * length, base.rho / length**2)
            )
    if is_rough:
        return terms
    terms += [Term((one,), share * first.weight, first.edge, penalty * first.rho) for one in diagonals]
    return [*terms, replace(second, directions=tuple(axes[-2:]))]


def solver(problem: Problem, weight: float, settings: AdaptiveSettings, *, is_rough: bool = False) -> Admm:
    at, natural = Features.of(problem), min(weight / problem.weight_unit, HEAVIEST)
    boost = max(natural / at.rule(fitted.FIRST_WEIGHT), 0.01)
    terms = _terms(problem, at, natural, settings, boost * (HASTY if is_rough else 1), is_rough)
    prior = AdaptivePrior(problem.data, terms, settings.chroma)
    rho = Penalties(at.rule(fitted.DATA_PENALTY) * math.sqrt(boost), at.rule(fitted.FLOOR_PENALTY) * boost)
    return Admm(problem, prior, rho)


def iterate(problem: Problem, weight: float, settings: AdaptiveSettings) -> Iterator[Iterate]:
    return solver(problem.laid_out(gap=GAP), weight, settings).iterates()


def started(problem: Problem, weight: float, rough: float | None = None) -> Admm:
    """The solver that another prior goes on from, once it has converged.

    With a `rough` tolerance it takes long steps, which come near the result quickly but are slow to settle.
    """
    admm = solver(problem, weight, complete(problem, weight, AdaptiveSettings()), is_rough=bool(rough))
    drive(admm.iterates(), ADAPTIVE.max_iter, rough or ADAPTIVE.tol)
    return admm


def default_weight(problem: Problem, _given: Settings | None = None) -> float:
    # The best weight grows as sigma^(4/3), and a voxel is in more differences than a pixel.
    factor = inflation(problem) ** (2 / 3) * (fitted.VOLUME_WEIGHT if len(problem.extent) == 3 else 1)
    return float(factor * Features.of(problem).rule(fitted.FIRST_WEIGHT) * problem.weight_unit)


def inflation(problem: Problem) -> float:
    """The variance of the noise and of the kernel's error together, over that of the noise."""
    gain, most = fitted.PSF_ERROR_AS_NOISE
    error = 0.0 if problem.data.operator.is_identity else problem.data.psf_error
    return min(1 + (gain * error * Features.of(problem).detail) ** 2, most)


def complete(problem: Problem, weight: float, given: AdaptiveSettings) -> AdaptiveSettings:
    at = Features.of(problem)
    return given.with_defaults(
        second=at.rule(fitted.SECOND_WEIGHT) / at.rule(fitted.FIRST_WEIGHT),
        edge=at.rule(fitted.FIRST_EDGE) * problem.sigma,
        bend=at.rule(fitted.SECOND_EDGE) * problem.sigma,
    )


ADAPTIVE = Method(
    "adaptive",
    "First- and second-order variation with local weights",
    AdaptiveSettings,
    iterate,
    default_weight,
    complete,
    max_iter=200,
    tol=4e-3,
    bytes_per_pixel=250,
    linear_light=True,
)
