"""The splits of `adaptive`: one weighted absolute difference for each term, with weights that follow `u`."""

import itertools
import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.operators.colour import from_opponent
from tvrestore.operators.differences import difference_gain
from tvrestore.operators.lattice import Direction, Lattice
from tvrestore.physics.measurement import Measurement
from tvrestore.solvers import admm

ADAPTING = 32  # steps after which the weights are held, so that the solver converges


@dataclass(frozen=True)
class Term:
    """A difference along one direction, or along two in turn."""

    directions: tuple[Direction, ...]
    weight: float
    edge: float
    rho: float


class AdaptivePrior:
    """For each term, `carried` is `s` without the `RELAXATION * D u` that is still to come."""

    def __init__(self, data: Measurement, terms: list[Term], chroma: float) -> None:
        blur = data.operator
        self.lattice = lattice = Lattice(blur.shape, 2)
        self.data, self.terms = data, terms
        channels = len(data.observed)
        self.chroma_edge, chroma_penalty, self.luma_in_chroma, self.chroma_in_luma = fitted.CHROMA
        self.weight_factors = np.array([1, chroma, chroma], np.float32)[:channels]
        self.rho_factors = np.array([1, chroma_penalty, chroma_penalty], np.float32)[:channels]
        gain = partial(difference_gain, blur.shape, dtype=np.float32)
        power = sum(math.prod(map(gain, term.directions), start=np.float32(term.rho)) for term in terms)
        self.power = np.multiply.outer(self.rho_factors, power)
        self.emphasis = self.region = lattice.indicator(blur.reach)
        if data.emphasis is not None:
            self.emphasis = self.region * lattice.load(lattice.buffer(1), data.emphasis)[0]
        self.image, self.total = lattice.buffer(channels), lattice.buffer(channels)
        self.carried = lattice.buffer(len(terms), channels)
        self.thresholds = lattice.buffer(len(terms), channels)
        self.offsets = [[lattice.offset(direction) for direction in term.directions] for term in terms]

    def right_side(self, image: Floats, step: int) -> Floats:
        lattice = self.lattice
        if step % admm.REFRESH == 0 and step < ADAPTING:
            self._adapt(image)
        np.multiply(image, np.float32(admm.RELAXATION if step else 1), out=lattice.inside(self.image))
        lattice.wrap(self.image)
        self.total.fill(0)
        for channel, (start, stop) in itertools.product(range(len(image)), lattice.blocks()):
            for index, (term, offsets) in enumerate(zip(self.terms, self.offsets, strict=True)):
                carried = self.carried[index, channel, start:stop]
                threshold = self.thresholds[index, channel, start:stop]
                state = difference(self.image[channel], offsets, start, stop)
                state += carried
                relaxed = np.negative(threshold)
                np.maximum(relaxed, state, out=relaxed)
                np.minimum(relaxed, threshold, out=relaxed)
                np.subtract(state, relaxed, out=relaxed)
                relaxed *= np.float32(admm.RELAXATION)
                reflected = admm.reflect(state, relaxed, carried)
                reflected *= term.rho * 2 / admm.RELAXATION * self.rho_factors[channel]
                add_adjoint(self.total[channel], reflected, offsets, start, stop)
        return lattice.inside(self.total)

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
                    [
                        sizes[0] + self.chroma_in_luma * colour,
                        (colour + self.luma_in_chroma * sizes[0]) / self.chroma_edge,
                    ]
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
        data, lattice = self.data, self.lattice
        if data.noise.additive:
            return np.float32(1) if data.drift is None else lattice.load(lattice.buffer(1), data.drift) + 1e-9
        light = lattice.load(lattice.buffer(1), from_opponent(image).mean(axis=0))
        return data.deviation(self._box(self._box(light, 1), 2) / np.float32(81))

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
