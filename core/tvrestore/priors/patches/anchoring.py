"""The data step: the image that best explains the data while it is tied to an anchor.

argmin over u of  data(k * u) + sum over pixels of  tie (u - anchor)^2 / 2
"""

import copy
import itertools
import math

import numpy as np

from tvrestore.arrays import Floats
from tvrestore.operators.colour import from_opponent, to_opponent
from tvrestore.operators.convolution import Blur
from tvrestore.solvers import admm
from tvrestore.solvers.base import Problem
from tvrestore.solvers.data_term import Fidelity

STEPS = 12  # of the engine for each anchor; the first gets twice as many, to build up the multipliers
DATA_PENALTY = 1.0  # times the root of the tie, which is midway between the tie and the data's curvature


class Pointwise:
    """Without blur the step is the noise model's own proximal map, linearised at the anchor."""

    def __init__(self, blur: Blur, fidelity: Fidelity) -> None:
        self.blur, self.fidelity = blur, fidelity

    def __call__(self, anchor: Floats, tie: Floats) -> Floats:
        target, trust = map(self.blur.crop, self.fidelity.targets(self.blur.embed(anchor)))
        if self.fidelity.bounds and not self.fidelity.noise.outliers:
            # The filter counts all pixels alike, so a clipped one stands at its mean, with full trust.
            measured = self.blur.crop(self.fidelity.measured)
            target, trust = anchor + (target - anchor) * trust / np.maximum(measured, 1e-9), measured
        return self.fidelity.noise.proximal(anchor, target, trust / tie)(anchor)


class Deconvolving:
    """With blur the engine takes the step, with the tie as its prior. It runs on from anchor to anchor.

    Images cover `blur.reach`: the frame, and the scene round it whose light falls inside.
    """

    def __init__(self, problem: Problem, blur: Blur, fidelity: Fidelity, start: Floats, tie: float) -> None:
        self.reach = (slice(None), *blur.reach)
        pairs = zip(blur.reach, blur.shape, strict=True)
        self.margins = [(0, 0), *((span.start, size - span.stop) for span, size in pairs)]
        fidelity = copy.copy(fidelity)
        fidelity.start = self._extended(start)
        self.prior = _Tie(to_opponent(fidelity.start), tie)
        penalties = admm.Penalties(DATA_PENALTY * math.sqrt(tie), tie)
        self.steps = admm.iterate(problem, blur, fidelity, self.prior, penalties)
        self.count = 2 * STEPS

    def __call__(self, anchor: Floats, tie: Floats) -> Floats:
        self.prior.move(to_opponent(self._extended(anchor)), self._extended(tie[None]))
        for _ in itertools.islice(self.steps, self.count):
            pass
        self.count = STEPS
        return from_opponent(self.prior.image[self.reach])

    def _extended(self, image: Floats) -> Floats:
        return np.pad(image, self.margins, "edge")


class _Tie:
    """The tie as a prior of the engine. It is split off, so that it can differ from pixel to pixel."""

    def __init__(self, start: Floats, penalty: float) -> None:
        self.power = np.full(1, penalty, np.float32)
        self.image = self.anchor = start
        self.state = start.copy()
        self.tie = self.share = np.zeros(1, np.float32)

    def move(self, anchor: Floats, tie: Floats) -> None:
        self.anchor, self.tie, self.share = anchor, tie, tie / (tie + self.power)

    def pull(self, image: Floats, step: int) -> Floats:
        self.image = image
        if step:
            self.state += np.float32(admm.RELAXATION) * image
        nearest = self.state + self.share * (self.anchor - self.state)
        reflected = self.power * (2 * nearest - self.state)
        self.state -= np.float32(admm.RELAXATION) * nearest
        return reflected

    def value(self, image: Floats) -> float:
        return float(np.sum(self.tie * (image - self.anchor) ** 2, dtype=np.float64)) / 2

    def maps(self) -> dict[str, Floats]:
        return {}
