"""What the four methods of Chan, Liang and Ma (2011) share: the weight, and the lower projection."""

from dataclasses import dataclass

import numpy as np

from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.errors import InputError
from tvrestore.physics.problem import Problem
from tvrestore.physics.settings import Settings, setting


@dataclass(frozen=True)
class ChanSettings(Settings):
    lambda_: float = setting(
        "The paper's name for the weight, which wins if both are given.", rule="the weight"
    )


def weight_in_sigmas(problem: Problem, sigma: float) -> float:
    """The default weight beside half the squared residual, over the noise's deviation."""
    noisiness = sigma / (max(problem.stats.bright - problem.stats.dark, sigma) or 1)
    gain, noise_power, blur_power = fitted.CHAN_WEIGHT
    return float(gain * noisiness**noise_power * problem.sharpness**blur_power)


def check_positive(problem: Problem) -> None:
    """A method that keeps pixels at zero or above would wipe out a scene that lies below."""
    if problem.stats.typical < -problem.sigma:
        raise InputError(
            "The image is mostly negative, and this method keeps every pixel at zero or above. "
            "Use `method=tv` or fbs, or add an offset."
        )


def project(image: Floats, threshold: float) -> None:
    """Eq. 25, in place: what is under the threshold becomes zero."""
    np.maximum(image, 0, out=image)
    image *= image >= threshold
