"""`points` as a method. The scene has two layers: compact sources, and extended light.

Sources are found and fitted in rounds, each step with the extended light under them solved for beside them.
Then `learned` draws that light from what they leave. Points have no width, so the result is shown through a
narrow Gaussian (Magain, Courbin and Sohy, 1998).
Its weight is the strength for the extended layer.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Literal, Self

import numpy as np
from scipy import ndimage

from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.methods.learned.method import LEARNED
from tvrestore.methods.method import PLANES, Feature, Method
from tvrestore.methods.points.field import Field
from tvrestore.methods.points.photometry import Photometry
from tvrestore.methods.points.psf_model import PsfModel
from tvrestore.methods.points.remainder import Remainder, remainder
from tvrestore.operators import kernels
from tvrestore.physics.points import Points
from tvrestore.physics.problem import Problem
from tvrestore.physics.settings import Settings, setting
from tvrestore.solvers.driver import Iterate

FINEST = 2.0  # the narrowest Gaussian that pixels can sample, as its FWHM
ROUNDS = 5  # of looking for sources, at most


@dataclass(frozen=True)
class PointsSettings(Settings):
    detect: float = setting("how many errors a peak must stand out by, to become a point", 4.5, least=1)


@dataclass(frozen=True, kw_only=True)
class Layered(Iterate):
    """An iterate that can be taken apart."""

    points: Callable[[], Points]
    stars: Callable[[], Floats]
    """The points' share of the image."""


def iterate(problem: Problem, weight: float, settings: PointsSettings) -> Iterator[Iterate]:
    field = Field(problem.data, settings.detect)
    for _ in range(0 if problem.data.operator.is_identity else ROUNDS):
        if not field.grow():
            break
        yield _early(problem, field)
    field.prune()
    photometry = Photometry.of(field)
    rest = remainder(problem, field, photometry.light)
    for step in itertools.islice(LEARNED(rest.problem, weight), LEARNED.max_iter):
        yield _layered(problem, step, cache(partial(_Layers.of, photometry, rest, step)))
        if step.may_stop and step.change < LEARNED.tol:
            return


def _early(problem: Problem, field: Field) -> Iterate:
    """For whoever looks before there is an extended layer."""
    rough = Iterate(cache(lambda: problem.restored(field.rough_background())), 1.0, may_stop=False)
    return _layered(problem, rough, cache(lambda: _Layers(it := Photometry.of(field), it)))


@dataclass(frozen=True)
class _Layers:
    """All the light that the extended layer's own iterate lacks. Pictures are in fractions of full scale."""

    fitted: Photometry
    drawn: Photometry
    """With the light that points were excused for missing."""
    halos: Floats | float = 0.0
    """What stars that are wider than the PSF missed."""
    smooth: Floats | float = 0.0

    @classmethod
    def of(cls, photometry: Photometry, rest: Remainder, extended: Iterate) -> Self:
        missed, is_wide = rest.missed(predicted := _seen(extended)), ~photometry.is_point
        stars, others = (
            photometry.share_of(is_wide & it) for it in (photometry.is_star, ~photometry.is_star)
        )
        drawn = photometry.with_light(offered := missed * (1 - stars - others))
        declined = offered - photometry.field.data.unit * (drawn.light - photometry.light)
        smooth = rest.smoothed(missed * others, 1) + rest.lacking(predicted, declined)
        smooth += _across_the_edge(photometry.field.colour_psf, extended.picture(), predicted)
        return cls(photometry, drawn, rest.smoothed(missed * stars, 1), smooth)


def _across_the_edge(psf: PsfModel, image: Floats, predicted: Floats) -> Floats:
    """What came in from outside the frame, less what left it. With that, the frame keeps its own light."""
    blur, level = psf.blur, np.median(image[:, ::3, ::3], axis=(1, 2), keepdims=True)
    inside = (image - level).astype(np.float32)
    return np.asarray(
        predicted - level - blur.forward(blur.embed(inside)) - (1 - blur.crop(psf.recorded)) * inside
    )


def _layered(problem: Problem, extended: Iterate, layers: Callable[[], _Layers]) -> Layered:
    resolution = problem.resolution or FINEST

    @cache
    def stars() -> Floats:
        return layers().drawn.drawn(resolution, stars=True) + layers().halos

    def image() -> Floats:
        mode: Literal["wrap", "reflect"] = "wrap" if problem.periodic else "reflect"
        shown = ndimage.gaussian_filter(extended.picture(), resolution / kernels.FWHM, mode=mode, axes=(1, 2))
        return np.asarray(shown + layers().smooth + layers().drawn.drawn(resolution, stars=False) + stars())

    def predicted() -> Floats:
        own = layers()
        return np.asarray(_seen(extended) + own.smooth + own.halos + problem.data.unit * own.fitted.light)

    return Layered(
        image,
        extended.change,
        problem.misfit(predicted),
        may_stop=extended.may_stop,
        predicted=predicted,
        points=lambda: layers().fitted.points(),
        stars=stars,
    )


def _seen(extended: Iterate) -> Floats:
    return extended.predicted() if extended.predicted else extended.picture()


POINTS = Method(
    "points",
    "Stars, beads or molecules on extended light, with their fluxes kept",
    PointsSettings,
    iterate,
    supports=PLANES - {Feature.JOINT},
    assumptions=("defects", "tracks", "bounds", "psf_error", "uneven", "sky"),
    assumes=lambda noise: {"psf_error": fitted.SKY.psf_error, "tracks": True},
    max_iter=ROUNDS + LEARNED.max_iter,
    tol=LEARNED.tol,
    usual_steps=ROUNDS // 2 + LEARNED.usual_steps,
    bytes_per_pixel=LEARNED.bytes_per_pixel + 140,
    reach=LEARNED.reach,
    largest=LEARNED.largest,
    is_trained=lambda _weight, _settings: True,
    linear_light=True,
    finest=FINEST,
)
