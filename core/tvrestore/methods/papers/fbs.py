"""Forward-backward splitting for total variation under Gaussian noise (Chan, Liang and Ma 2011, section 2).

It minimises `|A u - y|^2 / 2 + weight * sum |grad u|` by eq. 11:

    v = u - delta * A^T (A u - y)
    u = argmin |u - v|^2 / 2 + delta * weight * sum |grad u|

The second line is Chambolle's projection (2004). With `s = delta * weight`, and the dual field `p` kept from
one step to the next, it repeats

    u = v + s * div p
    p = (p + tau / s * grad u) / (1 + tau / s * |grad u|)

PFBS takes `u = max(u, 0)` there, and then sets what is under `eta` to zero.
Both are slow to undo a wide blur.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from tvrestore.arrays import Floats
from tvrestore.methods.method import Feature, Method
from tvrestore.methods.papers.chan import ChanSettings, check_positive, project, weight_in_sigmas
from tvrestore.methods.papers.domain import TEXTBOOK, PaddedDomain
from tvrestore.operators.differences import divergence, gradient, magnitude
from tvrestore.physics.problem import Problem
from tvrestore.physics.settings import setting
from tvrestore.solvers.driver import Iterate

LONG_STEP = 1.8  # the limit is 2; near it, blur goes nearly twice as fast as at 1
NEGLIGIBLE = 1e-15  # a weight under this, in ranges of the scene, is none: its inverse would overflow


@dataclass(frozen=True)
class FbsSettings(ChanSettings):
    delta: float = setting(
        "The gradient step, over |A^T A| (1 unless the PSF has negative values). It converges under 2.",
        rule=f"{LONG_STEP} with a PSF, 1 without",
        least=1e-6,
        most=2,
    )
    tau: float = setting(
        "The step of Chambolle's projection, as for a plane. Proven to 1/8; it works to 1/4.",
        0.24,
        least=1e-6,
        most=0.25,
    )
    inner: int = setting("Steps of Chambolle's projection in each iteration.", 4, least=1)


@dataclass(frozen=True)
class PfbsSettings(FbsSettings):
    eta: float = setting("Pixels under this are set to zero at each iteration.", 0.0)


SettingsT = TypeVar("SettingsT", bound=FbsSettings)


class Chambolle:
    """Total variation denoising of strength `s`. It remembers `s * p`, for the next call to start from."""

    def __init__(self, problem: Problem, like: Floats, strength: float, settings: FbsSettings) -> None:
        self.spacing, self.periodic = problem.spacing, problem.periodic
        self.strength, self.steps = strength, settings.inner
        self.positive = isinstance(settings, PfbsSettings)
        self.tau = settings.tau * 2 / sum(step**-2 for step in self.spacing or (1,) * (like.ndim - 1))
        self.dual = np.zeros((like.ndim - 1, *like.shape), like.dtype)
        self.slopes = np.empty_like(self.dual)

    def __call__(self, noisy: Floats) -> Floats:
        for _ in range(self.steps if self.strength > NEGLIGIBLE else 0):
            image = self._primal(noisy)
            image *= self.tau
            gradient(image, self.spacing, periodic=self.periodic, out=self.slopes)
            divisor = magnitude(self.slopes)
            divisor += self.strength
            self.dual += self.slopes
            self.dual *= np.divide(self.strength, divisor, out=divisor)
        return self._primal(noisy)

    def variation(self, image: Floats) -> float:
        return float(magnitude(gradient(image, self.spacing, periodic=self.periodic, out=self.slopes)).sum())

    def _primal(self, noisy: Floats) -> Floats:
        image = divergence(self.dual, self.spacing, periodic=self.periodic)
        image += noisy
        return np.maximum(image, 0, out=image) if self.positive else image


def iterate(problem: Problem, weight: float, settings: FbsSettings) -> Iterator[Iterate]:
    domain = PaddedDomain(problem)
    blur, weight = domain.blur, weight / domain.unit
    step = settings.delta / float(np.abs(blur.otf).max()) ** 2
    threshold = settings.eta / domain.unit if isinstance(settings, PfbsSettings) else 0
    image = domain.observed
    denoise = Chambolle(problem, image, step * weight, settings)

    def residual_of(image: Floats) -> Floats:
        residual = blur.convolve(image)
        residual -= domain.observed
        return domain.masked(residual)

    residual = residual_of(image)
    while True:
        descended = blur.correlate(residual)
        descended *= -step
        descended += image
        previous, image = image, denoise(descended)
        if threshold:
            project(image, threshold)
        residual = residual_of(image)
        objective = float(np.square(residual).sum()) / 2 + weight * denoise.variation(image)
        change = domain.change(image, previous)
        yield Iterate(partial(domain.restored, image), change, objective * domain.unit**2)


def _weight(problem: Problem, given: FbsSettings) -> float:
    sigma = problem.sigma
    return weight_in_sigmas(problem, sigma) * sigma if given.lambda_ is None else given.lambda_


def _complete(problem: Problem, weight: float, given: SettingsT) -> SettingsT:
    if isinstance(given, PfbsSettings):
        check_positive(problem)
    blurred = problem.kernel is not None and problem.kernel.size > 1
    return replace(given, lambda_=weight).with_defaults(delta=LONG_STEP if blurred else 1.0)


def _method(name: str, summary: str, settings: type[SettingsT]) -> Method[SettingsT]:
    return Method(
        name,
        summary,
        settings,
        iterate,
        _weight,
        _complete,
        (TEXTBOOK | {Feature.VOLUMES}) - ({Feature.SIGNED} if settings is PfbsSettings else set()),
        ("gaussian",),
        assumptions=(),
        max_iter=400,
        bytes_per_pixel=150,
    )


FBS = _method("fbs", "Total variation by forward-backward splitting (Chan et al. 2011).", FbsSettings)
PFBS = _method("pfbs", "FBS that keeps every pixel at zero or above.", PfbsSettings)
