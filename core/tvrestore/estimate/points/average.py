"""The PSF that the stamps of many points share, and how it changes over the field."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Flags, Floats, Shape
from tvrestore.estimate.points.cutouts import Cutouts
from tvrestore.physics.operator import Variation
from tvrestore.physics.psf.measured import without_noise
from tvrestore.quantities import MEDIAN_SIZE

TRENDS = {1: 1, 3: 10, 6: 24}  # the terms of each way to vary over the field, and the stars that it needs
VARIES = 0.6  # of the error in predicting a star from the others, for more terms to be taken
WINGS = 0.004  # of the peak, under which a PSF is taken to be smooth
WING_RINGS = 4  # in each width
INNER = 0.8  # of a stamp's reach, within which a dip is no part of its rim
STRAY = 1e-3  # the weight of a sample with stray light: where all the points have it, it is the PSF's own
ERROR = 0.01  # of a PSF that was measured in the very image


@dataclass(frozen=True)
class Average:
    kernel: Floats
    changes: Floats
    """What each further term of `_trend` adds to it."""
    count: int
    """Of the points that agree with it."""

    def variation(self, frame: Shape) -> Variation | None:
        if not len(self.changes):
            return None
        side = 2 if len(self.changes) == 2 else 3
        places = np.stack(np.meshgrid(*[np.linspace(-0.5, 0.5, side)] * 2, indexing="ij"), -1).reshape(-1, 2)
        nodes = self.kernel + np.tensordot(_trend(places)[:, 1 : len(self.changes) + 1], self.changes, 1)
        nodes /= nodes.sum(axis=(1, 2), keepdims=True)
        return Variation(nodes.reshape(side, side, *self.kernel.shape), frame)


def averaged(cutouts: Cutouts, places: Floats, widths: Floats, sigma: float) -> Average:
    """`places` run from -0.5 to 0.5 over the frame. A point on rough background counts for less."""
    shape, count = cutouts.values.shape[1:], len(places)
    seen, usable = cutouts.values.reshape(count, -1), cutouts.usable.reshape(count, -1)
    model = np.median(seen / seen.max(axis=1, keepdims=True), axis=0)[None]
    core = model[0] > max(0.03, -2 * np.quantile(model, 0.02)) * model.max()
    # Light within a fixed aperture is the flux, whatever the PSF's shape at that place.
    wide = ndimage.binary_dilation(core.reshape(shape), iterations=2).ravel()
    trust, design = usable.astype(np.float64), _trend(places)
    choices = [terms for terms, least in TRENDS.items() if terms == 1 or (count >= least and len(shape) == 2)]
    for _ in range(4):
        fluxes = (trust * seen * model).sum(axis=1) / ((trust * model**2).sum(axis=1) + 1e-30)
        bumps = np.median(np.abs(seen - fluxes[:, None] * model), axis=1) / MEDIAN_SIZE
        fluxes = np.maximum(np.where(trust == 1, seen, fluxes[:, None] * model)[:, wide].sum(axis=1), 1e-30)
        shapes, model = seen / fluxes[:, None], model / model[:, wide].sum(axis=1, keepdims=True)
        variance = (np.maximum(bumps, sigma) / fluxes)[:, None] ** 2 + (ERROR * model.mean(axis=0)) ** 2
        fits = [_regressed(design[:, :terms], shapes, variance, trust) for terms in choices]
        errors = np.array([(misses**2 / variance * usable)[:, core].mean(axis=1) for _, misses, _ in fits])
        counts = trust.any(axis=1) * np.minimum(fluxes / np.median(fluxes), 3)
        best = np.argmin(np.log1p(errors / VARIES ** np.c_[: len(fits)]) @ counts)
        terms, misses, spread = fits[best]
        error = (misses**2 / spread * usable)[:, core].mean(axis=1)
        model, is_good = design[:, : len(terms)] @ terms, error <= max(5 * np.median(error), 5)
        strays = _strays((misses / np.sqrt(spread)).reshape(-1, *shape)) & (count > 2)
        strays &= model.mean(axis=0) < 0.15 * model.max()
        trust = np.where(strays, STRAY, 1.0) * (usable & is_good[:, None])
    kernel = terms[0].reshape(shape)
    kernel = _with_smooth_wings(kernel, widths) if len(shape) == 2 else without_noise(kernel, _grain(kernel))
    changes = terms[1:].reshape(-1, *shape) * ndimage.gaussian_filter(1.0 * wide.reshape(shape), 1.5)
    return Average(kernel / kernel.sum(), changes / kernel.sum(), int(is_good.sum()))


def _grain(stack: Floats) -> Floats:
    """The noise of each plane, from a mean. A median misses sparse photons, which would pass for haze."""
    return np.asarray(np.abs(np.diff(stack)).mean(axis=(1, 2), keepdims=True) * np.sqrt(np.pi) / 2)


def _trend(places: Floats) -> Floats:
    """A level, a tilt, and a change towards the edges. A grid of three by three nodes holds them exactly."""
    return np.asarray(np.c_[np.ones(len(places)), places, np.abs(places), places.prod(axis=1)])


def _strays(excess: Floats) -> Flags:
    """A faint neighbour that was missed shows as light which the others do not have."""
    near, round_it = ((1, *[side] * (excess.ndim - 1)) for side in (3, 5))
    return ndimage.maximum_filter(ndimage.uniform_filter(excess, near) > 1.5, round_it).reshape(
        len(excess), -1
    )


def _with_smooth_wings(kernel: Floats, widths: Floats) -> Floats:
    """Far out, the sky and its noise outweigh the PSF. There it is each ring's median, and never rises."""
    lines = (
        (np.arange(n) - n // 2) * WING_RINGS / max(it, 2) for n, it in zip(kernel.shape, widths, strict=True)
    )
    radius = np.hypot(*np.ix_(*lines))
    steps, rings = np.unique(np.rint(radius), return_inverse=True)
    steps, rings = np.arange(len(steps)), rings.reshape(kernel.shape)
    medians = np.asarray(ndimage.median(kernel, rings, steps))
    # A ring that lies clearly below zero shows that the stamps' rims were brighter than the sky within.
    errors = ndimage.standard_deviation(kernel, rings, steps) / np.sqrt(np.bincount(rings.ravel()))
    pedestal = np.min((medians + 2 * errors)[steps < INNER * rings[0].min()], initial=0)
    kernel, medians = kernel - pedestal, np.maximum(medians - pedestal, 0)
    medians[: medians.argmax()] = medians.max()  # the hole of a defocused star is kept as it is
    wings = np.interp(radius, ndimage.mean(radius, rings, steps), np.minimum.accumulate(medians))
    own = np.clip(wings / (WINGS * kernel.max()) - 0.5, 0, 1)
    return np.asarray(np.maximum(wings + own * (kernel - wings), 0))


def _regressed(
    design: Floats, values: Floats, variance: Floats, trust: Floats
) -> tuple[Floats, Floats, Floats]:
    """For each sample, the terms of a weighted fit over the stars. Then by how much each star differs from
    what the others predict, and the variance of that.
    """
    weights = trust / variance
    count, pairs = design.shape[1], (design[:, :, None] * design[:, None]).reshape(len(design), -1)
    normal = (weights.T @ pairs).reshape(-1, count, count)
    normal += (1e-6 * normal[:, :1, :1] + 1e-30) * np.eye(count)
    inverse = 1 / normal if count == 1 else np.linalg.inv(normal)
    terms = np.vecdot(inverse, ((weights * values).T @ design)[:, None]).T
    spread = pairs @ inverse.reshape(len(inverse), -1).T
    others = np.maximum(1 - weights * spread, 1e-3)
    return terms, (values - design @ terms) / others, variance + spread / others
