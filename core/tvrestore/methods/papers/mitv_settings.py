"""The settings of MITV and PMITV, under the paper's symbols, and the rules for their defaults."""

from dataclasses import dataclass, replace
from typing import TypeVar

from tvrestore import fitted
from tvrestore.methods.papers.chan import ChanSettings, check_positive, weight_in_sigmas
from tvrestore.methods.papers.domain import scene_range
from tvrestore.physics.noise import Gaussian, Impulse, Laplace, Poisson
from tvrestore.physics.problem import Problem
from tvrestore.physics.settings import setting

THRESHOLD = 0.8  # eta in sigmas: the paper found 0.8 and 0.9


@dataclass(frozen=True)
class MitvSettings(ChanSettings):
    beta: float = setting(
        "Rounds the total variation: added to the squared gradient under the root.",
        rule="from the noise level and the PSF",
    )
    epsilon: float = setting("Added to both sides of a ratio whose denominator is zero.", 0.01, least=1e-6)
    gamma: float = setting(
        "For impulse, Laplace and Cauchy noise: the residual up to which Huber's function is a parabola.",
        rule="from the noise level",
    )
    separation: int = setting(
        "For the same noises: 1 splits the gradient by sign (eq. 24), 2 into prediction and data.",
        2,
        least=1,
        most=2,
    )


@dataclass(frozen=True)
class PmitvSettings(MitvSettings):
    eta: float = setting(
        "Pixels under this are set to zero for good.", rule=f"{THRESHOLD} of the noise's deviation on black"
    )


SettingsT = TypeVar("SettingsT", bound=MitvSettings)


def default_weight(problem: Problem, given: MitvSettings) -> float:
    if given.lambda_ is not None:
        return given.lambda_
    noise, sigma = problem.noise, _sigma(problem)
    relative, huber_gain = weight_in_sigmas(problem, sigma), float(fitted.MITV.huber_gain)
    if isinstance(noise, Gaussian):
        return relative * sigma
    if isinstance(noise, Poisson):
        return relative * noise.scale / sigma
    if isinstance(noise, Laplace):
        return huber_gain * relative
    fraction = noise.fraction if isinstance(noise, Impulse) else 0
    # The least weight that removes outliers, and the power by which blur lowers it, are linear in their
    # share.
    law = fitted.MITV_OUTLIERS
    least, power = law.least + law.least_growth * fraction, law.power + law.power_growth * fraction
    return max(huber_gain * relative, float(least * problem.sharpness ** max(power, 1)))


def complete(problem: Problem, weight: float, given: SettingsT) -> SettingsT:
    check_positive(problem)
    sigma, (share, _, grain) = _sigma(problem), fitted.MITV
    gamma, rounding = sigma, share * weight_in_sigmas(problem, sigma) * sigma
    if isinstance(problem.noise, Impulse):
        least = grain * scene_range(problem)
        gamma, rounding = max(gamma, least), max(rounding, 2 * least)
    given = replace(given, lambda_=weight).with_defaults(beta=rounding**2, gamma=gamma)
    if isinstance(given, PmitvSettings):
        return given.with_defaults(eta=THRESHOLD * problem.noise.deviation(0))
    return given


def _sigma(problem: Problem) -> float:
    """The deviation in the middle of the range: at the mean, a black background would understate it."""
    return problem.noise.deviation((problem.stats.dark + problem.stats.bright) / 2)
