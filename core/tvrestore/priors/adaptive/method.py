"""First- and second-order variation with local weights, on the engine.

    data(k * u) + sum over directions d and pixels x of  w_d(x) |D_d u(x)|
    w_d = weight_d / (1 + (local mean of |D_d u|) / edge)

Each direction has its own weights, so an edge is smoothed along its length and not across it. The
weights follow the image for the first 32 steps and are then held, which leaves a convex problem.
Fine repeated texture is flattened: that is what `nonlocal` is for.

This file chooses the terms and their constants; `adaptive_prior` applies them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from tvrestore.noise import MODELS
from tvrestore.operators.convolution import Blur
from tvrestore.priors.adaptive.prior import AdaptivePrior, Term
from tvrestore.solvers import admm
from tvrestore.solvers.base import Iterate, Method, Problem
from tvrestore.solvers.data_term import Fidelity, FidelitySettings
from tvrestore.solvers.rules import Rule, Situation
from tvrestore.solvers.settings import setting

GAP = 4  # pixels between opposite edges of the domain, so that no difference spans both


@dataclass(frozen=True)
class Order:
    """The fitted constants of the first-order or the second-order terms, in sigmas of the noise."""

    weight: Rule
    edge: Rule
    penalty: Rule
    oblique_weight: float
    oblique_penalty: float
    """Factors for a diagonal difference, or a mixed second one."""


# Fitted by gradient descent on the PSNR after 16 to 32 steps, over 810 problems made from the fitting
# pictures (docs/methods.md): denoising, deblurring and filling in, from rounding noise to a sigma of 0.6.
FIRST = Order(
    weight=Rule(0.235, -0.48, 0.74, 0.31, -1.10, 0.08),
    edge=Rule(0.154, 1.13, -1.33, -0.01, -0.91, 0.18),
    penalty=Rule(0.131, -1.18, 0.63, 0.07, -1.94, -0.36),
    oblique_weight=0.41,
    oblique_penalty=0.36,
)
SECOND = Order(
    weight=Rule(0.297, -0.04, 0.74, -0.20, 0.04, 0.17),
    edge=Rule(0.716, 0.43, 0.03, 0.62, 0.16, 0.54),
    penalty=Rule(0.0958, -1.16, 0.81, -0.21, -2.15, -0.49),
    oblique_weight=1.04,
    oblique_penalty=1.25,
)
DATA_PENALTY = Rule(0.231, -0.46, 0.14, -0.47, -1.81, -0.55)
FLOOR_PENALTY = Rule(0.0772, -0.74, 0.65, 0.28, -3.07, 0.14)
CHROMA_WEIGHT = 2.0  # fitted on scikit-image's colour photographs
# An inexact kernel acts as more noise, in proportion to the detail; the weight grows as sigma^(4/3).
DOUBT, DOUBT_POWER, MOST_DOUBT = 1.2, 2 / 3, 8.0
# Stars and galaxies are smooth and peaked, on a sky that should stay flat. Fitted on simulated fields.
# Weights that gave way at every steep slope would let dark moats form beside the peaks.
STARRY_WEIGHT, STARRY_SECOND, STARRY_EDGE = 2.3, 3.0, 8.0
VOLUME_WEIGHT = 0.6  # a voxel is in more differences than a pixel
PHOTON_WEIGHT = 1.1  # skewed noise wants more smoothing than Gaussian noise of the same variance


@dataclass(frozen=True)
class AdaptiveSettings(FidelitySettings):
    second: float = setting(
        "weight of the second order, as a multiple of the first's", rule="by noise and blur"
    )
    edge: float = setting(
        "local mean difference at which a first-order weight halves", rule="by noise and blur", least=1e-300
    )
    bend: float = setting("the same for the second order", rule="by noise and blur", least=1e-300)
    chroma: float = setting("weight of colour differences, as a multiple of brightness's", CHROMA_WEIGHT)


def _terms(
    problem: Problem, situation: Situation, weight: float, settings: AdaptiveSettings, boost: float
) -> list[Term]:
    """The axes and the two diagonals of a plane; then the second difference along each axis, and XY."""
    count = len(problem.extent)
    axes = [tuple(int(axis == at) for at in range(count)) for axis in range(count)]
    diagonals = [(*[0] * (count - 2), 1, side) for side in (1, -1)]
    steps = problem.spacing or (1.0,) * count
    terms = []
    for order, strength, edge, straight, oblique in (
        (FIRST, weight, settings.edge, [(axis,) for axis in axes], [(one,) for one in diagonals]),
        (
            SECOND,
            weight * settings.second,
            settings.bend,
            [(axis, axis) for axis in axes],
            [tuple(axes[-2:])],
        ),
    ):
        base = Term((), strength, edge / problem.sigma, order.penalty(situation) * boost)
        for directions, step in zip(straight, steps, strict=True):
            length = step ** len(directions)
            terms.append(Term(directions, base.weight / length, base.edge * length, base.rho / length**2))
        base = replace(base, weight=strength * order.oblique_weight, rho=base.rho * order.oblique_penalty)
        terms += [replace(base, directions=directions) for directions in oblique]
    return terms


def iterate(problem: Problem, weight: float, settings: AdaptiveSettings) -> Iterator[Iterate]:
    blur = Blur(problem.kernel, problem.extent, periodic=problem.periodic, gap=GAP)
    return solve(problem, weight, settings, blur, Fidelity(problem, blur, settings))


def solve(
    problem: Problem, weight: float, settings: AdaptiveSettings, blur: Blur, fidelity: Fidelity
) -> Iterator[Iterate]:
    situation, natural = Situation.of(problem), min(weight / problem.weight_unit, admm.HEAVIEST)
    boost = max(natural / FIRST.weight(situation), 0.01)
    prior = AdaptivePrior(
        blur, fidelity, _terms(problem, situation, natural, settings, boost), settings.chroma
    )
    rho = admm.Penalties(DATA_PENALTY(situation) * math.sqrt(boost), FLOOR_PENALTY(situation) * boost)
    return admm.iterate(problem, blur, fidelity, prior, rho)


def default_weight(problem: Problem, settings: AdaptiveSettings) -> float:
    situation = Situation.of(problem)
    factor: float = doubt(problem, settings) ** DOUBT_POWER
    factor *= 1 if problem.noise.additive else PHOTON_WEIGHT
    factor *= STARRY_WEIGHT if _is_starry(problem) else 1
    factor *= VOLUME_WEIGHT if len(problem.extent) == 3 else 1
    return factor * FIRST.weight(situation) * problem.weight_unit


def doubt(problem: Problem, settings: FidelitySettings) -> float:
    """The variance of the noise and of the kernel's error together, over that of the noise."""
    error = DOUBT * settings.for_problem(problem).psf_error * Situation.of(problem).detail
    return min(1 + error**2, MOST_DOUBT)


def _is_starry(problem: Problem) -> bool:
    return problem.survey.peaked and problem.kernel is not None and len(problem.extent) == 2


def complete(problem: Problem, weight: float, given: AdaptiveSettings) -> AdaptiveSettings:
    situation = Situation.of(problem)
    second, edge = (STARRY_SECOND, STARRY_EDGE) if _is_starry(problem) else (1.0, 1.0)
    return given.for_problem(problem).with_defaults(
        second=second * SECOND.weight(situation) / FIRST.weight(situation),
        edge=edge * FIRST.edge(situation) * problem.sigma,
        bend=edge * SECOND.edge(situation) * problem.sigma,
    )


ADAPTIVE = Method(
    "adaptive",
    "First- and second-order variation with local weights (what auto picks)",
    tuple(MODELS),
    AdaptiveSettings,
    iterate,
    default_weight,
    complete,
    max_iter=200,
    tol=4e-3,
    volumes=True,
    bytes_per_pixel=200,
)
