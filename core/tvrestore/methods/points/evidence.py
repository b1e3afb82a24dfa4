"""Whether a picture is one of points and round glows, or one of edges and ridges."""

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Floats
from tvrestore.methods.points.field import Field
from tvrestore.methods.points.method import FINEST, PointsSettings
from tvrestore.methods.points.search import scores
from tvrestore.model.problem import Problem
from tvrestore.operators import kernels

MOSTLY, PARTLY = 0.5, 0.1  # shares of the detail. Planets leave compact sources next to none.
ROUND = 0.25  # galaxies and beads are at 0.3 or more; limbs, filaments and print at 0.2 or less
SURE = 4.0  # errors, from which a curvature is not the noise's


def is_sky(problem: Problem) -> bool:
    """Compact sources must explain most of the detail, or some of it where the rest is round too."""
    field = Field(problem.data, 2 * PointsSettings.detect)
    weights = field.weights
    field.admit()
    before, after = (
        float(np.maximum(np.abs(scores(field.lens, image, weights)[0]) - 3, 0).sum())
        for image in (field.seen, field.seen - field.light)
    )
    share = 1 - after / before if before else 0.0
    return share > MOSTLY or (share > PARTLY and _roundness(field, weights) > ROUND)


def _roundness(field: Field, weights: Floats) -> float:
    """The lesser curvature of the light over the greater, where that is strong: 0 along an edge."""
    sigma, seen = max(field.lens.sigma, FINEST / kernels.FWHM), field.seen - np.median(field.seen)
    down, across, skew = (-ndimage.gaussian_filter(seen, sigma, at) for at in ((2, 0), (0, 2), (1, 1)))
    middle, half = (down + across) / 2, np.hypot((down - across) / 2, skew)
    error = np.sqrt(3 / (16 * np.pi) / (weights + 1e-9)) / sigma**3
    say = np.maximum(middle + half - SURE * error, 0) ** 2
    ratios = np.clip((middle - half) / np.maximum(middle + half, 1e-9), 0, 1)
    return float(np.sum(say * ratios) / max(say.sum(), 1e-30))
