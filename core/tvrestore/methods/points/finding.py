"""Finding stars: peaks of what the known ones leave, under a filter that matches the PSF."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from tvrestore.arrays import Flags, Floats
from tvrestore.methods.points.fitting import WINGS, Fitter
from tvrestore.methods.points.psf_model import PsfModel
from tvrestore.methods.points.sources import Sources
from tvrestore.operators import kernels

SHARPENING = 0.02  # of the power: the sharper filter undoes the blur down to this
BACKGROUND = 2.0  # sigmas of the PSF: what is smoother than that is no point


def smoothed(psf: PsfModel, plane: Floats, weights: Floats) -> Floats:
    """The background of a plane, roughly. It reaches a little way into holes."""
    blur, transfer = psf.blur, _background_transfer(psf)
    middle, known = (
        np.median(plane[::3, ::3]),
        np.minimum(weights / (weights.mean() + 1e-30), 1, dtype=np.float32),
    )
    pair = blur.embed(np.array([(plane - middle) * known, known], np.float32))
    light, share = blur.crop(blur.invert(blur.transform(pair) * transfer))
    return np.asarray(middle + light / np.maximum(share, 1e-4))


def scores(psf: PsfModel, plane: Floats, weights: Floats) -> Floats:
    """How far a point at each pixel would stand out from white noise, in its errors.

    There are two planes. The matched filter sees the faintest points, and a sharper one parts bright pairs.
    """
    blur, spectrum = psf.blur, psf.blur.otf
    detail = blur.transform(blur.embed((plane - smoothed(psf, plane, weights)) * np.sqrt(weights)))
    kept = 1 - _background_transfer(psf)
    filters = spectrum.conj(), spectrum.conj() * kept / (np.abs(spectrum) ** 2 + np.float32(SHARPENING))
    return np.array(
        [blur.crop(blur.invert(detail * it)) / np.sqrt(np.mean(np.abs(it * kept) ** 2)) for it in filters]
    )


def _background_transfer(psf: PsfModel) -> Floats:
    return kernels.gaussian_transfer(psf.blur.shape, np.full(2, BACKGROUND * max(psf.sigma, 1)))


def maxima(score: Floats, least: Floats | float, side: int = 3) -> NDArray[np.intp]:
    """The indices of the samples over `least` that are the highest of so many across, the highest first."""
    at = np.argwhere((score > least) & (score == ndimage.maximum_filter(score, side)))
    return at[np.argsort(-score[*at.T], kind="stable")]


def peaks(score: Floats, least: Floats | float) -> Floats:
    """The maxima of a plane, placed between pixels by a parabola."""
    at = maxima(score, least)
    near = np.pad(score, 1, "reflect")[at[:, :1, None] + np.c_[:3], at[:, 1:, None] + np.r_[:3]]
    before, top, after = np.stack([near[:, :, 1], near[:, 1]], axis=2).swapaxes(0, 1)
    return np.asarray(at + 0.49 * (after - before) / np.maximum(2 * top - before - after, 1e-9))


def curvatures(plane: Floats) -> tuple[Floats, Floats]:
    """How fast the light curves down, in the direction where that is least and in that where it is most."""
    padded = np.pad(plane, 1, "reflect")
    down, across = -np.diff(padded, 2, 0)[:, 1:-1], -np.diff(padded, 2, 1)[1:-1]
    skew = (padded[2:, 2:] + padded[:-2, :-2] - padded[2:, :-2] - padded[:-2, 2:]) / 4
    middle, half = (down + across) / 2, np.hypot((down - across) / 2, skew)
    return middle - half, middle + half


def plateaus(is_clipped: Flags, psf: PsfModel) -> Floats:
    """The middle of each saturated patch that a star's wings can surround."""
    labels, count = ndimage.label(is_clipped)
    at = np.argwhere(is_clipped)
    sizes = np.bincount(labels[is_clipped], minlength=count + 1)[1:]
    sums = np.array([np.bincount(labels[is_clipped], line, count + 1)[1:] for line in at.T]).T
    return np.asarray((sums / sizes[:, None])[sizes < (WINGS * psf.reach) ** 2])


def admitted(fitter: Fitter, tried: Sources, residual: Floats, weights: Floats, least: Floats) -> Sources:
    """Those whose flux is over `least` errors, beside the background that they would leave."""
    fluxes = np.zeros(len(tried))
    for at, reach in fitter.batches(tried):
        stamps = fitter.stamps(tried.places[at], reach, residual, weights)
        amounts, covariance = stamps.solved(fitter.psf.shapes(tried[at], reach)).of(3)
        fluxes[at] = amounts[:, 0] * (amounts[:, 0] > least[at] * np.sqrt(np.abs(covariance[:, 0, 0])))
    return Sources.at(tried.places, fluxes, tried.is_saturated)[fluxes > 0]
