"""A line in the table of methods: a function from a problem and a strength to iterates."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Generic, TypeVar

from tvrestore.execution.tiles import LARGEST_WHOLE
from tvrestore.physics.assumptions import Assumptions
from tvrestore.physics.noise import MODELS, Noise
from tvrestore.physics.problem import Problem
from tvrestore.physics.settings import Setting, Settings
from tvrestore.quantities import Value, rounded
from tvrestore.solvers.driver import Iterate

SettingsT = TypeVar("SettingsT", bound=Settings)


class Feature(Enum):
    """What a method may support. Without it, the first three are refused and the others get a note."""

    VOLUMES = "restore a volume"
    VARIANCE = "use `variance`"
    SPECTRUM = "use `spectrum`"
    JOINT = "use other frames, so `frames=joint` was not used"
    BLUR = "undo a blur, so `psf` was not used"
    NO_BLUR = "remove much noise without a `psf`"
    VARYING_PSF = "follow a PSF that changes across the frame, so that of the middle was used"
    PERIODIC = "join opposite edges, so `boundary=periodic` was not used"
    SIGNED = "go below its zero, so `positive=False` was not used"
    STEPS = "take more than one step, so `max_iter` and `tol` were not used"


EVERYTHING = frozenset(Feature)
PLANES = EVERYTHING - {Feature.VOLUMES}


@dataclass(frozen=True)
class Method(Generic[SettingsT]):
    name: str
    summary: str
    settings: type[SettingsT]
    iterate: Callable[[Problem, float, SettingsT], Iterator[Iterate]]
    """The iterates for a weight and complete settings. A direct method ends them itself."""
    weight: Callable[[Problem, SettingsT], float] | None = lambda _problem, _given: 1.0
    """That of strength 1, given the user's settings. None if the method has no weight."""
    complete: Callable[[Problem, float, SettingsT], SettingsT] = field(default=lambda _p, _w, given: given)
    """Fills in the settings that follow from the problem and the weight. Like `weight`, it is called once,
    on a sample of the image."""
    supports: frozenset[Feature] = EVERYTHING
    noises: tuple[str, ...] = tuple(MODELS)
    assumptions: tuple[str, ...] = tuple(Assumptions.described())
    """Those that act on it."""
    assumes: Callable[[Noise], Mapping[str, Value]] = lambda _noise: {}
    """Its own defaults for them."""
    max_iter: int = 200
    tol: float = 1e-4
    usual_steps: int = 40
    """For the progress bar only."""
    bytes_per_pixel: int = 200
    """Peak working memory for each sample of the domain, which decides the size of tiles."""
    reach: int = 0
    """Pixels over which its prior feels a tile's edge, beyond a local one. A PSF's margin covers them."""
    largest: int = LARGEST_WHOLE
    """The most pixels that it takes whole. Less lets the cores share a picture, where seams do not show."""
    linear_light: bool = False
    """Whether it deblurs in linear light unless told otherwise."""
    wraps: bool = True
    """Whether its prior joins the edges of a periodic picture. If not, it is given some of the far side."""
    finest: float | None = None
    """If its iterates are already at `Problem.resolution`: the one that it takes when none is asked for."""
    probe: int = 32
    """The side of the sample that `weight` and `complete` are shown."""
    padding: float = 1.0
    """The share of the kernel's width that it adds to the domain."""
    is_trained: Callable[[float, SettingsT], bool] = lambda _weight, _settings: False
    """Whether a trained prior touches the pixels."""

    def __call__(self, problem: Problem, strength: float = 1.0) -> Iterator[Iterate]:
        return self.iterate(problem, *self.tuned(problem, strength))

    def tuned(
        self,
        problem: Problem,
        strength: float = 1.0,
        weight: float | None = None,
        given: SettingsT | None = None,
    ) -> tuple[float, SettingsT]:
        """The weight and the settings, cut to the digits that are reported."""
        given = given or self.settings()
        if weight is None:
            weight = rounded(rounded(self.weight(problem, given)) * strength) if self.weight else 0.0
        return weight, given.completed_from(self.complete(problem, weight, given))

    def described(self) -> dict[str, Setting]:
        """All that `settings` may name."""
        shared = Assumptions.described()
        return {name: shared[name] for name in self.assumptions} | self.settings.described()
