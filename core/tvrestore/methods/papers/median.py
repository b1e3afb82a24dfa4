"""The median filter: Yang et al.'s MED, and the start of the methods that face outliers."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Floats
from tvrestore.methods.method import Feature, Method
from tvrestore.physics.noise import Impulse
from tvrestore.physics.problem import Problem
from tvrestore.physics.settings import Settings, setting
from tvrestore.solvers.driver import Iterate

WIDER_PAST = (0.25, 0.5, 0.7)  # shares of impulses past which a window two pixels wider does better
WINDOW_RULE = "3; 5, 7 or 9 past 25%, 50% or 70% of impulses"
WIDEST = 31  # SciPy's filter takes memory as the fourth power of the width


@dataclass(frozen=True)
class MedianSettings(Settings):
    size: int = setting("Width of the window, in pixels.", rule=WINDOW_RULE, kind=int, least=1, most=WIDEST)


def default_size(problem: Problem) -> int:
    fraction = problem.noise.fraction if isinstance(problem.noise, Impulse) else 0
    return 3 + 2 * sum(fraction > limit for limit in WIDER_PAST)


def median(problem: Problem, size: int) -> Floats:
    """The median of a square window, in each plane and channel. As in the paper, it never wraps round."""
    return np.asarray(ndimage.median_filter(problem.observed, size, mode="reflect", axes=(-2, -1)))


def _iterate(problem: Problem, _weight: float, settings: MedianSettings) -> Iterator[Iterate]:
    yield Iterate(median(problem, settings.size), change=0.0)


MEDIAN = Method(
    "median",
    "The median filter. Quick on outliers; it does not undo blur.",
    MedianSettings,
    _iterate,
    weight=None,
    supports=frozenset({Feature.NO_BLUR, Feature.SIGNED}),
    assumptions=(),
    complete=lambda problem, _weight, given: given.with_defaults(size=default_size(problem)),
    bytes_per_pixel=10,
)
