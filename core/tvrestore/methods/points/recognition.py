"""Whether a picture is one of points and round glows, or one of edges and ridges. A few filters tell."""

import numpy as np
from scipy import ndimage

from tvrestore.methods.points import finding
from tvrestore.methods.points.field import Field
from tvrestore.methods.points.method import FINEST, PointsSettings
from tvrestore.methods.points.sources import Sources
from tvrestore.operators import kernels
from tvrestore.physics.problem import Problem

MOSTLY, PARTLY = 0.35, 0.015  # shares of the detail that are in starlike peaks
ROUND = 0.3  # galaxies and beads are over this; limbs, filaments and print are at 0.2 or less
SURE = 4.0  # errors, from which a score or a curvature is not the noise's
STREAK = 4.0  # a PSF's length over its width, from which any stroke looks like a star
FARTHEST = 32  # pixels that a star's stamp may reach. No telescope's PSF is larger, but a long shake is.


def is_sky(problem: Problem) -> bool:
    """Starlike peaks must hold much of the detail, or some of it where the rest is round too."""
    field = Field(problem.data, PointsSettings.detect)
    if field.psf.reach > FARTHEST or min(problem.extent) < 3:
        return False
    if kernels.spread(field.psf.kernel) > STREAK * kernels.spread(field.psf.kernel, widest=False):
        return False
    share = _share_in_peaks(field)
    return share > MOSTLY or (share > PARTLY and _roundness(field) > ROUND)


def _share_in_peaks(field: Field) -> float:
    """Those count that curve down every way at least half as fast as a star does."""
    psf, middle = field.psf, np.array([field.seen.shape]) // 2
    star = psf.light(Sources.at(middle.astype(float), np.ones(1)))
    score, own = (
        finding.scores(psf, *it)[0] for it in ((field.seen, field.weights), (star, np.ones_like(star)))
    )
    at = finding.maxima(score, 2 * field.detect)
    bends, own_bend = (
        finding.curvatures(it)[0][*where.T] / it[*where.T] for it, where in ((score, at), (own, middle))
    )
    in_peaks = score[*at[bends > own_bend / 2].T].sum() * np.abs(own).sum() / own[*middle[0]]
    return float(in_peaks / max(np.abs(score)[np.abs(score) > SURE].sum(), 1e-30))


def _roundness(field: Field) -> float:
    """The lesser curvature of the light over the greater, where that is strong: 0 along an edge."""
    sigma = max(field.psf.sigma, FINEST / kernels.FWHM)
    lesser, greater = finding.curvatures(ndimage.gaussian_filter(field.seen, sigma))
    error = np.sqrt(3 / (16 * np.pi) / (field.weights + 1e-9)) / sigma**3
    weights = np.maximum(greater - SURE * error, 0) ** 2
    return float(
        np.sum(weights * np.clip(lesser / np.maximum(greater, 1e-9), 0, 1)) / max(weights.sum(), 1e-30)
    )
