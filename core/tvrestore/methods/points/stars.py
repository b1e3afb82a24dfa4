"""Points with free places and fluxes: finding them, and fitting all of them at once."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage, sparse, spatial
from scipy.sparse.linalg import splu

from tvrestore import fitted
from tvrestore.arrays import Flags, Floats
from tvrestore.model.operator import Operator, Variation
from tvrestore.operators import kernels, stamps

CORE = 1.6  # widths of the PSF each way, which hold all but a trace of its power
LONGEST_STEP = 0.2  # widths that a point may move at once
CLOSEST = 0.2  # widths: nearer points are one


@dataclass(frozen=True)
class Lens:
    """The PSF as points see it."""

    blur: Operator
    kernel: Floats
    variation: Variation | None

    @cached_property
    def width(self) -> float:
        return float(np.sqrt(np.prod(kernels.widths(self.kernel))))

    @property
    def reach(self) -> int:
        return max(round(CORE * self.width), 3)

    def cores(self, places: Floats) -> Floats:
        """The PSF at each place and its slopes down and across, as `(places, 3, side, side)`."""
        half = self.reach + stamps.TAPS
        own = kernels.cropped(self.kernel if self.variation is None else self.variation.nodes, half)
        if self.variation:
            own = np.tensordot(self.variation.weights(*places.T).T, own.reshape(-1, *own.shape[-2:]), 1)
        shapes = [own, *(-_derivative(own, axis) for axis in (-2, -1))]
        return np.stack([stamps.shifted(shape, places, self.reach) for shape in shapes], axis=1)

    def light(self, places: Floats, fluxes: Floats) -> Floats:
        """What the camera sees of the points, wings and all."""
        spikes = stamps.shifted(np.ones((1, 1)), places, stamps.TAPS) * fluxes[:, None, None]
        corner = [span.start for span in self.blur.window]
        return self.blur.forward(stamps.added(spikes, places + corner, self.blur.shape))


@dataclass(frozen=True)
class Stars:
    places: Floats
    fluxes: Floats

    def __getitem__(self, kept: Flags) -> Self:
        return replace(self, places=self.places[kept], fluxes=self.fluxes[kept])

    def __add__(self, other: Self) -> Self:
        return replace(self, places=np.r_[self.places, other.places], fluxes=np.r_[self.fluxes, other.fluxes])

    def merged(self, distance: float) -> Self:
        """Of two that are close, the brighter takes the other's light."""
        pairs = spatial.KDTree(self.places).query_pairs(distance, output_type="ndarray")
        pairs = np.take_along_axis(pairs, np.argsort(self.fluxes[pairs], axis=1), axis=1)
        owner = np.arange(len(self.fluxes))
        owner[pairs[:, 0]] = pairs[:, 1]
        fluxes = np.bincount(owner, self.fluxes, len(owner)).astype(np.float64)
        moments = np.stack(
            [np.bincount(owner, self.fluxes * line, len(owner)) for line in self.places.T], axis=1
        )
        return replace(self, places=moments[fluxes > 0] / fluxes[fluxes > 0, None], fluxes=fluxes[fluxes > 0])


class Fit:
    """One step of Gauss and Newton, as a sparse system. Each star's unknowns are its flux, and that times
    its move.
    """

    def __init__(self, lens: Lens, stars: Stars, weights: Floats) -> None:
        self.lens, self.stars, count = lens, stars, len(stars.fluxes)
        at, inside = stamps.covered(stars.places, lens.reach, weights.shape)
        values = lens.cores(stars.places) * inside[:, None]
        rows = np.broadcast_to(at[:, None], values.shape).ravel()
        starts = np.arange(3 * count + 1) * (2 * lens.reach + 1) ** 2
        self.shapes = sparse.csr_array((values.ravel(), rows, starts), (3 * count, weights.size))
        self.weighted = sparse.csr_array(
            (values.ravel() * weights.ravel()[rows], rows, starts), self.shapes.shape
        )
        normal = (self.weighted @ self.shapes.T).astype(np.float64)
        self.norms = np.sqrt(normal.diagonal()[::3] + 1e-30)
        # A move is held back as by a prior of the longest step. That tames faint points and close pairs.
        held = np.outer((LONGEST_STEP * lens.width * stars.fluxes) ** -2.0, [0.01, 1, 1]).ravel()
        self.solver = (
            splu((normal + sparse.diags_array(held + 2e-3 * normal.diagonal())).tocsc()) if count else None
        )

    def step(self, residual: Floats, penalty: float = 0.0) -> Floats:
        """`penalty` is on each flux, in its own errors, and fades for those that stand far above it."""
        right = np.array(self.weighted @ residual.ravel(), np.float64)
        right[::3] -= penalty * self.norms / (1 + (self.stars.fluxes * self.norms / fitted.POINT_SURE) ** 2)
        return right if self.solver is None else np.asarray(self.solver.solve(right))

    def light(self, step: Floats, shape: tuple[int, ...]) -> Floats:
        return np.asarray(self.shapes.T @ step.astype(np.float32)).reshape(shape)

    def taken(self, step: Floats, least: float) -> Stars:
        """The stars after the step, without those whose flux is under `least` errors."""
        stars, step, most = self.stars, step.reshape(-1, 3), LONGEST_STEP * self.lens.width
        fluxes = stars.fluxes + step[:, 0]
        places = stars.places + np.clip(step[:, 1:] / np.maximum(fluxes, stars.fluxes)[:, None], -most, most)
        return Stars(places, fluxes)[fluxes * self.norms > least].merged(CLOSEST * self.lens.width)


def detail(lens: Lens, view: Floats, weights: Floats) -> Floats:
    """What is about the PSF's size, in errors: a difference of Gaussians, whose norm is 0.24 over sigma."""
    sigma = lens.width / kernels.FWHM
    near, far = (ndimage.gaussian_filter(view, factor * sigma, truncate=3) for factor in (0.8, 2))
    return np.asarray((near - far) * np.sqrt(weights) * np.float32(sigma / 0.24))


def find(lens: Lens, view: Floats, weights: Floats, least: float, blends: Flags) -> Stars:
    """Peaks that stand `least` errors over their surroundings, and are as narrow as the PSF.

    Where there are `blends`, a peak may be wider along one line, as two points that overlap are.
    """
    sigma, sharp = lens.width / kernels.FWHM, detail(lens, view, np.ones(1, np.float32))
    is_peak = (sharp == ndimage.maximum_filter(sharp, 3)) & (
        sharp * np.sqrt(ndimage.uniform_filter(weights, 3).clip(0)) > 0.6 * least
    )
    places = np.argwhere(is_peak).astype(np.float64)
    if not len(places):
        return Stars(places, np.zeros(0))
    at, inside = stamps.covered(places, lens.reach, view.shape)
    seen, trust = (it.ravel()[at].reshape(len(at), -1) for it in (view, weights))
    trust = trust * inside.reshape(trust.shape)
    y, x = np.indices(at.shape[1:]) - lens.reach
    ground = np.broadcast_to(np.array([y * 0 + 1, y, x], np.float32), (len(at), 3, *y.shape))
    cores, peaks = lens.cores(places), places
    first, _ = _least_squares(np.concatenate([cores, ground], axis=1), seen, trust)
    places = peaks + np.clip(first[:, 1:3] / np.maximum(first[:, :1], 1e-9), -0.49, 0.49)
    cores = lens.cores(places)
    plain, errors = _least_squares(np.concatenate([cores, ground], axis=1), seen, trust)
    # Widening by a small variance adds half of it times a second derivative.
    bends = np.stack([-_derivative(cores[:, 1 + a], b - 2) / 2 for a, b in ((0, 0), (1, 1), (0, 1))], axis=1)
    wide, doubts = _least_squares(np.concatenate([cores, bends, ground], axis=1), seen, trust)
    down, across, skew = wide[:, 3:6].T
    middle, half = (down + across) / 2, np.hypot(down - across, skew) / 2
    narrow, sigmas, wide_enough, blended = fitted.POINT_WIDTH
    slack, unit = sigmas * doubts[:, 3], sigma**2 * wide[:, 0]
    is_point = (middle - half - slack < narrow * unit) & (middle + half - slack < wide_enough * unit)
    is_point |= blends[is_peak] & (middle - half - slack < blended * unit)
    return Stars(places, plain[:, 0])[is_point & (plain[:, 0] > least * errors[:, 0])]


def _least_squares(shapes: Floats, seen: Floats, trust: Floats) -> tuple[Floats, Floats]:
    """For each place, the amount of each shape, and its error."""
    shapes = shapes.reshape(*shapes.shape[:2], -1).astype(np.float64)
    weighted = shapes * trust[:, None]
    normal = weighted @ shapes.swapaxes(1, 2)
    inverse = np.linalg.inv(normal * (1 + 1e-9 * np.eye(shapes.shape[1])) + 1e-30 * np.eye(shapes.shape[1]))
    return (inverse @ (weighted @ seen[..., None]))[..., 0], np.sqrt(np.abs(np.diagonal(inverse, 0, 1, 2)))


def _derivative(image: Floats, axis: int) -> Floats:
    return np.asarray(
        ndimage.correlate1d(image, np.array([-1, 9, -45, 0, 45, -9, 1]) / 60, axis, mode="nearest")
    )
