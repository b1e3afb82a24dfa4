"""Adaptive first- and second-order total variation for Cauchy noise (Yang et al. 2019).

With `f` the data, `u0` their median and `H` the mean over a window `r` wide, HTVAM's energy is (eq. 10)

    sum log(gamma^2 + (K u - f)^2) / 2  +  mu |K u - u0|^2 / 2
    + weight * sum over D in (gradient, Hessian) of  [ sum H(g^2) |D u|  +  alpha |g - M / alpha|^2 ]

An iteration sets `g = M / (alpha + H(|D u|))` for each `D` (eq. 12), and takes `inner` steps of ADMM. With
`p = D u`, `w = K u` and multipliers `l` scaled by `1 / beta`, one is (eqs. 18 to 28)

    p = shrink(D u - l, weight * H(g^2) / beta)
    w = argmin data(w) + beta |w - K u + l|^2 / 2,  by Newton's method
    l = l + p - D u,  and likewise for w
    u = (sum D^T D + K^T K)^-1 (sum D^T (p + l) + K^T (w + l)),  by FFT

TVAM has no Hessian, HTVM has fixed weights, and TVCM has neither. The tie to the median makes each inner
problem convex, and costs detail when there is little noise.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Floats
from tvrestore.methods.method import Method
from tvrestore.methods.papers.domain import TEXTBOOK, PaddedDomain
from tvrestore.methods.papers.htvam_settings import (
    NOISES,
    AdaptiveSettings,
    HtvmSettings,
    SettingsT,
    TvcmSettings,
    YangSettings,
    complete,
)
from tvrestore.methods.papers.median import median
from tvrestore.operators import differences
from tvrestore.operators.differences import magnitude
from tvrestore.physics.problem import Problem
from tvrestore.solvers.driver import Iterate

GAP = 2  # pixels added to an unknown boundary, in which the penalties are off and opposite edges part
SETTLED = 0.01  # in gammas; after a Newton step this short, the error is about its square
TINY = 1e-30


@dataclass(frozen=True)
class Order:
    """A difference operator. Its normal operator is the gradient's to the power `number`."""

    number: int
    title: str
    apply: Callable[[Floats], Floats]
    adjoint: Callable[[Floats], Floats]


FIRST = Order(1, "first-order weight", differences.gradient, differences.gradient_adjoint)
SECOND = Order(2, "second-order weight", differences.hessian, differences.hessian_adjoint)


class CauchyTerm:
    """The Cauchy term and the coupling to the median, in the domain's units."""

    def __init__(self, domain: PaddedDomain, guide: Floats, settings: YangSettings) -> None:
        self.domain, self.guide, self.steps = domain, guide, settings.newton
        self.gamma = max(settings.gamma / domain.unit, 1e-7)
        self.mu = settings.mu * domain.unit**2
        self.beta = max(settings.beta * domain.unit**2, 1e-7)

    def value(self, predicted: Floats) -> float:
        """Less the constant that makes an exact fit cost nothing."""
        cost = np.log1p(np.square((predicted - self.domain.observed) / self.gamma))
        cost += self.mu * np.square(predicted - self.guide)
        return float(self.domain.masked(cost).sum()) / 2

    def proximal(self, point: Floats) -> Floats:
        """Eq. 25. Newton's steps are kept between the data and the centre of the quadratic terms, where
        the minimum lies: left free, they can cycle."""
        observed, square, stiffness = self.domain.observed, self.gamma**2, self.mu + self.beta
        centre = point + self.mu / stiffness * (self.guide - point)
        gap = observed - centre
        least, most = np.minimum(gap, 0), np.maximum(gap, 0)
        shift = gap / (1 + stiffness * (square + gap * gap))
        for _ in range(self.steps):
            step = gap - shift
            precision = np.square(step)
            precision += square
            np.reciprocal(precision, out=precision)
            step *= precision
            curvature = np.square(step)
            curvature *= -2
            curvature += precision
            curvature += stiffness
            step -= np.multiply(shift, stiffness, out=precision)
            step /= np.maximum(curvature, stiffness / 4, out=curvature)
            shift += step
            np.minimum(np.maximum(shift, least, out=shift), most, out=shift)
            if np.abs(step, out=step).max() < SETTLED * self.gamma:
                break
        centre += shift
        return centre if self.domain.seen is None else point + self.domain.masked(centre - point)


class Penalty:
    """One order's term: its weights, and its multiplier in the ADMM."""

    def __init__(
        self,
        order: Order,
        domain: PaddedDomain,
        weight: float,
        settings: YangSettings,
        inside: Floats | float,
    ) -> None:
        self.order, self.unit, self.settings = order, domain.unit, settings
        self.factor = weight * inside
        self.weights: Floats | float = 0.0
        self.multiplier: Floats | float = 0.0

    def adapt(self, image: Floats) -> float:
        """Set the weights that suit `image` (eq. 12), and return this term's energy with them."""
        settings, lengths = self.settings, magnitude(self.order.apply(image))
        if isinstance(settings, AdaptiveSettings):
            alpha, height = max(settings.alpha / self.unit, 1e-7), settings.M / math.sqrt(self.unit)
            g = height / (alpha + _local_mean(lengths, settings.r))
            self.weights = self.factor * _local_mean(g * g, settings.r)
            upkeep = alpha * float((self.factor * np.square(g - height / alpha)).sum())
        else:
            self.weights, upkeep = self.factor * (settings.fixed()[self.order.number - 1] * self.unit), 0.0
        return float((self.weights * lengths).sum()) + upkeep

    def right_side(self, image: Floats, beta: float) -> Floats:
        """Eqs. 22 and 28, and then this term's share of the right side of eq. 19."""
        field = self.order.apply(image)
        field -= self.multiplier
        reach = self.weights / beta + TINY
        cut = magnitude(field)
        np.divide(-reach, np.maximum(cut, reach, out=cut), out=cut)
        self.multiplier = field * cut
        field += self.multiplier
        field += self.multiplier
        return self.order.adjoint(field)


def iterate(
    orders: tuple[Order, ...], problem: Problem, weight: float, settings: YangSettings
) -> Iterator[Iterate]:
    domain = PaddedDomain(problem, gap=GAP)
    blur = domain.blur
    fidelity = CauchyTerm(domain, domain.lay_out(median(problem, settings.size)), settings)
    inside = 1.0 if problem.periodic else _without_seam(domain)
    penalties = [Penalty(order, domain, weight, settings, inside) for order in orders]
    roughness = differences.gradient_spectrum(blur.shape)
    normal = sum((roughness**order.number for order in orders), np.abs(blur.otf) ** 2)
    inverse, back = (1 / normal).astype(domain.dtype), blur.otf.conj()

    def solve(pulls: Floats, target: Floats) -> tuple[Floats, Floats]:
        """Eq. 20, for `u` and `K u`."""
        if blur.is_identity:
            image = blur.invert(blur.transform(pulls + target) * inverse)
            return image, image
        spectrum = blur.transform(target)
        spectrum *= back
        spectrum += blur.transform(pulls)
        spectrum *= inverse
        predicted = blur.invert(spectrum * blur.otf)
        return blur.invert(spectrum), predicted

    image = fidelity.guide if settings.start == "median" else domain.observed
    predicted = blur.convolve(image)
    multiplier: Floats | float = 0.0
    for penalty in penalties:
        penalty.adapt(image)
    while True:
        previous = image
        if settings.restart:
            multiplier = 0.0
            for penalty in penalties:
                penalty.multiplier = 0.0
        for _ in range(settings.inner):
            pulls = penalties[0].right_side(image, fidelity.beta)
            for penalty in penalties[1:]:
                pulls += penalty.right_side(image, fidelity.beta)
            point = predicted - multiplier
            fitted = fidelity.proximal(point)
            multiplier = fitted - point
            image, predicted = solve(pulls, fitted + multiplier)
        energy = fidelity.value(predicted) + sum(penalty.adapt(image) for penalty in penalties)
        maps = partial(_maps, domain, penalties) if isinstance(settings, AdaptiveSettings) else dict
        yield Iterate(partial(domain.restored, image), domain.change(image, previous), energy, maps)


def _local_mean(values: Floats, width: int) -> Floats:
    return np.asarray(ndimage.uniform_filter(values, (1, width, width), mode="wrap"))


def _without_seam(domain: PaddedDomain) -> Floats:
    """Zero on the domain's rim, where differences wrap round, and 1 within."""
    return np.pad(np.ones([n - 2 for n in domain.blur.shape], domain.dtype), 1)


def _maps(domain: PaddedDomain, penalties: list[Penalty]) -> dict[str, Floats]:
    return {each.order.title: domain.blur.crop(np.asarray(each.weights)) / domain.unit for each in penalties}


def _method(
    name: str, summary: str, settings: type[SettingsT], strength: float, *orders: Order
) -> Method[SettingsT]:
    return Method(
        name,
        summary,
        settings,
        partial(iterate, orders),
        supports=TEXTBOOK,
        noises=NOISES,
        assumptions=(),
        complete=partial(complete, strength),
        max_iter=100,
        tol=1e-3,
        usual_steps=20,
        bytes_per_pixel=290,
    )


# Each strength trades detail against leftover outliers, and is fitted with the constants of `complete`.
HTVAM = _method(
    "htvam",
    "First- and second-order total variation with adaptive weights, for Cauchy noise (Yang et al. 2019).",
    AdaptiveSettings,
    0.58,
    FIRST,
    SECOND,
)
HTVM = _method("htvm", "HTVAM with the same weights everywhere.", HtvmSettings, 0.385, FIRST, SECOND)
TVAM = _method("tvam", "HTVAM without the second order.", AdaptiveSettings, 1.7, FIRST)
TVCM = _method("tvcm", "Plain total variation with HTVAM's data term.", TvcmSettings, 1.2, FIRST)
