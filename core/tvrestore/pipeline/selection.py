"""What `method=auto` stands for. It goes by the kind of problem, and tries nothing out."""

from typing import Any

from tvrestore.estimate.channel import Estimate
from tvrestore.methods.method import Method
from tvrestore.methods.points.recognition import is_sky
from tvrestore.methods.table import ADAPTIVE, EMISSION, LEARNED, POINTS
from tvrestore.physics.noise import Gaussian

REGION = 384  # pixels on a side, from the middle, on which priors are compared
SKEWED = 1.0  # how much further the light reaches above its mean than below it, in a field of points


def chosen(estimate: Estimate) -> Method[Any]:
    if estimate.specified.method:
        return estimate.specified.method
    psf, stats = estimate.psf, estimate.stats

    def suits(method: Method[Any]) -> bool:
        is_plain = estimate.noise_model.noise.kinds == Gaussian.kinds and psf is not None
        return is_plain and estimate.specified.settings.keys() <= method.described().keys()

    if len(estimate.source.extent) == 3:
        if psf is None:
            return LEARNED if estimate.noise_model.noise.kinds == Gaussian.kinds else ADAPTIVE
        return EMISSION if suits(EMISSION) and estimate.options.positive is not False else ADAPTIVE
    if not suits(POINTS) or stats.high - stats.typical <= (1 + SKEWED) * (stats.typical - stats.dark):
        return LEARNED
    is_points = (psf and psf.from_points) or is_sky(estimate.probe(estimate.forward(POINTS), REGION))
    return POINTS if is_points else LEARNED
