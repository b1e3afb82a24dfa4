"""The splits of `adaptive`: one weighted absolute difference for each term, with weights that follow `u`."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from tvrestore.arrays import Floats
from tvrestore.operators.colour import from_opponent
from tvrestore.operators.convolution import Blur
from tvrestore.operators.lattice import Direction, Lattice
from tvrestore.solvers import admm
from tvrestore.solvers.data_term import Fidelity

ADAPTING = 32  # steps after which the weights are held, so that the solver converges
DIMMEST = 0.25  # the least local deviation, as a share of the typical one
# Colour, fitted on scikit-image's colour photographs. The first two multiply the values for brightness.
CHROMA_EDGE = 0.35
CHROMA_PENALTY = 3.0
SHARED_EDGES = 0.15  # how much a step in brightness counts as one in colour
CHROMA_IN_LUMA = 0.35  # and the reverse


@dataclass(frozen=True)
class Term:
    """A difference along one direction, or along two in turn."""

    directions: tuple[Direction, ...]
    weight: float
    edge: float
    rho: float


class AdaptivePrior:
    """For each term, `carried` is `s` without the `RELAXATION * D u` that is still to come."""

    def __init__(self, blur: Blur, fidelity: Fidelity, terms: list[Term], chroma: float) -> None:
        self.lattice = lattice = Lattice(blur.shape, 2)
        self.fidelity, self.terms = fidelity, terms
        channels = len(fidelity.start)
        self.weight_factors = np.array([1, chroma, chroma], np.float32)[:channels]
        self.rho_factors = np.array([1, CHROMA_PENALTY, CHROMA_PENALTY], np.float32)[:channels]
        power = sum(
            math.prod(map(lattice.power, term.directions), start=np.float32(term.rho)) for term in terms
        )
        self.power = np.multiply.outer(self.rho_factors, power)
        self.region = lattice.indicator(blur.reach)
        calming = fidelity.calming
        self.emphasis = (
            self.region if calming is None else self.region * lattice.load(lattice.buffer(1), calming)[0]
        )
        self.image, self.pulled = lattice.buffer(channels), lattice.buffer(channels)
        self.carried = lattice.buffer(len(terms), channels)
        self.thresholds = lattice.buffer(len(terms), channels)
        self.offsets = [[lattice.offset(direction) for direction in term.directions] for term in terms]

    def pull(self, image: Floats, step: int) -> Floats:
        lattice = self.lattice
        if step % admm.REFRESH == 0 and step < ADAPTING:
            self._adapt(image)
        np.multiply(image, np.float32(admm.RELAXATION if step else 1), out=lattice.inside(self.image))
        lattice.wrap(self.image)
        self.pulled.fill(0)
        for channel, (start, stop) in itertools.product(range(len(image)), lattice.blocks()):
            for index, (term, offsets) in enumerate(zip(self.terms, self.offsets, strict=True)):
                carried = self.carried[index, channel, start:stop]
                threshold = self.thresholds[index, channel, start:stop]
                state = difference(self.image[channel], offsets, start, stop)
                state += carried
                dual = np.negative(threshold)
                np.maximum(dual, state, out=dual)
                np.minimum(dual, threshold, out=dual)
                np.subtract(state, dual, out=carried)  # z
                np.subtract(carried, dual, out=dual)  # 2 z - s
                carried *= np.float32(-admm.RELAXATION)
                carried += state
                dual *= term.rho * self.rho_factors[channel]
                add_adjoint(self.pulled[channel], dual, offsets, start, stop)
        return lattice.inside(self.pulled)

    def value(self, image: Floats) -> float:
        self.lattice.load(self.image, image)
        total = 0.0
        for term, offsets, thresholds in zip(self.terms, self.offsets, self.thresholds, strict=True):
            costs = self._sizes(offsets) * thresholds * self.rho_factors[:, None]
            total += term.rho * float(self.lattice.inside(costs).sum(dtype=np.float64))
        return total

    def maps(self) -> dict[str, Floats]:
        maps = {}
        for order, title in ((1, "First-order weight"), (2, "Second-order weight")):
            pairs = zip(self.terms, self.thresholds, strict=True)
            shares = [
                at[:1] * (t.rho / t.weight) for t, at in pairs if len(t.directions) == order and t.weight
            ]
            if shares:
                maps[title] = self.lattice.inside(np.mean(shares, axis=0))
        return maps

    def _adapt(self, image: Floats) -> None:
        """Renew the weights. They are in local sigmas, since photon noise is weaker in the dark."""
        lattice = self.lattice
        deviation = self._deviation(image)
        lattice.load(self.image, image)
        for term, offsets, thresholds in zip(self.terms, self.offsets, self.thresholds, strict=True):
            sizes = self._sizes(offsets)
            sizes *= self.region
            if len(sizes) == 3:
                colour = (sizes[1] + sizes[2]) / 2
                sizes = np.stack(
                    [sizes[0] + CHROMA_IN_LUMA * colour, (colour + SHARED_EDGES * sizes[0]) / CHROMA_EDGE]
                )
            # First differences are averaged over 3 x 3 pixels; second ones, being noisier, over 7 x 7.
            mean = self._box(sizes, 1) if len(offsets) == 1 else self._box(self._box(sizes, 1), 2)
            mean *= np.float32(1 / 9 ** len(offsets) / term.edge)
            mean += deviation
            for channel, factor in enumerate(self.weight_factors / self.rho_factors):
                np.divide(self.emphasis, mean[min(channel, 1)], out=thresholds[channel])
                thresholds[channel] *= factor * np.float32(term.weight / term.rho)
            lattice.wrap(thresholds)

    def _deviation(self, image: Floats) -> Floats | np.float32:
        noise = self.fidelity.noise
        if noise.additive:
            return np.float32(1)
        light = self.lattice.load(self.lattice.buffer(1), from_opponent(image).mean(axis=0))
        light = self._box(self._box(light, 1), 2) / np.float32(81)
        return np.asarray(np.maximum(1 / np.sqrt(noise.precision(light, light)), np.float32(DIMMEST)))

    def _sizes(self, offsets: list[int]) -> Floats:
        guard, sizes = self.lattice.guard, self.lattice.buffer(len(self.image))
        np.abs(difference(self.image, offsets, guard, self.lattice.size - guard), out=sizes[:, guard:-guard])
        return sizes

    def _box(self, values: Floats, spread: int) -> Floats:
        """Sums of 3 x 3 samples, `spread` apart, within each plane."""
        self.lattice.wrap(values)
        for stride in self.lattice.strides[-2:]:
            by, summed = spread * stride, values.copy()
            summed[:, by:] += values[:, :-by]
            summed[:, :-by] += values[:, by:]
            values = summed
        return values


def difference(image: Floats, offsets: list[int], start: int, stop: int) -> Floats:
    """Forward along the first offset, then backward along the second if there is one."""
    ahead, back = offsets[0], offsets[1] if offsets[1:] else 0
    first = image[..., start - back + ahead : stop + ahead] - image[..., start - back : stop]
    return first[..., back:] - first[..., :-back] if back else first


def add_adjoint(total: Floats, values: Floats, offsets: list[int], start: int, stop: int) -> None:
    ahead = offsets[0]
    total[start + ahead : stop + ahead] += values
    total[start:stop] -= values
    for back in offsets[1:]:
        total[start - back + ahead : stop - back + ahead] -= values
        total[start - back : stop - back] += values
