"""One way to restore a channel: a model of the capture, a method and its settings."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Floats
from tvrestore.estimate.channel import Estimate
from tvrestore.estimate.forward_model import ForwardModel
from tvrestore.methods.method import Method
from tvrestore.methods.table import METHODS
from tvrestore.operators.kernels import FWHM
from tvrestore.physics.noise.model import NoiseModel
from tvrestore.physics.problem import Problem
from tvrestore.physics.settings import Settings
from tvrestore.solvers.driver import Iterate


@dataclass(frozen=True)
class Solver:
    """It holds for every plane and tile of the channel, and can be sent to another process."""

    forward: ForwardModel
    measured: NoiseModel
    """What the image itself shows, which the check holds the result against."""
    name: str
    weight: float
    settings: Settings
    max_iter: int
    tol: float

    @classmethod
    def of(cls, estimate: Estimate, method: Method[Any]) -> Self:
        options, specified, forward = estimate.options, estimate.specified, estimate.forward(method)
        probe, given = estimate.probe(forward, method.probe), method.settings.parse(specified.settings)
        weight, settings = method.tuned(probe, options.strength, specified.weight, given)
        tol = method.tol if options.tol is None else options.tol
        return cls(
            forward,
            estimate.measured,
            method.name,
            weight,
            settings,
            options.max_iter or method.max_iter,
            tol,
        )

    @property
    def method(self) -> Method[Any]:
        return METHODS[self.name]

    def iterates(self, problem: Problem) -> Iterator[Iterate]:
        """A flat image is its own answer, exactly, whatever the method."""
        observed = problem.observed
        if (observed == observed.flat[0]).all():
            return iter([Iterate(observed, 0.0, 0.0)])
        return self.method.iterate(problem, self.weight, self.settings)

    def shown(self, iterate: Iterate) -> Floats:
        """At the resolution that is wanted, in the stored numbers."""
        image, forward = iterate.picture(), self.forward
        if forward.recorded < 1 and self.name != "emission":  # which finds the background for itself
            image = image + (forward.recorded - 1) * (image - forward.units.stats.background)
        if forward.resolution and not self.method.finest:
            steps = forward.spacing or (1.0,) * (image.ndim - 1)
            sigmas = [0, *(forward.resolution / FWHM / step for step in steps)]
            image = ndimage.gaussian_filter(image, sigmas, mode="wrap" if forward.periodic else "reflect")
        image = forward.to_stored(image)
        return np.maximum(image, 0) if forward.positive else image

    def predicted(self, problem: Problem, iterate: Iterate) -> Floats:
        """The data that an iterate predicts, in the stored numbers."""
        return self.forward.to_stored(_predicted(problem, iterate))


def _predicted(problem: Problem, iterate: Iterate) -> Floats:
    if iterate.predicted:
        return iterate.predicted()
    blur = problem.data.operator
    if blur.is_identity:
        return iterate.picture()
    margins = [(0, 0), *((at.start, n - at.stop) for at, n in zip(blur.window, blur.shape, strict=True))]
    return blur.forward(np.pad(iterate.picture(), margins, "symmetric"))
