"""Over-relaxed ADMM for `data(k * u) + prior(D u)`, with `u >= 0` if asked.

Each term `g(A u)` is split off with its own penalty `rho` and keeps one array `s`:

    z = prox of g / rho at s
    u = argmin sum of rho |A u - (2 z - s)|^2        every A is a convolution: one division of spectra
    s = s + RELAXATION (A u - z)

Gaussian noise needs no split of the data if the image is periodic or there is no blur. A step costs one
FFT pair then, and two at most.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tvrestore.arrays import Floats
from tvrestore.noise.base import Proximal
from tvrestore.operators.colour import from_opponent, to_opponent
from tvrestore.operators.convolution import Blur
from tvrestore.solvers.base import Iterate, Problem
from tvrestore.solvers.data_term import Fidelity

RELAXATION = 1.7  # from 1 (plain ADMM) to 2 (no longer sure to converge)
CONTRAST_SHARE = 0.2  # of the standard deviation: in a photograph, about its detail; among stars, far more
HEAVIEST = 1e6  # a weight, in sigmas, that flattens anything; more would only overflow
REFRESH = 4  # steps between renewals of whatever was linearised; a renewal costs about one step


class Prior(Protocol):
    """The prior's own splits. It is shown `u` in the engine's units, for colour as luminance and chroma."""

    power: Floats
    """The sum of `rho |D|^2` over its terms, at each frequency."""

    def pull(self, image: Floats, step: int) -> Floats:
        """Update each `s` from `image`, and return the sum of `rho D^T (2 z - s)`. Step 0 starts them."""

    def value(self, image: Floats) -> float: ...

    def maps(self) -> dict[str, Floats]:
        """Pictures on the domain, for the plot."""


@dataclass(frozen=True)
class Penalties:
    """ADMM's `rho` for the data and for positivity, where the data's own curvature is about 1."""

    data: float
    floor: float


class _Split:
    """A term that acts on each pixel alone."""

    def __init__(self, start: Floats, penalty: float) -> None:
        self.state = start.copy()
        self.penalty = np.float32(penalty)

    def reflect(self, proximal: Proximal) -> Floats:
        """`rho (2 z - s)`. This also takes the `- RELAXATION z` half of the update."""
        nearest = proximal(self.state)
        reflected = nearest - self.state
        reflected += nearest
        reflected *= self.penalty
        nearest *= np.float32(RELAXATION)
        self.state -= nearest
        return reflected

    def advance(self, applied: Floats) -> None:
        self.state += np.float32(RELAXATION) * applied


def iterate(
    problem: Problem, blur: Blur, fidelity: Fidelity, prior: Prior, rho: Penalties
) -> Iterator[Iterate]:
    solver = _Admm(blur, fidelity, prior, rho)
    yardstick = math.hypot(1, problem.survey.detail / fidelity.unit)
    skip = min(blur.extent[-2] // 40, 12) | 1  # the change is measured on every so many rows

    def picture() -> Floats:
        return fidelity.restored(from_opponent(blur.crop(solver.image)))

    def objective() -> float:
        return problem.weight_unit * fidelity.unit * solver.objective()

    def maps() -> dict[str, Floats]:
        return {title: blur.crop(values) for title, values in prior.maps().items()}

    for step in itertools.count():
        before = blur.crop(solver.image)[..., ::skip, :]
        solver.step(step)
        moved = blur.crop(solver.image)[..., ::skip, :] - before
        if step % REFRESH == 0:
            yardstick = max(yardstick, CONTRAST_SHARE * float(before.std()))
        change = math.sqrt(np.square(moved, out=moved).sum() / moved.size) / yardstick
        # The first steps build up the multipliers, and may hardly move the image.
        yield Iterate(picture, change, objective, maps, may_stop=step > 2 * REFRESH)


class _Admm:
    def __init__(self, blur: Blur, fidelity: Fidelity, prior: Prior, rho: Penalties) -> None:
        self.blur, self.fidelity, self.prior = blur, fidelity, prior
        self.image = to_opponent(fidelity.start)
        self.predicted = fidelity.start
        direct = fidelity.is_uniform and (blur.is_identity or blur.periodic)
        self.data = None if direct else _Split(fidelity.start, rho.data)
        self.proximal: Proximal = np.copy
        # Without blur, positivity is part of the data's proximal map, or for plain denoising a final clip.
        apart = fidelity.floor is not None and not blur.is_identity
        self.floor = _Split(fidelity.start, rho.floor) if apart else None

        curvature = np.abs(blur.spectrum) ** 2 * (1 if direct else rho.data)
        curvature = curvature + prior.power
        curvature += rho.floor if apart else 0
        # NumPy multiplies like types fastest.
        self.gain = np.reciprocal(curvature, out=curvature).astype(np.complex64)
        self.data_gain = self.gain if blur.is_identity else self.gain * blur.spectrum.conj()
        self.observed = to_opponent(fidelity.observed)
        self.constant = None
        if direct and not blur.is_identity:
            self.constant = blur.transform(self.observed)
            self.constant *= self.data_gain

    def step(self, step: int) -> None:
        blur = self.blur
        pull = self.prior.pull(self.image, step)
        if self.floor:
            pull += to_opponent(self.floor.reflect(self._raised(np.asarray)))
        if blur.is_identity:
            pull += self._data_pull(step)
        spectrum = blur.transform(pull)
        spectrum *= self.gain
        if self.constant is not None:
            spectrum += self.constant
        elif not blur.is_identity:
            echo = blur.transform(self._data_pull(step))
            echo *= self.data_gain
            spectrum += echo
            self.predicted = from_opponent(blur.invert(np.multiply(spectrum, blur.spectrum, out=echo)))
        self.image = blur.invert(spectrum)

        if self.data:
            self.predicted = from_opponent(self.image) if blur.is_identity else self.predicted
            self.data.advance(self.predicted)
        if self.floor:
            self.floor.advance(from_opponent(self.image))

    def _data_pull(self, step: int) -> Floats:
        if not self.data:
            # Outside the window, data that equal the image pull it nowhere.
            for axis, part in enumerate(self.blur.window, 1):
                for outside in (slice(part.start), slice(part.stop, None)):
                    margin = (*[slice(None)] * axis, outside)
                    self.observed[margin] = self.image[margin]
            return self.observed
        if step == 0 or (step % REFRESH == 0 and not self.fidelity.is_fixed):
            self.proximal = self.fidelity.proximal(self.predicted, float(self.data.penalty))
        return to_opponent(self.data.reflect(self.proximal if self.floor else self._raised(self.proximal)))

    def objective(self) -> float:
        image = from_opponent(self.image)
        if self.fidelity.floor is not None:
            image = np.maximum(image, self.fidelity.floor)
        return self.fidelity.value(self.blur.convolve(image)) + self.prior.value(to_opponent(image))

    def _raised(self, proximal: Callable[[Floats], Floats]) -> Proximal:
        floor = self.fidelity.floor
        return proximal if floor is None else lambda point: np.maximum(proximal(point), floor)
