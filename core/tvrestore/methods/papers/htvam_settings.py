"""The settings of HTVAM and its variants, under the paper's symbols, and the rule for their defaults."""

import math
from dataclasses import dataclass
from typing import TypeVar

from tvrestore import fitted
from tvrestore.methods.papers.chan import weight_in_sigmas
from tvrestore.methods.papers.domain import scene_range
from tvrestore.methods.papers.median import WIDEST, WINDOW_RULE, default_size
from tvrestore.physics.noise import Gaussian, Impulse, Laplace
from tvrestore.physics.noise.cauchy import EQUIVALENT_SIGMA
from tvrestore.physics.problem import Problem
from tvrestore.physics.settings import Settings, setting

NOISES = ("cauchy", "impulse", "random-impulse", "laplace", "gaussian")
_FITTED = "from the noise level and the PSF"
PAPER_LEVEL = 0.02
STIFFNESS = 0.4  # beta * gamma^2: the paper's beta of 8 to 25 is 0.16 to 0.5


@dataclass(frozen=True)
class YangSettings(Settings):
    gamma: float = setting(
        "Width of the Cauchy term.", rule="the root of the noise level times the range", most=1e100
    )
    mu: float = setting(
        "Strength of the coupling to the median.", rule="1 / (8 gamma^2); 0 for Gaussian and Laplace noise"
    )
    beta: float = setting("The penalty parameter of the ADMM.", rule=f"{STIFFNESS} / gamma^2")
    inner: int = setting("ADMM steps in each iteration: the paper's maxiter.in.", 10, least=1)
    newton: int = setting("The most Newton steps in each of those: the paper's maxiter.newton.", 10, least=1)
    restart: bool = setting(
        "Set the multipliers to zero at each iteration, as the paper does.",
        rule="true for adaptive weights",
        kind=bool,
    )
    start: str = setting(
        "The first image. The paper's is the observed.",
        rule="median; observed for Gaussian and Laplace noise",
        kind=str,
        choices=("median", "observed"),
    )
    size: int = setting("Width of the median's window.", rule=WINDOW_RULE, kind=int, least=1, most=WIDEST)

    def fixed(self) -> tuple[float, ...]:
        """The weight of each order, where it is the same at every pixel."""
        return ()


@dataclass(frozen=True)
class AdaptiveSettings(YangSettings):
    alpha: float = setting(
        "The local slope at which a weight falls to a quarter.", rule=f"{fitted.HTVAM.edge} of the range"
    )
    M: float = setting("Flat regions have the weight (M / alpha)^2.", rule=_FITTED)
    r: int = setting("Width of the window over which slopes are averaged.", 7, least=1, most=10_000)


@dataclass(frozen=True)
class HtvmSettings(YangSettings):
    g1: float = setting("Weight of the first order.", rule=_FITTED)
    g2: float = setting("Weight of the second order.", rule=_FITTED)

    def fixed(self) -> tuple[float, ...]:
        return self.g1, self.g2


@dataclass(frozen=True)
class TvcmSettings(YangSettings):
    alpha: float = setting("Weight of the total variation.", rule=_FITTED)

    def fixed(self) -> tuple[float, ...]:
        return (self.alpha,)


SettingsT = TypeVar("SettingsT", bound=YangSettings)


def complete(strength: float, problem: Problem, _weight: float, given: SettingsT) -> SettingsT:
    """`strength` is the method's weight for flat regions, at the paper's noise level and with no blur."""
    span, level = scene_range(problem), _level(problem)
    edge, light_tails, _ = fitted.HTVAM
    adaptive = isinstance(given, AdaptiveSettings)
    given = given.with_defaults(gamma=math.sqrt(level) * span, size=default_size(problem), restart=adaptive)
    square = max(given.gamma, 1e-7 * span) ** 2
    if isinstance(problem.noise, Gaussian | Laplace):
        # Residuals stay where the Cauchy term is a parabola, so the median would only cost detail.
        given = given.with_defaults(mu=0.0, start="observed")
        flat = strength * light_tails * weight_in_sigmas(problem, problem.sigma) * problem.sigma / square
    else:
        quietness = PAPER_LEVEL / level
        noise_power, blur_power, growth, steepest = fitted.HTVAM_WEIGHT
        blur_power = min(blur_power * quietness**growth, steepest)
        flat = strength * quietness**noise_power * problem.sharpness**blur_power / span
    given = given.with_defaults(mu=1 / (8 * square), start="median", beta=STIFFNESS / square)
    if isinstance(given, AdaptiveSettings):
        given = given.with_defaults(alpha=edge * span)
        return given.with_defaults(M=given.alpha * math.sqrt(flat))
    if isinstance(given, HtvmSettings):
        return given.with_defaults(g1=flat, g2=flat)
    return given.with_defaults(alpha=flat)


def _level(problem: Problem) -> float:
    """The scale of the Cauchy noise that stands in for this one, over the range."""
    level = problem.sigma / EQUIVALENT_SIGMA / scene_range(problem)
    if isinstance(problem.noise, Impulse):
        level = max(level, fitted.HTVAM.impulse_level * problem.noise.fraction)
    return max(level, 1e-6)
