"""The data term: a noise model's likelihood over the pixels that were measured."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage, special

from tvrestore.arrays import Floats
from tvrestore.noise.base import Proximal
from tvrestore.noise.start import first_guess
from tvrestore.operators.convolution import Blur
from tvrestore.solvers.base import Problem
from tvrestore.solvers.settings import Settings, setting

LEAST_CURVATURE = 0.1  # a bound that is not touched still damps a pixel this much, or it would swing
TAIL_PULL = 0.5  # a Cauchy tail falls as 1 / r where its density falls as 1 / r^2
# Calming trades ripples against faint texture. Chosen to clear the clock sample's ripples at the least cost
# to the fitting pictures under exact kernels.
CALM_WIDTH = 1.5  # pixels over which the noise is averaged before flatness is judged
CALM_POWER = 4.0  # times what noise leaves: flat, up to about here
CALM_ONSET = 4.5  # sigmas by which the kernel's error misplaces the strongest edge, for a doubled weight
MOST_CALMING = 8.0
FARTHEST = 1e6  # sigmas; a value further out is no different as an outlier, and would overflow float32


@dataclass(frozen=True)
class FidelitySettings(Settings):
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
        "with a PSF, nothing lies below a level background, if the picture has one",
        rule="on, but off for tv",
        kind=bool,
    )

    def for_problem(self, problem: Problem) -> Self:
        soften = problem.noise.usual_softening(problem.survey.typical)
        return self.with_defaults(soften=soften, psf_error=problem.kernel_error, sky=True)


class Fidelity:
    """Works on the whole domain, in float32, in units of the noise's deviation above `offset`."""

    def __init__(self, problem: Problem, blur: Blur, settings: FidelitySettings) -> None:
        survey, settings = problem.survey, settings.for_problem(problem)
        self.unit = problem.sigma
        self.offset = survey.dark if problem.noise.additive else 0.0
        self.noise = problem.noise.softened(settings.soften).in_units(self.unit)
        floors = [0.0] if problem.positive else []
        if settings.sky and survey.sky is not None and not blur.is_identity:
            floors.append(survey.sky)
        self.floor = np.float32((max(floors) - self.offset) / self.unit) if floors else None

        guess, known = first_guess(problem.observed, problem.known, problem.noise, survey.low, survey.high)
        observed = self._reduced(problem.observed)
        self.start = blur.extend(observed if guess is problem.observed else self._reduced(guess))
        self.observed = blur.embed(observed)
        known = np.ones(guess.shape, bool) if known is None else known
        self._blur, self._known, self._information = blur, known, problem.noise.information
        self._psf_error = 0.0 if blur.is_identity else settings.psf_error
        # On a sky the faint things matter, and the floor already stops ripples.
        self._span = survey.span / self.unit if survey.sky is None else 0.0

        ends = [(survey.low, 1, survey.clipped_low), (survey.high, -1, survey.clipped_high)]
        self.bounds: list[_Bound] = []
        self.limits = [-np.inf, np.inf]
        for side, (level, inward, clipped) in enumerate(ends):
            deviation = problem.noise.deviation(level) / self.unit
            if settings.bounds and clipped and problem.noise.clips(level):
                at = np.flatnonzero(blur.embed(((problem.observed == level) & known).astype(np.float32)))
                self.bounds.append(_Bound(at, (level - self.offset) / self.unit, inward * deviation))
                # Without blur nothing tells how far past the bound the scene lies.
                self.limits[side] = level if blur.is_identity else self.limits[side]
        self.limits = [max([limit, *floors]) for limit in self.limits]
        self.is_uniform = self.noise.quadratic and not (self.bounds or self._psf_error) and bool(known.all())
        self.is_fixed = self.noise.exact_proximal and not self.bounds

    @cached_property
    def measured(self) -> Floats:
        """The share of a measurement that each pixel of the domain counts for."""
        measured = self._blur.embed(self._known * np.float32(1 / self._information))
        if self._psf_error:
            measured /= 1 + np.float32(self._psf_error**2) * self._exposure(self.start)
        return measured

    @cached_property
    def calming(self) -> Floats | None:
        """A factor for the prior's weight, above 1 where the data are flat for a kernel's width around.

        What an inexact kernel cannot explain at an edge spreads as ripples that the blur would hide. The data
        cannot object to those, so the prior must (after Shan, Jia and Agarwala, 2008).
        """
        gain = min(self._psf_error * self._span / CALM_ONSET, MOST_CALMING**0.25) ** 4
        if gain < 0.05:
            return None
        blur = self._blur
        smooth = ndimage.gaussian_filter(self.start.mean(axis=0, keepdims=True), CALM_WIDTH, axes=(-2, -1))
        of_noise = 1 / (4 * np.pi * CALM_WIDTH**2 * len(self.start))
        restless = blur.extend(blur.crop(self._exposure(smooth))) / np.float32(CALM_POWER * of_noise)
        return np.asarray(1 + np.float32(gain) / (1 + np.minimum(restless, 1e6) ** 2))

    def restored(self, image: Floats) -> Floats:
        """An image in these units, as fractions of full scale."""
        fractions: Floats = np.multiply(image, self.unit, dtype=np.float64)
        fractions += self.offset
        return (
            np.clip(fractions, *self.limits, out=fractions) if np.isfinite(self.limits).any() else fractions
        )

    def proximal(self, predicted: Floats, penalty: float) -> Proximal:
        """The proximal map of the data term over `penalty`, linearised at `predicted` where it must be."""
        target, trust = self.targets(predicted)
        return self.noise.proximal(predicted, target, trust / np.float32(penalty))

    def targets(self, predicted: Floats) -> tuple[Floats, Floats]:
        """What each pixel is pulled towards, and the share of a measurement that it counts for.

        A clipped pixel's likelihood is a tail of the noise. It is replaced by the parabola with the same
        slope and curvature at `predicted`.
        """
        if not self.bounds:
            return self.observed, self.measured
        target, trust = self.observed.copy(), self.measured.copy()
        for bound in self.bounds:
            near = predicted.ravel()[bound.at]
            inside = (near - bound.level) / bound.deviation
            if self.noise.outliers:
                target.ravel()[bound.at] = np.where(inside > 0, bound.level, near)
                trust.ravel()[bound.at] *= TAIL_PULL
                continue
            slope = np.sqrt(2 / np.pi, dtype=np.float32) / special.erfcx(
                np.maximum(inside, -8) / np.float32(2**0.5)
            )
            curvature = np.where(inside > 8, 1, np.clip(slope * (slope - inside), LEAST_CURVATURE, 1))
            target.ravel()[bound.at] = near - bound.deviation * slope / curvature
            trust.ravel()[bound.at] *= curvature
        return target, trust

    def value(self, predicted: Floats) -> float:
        penalties = self.noise.penalty(predicted, self.observed)
        if self.is_uniform:
            return float(self._blur.crop(penalties).sum(dtype=np.float64)) / self._information
        for bound in self.bounds:
            inside = (predicted.ravel()[bound.at] - bound.level) / bound.deviation
            within = np.where(inside > 0, TAIL_PULL * penalties.ravel()[bound.at], 0)
            penalties.ravel()[bound.at] = within if self.noise.outliers else -special.log_ndtr(-inside)
        return float(np.sum(penalties * self.measured, dtype=np.float64))

    def _exposure(self, image: Floats) -> Floats:
        """What a wrong kernel can get wrong: the local power of what it takes out, over the noise's."""
        blur = self._blur
        taken = image - blur.convolve(image)
        # The margin only holds a guess, whose seams are not the scene's.
        power = np.maximum(blur.convolve(blur.embed(blur.crop(taken) ** 2)), 0)
        if self.noise.additive:
            return power
        return power * np.minimum(self.noise.precision(image, image), 1)

    def _reduced(self, image: Floats) -> Floats:
        reduced = np.empty(image.shape, np.float32)
        np.divide(image - self.offset, self.unit, out=reduced)
        return np.clip(reduced, -FARTHEST, FARTHEST) if self.noise.outliers else reduced


@dataclass(frozen=True)
class _Bound:
    at: np.typing.NDArray[np.intp]
    level: float
    deviation: float
    """Signed: positive towards the inside of the range."""
