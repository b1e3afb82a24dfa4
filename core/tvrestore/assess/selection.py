"""What `method=auto` stands for."""

from typing import Any

from tvrestore.assess.reading import Reading
from tvrestore.methods.method import Method
from tvrestore.methods.points.evidence import is_sky
from tvrestore.methods.table import ADAPTIVE, EMISSION, LEARNED, POINTS
from tvrestore.model.noise import Gaussian
from tvrestore.operators import kernels

REGION = 384  # pixels on a side, from the middle, on which priors are compared
HAZY = 0.25  # share of a PSF's light outside its core, past which ADMM is slow to gather it
SKEWED = 1.0  # how much further the light reaches above its mean than below it, in a field of points


def first_choice(reading: Reading) -> Method[Any]:
    if reading.wish.method:
        return reading.wish.method
    psf, scene = reading.psf, reading.scene

    def suits(method: Method[Any]) -> bool:
        is_plain = reading.sensor.noise.kinds == Gaussian.kinds and psf is not None
        return is_plain and reading.wish.settings.keys() <= method.described().keys()

    if len(reading.source.extent) == 3:
        is_hazy = psf is not None and kernels.haze(psf.kernel) > HAZY
        return EMISSION if is_hazy and suits(EMISSION) and reading.options.positive is not False else ADAPTIVE
    if not suits(POINTS) or scene.high - scene.typical <= (1 + SKEWED) * (scene.typical - scene.dark):
        return LEARNED
    is_points = (psf and psf.from_points) or is_sky(reading.probe(reading.instrument(POINTS), REGION))
    return POINTS if is_points else LEARNED
