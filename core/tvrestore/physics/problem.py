"""What a method is given: a measurement of the scene, and what is known of that. It knows no method."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from tvrestore.arrays import Flags, Floats, Shape
from tvrestore.physics.bounds import sky_floor
from tvrestore.physics.measurement import Measurement
from tvrestore.physics.noise import Noise
from tvrestore.physics.statistics import ImageStatistics


@dataclass(frozen=True, eq=False)
class Problem:
    """One plane, volume or tile to restore."""

    data: Measurement
    positive: bool = False
    sky: bool = False
    """Whether the scene's level background, if it has one, is a lower bound."""
    spacing: tuple[float, ...] | None = None
    """For a volume, the step along each axis, in steps along X."""
    holes: Flags | None = None
    """Those of the missing pixels whose values are wanted."""
    resolution: float | None = None
    """The full width at half maximum of the Gaussian through which the result is wanted, in pixels."""
    recorded: float = 1.0
    """The share of the PSF that lies within the stack's depth. The result is to hold that light alone."""
    frames: slice = field(default_factory=lambda: slice(None))
    """Those of a series that are wanted. The others only help."""

    def frame(self, at: int) -> Self:
        """One of a series."""
        holes = None if self.holes is None or not self.holes[:, at].any() else self.holes[:, at]
        return replace(self, data=self.data.frame(at), holes=holes)

    def laid_out(self, **layout: Any) -> Self:
        """The same on another domain. `layout` names fields of the operator."""
        return replace(self, data=replace(self.data, operator=replace(self.data.operator, **layout)))

    @property
    def observed(self) -> Floats:
        return self.data.observed

    @property
    def noise(self) -> Noise:
        return self.data.noise

    @property
    def stats(self) -> ImageStatistics:
        return self.data.stats

    @property
    def kernel(self) -> Floats | None:
        return self.data.operator.kernel

    @property
    def periodic(self) -> bool:
        return self.data.operator.periodic

    @property
    def extent(self) -> Shape:
        return self.data.operator.extent

    @property
    def sigma(self) -> float:
        return self.data.unit

    @property
    def detail(self) -> float:
        """The scene's, in sigmas."""
        return self.stats.detail / self.sigma

    @property
    def sharpness(self) -> float:
        """The kernel's Euclidean norm: 1 for no blur, and one over root n for a mean of n pixels."""
        return 1.0 if self.kernel is None else min(float(np.linalg.norm(self.kernel.ravel())), 1.0)

    @property
    def weight_unit(self) -> float:
        """A user's weight, over this, is the weight in sigmas beside a data term of curvature 1."""
        return self.noise.scale * self.noise.information / self.sigma

    @cached_property
    def floor(self) -> Floats | np.float32 | None:
        """The least that each pixel of the domain can be, in the data's units."""
        data, sky, floor = self.data, self.stats.sky, None
        if self.positive:
            floor = np.nextafter(np.float32(-data.offset / data.unit), np.float32(-np.inf))
        if not self.sky or sky is None or data.operator.is_identity:
            return floor
        return sky_floor(
            data.operator.extend(data.guess), data.operator, (sky - data.offset) / data.unit, floor
        )

    def floored(self, image: Floats) -> Floats:
        return image if self.floor is None else np.maximum(image, self.floor)

    def restored(self, image: Floats) -> Floats:
        """From the data's units to fractions. Without a blur, nothing tells how far past a bound a pixel
        lies.
        """
        data, stats, limits = self.data, self.stats, [0.0 if self.positive else -np.inf, np.inf]
        for bound in data.bounds if data.operator.is_identity else ():
            is_upper = bound.level > (stats.low - data.offset) / data.unit
            limits[is_upper] = max(stats.high if is_upper else stats.low, limits[0])
        fractions = data.in_fractions(image)
        return np.clip(fractions, *limits, out=fractions) if np.isfinite(limits).any() else fractions

    def misfit(self, predicted: Callable[[], Floats]) -> Callable[[], float]:
        """The data's part of an objective, for a prior whose own part has no value."""
        return lambda: self.weight_unit * self.sigma * self.data.value(self.data.reduced(predicted()))

    def change(self, new: Floats, old: Floats) -> float:
        """The root mean square step, against the noise and the detail together."""
        moved = new[..., ::3, :] - old[..., ::3, :]
        return float(np.sqrt(np.mean(moved**2)) / np.hypot(self.sigma, self.stats.detail))
