"""One measurement of the scene: the only data term. A method takes its value, slope or proximal map.

The noise is the sum of a white part, which the model describes pixel by pixel, and a stationary coloured
part. Where the noise's level drifts over the frame, `value` and `proximal` are multiplied by the local
variance. That leaves the data uniform, and the prior takes the factor (`emphasis`).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tvrestore import fitted
from tvrestore.arrays import Flags, Floats
from tvrestore.model import mismatch
from tvrestore.model.bounds import Bound
from tvrestore.model.noise.base import Noise, Proximal
from tvrestore.model.operator import Operator
from tvrestore.model.scene import Scene
from tvrestore.operators import bands
from tvrestore.operators.colour import from_opponent, to_opponent

FARTHEST = 1e6  # sigmas; a value further out is no different as an outlier, and would overflow float32


@dataclass(frozen=True, eq=False)
class Exposure:
    """Its fields are in fractions of full scale. All that is derived from them is float32, in units of the
    noise's deviation above `offset`, and covers the operator's window unless it says otherwise.
    """

    observed: Floats
    """`(channels, *space)`: one channel, or three for colour. A missing pixel holds a finite guess."""
    operator: Operator
    noise: Noise
    scene: Scene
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

    @cached_property
    def unit(self) -> float:
        """The deviation of the noise at a typical pixel."""
        return self.noise.deviation(self.scene.typical)

    @property
    def offset(self) -> float:
        return self.scene.dark if self.noise.additive else 0.0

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
    def shares(self) -> Floats:
        """The share of a measurement that each pixel counts for."""
        _, spared = self._guessed
        shares = np.full(self.observed.shape, 1 / self.noise.information, np.float32)
        for factor in (spared, self.weights):
            shares *= 1 if factor is None else factor
        if self.psf_error and not self.operator.is_identity:
            shares /= 1 + mismatch.variance(self)
        return shares

    @cached_property
    def bounds(self) -> list[Bound]:
        scene, (_, spared), bounds = self.scene, self._guessed, []
        for level, is_clipped, inward in (
            (scene.low, scene.clipped_low, 1),
            (scene.high, scene.clipped_high, -1),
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
        return mismatch.ringing(self) if self.psf_error and not self.operator.is_identity else None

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
        return is_plain and bool((self.shares == 1).all())

    def deviation(self, light: Floats) -> Floats | np.float32:
        """Of the noise, where the scene is locally this bright. If that is no matter: `drift`, or 1."""
        if self.noise.additive:
            return np.float32(1) if self.drift is None else self.drift
        return np.asarray(np.maximum(self.likelihood.deviations(light), np.float32(fitted.DIMMEST)))

    def targets(self, predicted: Floats, variance: float = 1.0) -> tuple[Floats, Floats]:
        """What each pixel is drawn towards, and the share of a measurement that it counts for."""
        if not self.bounds:
            return self.measured, self.shares
        target, shares = self.measured.copy(), self.shares.copy()
        for bound in self.bounds:
            target.ravel()[bound.at], share = bound.parabola(predicted.flat[bound.at], variance)
            shares.ravel()[bound.at] *= share
        return target, shares

    def parabola(self, predicted: Floats) -> tuple[Floats, Floats]:
        """For least squares: each pixel's target and precision, which give the likelihood's own slope."""
        target, shares = self.targets(predicted)
        if not self.noise.additive:
            shares = shares / self.deviation(predicted) ** 2
        elif not self.noise.quadratic:
            shares = shares * self.likelihood.precision(predicted, target)
        return target, shares if self.level is None else shares / self.level**2

    def slope(self, predicted: Floats) -> tuple[Floats, Floats]:
        """Of the likelihood, with the precision of each pixel."""
        (target, precision), blur = self.parabola(predicted), self.operator
        slope = predicted - target
        if self.power is None:
            slope *= precision
            return slope, precision
        root = np.sqrt(precision)
        whitened = blur.invert(blur.transform(to_opponent(blur.embed(slope * root))) / self.power)
        return root * from_opponent(blur.crop(whitened)), precision

    def proximal(self, predicted: Floats, penalty: Floats | np.float32) -> Proximal:
        """Of the white part over `penalty`, on the domain, and linearised at `predicted` if need be."""
        target, shares = map(self.operator.embed, self.targets(self.operator.crop(predicted), self.white))
        return self.likelihood.proximal(predicted, target, shares / (penalty * np.float32(self.white)))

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
            (target, shares), blur = self.targets(predicted), self.operator
            residual = blur.transform(to_opponent(blur.embed((predicted - target) * np.sqrt(shares))))
            squares = (residual.real**2 + residual.imag**2) / self.power
            mirrored = squares[..., 1 : (blur.shape[-1] + 1) // 2]  # which a real transform leaves out
            return (
                float((squares.sum(dtype=np.float64) + mirrored.sum(dtype=np.float64)) / np.prod(blur.shape))
                / 2
            )
        penalties = self.likelihood.penalty(predicted, self.measured)
        for bound in self.bounds:
            penalties.flat[bound.at] = bound.penalty(predicted.flat[bound.at], penalties.flat[bound.at])
        return float(np.sum(penalties * self.shares, dtype=np.float64))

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
    def _guessed(self) -> tuple[Floats, Flags | None]:
        return self.noise.first_guess(self.observed, self.known, self.scene.low, self.scene.high)
