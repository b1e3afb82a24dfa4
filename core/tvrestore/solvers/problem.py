"""What a solver is given, what it yields, and how it is entered in the table of methods."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from tvrestore.arrays import Flags, Floats, Shape
from tvrestore.model.noise import Noise
from tvrestore.model.operator import Operator, Variation
from tvrestore.solvers.settings import Settings

SettingsT = TypeVar("SettingsT", bound=Settings)


@dataclass(frozen=True)
class Scene:
    """Facts about a whole image, which all its planes and tiles share. Fractions of full scale."""

    low: float
    high: float
    """The least and the greatest value."""
    dark: float
    bright: float
    """The ends of the scene's range, with noise and outliers set aside."""
    typical: float
    """The mean intensity, with outliers set aside."""
    detail: float = 0.03
    """The mean difference between neighbouring 4 x 4 blocks, without the noise's part in it."""
    clipped_low: bool = False
    clipped_high: bool = False
    """Whether pixels pile up at `low` and at `high`."""
    sky: float | None = None
    """Just under the background, in a picture of bright things on a level background."""
    step: float = 0.0
    """Between the values that the pixels can take."""
    pixels: int = 1
    """In all planes together."""

    @property
    def span(self) -> float:
        """The scene's range: about 1 for a well-exposed picture. Always above zero."""
        return (self.bright - self.dark) or (self.high - self.low) or 1.0


@dataclass(frozen=True)
class Problem:
    """One plane, volume or tile to restore."""

    observed: Floats
    """Float64 fractions of full scale, as `(channels, *space)`: one channel, or three for colour.
    Always finite: where a pixel is not known, this holds a guess from its neighbours."""
    noise: Noise
    scene: Scene
    kernel: Floats | None = None
    periodic: bool = False
    known: Flags | None = None
    """False at missing pixels, in the shape of `observed`. None if there are none."""
    positive: bool = False
    spacing: tuple[float, ...] | None = None
    """For a volume, the step along each axis, in steps along X."""
    psf_error: float = 0.0
    """How wrong the kernel is likely to be, as a share."""
    variation: Variation | None = None
    spectrum: Floats | None = None
    """The noise's amplitude in each band, over its deviation: a row for brightness, and one for colour."""
    level: Floats | None = None
    """Float32 `(1, *space)`: a smooth factor on the noise's deviation."""
    weights: Floats | None = None
    """Float32: each pixel's precision, over that which the noise and `level` give it."""
    holes: Flags | None = None
    """Those of the missing pixels whose values are wanted."""
    resolution: float | None = None
    """The full width at half maximum of the Gaussian through which the result is wanted, in pixels."""

    @property
    def extent(self) -> Shape:
        return self.observed.shape[1:]

    @property
    def sigma(self) -> float:
        """The deviation of the noise at a typical pixel."""
        return self.noise.deviation(self.scene.typical)

    @property
    def sharpness(self) -> float:
        """The kernel's Euclidean norm: 1 for no blur, and one over root n for a mean of n pixels."""
        return 1.0 if self.kernel is None else min(float(np.linalg.norm(self.kernel.ravel())), 1.0)

    @property
    def weight_unit(self) -> float:
        """A user's weight, over this, is the weight in sigmas beside a data term of curvature 1."""
        return self.noise.scale * self.noise.information / self.sigma

    def operator(self, gap: int) -> Operator:
        return Operator(self.kernel, self.extent, periodic=self.periodic, gap=gap, variation=self.variation)

    def misfit(self, predicted: Callable[[], Floats]) -> Callable[[], float]:
        """The data's part of an objective, for a prior whose own part has no value."""

        def value() -> float:
            penalties = self.noise.penalty(predicted(), self.observed)
            return self.noise.scale * float(
                np.sum(penalties, where=True if self.known is None else self.known)
            )

        return value

    def change(self, new: Floats, old: Floats) -> float:
        """The root mean square step, against the noise and the detail together."""
        moved = new[..., ::3, :] - old[..., ::3, :]
        return float(np.sqrt(np.mean(moved**2)) / np.hypot(self.sigma, self.scene.detail))


@dataclass(frozen=True)
class Iterate:
    """One step of a solver. Its arrays need only stay as they are until the next step is asked for."""

    image: Floats | Callable[[], Floats]
    """In the shape and the units of `Problem.observed`. A function if it costs work to get there."""
    change: float
    """How far this step moved, in the measure that `tol` bounds."""
    objective: float | Callable[[], float] | None = None
    """A function if it costs extra work, which is then done only when someone is looking."""
    maps: Callable[[], Mapping[str, Floats]] = dict
    """Pictures of the solver's own state for `plot`, by title, each in the image's shape."""
    may_stop: bool = True
    """False while a small change does not yet mean that the solver has converged."""
    predicted: Callable[[], Floats] | None = None
    """The data that the image predicts, with the light from outside the frame, for the check."""

    def picture(self) -> Floats:
        return self.image() if callable(self.image) else self.image


@dataclass(frozen=True)
class Method(Generic[SettingsT]):
    """A line in the table of methods."""

    name: str
    summary: str
    noises: tuple[str, ...]
    settings: type[SettingsT]
    iterate: Callable[[Problem, float, SettingsT], Iterator[Iterate]]
    """The iterates for a weight and complete settings. A direct method ends them itself."""
    weight: Callable[[Problem, SettingsT], float] | None
    """The default weight, given the user's settings. None if the method has no weight."""
    complete: Callable[[Problem, float, SettingsT], SettingsT] = field(default=lambda _p, _w, given: given)
    """Fills in the settings that follow from the problem and the weight. Like `weight`, it is called once,
    on a sample of the image, so it uses the noise, the scene and the kernel rather than the pixels."""
    max_iter: int = 200
    tol: float = 1e-4
    usual_steps: int = 60
    """For the progress bar only."""
    volumes: bool = False
    bytes_per_pixel: int = 200
    """Peak working memory for each sample of the domain, which decides the size of tiles."""
    linear_light: bool = False
    """Whether it deblurs in linear light unless told otherwise."""
    finest: float | None = None
    """If its iterates are already at `Problem.resolution`: the one that it takes when none is asked for."""
    padding: float = 1.0
    """The share of the kernel's width that it adds to the domain."""

    @property
    def models_capture(self) -> bool:
        """Whether it has the whole data term: a spectrum, a level and a weight for each pixel, and
        defects.
        """
        return "defects" in self.settings.described()
