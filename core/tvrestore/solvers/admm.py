"""Over-relaxed ADMM, which joins an operator `K`, a data term and a prior: `data(K u) + prior(D u)`.

Each term `g(A u)` is split off with its own penalty `rho` and keeps one array `s`:

    z = prox of g / rho at s
    u = argmin sum of rho |A u - (2 z - s)|^2        every A is a convolution: one division of spectra
    s = s + RELAXATION (A u - z)

An operator that is a sum of weighted convolutions is split into those, and the weights go to the data's
proximal map. The coloured part of the noise is a further unknown of the `u` step, which is eliminated there.

White Gaussian noise needs no split of the data if the image is periodic or there is no blur. A step costs
one FFT pair then, and otherwise one more for each convolution.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np

from tvrestore.arrays import Complexes, Floats
from tvrestore.operators.colour import from_opponent, to_opponent
from tvrestore.physics.noise.base import Proximal
from tvrestore.physics.problem import Problem
from tvrestore.solvers.driver import Iterate

RELAXATION = 1.7  # Eckstein and Bertsekas (1992) allow up to 2; Boyd et al. (2011) advise 1.5 to 1.8
HEAVIEST = 1e6  # a weight, in sigmas, that flattens anything; more would only overflow
REFRESH = 4  # steps between renewals of whatever was linearised; a renewal costs about one step
CONTRAST_SHARE = 0.2  # of the standard deviation, in the unit of `tol`: in a photograph, about its detail


class Prior(Protocol):
    """The prior's own splits. It is shown `u` in the data term's units, for colour as luminance and
    chroma.
    """

    power: Floats
    """The sum of `rho |D|^2` over its terms, at each frequency."""

    def right_side(self, image: Floats, step: int) -> Floats:
        """Update each `s` from `image`, and return the sum of `rho D^T (2 z - s)`. Step 0 starts them."""

    def value(self, image: Floats) -> float: ...

    def maps(self) -> dict[str, Floats]:
        """Pictures on the domain, for the plot."""


@dataclass(frozen=True)
class Penalties:
    """ADMM's `rho` for the data and for the lower bound, where the data's own curvature is about 1."""

    data: float
    floor: float


def reflect(state: Floats | np.float32, relaxed: Floats, carried: Floats) -> Floats:
    """The step that every split takes, from `s` and `relaxed = RELAXATION z`.

    `carried` becomes the next `s`, short of the `RELAXATION A u` that is still to come. What is returned, in
    `relaxed`, is `2 z - s` times `RELAXATION / 2`. The step is linear, so where `z` is a multiple of `s`, it
    can be taken on that factor with a `state` of 1.
    """
    half = np.float32(RELAXATION / 2) * state
    np.subtract(state, relaxed, out=carried)
    relaxed -= half
    return relaxed


class Split:
    """A term that acts on each pixel alone."""

    def __init__(self, start: Floats, penalty: float) -> None:
        self.state, self.penalty = start.copy(), np.float32(penalty)

    def right_side(self, proximal: Proximal) -> Floats:
        """`rho (2 z - s)`. `proximal` must return a new array."""
        relaxed = proximal(self.state)
        relaxed *= np.float32(RELAXATION)
        reflected = reflect(self.state, relaxed, self.state)
        reflected *= self.penalty * np.float32(2 / RELAXATION)
        return reflected

    def advance(self, applied: Floats) -> None:
        self.state += np.float32(RELAXATION) * applied


class Admm:
    def __init__(self, problem: Problem, prior: Prior, rho: Penalties, after: "Admm | None" = None) -> None:
        """It may go on from the image and the multipliers of a solver with another prior."""
        data, blur = problem.data, problem.data.operator
        self.problem, self.blur, self.data, self.prior, self.steps = problem, blur, data, prior, 0
        start = from_opponent(after.image) if after else blur.extend(data.guess)
        self.image: Floats = after.image if after else to_opponent(start)
        # What each convolution of the operator predicts.
        self.parts: Floats = after.parts if after else np.zeros((len(blur.otfs), *start.shape), np.float32)
        if not after:
            self.parts[0] = start
        direct = data.is_uniform and (blur.is_identity or (blur.periodic and blur.weights is None))
        self.split = None if direct else Split(self.parts, rho.data)
        if self.split and after and after.split:
            self.split.state += (after.split.state - self.parts) * (after.split.penalty / self.split.penalty)
        self.proximal: Proximal = np.copy
        # Without blur, the floor is part of the data's proximal map, or for plain denoising a final clip.
        self.floor = Split(start, rho.floor) if problem.floor is not None and not data.is_pointwise else None

        # The share of a residual that is left once the coloured noise has taken its part.
        self.left = None if data.power is None else 1 / (1 + np.float32(rho.data) * (data.power - data.white))
        adjoints = list(blur.adjoints)
        adjoints[0] = adjoints[0] if self.left is None else adjoints[0] * self.left
        passed = [(adjoint * spectrum).real for adjoint, spectrum in zip(adjoints, blur.otfs, strict=True)]
        curvature = sum(passed[1:], passed[0]) * (1 if direct else rho.data) + prior.power
        curvature += rho.floor if self.floor else 0
        # NumPy multiplies like types fastest.
        self.gain = np.reciprocal(curvature, out=curvature).astype(np.complex64)
        self.data_gains = [] if data.is_pointwise else [self.gain * adjoint for adjoint in adjoints]
        self.observed = to_opponent(blur.embed(data.measured)) if direct else self.image
        self.constant = None
        if direct and not blur.is_identity:
            self.constant = blur.transform(self.observed) * self.data_gains[0]

    def step(self) -> None:
        right = self.prior.right_side(self.image, self.steps)
        if self.floor:
            right += to_opponent(self.floor.right_side(self.problem.floored))
        if self.data.is_pointwise:
            right += self._data_sides()[0]
        spectrum = self.blur.transform(right)
        spectrum *= self.gain
        if self.constant is not None:
            spectrum += self.constant
        elif not self.data.is_pointwise:
            self._fit_data(spectrum)
        self.image = self.blur.invert(spectrum)

        if self.split:
            self.parts = from_opponent(self.image)[None] if self.data.is_pointwise else self.parts
            self.split.advance(self.parts)
        if self.floor:
            self.floor.advance(from_opponent(self.image))
        self.steps += 1

    def estimate(self) -> Floats:
        """The scene on the whole domain, in the data term's units."""
        return self.problem.floored(from_opponent(self.image))

    def objective(self, predicted: Floats | None = None) -> float:
        image = self.estimate()
        predicted = self.blur.forward(image) if predicted is None else predicted
        return self.data.value(predicted) + self.prior.value(to_opponent(image))

    def iterates(self) -> Iterator[Iterate]:
        problem, blur = self.problem, self.blur
        yardstick = math.hypot(1, problem.detail)
        skip = min(blur.extent[-2] // 40, 12) | 1  # the change is measured on every so many rows
        for step in itertools.count():
            before = blur.crop(self.image)[..., ::skip, :]
            self.step()
            moved = blur.crop(self.image)[..., ::skip, :] - before
            if step % REFRESH == 0:
                yardstick = max(yardstick, CONTRAST_SHARE * float(before.std()))
            change = math.sqrt(np.square(moved, out=moved).sum() / moved.size) / yardstick
            # The first steps build up the multipliers, and hardly move.
            yield self._iterate(change, may_stop=step > 2 * REFRESH)

    def _iterate(self, change: float, *, may_stop: bool) -> Iterate:
        problem, blur, data = self.problem, self.blur, self.data
        predicted = cache(lambda: blur.forward(self.estimate()))
        return Iterate(
            lambda: problem.restored(blur.crop(self.estimate())),
            change,
            lambda: problem.weight_unit * data.unit * self.objective(predicted()),
            lambda: {title: blur.crop(values) for title, values in self.prior.maps().items()},
            may_stop=may_stop,
            predicted=lambda: data.in_fractions(predicted()),
        )

    def _fit_data(self, spectrum: Complexes) -> None:
        """Add the data's share to the spectrum of `u`, and work out what that `u` predicts."""
        blur, sides = self.blur, [self.blur.transform(side) for side in self._data_sides()]
        coloured = None
        if self.left is not None and self.split:
            coloured = sides[0] * ((1 - self.left) / self.split.penalty)
        for side, gain in zip(sides, self.data_gains, strict=True):
            side *= gain
            spectrum += side
        for side, transfer in zip(sides, blur.otfs, strict=True):
            np.multiply(spectrum, transfer, out=side)
        if coloured is not None and self.left is not None:
            sides[0] = sides[0] * self.left + coloured
        parts = [from_opponent(blur.invert(side)) for side in sides]
        self.parts = np.stack(parts) if parts[1:] else parts[0][None]

    def _data_sides(self) -> list[Floats]:
        if not self.split:
            # Outside the window, data that equal the image move it nowhere.
            for axis, part in enumerate(self.blur.window, 1):
                for outside in (slice(part.start), slice(part.stop, None)):
                    margin = (*[slice(None)] * axis, outside)
                    self.observed[margin] = self.image[margin]
            return [self.observed]
        is_fixed = self.data.likelihood.exact_proximal and not self.data.bounds
        if self.steps == 0 or (self.steps % REFRESH == 0 and not is_fixed):
            self.proximal = self._proximal(float(self.split.penalty))
        return [to_opponent(side) for side in self.split.right_side(self.proximal)]

    def _proximal(self, penalty: float) -> Proximal:
        """Of the data term, as a function of the operator's parts. Only their weighted sum is measured."""
        data, weights = self.data, self.blur.weights
        if weights is None:
            single = data.proximal(self.parts[0], np.float32(penalty))
            if data.is_pointwise and self.problem.floor is not None:
                return lambda parts: self.problem.floored(single(parts[0]))[None]
            return lambda parts: single(parts[0])[None]
        norm = np.square(weights).sum(axis=0)
        of_sum = data.proximal((weights * self.parts).sum(axis=0), np.float32(penalty) / norm)

        def lifted(parts: Floats) -> Floats:
            total = (weights * parts).sum(axis=0)
            return np.asarray(parts + weights * ((of_sum(total) - total) / norm))

        return lifted
