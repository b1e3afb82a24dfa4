"""All that is known of how a channel was captured. It makes a `Problem` of any plane or tile of it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy import fft

from tvrestore.arrays import Floats
from tvrestore.estimate.screening import Screened
from tvrestore.estimate.statistics import image_statistics
from tvrestore.image.sample import Sample
from tvrestore.image.source import Piece
from tvrestore.image.transfer import Domain, Transfer
from tvrestore.operators import bands, bayer
from tvrestore.physics.assumptions import Assumptions
from tvrestore.physics.measurement import Measurement
from tvrestore.physics.noise import Gaussian, Noise
from tvrestore.physics.noise.model import NoiseModel, smoothed
from tvrestore.physics.operator import Operator, Variation, wrapped
from tvrestore.physics.problem import Problem
from tvrestore.physics.statistics import ImageStatistics

LEAST_LEVEL = 0.08  # of the usual deviation: the solvers' penalties suit a level that stays within this


@dataclass(frozen=True)
class SolverUnits:
    """The numbers that the solver works in, and the noise and the scene as it sees them."""

    domain: Domain | None
    """None for the stored numbers."""
    noise: Noise
    stats: ImageStatistics
    spectrum: Floats | None
    drift: float | None = None
    """If the solver takes the noise as a map of levels: the deviation that is level 1."""

    @classmethod
    def of(
        cls,
        sample: Sample,
        noise_model: NoiseModel,
        stored: ImageStatistics,
        kernel: Floats | None,
        light: Transfer | None,
        uneven: bool,
    ) -> Self:
        """Light tails become Gaussian noise with a level at each pixel, wherever their own likelihood is
        lost.
        """
        noise, spectrum, drift = noise_model.noise, noise_model.spectrum, None
        domain: Domain | None = light if kernel is not None and noise.kinds == Gaussian.kinds else None
        is_white = spectrum is None
        stored = replace(stored, clipped_low=stored.clipped_low and noise.clips(stored.low))
        if kernel is None and is_white and not uneven and (stabilised := noise.stabilised(sample)):
            domain, noise = stabilised
        elif domain or noise.by_level_map or not is_white or noise_model.usual_variance or uneven:
            usual = noise_model.usual(stored.typical) / noise_model.amplitude
            usual *= float(domain.slope(np.array(stored.typical))) if isinstance(domain, Transfer) else 1
            usual = usual or sample.least_noise
            drift = None if noise.additive and not (domain or noise_model.usual_variance or uneven) else usual
            # The rules want the noise that competes with the scene: that at the frequencies which the blur
            # passes.
            factor = 1.0 if spectrum is None else bands.deviation(spectrum, _passed(kernel))
            noise, spectrum = Gaussian((usual * factor,)), None if spectrum is None else spectrum / factor
        if domain is None:
            return cls(None, noise, stored, spectrum, drift)
        low, high = domain.forward(np.array([sample.low, sample.high]))
        units = image_statistics(Sample(domain.forward(sample.values), sample.known, low, high), noise)
        units = replace(
            units,
            step=0.0,
            clipped_low=stored.clipped_low,
            clipped_high=stored.clipped_high,
            size=stored.size,
        )
        return cls(domain, noise, units, spectrum, drift)


@dataclass(frozen=True)
class ForwardModel:
    noise_model: NoiseModel
    stored: ImageStatistics
    units: SolverUnits
    assumptions: Assumptions
    screened: Callable[[Piece], Screened] = field(repr=False)
    kernel: Floats | None = None
    variation: Variation | None = None
    periodic: bool = False
    positive: bool = False
    spacing: tuple[float, ...] | None = None
    resolution: float | None = None
    quantisation: Floats | None = None
    defocus: bool = False
    recorded: float = 1.0
    mosaic: str | None = None
    """The Bayer pattern, if the scene has three colours and the data one plane."""

    @property
    def is_linear(self) -> bool:
        """Whether a transfer curve is undone."""
        return isinstance(self.units.domain, Transfer)

    def problem(self, own: Screened) -> Problem:
        holes = ~own.known & ~own.untouched
        if self.mosaic:
            measured = bayer.sampling(self.mosaic, own.stored.shape[1:])
            own = replace(own, stored=bayer.interpolated(own.stored[0], measured), known=measured & own.known)
            holes = ~own.known
        return Problem(
            self._measurement(own),
            self.positive and (self.units.domain is None or self.is_linear),
            self.assumptions.sky,
            self.spacing,
            holes if holes.any() else None,
            self.resolution,
            recorded=self.recorded,
        )

    def to_stored(self, image: Floats) -> Floats:
        if self.mosaic:
            image = bayer.mosaicked(image, self.mosaic)
            return np.minimum(image, self.stored.high) if self.kernel is None else image
        return image if self.units.domain is None else self.units.domain.inverse(image)

    def _measurement(self, seen: Screened) -> Measurement:
        stored, known, variance = seen.stored, seen.known, seen.variance
        units, domain, assumed = self.units, self.units.domain, self.assumptions
        level, weights = None, None if known.all() else known.astype(np.float32)
        if units.drift:
            level = seen.levels(self.noise_model) / units.drift
            if isinstance(domain, Transfer):
                level = level * domain.slope(smoothed(stored.mean(axis=0, keepdims=True)))
            level = np.maximum(level, LEAST_LEVEL).astype(np.float32)
            if variance is not None:
                smooth = np.exp(smoothed(np.log(level)))
                level, weights = smooth, known * (smooth / level) ** 2
        return Measurement(
            stored if domain is None else domain.forward(stored),
            Operator(self.kernel, stored.shape[1:], self.periodic, self.variation),
            units.noise,
            units.stats,
            weights,
            level,
            units.spectrum,
            assumed.psf_error,
            assumed.soften,
            assumed.bounds,
            assumed.smear,
            assumed.noise_error,
            self.quantisation if domain is None else None,
            self.defocus,
        )


def _passed(kernel: Floats | None) -> Floats | float:
    """The share of the power in each band that the blur leaves, within a plane."""
    if kernel is None:
        return 1.0
    plane = kernel.reshape(-1, *kernel.shape[-2:]).sum(axis=0)
    return bands.amplitudes(np.abs(fft.rfft2(wrapped(plane, bands.SQUARE))) ** 2, bands.SQUARE) ** 2
