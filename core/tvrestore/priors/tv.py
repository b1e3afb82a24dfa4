"""Plain total variation on the engine: `data(k * u) + weight * sum |grad u|`.

The norm is isotropic, over forward differences, and for colour over all three channels at once.
This is the textbook model, for comparisons and for flat-shaded scenes. It turns slopes into steps.
"""

import math
from collections.abc import Iterator

import numpy as np

from tvrestore.arrays import Floats, Window
from tvrestore.noise import MODELS
from tvrestore.operators.convolution import Blur
from tvrestore.operators.lattice import Lattice
from tvrestore.solvers import admm
from tvrestore.solvers.base import Iterate, Method, Problem
from tvrestore.solvers.data_term import Fidelity, FidelitySettings
from tvrestore.solvers.rules import Rule, Situation

# Fitted to the best weight for each of 70 problems on the fitting pictures.
WEIGHT = Rule(0.584, -0.49, 0.63, 0.28, 0.72)
# ADMM's penalties, chosen for the fewest steps to within 0.1% of the least objective. They do not move it.
PENALTY = 0.8  # times the weight over the picture's detail
DATA_PENALTY = Rule(1.0, 0.0, 0.9, 0.0, -1.9)
NO_WEIGHT = 1e-18  # stands for zero, which would be divided by itself where the image is flat


class TotalVariation:
    """The split of the gradient. `carried` is `s` without the `RELAXATION * D u` that is still to come.

    It is kept times `2 rho / RELAXATION`, and the threshold likewise, which saves two passes over the image.
    """

    def __init__(
        self,
        lattice: Lattice,
        channels: int,
        region: Window,
        steps: tuple[float, ...],
        weight: float,
        rho: float,
    ) -> None:
        self.lattice, self.steps, self.weight, self.rho = lattice, steps, weight, rho
        axes = np.eye(len(steps), dtype=int)
        powers = [lattice.power(tuple(axis)) / step**2 for axis, step in zip(axes, steps, strict=True)]
        self.power: Floats = rho * sum(powers[1:], powers[0])
        self.region = lattice.indicator(region)
        self.blocks = lattice.blocks(channels)
        levels = np.array([[2 / admm.RELAXATION], [2]], np.float32)
        weight = max(weight, NO_WEIGHT)
        # One block's worth stays in the cache, and NumPy's maximum is far slower with a plain number.
        usual = np.repeat(levels * weight, self.blocks[0][1] - self.blocks[0][0], axis=1)
        self.thresholds = [
            usual[:, : stop - start]
            if part.all()
            else levels * np.where(part, weight, NO_WEIGHT).astype(np.float32)
            for start, stop in self.blocks
            for part in [self.region[start:stop]]
        ]
        self.image, self.pulled = lattice.buffer(channels), lattice.buffer(channels)
        self.carried = lattice.buffer(len(steps), channels)

    def pull(self, image: Floats, step: int) -> Floats:
        lattice, pulled, relaxation = self.lattice, self.pulled, admm.RELAXATION
        if step == 0:  # a start from no gradient saves steps over one from the noisy gradient
            return lattice.inside(pulled)
        np.multiply(image, np.float32(2 * self.rho), out=lattice.inside(self.image))
        lattice.wrap(self.image)
        for (start, stop), (threshold, relaxed) in zip(self.blocks, self.thresholds, strict=True):
            carried = self.carried[..., start:stop]
            state = self._gradient(start, stop)
            state += carried
            kept = _lengths(state, carried)
            np.maximum(kept, threshold, out=kept)
            np.divide(relaxed, kept, out=kept)  # RELAXATION (s - z) = kept * s
            np.multiply(state, kept + np.float32(1 - relaxation), out=carried)
            state *= np.subtract(np.float32(relaxation / 2), kept, out=kept)
            for along, stride, length in zip(state, lattice.strides, self.steps, strict=True):
                if length != 1:
                    along /= length
                if stride == lattice.strides[0]:  # no earlier block has reached this far
                    pulled[:, start + stride : stop + stride] = along
                else:
                    pulled[:, start + stride : stop + stride] += along
                pulled[:, start:stop] -= along
        return lattice.inside(pulled)

    def value(self, image: Floats) -> float:
        lattice = self.lattice
        lattice.load(self.image, image)
        lengths = self.pulled[0]
        for start, stop in self.blocks:
            gradient = self._gradient(start, stop)
            # A difference that leaves the region costs nothing at the solution, so it is not counted.
            for along, stride in zip(gradient, lattice.strides, strict=True):
                along *= self.region[start + stride : stop + stride]
            np.multiply(_lengths(gradient, gradient), self.region[start:stop], out=lengths[start:stop])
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


def iterate(problem: Problem, weight: float, settings: FidelitySettings) -> Iterator[Iterate]:
    blur = Blur(problem.kernel, problem.extent, periodic=problem.periodic, gap=1)
    fidelity = Fidelity(problem, blur, settings)
    natural = min(weight / problem.weight_unit, admm.HEAVIEST)
    situation = Situation.of(problem)
    rho = PENALTY * max(natural, 1e-4) / situation.detail
    steps = problem.spacing or (1.0,) * len(problem.extent)
    prior = TotalVariation(Lattice(blur.shape, 1), len(problem.observed), blur.reach, steps, natural, rho)
    return admm.iterate(problem, blur, fidelity, prior, admm.Penalties(DATA_PENALTY(situation), 0.3 * rho))


def default_weight(problem: Problem, settings: FidelitySettings) -> float:
    joined = math.sqrt(len(problem.observed))
    return WEIGHT(Situation.of(problem)) * joined * problem.weight_unit


def complete(problem: Problem, _weight: float, given: FidelitySettings) -> FidelitySettings:
    """The textbook objective, unless the user asks for more. Only outliers always need softening."""
    if not problem.noise.outliers:
        given = given.with_defaults(soften=1.0)
    return given.with_defaults(psf_error=0.0, sky=False).for_problem(problem)


TV = Method(
    "tv",
    "Plain total variation, solved fast",
    tuple(MODELS),
    FidelitySettings,
    iterate,
    default_weight,
    complete,
    max_iter=500,
    tol=1e-3,
    volumes=True,
    bytes_per_pixel=130,
)
