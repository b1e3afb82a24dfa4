"""One measurement of the scene: the only data term. A method takes its value, gradient or proximal map.

The noise is the sum of a white part, which the model describes pixel by pixel, and a stationary coloured
part. Where the noise's level drifts over the frame, `value` and `proximal` are multiplied by the local
variance. That leaves the data uniform, and the prior takes the factor (`emphasis`).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from tvrestore import fitted
from tvrestore.arrays import Flags, Floats
from tvrestore.operators import bands
from tvrestore.operators.colour import from_opponent, to_opponent
from tvrestore.physics.bounds import Bound
from tvrestore.physics.mismatch import Mismatch
from tvrestore.physics.noise.base import Noise, Proximal
from tvrestore.physics.operator import Operator
from tvrestore.physics.statistics import ImageStatistics

FARTHEST = 1e6  # sigmas; a value further out is no different as an outlier, and would overflow float32


@dataclass(frozen=True, eq=False)
class Measurement:
    """Its fields are in fractions of full scale. All that is derived from them is float32, in units of the
    noise's deviation above `offset`, and covers the operator's window unless it says otherwise.
    """

    observed: Floats
    """`(channels, *space)`: one channel, or three for colour. A missing pixel holds a finite guess."""
    operator: Operator
    noise: Noise
    stats: ImageStatistics
    weights: Floats | None = None
    """Each pixel's precision, over that which the noise and `level` give it. It is 0 where one is missing."""
    level: Floats | None = None
    """`(1, *space)`: a smooth factor on the noise's deviation."""
    spectrum: Floats | None = None
    """The noise's amplitude in each band, over its deviation: a row for brightness, and one for colour."""
    psf_error: float = 0.0
    """How wrong the kernel is likely to be, as a share."""
    soften: float = 1.0
    clipping: bool = True
    """Whether pixels that pile up at the least or the greatest value are bounds."""
    smear: float = 0.0
    """With a spectrum: the noise's correlation along a row, or if negative down a column."""
    noise_error: float = 0.0
    """How wrong the noise's level is likely to be, as a logarithm."""
    quantisation: Floats | None = None
    """The amplitude in each band of what a JPEG's tables may have lost, in rows as for `spectrum`."""
    defocus: bool = False
    """Whether the scene may be out of focus, by an amount that is not known and may change."""

    @cached_property
    def unit(self) -> float:
        """The deviation of the noise at a typical pixel."""
        return self.noise.deviation(self.stats.typical)

    @property
    def offset(self) -> float:
        return self.stats.dark if self.noise.additive else 0.0

    @property
    def black(self) -> np.float32:
        """The image's least value, in the data's units."""
        return np.float32((self.stats.low - self.offset) / self.unit)

    @cached_property
    def likelihood(self) -> Noise:
        return self.noise.softened(self.soften).in_units(self.unit)

    @cached_property
    def known(self) -> Flags | None:
        """False at missing pixels. None if there are none."""
        if self.weights is None or self.weights.all():
            return None
        return np.broadcast_to(self.weights > 0, self.observed.shape)

    @cached_property
    def measured(self) -> Floats:
        return self.reduced(self.observed)

    @cached_property
    def guess(self) -> Floats:
        """The data without their outliers, roughly."""
        guess, _ = self._guessed
        return self.measured if guess is self.observed else self.reduced(guess)

    @cached_property
    def precisions(self) -> Floats:
        """Of each pixel, where that of a usual one is 1."""
        _, spared = self._guessed
        precisions = np.full(self.observed.shape, 1 / self.noise.information, np.float32)
        for factor in (spared, self.weights):
            precisions *= 1 if factor is None else factor
        if self._mismatch:
            is_lit = self.stats.clipped_high and not self.noise.outliers  # which clip, however dim the scene
            white = (self.stats.high - self.offset) / self.unit
            precisions /= 1 + self._mismatch.variance(white if is_lit and white > 1 else None)
        return precisions

    @cached_property
    def bounds(self) -> list[Bound]:
        stats, (_, spared), bounds = self.stats, self._guessed, []
        for level, is_clipped, inward in (
            (stats.low, stats.clipped_low, 1),
            (stats.high, stats.clipped_high, -1),
        ):
            if self.clipping and is_clipped and self.noise.clips(level):
                at = np.flatnonzero((self.observed == level) & (True if spared is None else spared))
                deviation: Floats | np.float32 = np.float32(inward * self.noise.deviation(level) / self.unit)
                if self.level is not None:
                    deviation = deviation * self.level.ravel()[at % self.level.size]
                bounds.append(Bound(at, (level - self.offset) / self.unit, deviation, self.noise.outliers))
        return bounds

    @cached_property
    def power(self) -> Floats | None:
        """The noise's, by channel and by frequency of the domain. None if it is white."""
        if self.spectrum is None:
            return None
        shape = self.operator.shape
        power = bands.power(self.spectrum, shape)[[0, -1, -1][: len(self.observed)]]
        power *= bands.smeared(self.smear, shape)
        return power.reshape(-1, *[1] * (len(shape) - 2), *power.shape[-2:])

    @cached_property
    def white(self) -> float:
        """The variance of the noise's white part."""
        return 1.0 if self.power is None else float(self.power.min())

    @cached_property
    def drift(self) -> Floats | None:
        """`level` on the domain."""
        return None if self.level is None else self.operator.extend(self.level)

    @cached_property
    def ringing(self) -> Floats | None:
        """On a sky the faint things matter, and the floor already stops ripples."""
        if not self._mismatch or self.stats.sky is not None:
            return None
        return self._mismatch.ringing(self.stats.span / self.unit)

    @cached_property
    def emphasis(self) -> Floats | None:
        """The factor on the prior's weight at each pixel of the domain."""
        if self.drift is None:
            return self.ringing
        return self.drift**2 if self.ringing is None else self.drift**2 * self.ringing

    @property
    def is_pointwise(self) -> bool:
        return self.operator.is_identity and self.spectrum is None

    @cached_property
    def is_uniform(self) -> bool:
        """Whether `value` is half the plain sum of squares."""
        is_plain = self.spectrum is None and self.noise.quadratic and not self.bounds
        return is_plain and bool((self.precisions == 1).all())

    def frame(self, at: int, axis: int = 0) -> Self:
        """One of a series, which runs along this axis of space."""
        index, extent = (slice(None),) * (axis + 1) + (at,), self.operator.extent
        return replace(
            self,
            observed=self.observed[index],
            operator=replace(self.operator, extent=extent[:axis] + extent[axis + 1 :]),
            weights=None
            if self.weights is None
            else np.broadcast_to(self.weights, self.observed.shape)[index],
            level=None if self.level is None else self.level[index],
        )

    def with_share_of_noise(self, denoised: Floats, share: float) -> Self:
        """Clipped pixels stay as they are, and so stay bounds."""
        observed = self.in_fractions(denoised + np.float32(share) * (self.guess - denoised))
        for bound in self.bounds:
            observed.flat[bound.at] = self.observed.flat[bound.at]
        return replace(self, observed=observed)

    def deviation(self, light: Floats) -> Floats | np.float32:
        """Of the noise, where the scene is locally this bright. If that is no matter: `drift`, or 1."""
        if self.noise.additive:
            return np.float32(1) if self.drift is None else self.drift
        return np.asarray(np.maximum(self.likelihood.deviations(light), np.float32(fitted.DIMMEST)))

    def targets(self, predicted: Floats, variance: float = 1.0) -> tuple[Floats, Floats]:
        """What each pixel is drawn towards, and the share of a measurement that it counts for."""
        if not self.bounds:
            return self.measured, self.precisions
        target, precisions = self.measured.copy(), self.precisions.copy()
        for bound in self.bounds:
            target.ravel()[bound.at], share = bound.parabola(predicted.flat[bound.at], variance)
            precisions.ravel()[bound.at] *= share
        return target, precisions

    def parabola(self, predicted: Floats) -> tuple[Floats, Floats]:
        """For least squares: each pixel's target and precision, which give the likelihood's own gradient."""
        target, precisions = self.targets(predicted)
        if not self.noise.additive:
            precisions = precisions / self.deviation(predicted) ** 2
        elif not self.noise.quadratic:
            precisions = precisions * self.likelihood.precision(predicted, target)
        return target, precisions if self.level is None else precisions / self.level**2

    def gradient(self, predicted: Floats) -> tuple[Floats, Floats]:
        """Of the likelihood, with the precision of each pixel."""
        (target, precision), blur = self.parabola(predicted), self.operator
        gradient = predicted - target
        if self.power is None:
            gradient *= precision
            return gradient, precision
        root = np.sqrt(precision)
        whitened = blur.invert(blur.transform(to_opponent(blur.embed(gradient * root))) / self.power)
        return root * from_opponent(blur.crop(whitened)), precision

    def proximal(self, predicted: Floats, penalty: Floats | np.float32) -> Proximal:
        """Of the white part over `penalty`, on the domain, and linearised at `predicted` if need be."""
        target, precisions = map(self.operator.embed, self.targets(self.operator.crop(predicted), self.white))
        return self.likelihood.proximal(predicted, target, precisions / (penalty * np.float32(self.white)))

    def expected(self, predicted: Floats) -> Floats:
        """The data, with each clipped pixel at its mean given `predicted`: for a filter that trusts all."""
        filled = self.measured.copy() if self.bounds else self.measured
        for bound in self.bounds:
            near = predicted.flat[bound.at]
            target, share = bound.parabola(near)
            filled.ravel()[bound.at] = near + share * (target - near)
        return filled

    def value(self, predicted: Floats) -> float:
        if self.power is not None:
            (target, precisions), blur = self.targets(predicted), self.operator
            residual = blur.transform(to_opponent(blur.embed((predicted - target) * np.sqrt(precisions))))
            squares = (residual.real**2 + residual.imag**2) / self.power
            mirrored = squares[..., 1 : (blur.shape[-1] + 1) // 2]  # which a real transform leaves out
            return (
                float((squares.sum(dtype=np.float64) + mirrored.sum(dtype=np.float64)) / np.prod(blur.shape))
                / 2
            )
        penalties = self.likelihood.penalty(predicted, self.measured)
        for bound in self.bounds:
            penalties.flat[bound.at] = bound.penalty(predicted.flat[bound.at], penalties.flat[bound.at])
        return float(np.sum(penalties * self.precisions, dtype=np.float64))

    def reduced(self, image: Floats) -> Floats:
        """From fractions of full scale to these units."""
        reduced = np.empty(image.shape, np.float32)
        np.divide(image - self.offset, self.unit, out=reduced)
        return np.clip(reduced, -FARTHEST, FARTHEST) if self.noise.outliers else reduced

    def in_fractions(self, image: Floats) -> Floats:
        fractions: Floats = np.multiply(image, self.unit, dtype=np.float64)
        fractions += self.offset
        return fractions

    @cached_property
    def _mismatch(self) -> Mismatch | None:
        if not self.psf_error or self.operator.kernel is None or self.operator.is_identity:
            return None
        precision = np.float32(1) if self.level is None else 1 / self.level**2
        if not self.noise.additive:
            precision = np.minimum(self.likelihood.precision(self.guess, self.guess), 1)
        return Mismatch(self.operator, self.psf_error, self.guess, precision)

    @cached_property
    def _guessed(self) -> tuple[Floats, Flags | None]:
        return self.noise.first_guess(self.observed, self.known, self.stats.low, self.stats.high)
