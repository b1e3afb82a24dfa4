"""The data term: a noise model's likelihood, with a weight for each pixel and a spectrum.

The noise is the sum of a white part, which the model describes pixel by pixel, and a stationary coloured
part (`colouring`), which `admm` eliminates. Where the noise's level drifts over the frame, the objective is
multiplied by the local variance. That leaves the data uniform, and the prior takes the factor (`emphasis`).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage

from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.model.noise.base import Proximal
from tvrestore.model.noise.start import first_guess
from tvrestore.model.operator import Operator
from tvrestore.operators import bands
from tvrestore.operators.colour import to_opponent
from tvrestore.solvers.bounds import Bound, sky_floor
from tvrestore.solvers.problem import Problem
from tvrestore.solvers.settings import Settings, setting

FARTHEST = 1e6  # sigmas; a value further out is no different as an outlier, and would overflow float32
GLARE_WIDTH = 5  # pixels over which a light spills


@dataclass(frozen=True)
class CaptureSettings(Settings):
    """Of a method that models the capture: a level and a weight for each pixel, and its defects."""

    defects: bool = setting(
        "hot pixels, stripes and overlays, which are sharper than the PSF allows, are not sharpened",
        rule="on, but off for tv",
        kind=bool,
    )


@dataclass(frozen=True)
class DataSettings(CaptureSettings):
    bounds: bool = setting("pixels piled up at black or white are bounds, not measurements", True)
    soften: float = setting(
        "allows for the estimate's own error; 1 is the exact likelihood. It widens the core of Cauchy and "
        "Laplace noise so many times, and takes the variance of photon noise from so many pixels across",
        rule="by the noise model",
        least=1,
    )
    psf_error: float = setting(
        "the PSF's relative error: strong edges and stars are trusted less by so much, and do not ring",
        rule="by where the PSF came from",
    )
    sky: bool = setting(
        "with a PSF, nothing lies below a level background, except where the data do",
        rule="on, but off for tv",
        kind=bool,
    )

    def for_problem(self, problem: Problem) -> Self:
        soften = problem.noise.usual_softening(problem.scene.typical)
        return self.with_defaults(soften=soften, psf_error=problem.psf_error, sky=True, defects=True)


class DataTerm:
    """Works on the operator's whole domain, in float32, in units of the noise's deviation above `offset`."""

    def __init__(self, problem: Problem, blur: Operator, settings: DataSettings) -> None:
        scene, settings = problem.scene, settings.for_problem(problem)
        self._problem, self._blur = problem, blur
        self.unit = problem.sigma
        self.offset = scene.dark if problem.noise.additive else 0.0
        self.objective_unit, self.detail = problem.weight_unit * self.unit, scene.detail / self.unit
        self.noise = problem.noise.softened(settings.soften).in_units(self.unit)
        self.psf_error = 0.0 if blur.is_identity else settings.psf_error

        guess, known = first_guess(problem.observed, problem.known, problem.noise, scene.low, scene.high)
        observed = self._reduced(problem.observed)
        self.start = blur.extend(observed if guess is problem.observed else self._reduced(guess))
        self.observed = blur.embed(observed)
        self._known = np.broadcast_to(True, guess.shape) if known is None else known
        self.level = None if problem.level is None else blur.extend(problem.level)
        """The noise's deviation at each pixel, if it drifts."""

        self.limits = [0.0 if problem.positive else -np.inf, np.inf]
        self.floor: Floats | np.float32 | None = None
        if problem.positive:
            self.floor = np.nextafter(np.float32(-self.offset / self.unit), np.float32(-np.inf))
        if settings.sky and scene.sky is not None and not blur.is_identity:
            self.floor = sky_floor(self.start, blur, (scene.sky - self.offset) / self.unit, self.floor)
        self.bounds = self._bounds() if settings.bounds else []

        self.is_pointwise = blur.is_identity and problem.spectrum is None
        self.is_fixed = self.noise.exact_proximal and not self.bounds
        plain = problem.spectrum is None and problem.weights is None and (known is None or bool(known.all()))
        self.is_uniform = plain and self.noise.quadratic and not (self.bounds or self.psf_error)

    @cached_property
    def spectrum(self) -> Floats | None:
        """The noise's power, by channel and frequency. None if it is white."""
        if self._problem.spectrum is None:
            return None
        power = bands.power(self._problem.spectrum, self._blur.shape)[[0, -1, -1][: len(self.start)]]
        return power.reshape(-1, *[1] * (len(self._blur.shape) - 2), *power.shape[-2:])

    @cached_property
    def colouring(self) -> Floats | None:
        return None if self.spectrum is None else self.spectrum - np.float32(self._white)

    @cached_property
    def _white(self) -> float:
        return 1.0 if self.spectrum is None else float(self.spectrum.min())

    @cached_property
    def weights(self) -> Floats:
        """The share of a measurement that each pixel of the domain counts for."""
        share = self._known * np.float32(1 / self._problem.noise.information)
        weights = self._blur.embed(share if self._problem.weights is None else share * self._problem.weights)
        if self.psf_error:
            weights /= 1 + np.float32(self.psf_error**2) * (self._exposure(self.start) + self._glare())
        return weights

    @cached_property
    def emphasis(self) -> Floats | None:
        """The factor on the prior's weight at each pixel."""
        if self.level is None:
            return self.ringing
        return self.level**2 if self.ringing is None else self.level**2 * self.ringing

    @cached_property
    def ringing(self) -> Floats | None:
        """A factor for the prior's weight, above 1 where the data are flat for a kernel's width around.

        What an inexact kernel cannot explain at an edge spreads as ripples that the blur would hide. The data
        cannot object to those, so the prior must (after Shan, Jia and Agarwala, 2008). On a sky the faint
        things matter, and the floor already stops ripples.
        """
        scene, blur = self._problem.scene, self._blur
        width, flatness, onset, most = fitted.RINGING
        gain = min(self.psf_error * scene.span / self.unit / onset, most**0.25) ** 4
        if gain < 0.05 or scene.sky is not None:
            return None
        smooth = ndimage.gaussian_filter(self.start.mean(axis=0, keepdims=True), width, axes=(-2, -1))
        of_noise = 1 / (4 * np.pi * width**2 * len(self.start))
        restless = blur.extend(blur.crop(self._exposure(smooth))) / np.float32(flatness * of_noise)
        return np.asarray(1 + np.float32(gain) / (1 + np.minimum(restless, 1e6) ** 2))

    def deviation(self, light: Floats) -> Floats | np.float32:
        """Of the noise, where the scene is locally this bright. `light` is not read if that is no matter."""
        if self.noise.additive:
            return np.float32(1) if self.level is None else self.level
        return np.asarray(np.maximum(self.noise.deviations(light), np.float32(fitted.DIMMEST)))

    def floored(self, image: Floats) -> Floats:
        return image if self.floor is None else np.maximum(image, self.floor)

    def in_fractions(self, image: Floats) -> Floats:
        """From these units to fractions of full scale."""
        fractions: Floats = np.multiply(image, self.unit, dtype=np.float64)
        fractions += self.offset
        return fractions

    def restored(self, image: Floats) -> Floats:
        fractions = self.in_fractions(image)
        return (
            np.clip(fractions, *self.limits, out=fractions) if np.isfinite(self.limits).any() else fractions
        )

    def proximal(self, predicted: Floats, penalty: Floats | np.float32) -> Proximal:
        """The proximal map of the white part over `penalty`, linearised at `predicted` where it must be."""
        target, weights = self.targets(predicted, self._white)
        return self.noise.proximal(predicted, target, weights / (penalty * np.float32(self._white)))

    def targets(self, predicted: Floats, variance: float = 1.0) -> tuple[Floats, Floats]:
        """What each pixel is drawn towards, and the share of a measurement that it counts for."""
        if not self.bounds:
            return self.observed, self.weights
        target, weights = self.observed.copy(), self.weights.copy()
        for bound in self.bounds:
            target.ravel()[bound.at], share = bound.parabola(predicted.ravel()[bound.at], variance)
            weights.ravel()[bound.at] *= share
        return target, weights

    def expected(self, predicted: Floats) -> Floats:
        """The data, with each clipped pixel at its mean given `predicted`: for a filter that trusts all."""
        filled = self.observed.copy() if self.bounds else self.observed
        for bound in self.bounds:
            near = predicted.ravel()[bound.at]
            target, share = bound.parabola(near)
            filled.ravel()[bound.at] = near + share * (target - near)
        return filled

    def value(self, predicted: Floats) -> float:
        blur = self._blur
        if self.spectrum is not None:
            target, weights = self.targets(predicted)
            residual = blur.transform(to_opponent((predicted - target) * np.sqrt(weights)))
            return float(np.square(blur.invert(residual / np.sqrt(self.spectrum))).sum(dtype=np.float64)) / 2
        penalties = self.noise.penalty(predicted, self.observed)
        if self.is_uniform:
            return float(blur.crop(penalties).sum(dtype=np.float64)) / self._problem.noise.information
        for bound in self.bounds:
            penalties.ravel()[bound.at] = bound.penalty(
                predicted.ravel()[bound.at], penalties.ravel()[bound.at]
            )
        return float(np.sum(penalties * self.weights, dtype=np.float64))

    def _bounds(self) -> list[Bound]:
        problem, scene, bounds = self._problem, self._problem.scene, []
        for side, (level, clipped) in enumerate(
            [(scene.low, scene.clipped_low), (scene.high, scene.clipped_high)]
        ):
            if clipped and problem.noise.clips(level):
                at = np.flatnonzero(self._blur.embed((problem.observed == level) & self._known))
                deviation: Floats | np.float32 = np.float32(
                    (1 - 2 * side) * problem.noise.deviation(level) / self.unit
                )
                if self.level is not None:
                    deviation = deviation * self.level.ravel()[at % self.level.size]
                bounds.append(Bound(at, (level - self.offset) / self.unit, deviation, self.noise.outliers))
                if self._blur.is_identity:  # then nothing tells how far past the bound the scene lies
                    self.limits[side] = max(level, self.limits[0])
        return bounds

    def _exposure(self, image: Floats) -> Floats:
        """What a wrong kernel can get wrong: the local power of what it takes out, over the noise's."""
        blur = self._blur
        taken = image - blur.convolve(image)
        # The margin only holds a guess, whose seams are not the scene's.
        power = np.maximum(blur.convolve(blur.embed(blur.crop(taken) ** 2)), 0)
        if self.noise.additive:
            return power if self.level is None else power / self.level**2
        return power * np.minimum(self.noise.precision(image, image), 1)

    def _glare(self) -> Floats | np.float32:
        """The same for lights at the clipping level, which are far brighter than they look.

        White paper is as bright as it looks, and is told from a light by being bright all around.
        """
        scene, (gain, shoulder, window) = self._problem.scene, fitted.GLARE
        if not scene.clipped_high or self.noise.outliers:  # outliers clip, however dim the scene
            return np.float32(0)
        span = (scene.high - self.offset) / self.unit
        share = self.start / np.float32(span)
        top = ndimage.maximum_filter(share.max(axis=0, keepdims=True), GLARE_WIDTH, axes=(-2, -1))
        around = ndimage.uniform_filter(share.mean(axis=0, keepdims=True), round(window), axes=(-2, -1))
        error = gain * span * np.maximum(1 + (top - 1) / shoulder, 0) ** 2 * np.maximum(1 - 2 * around, 0)
        return np.asarray((error if self.level is None else error / self.level) ** 2, np.float32)

    def _reduced(self, image: Floats) -> Floats:
        reduced = np.empty(image.shape, np.float32)
        np.divide(image - self.offset, self.unit, out=reduced)
        return np.clip(reduced, -FARTHEST, FARTHEST) if self.noise.outliers else reduced
