"""The steps of `emission` on one grid, and the way from a coarse grid to a fine one."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tvrestore.arrays import Floats
from tvrestore.operators.blocks import halved
from tvrestore.physics.measurement import Measurement
from tvrestore.physics.operator import Variation

REFRESH = 4  # steps between renewals of the step lengths
LEAST_SEEN = 0.02  # share of a voxel's light that the camera sees: a step is no longer than for this
FIRST_STEPS = 20  # from a flat field, before which the momentum is still building up
CHUNK = 2**15  # voxels at a time, which stay in the cache


@dataclass(frozen=True)
class Objective:
    """What is the same on every grid."""

    dark: np.float32
    photon: np.float32
    """The offset and a photon, in the data's units."""
    mean: float
    most_haze: float
    most_excess: float
    """In photons: by how much the offset may sink, and by how much with the PSF's excess of haze."""
    weight: float
    edge: float


class Descent:
    def __init__(
        self, data: Measurement, objective: Objective, spacing: tuple[float, ...], root: Floats
    ) -> None:
        self.data, self.objective, self.spacing = data, objective, spacing
        self.root = self.ahead = root
        self.excess, self.steps = np.float32(0), 0
        # Coloured noise makes the data stiffer at the frequencies where it is weak.
        power = data.power
        self.gain = 1.0 if power is None else float((np.abs(data.operator.otf) ** 2 / power).max())
        self.length: Floats | None = None

    def step(self) -> float:
        """Returns how far the light moved, over its own size."""
        data, blur, it, ahead = self.data, self.data.operator, self.objective, self.ahead
        counts = blur.forward(ahead * ahead) - self.excess
        gradient, precision = data.gradient(it.dark + it.photon * counts)
        is_due = self.steps % REFRESH == 0
        is_changing = data.noise.additive or self.excess > 0
        if self.length is None or (is_changing and (self.steps < FIRST_STEPS or is_due)):
            # The curvature in the root is that of photons, unless the light is more than its noise shows.
            share = precision * (counts + self.excess) * it.photon**2
            share = share if data.noise.additive else np.maximum(share, data.precisions)
            stiffness = np.float32(4 * it.weight / it.edge * sum(step**-2 for step in self.spacing))
            self.length = 1 / (
                np.float32(4 * self.gain) * np.maximum(blur.adjoint(share), LEAST_SEEN) + stiffness
            )
        if self.steps >= FIRST_STEPS and is_due:
            wanted = self.excess + gradient.mean() / precision.mean() / it.photon / self.gain
            self.excess = np.float32(np.clip(wanted, 0, it.most_excess))
        gradient *= it.photon
        moved, rough = blur.adjoint(gradient), _roughness_gradient(ahead, self.spacing, it.weight, it.edge)
        pace, before = np.float32(self.steps / (self.steps + 2)), self.root
        flats = (each.reshape(-1) for each in (moved, rough, ahead, before, self.length))
        for new, further, old, last, length in zip(*map(_chunks, flats), strict=True):
            new *= length
            np.clip(new, -0.25, 0.25, out=new)  # far from the answer, a linear step would overshoot
            new *= np.float32(-2) * old
            new -= length * further
            new += old
            np.abs(new, out=new)
            np.subtract(new, last, out=further)
            further *= pace
            further += new
        self.root, self.ahead, self.steps = moved, rough, self.steps + 1
        now, then = (blur.crop(each)[..., ::4, :] for each in (moved, before))
        return float(2 * np.linalg.norm(now * (now - then)) / (np.linalg.norm(now * now) + 1e-30))

    def on(self, data: Measurement) -> Self:
        """The same on the grid of `data`, whose pixels may be half as wide, with the momentum that it has."""
        if data is self.data:
            return self
        coarse, fine = self.data.operator, data.operator
        both = np.array([self.root, self.ahead])
        for axis in range(-len(fine.extent), 0):
            places = np.arange(fine.shape[axis]) - fine.window[axis].start
            places = (places / 2 - 0.25 if axis >= -2 else places) + coarse.window[axis].start
            below = np.floor(places).astype(int)
            share = (places - below).astype(np.float32).reshape(-1, *[1] * (-1 - axis))
            lower, upper = (both.take(below + at, axis, mode="wrap") for at in (0, 1))
            both = lower + share * (upper - lower)
        spacing = (*self.spacing[:-2], *(step / 2 for step in self.spacing[-2:]))
        finer = type(self)(data, self.objective, spacing, both[0])
        finer.ahead, finer.excess, finer.steps = both[1], self.excess, self.steps
        return finer


def binned(data: Measurement) -> Measurement:
    """With each 2 x 2 pixels as one, which still counts as one: the objective is then a quarter of itself."""
    blur, variation = data.operator, data.operator.variation
    assert blur.kernel is not None and blur.smoothing is not None
    if variation:
        frame, origin = (tuple(n // 2 for n in it) for it in (variation.frame, variation.origin))
        variation = Variation(_wide(variation.nodes), frame, origin)
    weights = None if data.weights is None else halved(np.broadcast_to(data.weights, data.observed.shape))
    observed, smoothing = halved(data.observed), np.r_[blur.smoothing[:-2], blur.smoothing[-2:] / 2]
    operator = replace(
        blur, kernel=_wide(blur.kernel), extent=observed.shape[1:], variation=variation, smoothing=smoothing
    )
    level = None if data.level is None else halved(data.level)
    return replace(data, observed=observed, operator=operator, weights=weights, level=level, spectrum=None)


def _wide(kernel: Floats) -> Floats:
    """Along each axis, a wide pixel sends light to another in four ways, two of them the same distance."""
    for axis in (-1, -2):
        lines, side = np.moveaxis(kernel, axis, 0), kernel.shape[axis]
        reach = side // 4 * 2 + 3
        lines = np.pad(lines, [(reach - side // 2, reach - (side - 1) // 2), *[(0, 0)] * (lines.ndim - 1)])
        kernel = np.moveaxis(lines[1::2] + (lines[:-2:2] + lines[2::2]) / 2, 0, axis)
    return kernel


def _chunks(flat: Floats) -> list[Floats]:
    return np.split(flat, range(CHUNK, len(flat), CHUNK))


def _roughness_gradient(root: Floats, steps: tuple[float, ...], weight: float, edge: float) -> Floats:
    """Along flat arrays, so the end of a row is next to the start of another. Both lie in the margin."""
    flat, total = root.reshape(-1), np.zeros(root.size, np.float32)
    strides = [int(np.prod(root.shape[axis + 1 :])) for axis in range(1, root.ndim)]
    count = flat.size - strides[0]
    for start in range(0, count if weight else 0, CHUNK):
        stop = min(start + CHUNK, count)
        slopes = [flat[start + stride : stop + stride] - flat[start:stop] for stride in strides]
        size = np.full(stop - start, edge**2, np.float32)
        for slope, step in zip(slopes, steps, strict=True):
            size += slope * slope if step == 1 else np.square(slope * np.float32(1 / step))
        np.divide(np.float32(weight), np.sqrt(size, out=size), out=size)
        for slope, stride, step in zip(slopes, strides, steps, strict=True):
            slope *= size if step == 1 else size * np.float32(step**-2)
            total[start + stride : stop + stride] += slope
            total[start:stop] -= slope
    return total.reshape(root.shape)
