"""Plain total variation: `data(K u) + weight * sum |grad u|`.

The norm is isotropic, over forward differences, and for colour over all three channels at once.
This is the textbook model, for comparisons and for flat-shaded scenes. It turns slopes into steps.
"""

import math
from collections.abc import Iterator

import numpy as np

from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.methods.method import Method
from tvrestore.methods.rules import Features
from tvrestore.operators.differences import difference_gain
from tvrestore.operators.lattice import Lattice
from tvrestore.physics.measurement import Measurement
from tvrestore.physics.noise import Noise
from tvrestore.physics.problem import Problem
from tvrestore.physics.settings import Settings
from tvrestore.quantities import Value
from tvrestore.solvers import admm
from tvrestore.solvers.driver import Iterate

NO_WEIGHT = 1e-18  # stands for zero, which would be divided by itself where the image is flat


class TotalVariation:
    """The split of the gradient. `carried` is `s` without the `RELAXATION * D u` that is still to come.

    It is kept times `2 rho / RELAXATION`, and the threshold likewise, which saves two passes over the image.
    """

    def __init__(self, data: Measurement, steps: tuple[float, ...], weight: float, rho: float) -> None:
        blur = data.operator
        self.lattice = lattice = Lattice(blur.shape, 1)
        self.steps, self.weight, self.rho, channels = steps, weight, rho, len(data.observed)
        gains = [
            difference_gain(blur.shape, tuple(axis), np.float32) * np.float32(rho / step**2)
            for axis, step in zip(np.eye(len(steps), dtype=int), steps, strict=True)
        ]
        self.power: Floats = sum(gains[1:], gains[0])
        self.emphasis = self.region = lattice.indicator(blur.reach)
        if data.drift is not None:
            self.emphasis = self.region * lattice.load(lattice.buffer(1), data.drift**2)[0]
        self.blocks = lattice.blocks(channels)
        levels = np.array([[2 / admm.RELAXATION], [2]], np.float32)
        # One block's worth stays in the cache, and NumPy's maximum is far slower with a plain number.
        usual = np.repeat(levels * max(weight, NO_WEIGHT), self.blocks[0][1] - self.blocks[0][0], axis=1)
        self.thresholds = [
            usual[:, : stop - start] if (part == 1).all() else levels * np.maximum(weight * part, NO_WEIGHT)
            for start, stop in self.blocks
            for part in [self.emphasis[start:stop]]
        ]
        self.image, self.total = lattice.buffer(channels), lattice.buffer(channels)
        self.carried = lattice.buffer(len(steps), channels)

    def right_side(self, image: Floats, step: int) -> Floats:
        lattice, total = self.lattice, self.total
        if step == 0:  # a start from no gradient saves steps over one from the noisy gradient
            return lattice.inside(total)
        np.multiply(image, np.float32(2 * self.rho), out=lattice.inside(self.image))
        lattice.wrap(self.image)
        for (start, stop), (threshold, relaxed_threshold) in zip(self.blocks, self.thresholds, strict=True):
            carried = self.carried[..., start:stop]
            state = self._gradient(start, stop)
            state += carried
            # Shrinkage multiplies `s` by a factor, so ADMM's step is taken on that.
            factor = _lengths(state, carried)
            np.maximum(factor, threshold, out=factor)
            np.divide(relaxed_threshold, factor, out=factor)
            np.subtract(np.float32(admm.RELAXATION), factor, out=factor)
            kept = np.empty_like(factor)
            admm.reflect(np.float32(1), factor, kept)
            np.multiply(state, kept, out=carried)
            state *= factor
            for along, stride, length in zip(state, lattice.strides, self.steps, strict=True):
                if length != 1:
                    along /= length
                if stride == lattice.strides[0]:  # no earlier block has reached this far
                    total[:, start + stride : stop + stride] = along
                else:
                    total[:, start + stride : stop + stride] += along
                total[:, start:stop] -= along
        return lattice.inside(total)

    def value(self, image: Floats) -> float:
        lattice = self.lattice
        lattice.load(self.image, image)
        lengths = self.total[0]
        for start, stop in self.blocks:
            gradient = self._gradient(start, stop)
            # A difference that leaves the region costs nothing at the solution, so it is not counted.
            for along, stride in zip(gradient, lattice.strides, strict=True):
                along *= self.region[start + stride : stop + stride]
            np.multiply(_lengths(gradient, gradient), self.emphasis[start:stop], out=lengths[start:stop])
        return self.weight * float(lattice.inside(lengths).sum(dtype=np.float64))

    def maps(self) -> dict[str, Floats]:
        return {}

    def _gradient(self, start: int, stop: int) -> Floats:
        gradient = np.empty((len(self.steps), len(self.image), stop - start), np.float32)
        for along, stride, length in zip(gradient, self.lattice.strides, self.steps, strict=True):
            np.subtract(self.image[:, start + stride : stop + stride], self.image[:, start:stop], out=along)
            if length != 1:
                along /= length
        return gradient


def _lengths(vectors: Floats, scratch: Floats) -> Floats:
    """The norm over axes and channels, as a new array."""
    first, second, *others = (row for rows in np.square(vectors, out=scratch) for row in rows)
    total: Floats = first + second
    for row in others:
        total += row
    return np.sqrt(total, out=total)


def iterate(problem: Problem, weight: float, _settings: Settings) -> Iterator[Iterate]:
    problem, at = problem.laid_out(gap=1), Features.of(problem)
    natural = min(weight / problem.weight_unit, admm.HEAVIEST)
    # The penalties set how fast the least objective is reached, and do not move it.
    of_prior, of_floor = fitted.TV_PENALTY
    rho = of_prior * max(natural, 1e-4) / at.detail
    prior = TotalVariation(problem.data, problem.spacing or (1.0,) * len(problem.extent), natural, rho)
    return admm.Admm(
        problem, prior, admm.Penalties(at.rule(fitted.TV_DATA_PENALTY), of_floor * rho)
    ).iterates()


def default_weight(problem: Problem, _settings: Settings) -> float:
    joined = math.sqrt(len(problem.observed))
    return Features.of(problem).rule(fitted.TV_WEIGHT) * joined * problem.weight_unit


def textbook(noise: Noise) -> dict[str, Value]:
    """The textbook objective, unless the user asks for more. Only outliers always need softening."""
    plain: dict[str, Value] = {"psf_error": 0.0, "sky": False, "defects": False}
    return plain if noise.outliers else plain | {"soften": 1.0}


TV = Method(
    "tv",
    "Plain total variation, solved fast",
    Settings,
    iterate,
    default_weight,
    assumes=textbook,
    max_iter=500,
    tol=1e-3,
    bytes_per_pixel=185,
)
