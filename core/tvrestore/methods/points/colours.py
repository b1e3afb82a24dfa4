"""Colour: the one plane in which sources are found, and the PSF that each colour has of its own."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Flags, Floats
from tvrestore.methods.points.fitting import Fitter
from tvrestore.methods.points.psf_model import PsfModel
from tvrestore.methods.points.sources import Sources
from tvrestore.physics.measurement import Measurement

NOTCH = np.array([-1, 4, 10, 4, -1]) / 16  # it takes out a mosaic's pattern, and does not widen a star
BRIGHTEST = 20  # stars that tell how the PSF errs
PASSES = 3


def without_pattern(planes: Floats) -> Floats:
    """The brightness of a Bayer mosaic: a quarter red, half green and a quarter blue at every pixel."""
    for axis in (-2, -1):
        planes = ndimage.correlate1d(planes, NOTCH, axis, mode="mirror")
    return planes


def with_fine_detail(kernels: Floats) -> Floats:
    """The inverse of that, for kernels that are wide enough to have next to nothing of the pattern."""
    sharper = np.maximum(2 * kernels - without_pattern(kernels), 0)
    return np.asarray(sharper / sharper.sum(axis=(-2, -1), keepdims=True))


def sampling_of(data: Measurement) -> Flags | None:
    """Of a mosaic: where each colour was sampled. None if the pixels have all of them."""
    if len(data.observed) == 1 or data.known is None or data.known.all(axis=0).any():
        return None
    sampling = np.zeros(data.observed.shape, bool)
    for row, column in np.ndindex(2, 2):
        sites = np.s_[:, row::2, column::2]
        sampling[sites] = data.known[sites].any(axis=(1, 2), keepdims=True)
    return sampling


def brightness(targets: Floats, precisions: Floats, sampling: Flags | None) -> tuple[Floats, Floats]:
    """Of all the channels, with its precision."""
    variances = 1 / np.maximum(precisions, 1e-20)
    if sampling is None:
        seen, variance = targets.mean(axis=0), variances.mean(axis=0) / len(targets)
    else:
        seen, variance = without_pattern((targets * sampling).sum(axis=0)), (variances * sampling).sum(axis=0)
        for axis in (0, 1):
            variance = ndimage.correlate1d(variance, [0.25, 0.5, 0.25], axis, mode="mirror")
    return seen, (variance < 1e15) / variance


def own_psf(psf: PsfModel, stars: Sources, target: Floats, weights: Floats) -> PsfModel:
    """Lenses and the air spread and shift each colour in their own way. This stretches `psf` to fit one."""
    chosen = np.flatnonzero(~stars.is_saturated)
    bright = chosen[np.argsort(stars.significance[chosen])[-BRIGHTEST:]]
    if len(bright) < 3 or psf.is_undersampled:
        return psf
    own, stretch, shift = psf, np.eye(2), np.zeros(2)
    for _ in range(PASSES):
        some = stars[bright]
        amounts, covariance, _ = Fitter(own).linearised(some, target - own.light(stars), weights)
        # Of the place and the spread: each star's change, and its precision.
        fluxes = np.maximum(some.fluxes + amounts[:, 0], some.fluxes / 100)[:, None]
        changes, precisions = amounts[:, 1:] / fluxes, fluxes**2 / np.diagonal(covariance, 0, 1, 2)[:, 1:]
        step = np.quantile(changes, 0.5, axis=0, weights=np.sqrt(precisions), method="inverted_cdf")
        step *= 1 - 1 / np.maximum(step**2 * precisions.sum(axis=0) / 9, 1)  # beyond three errors
        if not step.any():
            break
        spread = np.clip(step[[[2, 4], [4, 3]]] / own.sigma**2, -0.5, 0.5)
        stretch, shift = (np.eye(2) + spread / 2) @ stretch, shift + np.clip(step[:2], -own.sigma, own.sigma)
        own = psf.filtered(lambda kernel: _stretched(kernel, stretch, shift))  # noqa: B023
        stars = stars.but(bright, replace(some, fluxes=fluxes[:, 0]))
    return own


def _stretched(kernel: Floats, stretch: Floats, shift: Floats) -> Floats:
    inverse, middle = np.linalg.inv(stretch), np.array(kernel.shape) // 2
    moved = ndimage.affine_transform(
        kernel, inverse, middle - inverse @ (middle + shift), order=5, mode="constant"
    )
    return np.asarray(moved / moved.sum())
