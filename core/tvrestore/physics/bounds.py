"""What is known as an inequality: clipped pixels, and the level of a sky."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from tvrestore.arrays import Floats
from tvrestore.physics.operator import Operator

LEAST_CURVATURE = 0.1  # a bound that is not touched still damps a pixel this much, or it would swing
TAIL_SHARE = 0.5  # a Cauchy tail falls as 1 / r where its density falls as 1 / r^2
SIGNIFICANT = 4.5  # sigmas, which Gaussian noise passes at 3 pixels in a million


@dataclass(frozen=True)
class Bound:
    """Pixels that were clipped at `level`. The likelihood of each is a tail of the noise."""

    at: NDArray[np.intp]
    level: float
    deviation: Floats | np.float32
    """Signed: positive towards the inside of the range."""
    heavy: bool

    def parabola(self, predicted: Floats, variance: float = 1.0) -> tuple[Floats, Floats | float]:
        """The centre and the curvature of the parabola that matches the likelihood at `predicted`."""
        deviation = self.deviation * np.float32(variance**0.5)
        inside = (predicted - self.level) / deviation
        if self.heavy:
            return np.where(inside > 0, self.level, predicted), TAIL_SHARE
        slope = np.float32((2 / np.pi) ** 0.5) / special.erfcx(np.maximum(inside, -8) / np.float32(2**0.5))
        curvature = np.where(inside > 8, 1, np.clip(slope * (slope - inside), LEAST_CURVATURE, 1))
        return predicted - deviation * slope / curvature, curvature

    def penalty(self, predicted: Floats, unclipped: Floats) -> Floats:
        inside = (predicted - self.level) / self.deviation
        return np.where(inside > 0, TAIL_SHARE * unclipped, 0) if self.heavy else -special.log_ndtr(-inside)


def clipping_bias(mean: Floats) -> Floats:
    """By how much noise that was cut off at zero has raised this mean. Both are in its deviations."""
    light = np.linspace(0, SIGNIFICANT, 46)
    bias = np.exp(-(light**2) / 2) / np.sqrt(2 * np.pi) - light * special.ndtr(-light)
    found, is_near = np.zeros_like(mean), mean < SIGNIFICANT
    found[is_near] = np.interp(mean[is_near], light + bias, bias)
    return found


def sky_floor(
    observed: Floats, blur: Operator, sky: float, physical: Floats | np.float32 | None
) -> Floats | np.float32:
    """The sky as a lower bound, lifted for a kernel's width round any place where the data are darker.

    All is in sigmas of the noise. `physical` is the bound that holds everywhere, if there is one.
    """
    lowest = np.float32(-np.inf if physical is None else physical)
    floor = np.maximum(np.float32(sky), lowest)
    side = 5
    dark = ndimage.uniform_filter(observed, side, axes=(-2, -1)) < floor - SIGNIFICANT / side
    if floor == lowest or not dark.any():
        return np.float32(floor)
    widths = [reach.stop - reach.start - n + side for reach, n in zip(blur.reach, blur.extent, strict=True)]
    return np.where(ndimage.maximum_filter(dark, (1, *widths)), lowest, floor)
