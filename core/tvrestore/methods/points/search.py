"""Where new sources may be: peaks of what the known ones leave, under a filter that matches the PSF."""

import numpy as np
from scipy import ndimage

from tvrestore import fitted
from tvrestore.arrays import Flags, Floats
from tvrestore.methods.points.fitting import WINGS, Fitter
from tvrestore.methods.points.lens import Lens
from tvrestore.methods.points.sources import Sources, batches
from tvrestore.operators import kernels

SHARPENING = 0.02  # of the power: the sharper filter undoes the blur down to this
GROUND = 2.0  # sigmas of the PSF: what is smoother than that is no point


def smoothed(lens: Lens, plane: Floats, weights: Floats) -> Floats:
    """The ground of a plane, roughly. It reaches a little way into holes."""
    blur, transfer = lens.blur, _ground_transfer(lens)
    middle, known = (
        np.median(plane[::3, ::3]),
        np.minimum(weights / (weights.mean() + 1e-30), 1, dtype=np.float32),
    )
    pair = blur.embed(np.array([(plane - middle) * known, known], np.float32))
    light, share = blur.crop(blur.invert(blur.transform(pair) * transfer))
    return np.asarray(middle + light / np.maximum(share, 1e-4))


def scores(lens: Lens, plane: Floats, weights: Floats) -> Floats:
    """How far a point at each pixel would stand out from white noise, in its errors.

    There are two planes. The matched filter sees the faintest points, and a sharper one parts bright pairs.
    """
    blur, spectrum = lens.blur, lens.blur.spectrum
    detail = blur.transform(blur.embed((plane - smoothed(lens, plane, weights)) * np.sqrt(weights)))
    kept = 1 - _ground_transfer(lens)
    filters = spectrum.conj(), spectrum.conj() * kept / (np.abs(spectrum) ** 2 + np.float32(SHARPENING))
    return np.array(
        [blur.crop(blur.invert(detail * it)) / np.sqrt(np.mean(np.abs(it * kept) ** 2)) for it in filters]
    )


def _ground_transfer(lens: Lens) -> Floats:
    return kernels.gaussian_transfer(lens.blur.shape, np.full(2, GROUND * max(lens.sigma, 1)))


def peaks(lens: Lens, score: Floats, least: float) -> Floats:
    """Those that also stand out from the bumps around them, placed between pixels by a parabola."""
    around = ndimage.uniform_filter(np.abs(score), 2 * lens.reach + 1)
    at = np.argwhere(score > np.maximum(least, fitted.SKY.prominence * around))
    near = np.pad(score, 1, "reflect")[at[:, :1, None] + np.c_[:3], at[:, 1:, None] + np.r_[:3]]
    is_peak = near.reshape(-1, 9).argmax(axis=1) == 4
    before, top, after = np.stack([near[is_peak, :, 1], near[is_peak, 1]], axis=2).swapaxes(0, 1)
    return np.asarray(at[is_peak] + 0.49 * (after - before) / np.maximum(2 * top - before - after, 1e-9))


def plateaus(is_clipped: Flags, lens: Lens) -> Floats:
    """The middle of each saturated patch that a star's wings can surround."""
    labels, count = ndimage.label(is_clipped)
    at = np.argwhere(is_clipped)
    sizes = np.bincount(labels[is_clipped], minlength=count + 1)[1:]
    sums = np.array([np.bincount(labels[is_clipped], line, count + 1)[1:] for line in at.T]).T
    return np.asarray((sums / sizes[:, None])[sizes < (WINGS * lens.reach) ** 2])


def admitted(fitter: Fitter, tried: Sources, residual: Floats, weights: Floats, least: float) -> Sources:
    """Those whose flux is over `least` errors, beside the ground that they would leave."""
    lens, fluxes = fitter.lens, np.zeros(len(tried))
    for kind, reach in ((False, lens.reach), (True, WINGS * lens.reach)):
        for at in batches(tried.is_saturated == kind, reach):
            stamps = fitter.stamps(tried.places[at], reach, residual, weights)
            amounts, covariance = stamps.solved(lens.shapes(tried[at], reach)).of(3)
            fluxes[at] = amounts[:, 0] * (amounts[:, 0] > least * np.sqrt(np.abs(covariance[:, 0, 0])))
    return Sources.at(tried.places, fluxes, tried.is_saturated)[fluxes > 0]
