"""`points` as a method. The scene is points, plus extended light, plus a background.

Each round looks for new points in what the others leave, and then fits the extended light with every point's
flux and place solved for beside it. Points have no width, so the result is shown through a narrow Gaussian
(Magain, Courbin and Sohy, 1998). It is a poor choice for planets and photographs, which have edges.
Its weight multiplies the penalty on the extended light.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from tvrestore import fitted
from tvrestore.arrays import Flags, Floats
from tvrestore.methods.method import PLANES, Method
from tvrestore.methods.points.glow import Glow
from tvrestore.methods.points.stars import Fit, Lens, Stars, detail, find
from tvrestore.model.problem import Problem
from tvrestore.model.settings import Settings, setting
from tvrestore.operators import kernels, stamps
from tvrestore.solvers.driver import Iterate

FINEST = 2.0  # the narrowest Gaussian that pixels can sample, as its FWHM
ROUNDS = 8
GLOW_STEPS = 25
MOST_SHARED = 3.0  # times white noise, at the PSF's size. A residual beyond that is misfit, not noise.
GAP = 16  # pixels between opposite edges, so that their backgrounds may differ


@dataclass(frozen=True)
class PointsSettings(Settings):
    detect: float = setting("how many errors a peak must stand out by, to become a point", 4.5, least=1)


class Sky:
    """One channel, in the data's units above its median."""

    def __init__(self, problem: Problem, channel: int) -> None:
        data, own = problem.laid_out(gap=GAP).data, slice(channel, channel + 1)
        weights = None if data.weights is None else np.broadcast_to(data.weights, data.observed.shape)[own]
        # The points tell where a wrong PSF errs better than the data do.
        self.doubt = np.float32(data.psf_error)
        self.data = replace(data, observed=data.observed[own], weights=weights, psf_error=0.0)
        kernel = np.ones((1, 1)) if problem.kernel is None else problem.kernel
        self.lens = Lens(data.operator, kernel, data.operator.variation)
        self.median = np.median(self.data.guess[0, ::3, ::3])
        self.seen = self.data.guess[0] - self.median
        self.stars = Stars(np.zeros((0, 2)), np.zeros(0))
        self.glow = Glow(self.lens.blur, max(self.lens.width, FINEST) / kernels.FWHM)
        self.of_stars = self.of_glow = self.of_finest = np.zeros_like(self.seen)
        self.weights = self._weights(
            self.seen if data.noise.additive else ndimage.uniform_filter(self.seen, 3)
        )

    def add_stars(self, least: float, passes: int, blends: Flags) -> None:
        """The finest of the extended light may be stars that were missed, so it is looked through again."""
        for _ in range(passes):
            view = self.seen - self.of_stars - self.of_glow + self.of_finest
            found = find(self.lens, view, self._doubted(), least, blends)
            if not len(found.fluxes):
                return
            self.stars += found
            self._draw()
            if passes > 1:
                fit, left = Fit(self.lens, self.stars, self.weights), self.seen - self.of_stars - self.of_glow
                ground = ndimage.grey_opening(ndimage.uniform_filter(left, 3), (2 * self.lens.reach + 1,) * 2)
                self.stars = fit.taken(fit.step(left - ground), least / 2)
                self._draw()

    def split_blends(self, least: float) -> None:
        """Overlapping points first pass for extended light, which then fits them badly."""
        misfit = np.abs(detail(self.lens, self.seen - self.of_stars - self.of_glow, self._doubted()))
        blends = ndimage.maximum_filter(misfit > fitted.POINT_MISFIT, 2 * round(self.lens.width) + 1)
        if blends.any():
            self.glow.clear(blends)
            self.of_glow, self.of_finest = self.glow.light(), self.glow.light(slice(1))
        self.add_stars(least, 2 if blends.any() else 1, blends)

    def refit(self, least: float, weight: float) -> None:
        fit, left = Fit(self.lens, self.stars, self.weights), self.seen - self.of_stars

        def residual(light: Floats) -> Floats:
            rest = left - light
            return np.asarray(rest - fit.light(fit.step(rest, least), rest.shape))

        self.glow.fit(residual, self.weights, weight, GLOW_STEPS)
        self.of_glow, self.of_finest = self.glow.light(), self.glow.light(slice(1))
        self.stars = fit.taken(fit.step(left - self.of_glow, least), least / 2)
        self._draw()
        self._weigh(self.of_stars + self.of_glow)

    def shown(self, resolution: float) -> Floats:
        blur, sigma = self.lens.blur, resolution / kernels.FWHM
        glow = blur.invert(self.glow.spectrum() * kernels.gaussian_transfer(blur.shape, np.full(2, sigma)))
        stars = (
            stamps.gaussians(self.stars.places, sigma, math.ceil(4.5 * sigma))
            * self.stars.fluxes[:, None, None]
        )
        return self.in_fractions(blur.crop(glow) + stamps.added(stars, self.stars.places, blur.extent))

    def in_fractions(self, image: Floats) -> Floats:
        return self.data.in_fractions(image + self.median)

    def _doubted(self) -> Floats:
        """The weights, allowing for the PSF's own error."""
        return np.asarray(self.weights / (1 + self.weights * (self.doubt * self.of_stars) ** 2))

    def _draw(self) -> None:
        self.of_stars = self.lens.light(self.stars.places, self.stars.fluxes)

    def _weigh(self, light: Floats) -> None:
        """Neighbours that share noise make more of it at the PSF's size, which the residual shows."""
        weights = self._weights(light)
        left = detail(self.lens, self.seen - light, weights)[weights > 0]
        spread = float(np.median(np.abs(left))) / 0.6745 if left.size else 1.0
        self.weights = weights / np.float32(np.clip(spread, 1, MOST_SHARED) ** 2)

    def _weights(self, light: Floats) -> Floats:
        """A saturated pixel counts for nothing: its point is fitted by the wings."""
        data = self.data
        (target,), (precision,) = data.parabola((light + self.median)[None])
        self.seen = np.where(precision > 0, target - self.median, light)
        if data.scene.clipped_high and data.clipping:
            precision = precision * (data.observed[0] < data.scene.high)
        return np.asarray(precision / (1 + precision * (self.doubt / 4 * self.of_stars) ** 2), np.float32)


def iterate(problem: Problem, weight: float, settings: PointsSettings) -> Iterator[Iterate]:
    skies = [Sky(problem, channel) for channel in range(len(problem.observed))]
    previous = problem.observed

    def shown(resolution: float) -> Floats:
        return np.array([sky.shown(resolution) for sky in skies])

    for done in itertools.count(1):
        for sky in skies:
            if done == 1:
                sky.add_stars(settings.detect, 2, np.zeros(problem.extent, bool))
            elif done < ROUNDS - 1:
                sky.split_blends(settings.detect)
            sky.refit(settings.detect, weight)
        predicted = np.array([sky.in_fractions(sky.of_stars + sky.of_glow) for sky in skies])
        change, previous = problem.change(predicted, previous), predicted
        image = partial(shown, problem.resolution or FINEST)
        yield Iterate(
            image, change, problem.misfit(predicted.view), may_stop=done >= ROUNDS, predicted=predicted.view
        )


POINTS = Method(
    "points",
    "Stars, beads or molecules on smooth light, with their fluxes kept",
    PointsSettings,
    iterate,
    supports=PLANES,
    assumptions=("defects", "bounds", "psf_error", "uneven"),
    assumes=lambda noise: {"psf_error": fitted.POINT_DOUBT},
    max_iter=20,
    tol=0.2,
    usual_steps=ROUNDS,
    bytes_per_pixel=270,
    linear_light=True,
    finest=FINEST,
)
