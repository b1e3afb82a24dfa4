"""What `method=auto` stands for."""

from collections.abc import Sequence
from typing import Any

from tvrestore.methods.points.evidence import is_sky
from tvrestore.methods.table import ADAPTIVE, EMISSION, LEARNED, POINTS
from tvrestore.model.noise import Gaussian
from tvrestore.model.psf.kernel import Psf
from tvrestore.operators import kernels
from tvrestore.operators.filling import fill
from tvrestore.options import Options
from tvrestore.pipeline.prepare import Channel
from tvrestore.pipeline.recipe import Recipe
from tvrestore.solvers.problem import Method

REGION = 384  # pixels on a side, from the middle, on which priors are compared
HAZY = 0.25  # share of a PSF's light outside its core, past which ADMM is slow to gather it
SKEWED = 1.0  # how much further the light reaches above its mean than below it, in a field of points


def chosen(options: Options, channels: Sequence[Channel], recipes: Sequence[Recipe]) -> Method[Any]:
    channel, recipe = channels[0], recipes[0]
    is_plain = recipe.sensor.noise.kinds == Gaussian.kinds and recipe.kernel is not None

    def suits(method: Method[Any]) -> bool:
        return is_plain and options.typed_settings.keys() <= method.settings.described().keys()

    if len(channel.source.extent) == 3:
        is_hazy = recipe.kernel is not None and kernels.haze(recipe.kernel) > HAZY
        return EMISSION if is_hazy and suits(EMISSION) and options.positive is not False else ADAPTIVE
    scene = recipe.stored
    if not suits(POINTS) or scene.high - scene.typical <= (1 + SKEWED) * (scene.typical - scene.dark):
        return LEARNED
    if isinstance(channel.psf, Psf) and channel.psf.from_points:
        return POINTS
    piece = channel.source.middle(REGION)
    values, known = piece.fractions()
    variance = None if piece.variance is None else fill(piece.variance, known)
    problem = recipe.problem(fill(values, known, scene.typical), known, variance=variance)
    return POINTS if is_sky(problem) else LEARNED
