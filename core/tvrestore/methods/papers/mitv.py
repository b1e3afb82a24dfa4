"""The multiplicative iteration for total variation (Chan, Liang and Ma 2011, section 3).

It minimises `data(A u) + weight * sum sqrt(|grad u|^2 + beta)` over `u >= 0`. With that objective's gradient
written as `down - up`, two parts that are never negative, a step is (eqs. 17 and 21)

    u = u + alpha * (u * up / down - u)

where `alpha` is halved from at most 1 until the objective falls. So no pixel turns negative. PMITV then sets
what is under `eta` to zero, where it stays: that suits a black background, and ruins a dim one.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from tvrestore.arrays import Floats
from tvrestore.methods.method import Feature, Method
from tvrestore.methods.papers.chan import project
from tvrestore.methods.papers.domain import TEXTBOOK, PaddedDomain
from tvrestore.methods.papers.median import default_size, median
from tvrestore.methods.papers.mitv_settings import (
    MitvSettings,
    PmitvSettings,
    SettingsT,
    complete,
    default_weight,
)
from tvrestore.methods.papers.mitv_terms import Huber, Photons, Squares, Term
from tvrestore.operators.differences import divergence, gradient, squared_magnitude
from tvrestore.physics.noise import Gaussian, Poisson
from tvrestore.physics.problem import Problem
from tvrestore.solvers.driver import Iterate

NOISES = ("gaussian", "poisson", "poisson-gaussian", "impulse", "random-impulse", "laplace", "cauchy")
FIRST_LIGHT = 0.01  # the least value of the start, in ranges of the scene: a pixel at zero could never move
FAINTEST = 1e-10  # MITV's pixels stop here on their way to zero, short of subnormal numbers, which are slow
NO_DIVISOR = 1e-7  # a denominator under this is zero but for the rounding of the transforms
SHORTEST_STEP = 2.0**-30


@dataclass(frozen=True)
class Point:
    """An image, with what its objective took to work out and its gradient needs again."""

    image: Floats
    predicted: Floats
    slopes: Floats
    lengths: Floats
    objective: float


class Model:
    """The objective of eq. 1, in the domain's units."""

    def __init__(self, problem: Problem, weight: float, settings: MitvSettings) -> None:
        noise = problem.noise
        self.spacing, self.periodic = problem.spacing, problem.periodic
        # In float32, logarithms of large counts, or one wild outlier, would hide the objective's fall.
        self.domain = domain = PaddedDomain(
            problem, dtype=None if isinstance(noise, Gaussian) else np.float64
        )
        self.term: Term
        if isinstance(noise, Gaussian):
            self.term = Squares(domain)
        elif isinstance(noise, Poisson):
            self.term = Photons(domain, noise)
        else:
            self.term = Huber(domain, settings.gamma, settings.separation)
        self.weight = weight * domain.unit / self.term.factor
        self.beta = max(settings.beta / domain.unit**2, FAINTEST**2)
        self.epsilon = settings.epsilon

    def at(self, image: Floats, predicted: Floats | None = None) -> Point:
        predicted = self.domain.blur.convolve(image) if predicted is None else predicted
        slopes = gradient(image, self.spacing, periodic=self.periodic)
        lengths = squared_magnitude(slopes)
        lengths += self.beta
        np.sqrt(lengths, out=lengths)
        objective = self.term.value(predicted) + self.weight * float(lengths.sum())
        return Point(image, predicted, slopes, lengths, objective)

    def direction(self, point: Point) -> Floats:
        """Eq. 19: `u * (up - down) / down`."""
        up, down = self.term.split(point.predicted)
        pull = divergence(point.slopes / point.lengths, self.spacing, periodic=self.periodic)
        pull *= self.weight
        descent = up - down
        descent += pull
        # A part that is negative, from noise on black or a PSF's negative lobe, belongs on the other side.
        np.maximum(down, 0, out=down)
        down -= np.minimum(up, 0, out=up)
        down -= np.minimum(pull, 0, out=pull)
        if self.term.unseen is not None:
            # With no data behind it, a pixel's ratio would be 0 or infinite, and hold up the line search.
            down += self.term.unseen * self.term.inertia(point.image)
        down[down < NO_DIVISOR] += self.epsilon
        descent /= down
        np.maximum(descent, -1, out=descent)  # it is already, but for rounding
        descent *= point.image
        return descent

    def search(self, point: Point, step: float) -> tuple[Point, float]:
        """Halve `step` until the objective falls. `A (u + a d) = A u + a A d`, so no trial needs an FFT."""
        direction = self.direction(point)
        blurred = self.domain.blur.convolve(direction)
        while step >= SHORTEST_STEP:
            trial = self.at(point.image + step * direction, point.predicted + step * blurred)
            if trial.objective < point.objective:
                return trial, step
            step /= 2
        return point, 0.0


def iterate(problem: Problem, weight: float, settings: MitvSettings) -> Iterator[Iterate]:
    model = Model(problem, weight, settings)
    domain = model.domain
    threshold = settings.eta / domain.unit if isinstance(settings, PmitvSettings) else 0
    start = median(problem, default_size(problem)) if isinstance(model.term, Huber) else problem.observed
    point, step = model.at(np.maximum(domain.lay_out(start), max(FIRST_LIGHT, 2 * threshold))), 1.0
    while step:
        previous = point.image
        point, step = model.search(point, min(2 * step, 1))
        if not threshold:
            np.maximum(point.image, FAINTEST, out=point.image)
        elif ((point.image > 0) & (point.image < threshold)).any():
            project(point.image, threshold)
            point = model.at(point.image)
        image = partial(domain.restored, point.image)
        yield Iterate(
            image,
            domain.change(point.image, previous),
            point.objective * model.term.factor,
            partial(_projected, image) if threshold else dict,
        )


def _projected(image: Callable[[], Floats]) -> dict[str, Floats]:
    return {"projected pixels": (image() == 0).astype(np.float32)}


def _method(name: str, summary: str, settings: type[SettingsT]) -> Method[SettingsT]:
    return Method(
        name,
        summary,
        settings,
        iterate,
        default_weight,
        complete,
        (TEXTBOOK | {Feature.VOLUMES}) - {Feature.SIGNED},
        NOISES,
        assumptions=(),
        max_iter=400,
        tol=1e-5,
        bytes_per_pixel=200,
    )


MITV = _method(
    "mitv", "Total variation by multiplicative steps, never negative (Chan et al. 2011).", MitvSettings
)
PMITV = _method("pmitv", "MITV that sets faint pixels to zero, for black backgrounds.", PmitvSettings)
