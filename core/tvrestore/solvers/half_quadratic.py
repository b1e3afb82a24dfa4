"""Half-quadratic splitting, for a prior that is a denoiser. From an estimate `x`, each pass is

u = argmin data(K u) + sum over pixels of  coupling (u - x)^2 / 2
x = the denoiser's answer to u
"""

import itertools
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from tvrestore.arrays import Floats, Window
from tvrestore.operators.colour import from_opponent, to_opponent
from tvrestore.physics.problem import Problem
from tvrestore.solvers.admm import Admm, Penalties, Split

STRENGTH_RANGE = (1e-4, 1e4)  # beyond this the passes change no further, and float32 would overflow


class Denoiser(Protocol):
    """Each function is told how many passes are `done`."""

    momentum: float
    """The share of each pass's step that is taken again before the next."""

    def coupling(self, done: int, estimate: Floats) -> Floats:
        """The precision of `estimate` at each pixel, where that of the data is 1."""

    def __call__(self, done: int, fresh: Floats, estimate: Floats) -> Floats:
        """The next estimate, from the `fresh` picture that the data step made of this one."""


def passes(data_step: "DataStep", denoiser: Denoiser, start: Floats) -> Iterator[Floats]:
    estimate = previous = start
    for done in itertools.count():
        coupling = denoiser.coupling(done, estimate)
        if denoiser.momentum:
            estimate, previous = estimate + np.float32(denoiser.momentum) * (estimate - previous), estimate
        estimate = denoiser(done, data_step(estimate, coupling), estimate)
        yield estimate


class DataStep:
    """Images cover the operator's `reach`: the frame, and the scene round it whose light falls inside.

    Where the data term acts on each pixel alone, the step is its proximal map. Otherwise ADMM takes `steps`
    with the anchor as its prior, and runs on from anchor to anchor. It goes on from the solver that made the
    start, whose multipliers for the data it keeps. `retune` must come before the first call.
    """

    def __init__(self, problem: Problem, solver: Admm | None = None, steps: int = 1) -> None:
        """A pointwise step needs no solver. Its start is then the data."""
        self.problem, self.data, self.blur = problem, problem.data, problem.data.operator
        self.steps, self.reach = steps, (slice(None), *self.blur.reach)
        self.start = solver.estimate()[self.reach] if solver else self.data.guess
        if solver and not self.data.is_pointwise:
            self.solver = solver

    def retune(self, rho: Penalties) -> None:
        """The penalty of the anchor's split is `rho.floor`, which should be a usual coupling."""
        if self.data.is_pointwise:
            return
        old, self.prior = self.solver, _Anchor(self.solver.image, rho.floor)
        self.solver = Admm(self.problem, self.prior, rho, old)

    @property
    def frame(self) -> Window:
        """Where the picture lies within these images."""
        pairs = zip(self.blur.window, self.blur.reach, strict=True)
        return (slice(None), *(slice(seen.start - at.start, seen.stop - at.start) for seen, at in pairs))

    def local(self, values: Floats | np.float32) -> Floats:
        """A map on the domain, or one number, as such an image."""
        return np.broadcast_to(values, (*(np.shape(values)[:1] or (1,)), *self.blur.shape))[self.reach]

    def __call__(self, anchor: Floats, coupling: Floats) -> Floats:
        data = self.data
        if data.is_pointwise:
            target, shares = (
                data.targets(anchor) if data.noise.outliers else (data.expected(anchor), data.precisions)
            )
            return data.likelihood.proximal(anchor, target, shares / coupling)(anchor)
        self.prior.anchor, self.prior.coupling = to_opponent(self.extended(anchor)), coupling
        if coupling.size > 1:
            self.prior.coupling = self.extended(coupling)
        for _ in range(self.steps):
            self.solver.step()
        return from_opponent(self.solver.image[self.reach])

    def floored(self, image: Floats) -> Floats:
        floor = self.problem.floor
        return image if floor is None else np.maximum(image, self.local(floor))

    def restored(self, image: Floats) -> Floats:
        return self.problem.restored(self.floored(image)[self.frame])

    def predicted(self, image: Floats) -> Floats:
        """The data that `image` predicts, in fractions of full scale."""
        return self.data.in_fractions(self.blur.forward(self.extended(image)))

    def extended(self, image: Floats) -> Floats:
        pairs = zip(self.blur.reach, self.blur.shape, strict=True)
        return np.pad(image, [(0, 0), *((span.start, size - span.stop) for span, size in pairs)], "edge")


class _Anchor:
    """The quadratic as a prior. Where the coupling differs from pixel to pixel, it is split off."""

    def __init__(self, start: Floats, penalty: float) -> None:
        self.power: Floats = np.full(1, penalty, np.float32)
        self.anchor, self.coupling, self.split = start, self.power, Split(start, penalty)

    def right_side(self, image: Floats, step: int) -> Floats:
        if self.coupling.size == 1 and self.coupling == self.power:
            return self.power * self.anchor
        if step:
            self.split.advance(image)
        share = self.coupling / (self.coupling + self.power)
        return self.split.right_side(lambda state: state + share * (self.anchor - state))

    def value(self, image: Floats) -> float:
        return float(np.sum(self.coupling * (image - self.anchor) ** 2, dtype=np.float64)) / 2

    def maps(self) -> dict[str, Floats]:
        return {}
