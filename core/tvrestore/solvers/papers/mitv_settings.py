"""The settings of MITV and PMITV, under the paper's symbols, and the rules for their defaults."""

from dataclasses import dataclass, replace
from typing import TypeVar

from tvrestore.noise import Gaussian, Impulse, Laplace, Poisson
from tvrestore.solvers.base import Problem
from tvrestore.solvers.papers.chan import ChanSettings, check_positive, weight_in_sigmas
from tvrestore.solvers.papers.domain import scene_range
from tvrestore.solvers.settings import setting

THRESHOLD = 0.8  # eta in sigmas: the paper found 0.8 and 0.9

# The rest are fitted for the best PSNR on Berkeley and scikit-image photographs, with and without blur.
ROUNDING = 0.25  # root beta over the Gaussian weight: less is truer to total variation, and slower
HUBER_GAIN = 0.75  # the weight beside Huber's function, over the Gaussian weight in sigmas
# The least weight that removes outliers, and the power of |kernel| by which blur lowers it, are both linear
# in the share of impulses.
OUTLIER_WEIGHT = (0.45, 1.2)
OUTLIER_POWER = (2.4, -2.7)
IMPULSE_GRAIN = 0.005  # of the range: the least gamma, and half the least root beta, for otherwise exact data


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
    relative = weight_in_sigmas(problem, sigma)
    if isinstance(noise, Gaussian):
        return relative * sigma
    if isinstance(noise, Poisson):
        return relative * noise.scale / sigma
    if isinstance(noise, Laplace):
        return HUBER_GAIN * relative
    fraction = noise.fraction if isinstance(noise, Impulse) else 0
    least, power = (start + slope * fraction for start, slope in (OUTLIER_WEIGHT, OUTLIER_POWER))
    return max(HUBER_GAIN * relative, float(least * problem.sharpness ** max(power, 1)))


def complete(problem: Problem, weight: float, given: SettingsT) -> SettingsT:
    check_positive(problem)
    sigma = _sigma(problem)
    gamma, rounding = sigma, ROUNDING * weight_in_sigmas(problem, sigma) * sigma
    if isinstance(problem.noise, Impulse):
        least = IMPULSE_GRAIN * scene_range(problem)
        gamma, rounding = max(gamma, least), max(rounding, 2 * least)
    given = replace(given, lambda_=weight).with_defaults(beta=rounding**2, gamma=gamma)
    if isinstance(given, PmitvSettings):
        return given.with_defaults(eta=THRESHOLD * problem.noise.deviation(0))
    return given


def _sigma(problem: Problem) -> float:
    """The deviation in the middle of the range: at the mean, a black background would understate it."""
    return problem.noise.deviation((problem.survey.dark + problem.survey.bright) / 2)
