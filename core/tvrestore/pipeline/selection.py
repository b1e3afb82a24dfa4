"""What `method=auto` stands for. It goes by the kind of problem, and tries nothing out."""

from typing import Any

from tvrestore.estimate.channel import Estimate
from tvrestore.methods.method import Method
from tvrestore.methods.table import METHODS
from tvrestore.physics.noise import Gaussian

REGION = 384  # pixels on a side, from the middle, in which points are told from edges
SKEWED = 1.0  # how much further the light reaches above its mean than below it, in a field of points


def chosen(estimate: Estimate) -> Method[Any]:
    return estimate.specified.method or METHODS[_suited(estimate)]


def _suited(estimate: Estimate) -> str:
    has_light_tails = estimate.noise_model.noise.kinds == Gaussian.kinds
    if len(estimate.source.extent) == 2:
        return "points" if has_light_tails and _has_points(estimate) else "learned"
    if estimate.psf is None:
        return "learned" if has_light_tails else "adaptive"
    return "emission" if has_light_tails and estimate.options.positive is not False else "adaptive"


def _has_points(estimate: Estimate) -> bool:
    psf, stats = estimate.psf, estimate.stats
    if psf is None or stats.high - stats.typical <= (1 + SKEWED) * (stats.typical - stats.dark):
        return False
    from tvrestore.methods.points.recognition import is_sky

    return psf.from_points or is_sky(estimate.probe(estimate.forward(METHODS["points"]), REGION))
