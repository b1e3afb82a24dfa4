"""Whether a picture is one of points and round glows, or one of edges and ridges."""

import numpy as np
from scipy import ndimage

from tvrestore.methods.points.method import FINEST, PointsSettings, Sky
from tvrestore.methods.points.stars import detail
from tvrestore.model.problem import Problem
from tvrestore.operators import kernels

MOSTLY, PARTLY = 0.5, 0.1  # shares of the detail. Planets and lone galaxies leave points next to none.
ROUND = 0.25  # galaxies and beads are at 0.3 or more; limbs, filaments and print at 0.2 or less
SURE = 4.0  # errors, from which a curvature is not the noise's


def is_sky(problem: Problem) -> bool:
    """Points must explain most of the detail, or some of it where the rest is round too."""
    sky = Sky(problem, len(problem.observed) // 2)
    share = _explained(sky)
    return share > MOSTLY or (share > PARTLY and _roundness(sky) > ROUND)


def _explained(sky: Sky) -> float:
    """The share of the image's detail, over that of its noise, which a few points account for."""
    sky.add_stars(2 * PointsSettings.detect, 1, np.ones(sky.seen.shape, bool))
    if not len(sky.stars.fluxes):
        return 0.0
    before, after = (
        float(np.maximum(np.abs(detail(sky.lens, image, sky.weights)) - 3, 0).sum())
        for image in (sky.seen, sky.seen - sky.of_stars)
    )
    return 1 - after / before if before else 0.0


def _roundness(sky: Sky) -> float:
    """The lesser curvature of the light over the greater, where that is strong: 0 along an edge."""
    sigma = max(sky.lens.width, FINEST) / kernels.FWHM
    down, across, skew = (-ndimage.gaussian_filter(sky.seen, sigma, at) for at in ((2, 0), (0, 2), (1, 1)))
    middle, half = (down + across) / 2, np.hypot((down - across) / 2, skew)
    error = np.sqrt(3 / (16 * np.pi) / (sky.weights + 1e-9)) / sigma**3
    say = np.maximum(middle + half - SURE * error, 0) ** 2
    ratios = np.clip((middle - half) / np.maximum(middle + half, 1e-9), 0, 1)
    return float(np.sum(say * ratios) / max(say.sum(), 1e-30))
