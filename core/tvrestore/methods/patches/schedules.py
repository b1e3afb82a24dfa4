"""How the passes of `nonlocal` differ from one another."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from tvrestore import fitted
from tvrestore.methods.rules import Features


class Pass(NamedTuple):
    coupling: float
    """Of the data step to the estimate, as a multiple of the schedule's."""
    threshold: float
    """The variance that is filtered out, as a share of what the data step leaves uncertain."""
    advance: float
    """How far the estimate moves towards the filtered image. Past 1 it saves passes."""
    freshness: float
    """The share of the data step in the image on which patches are matched; the rest is the estimate."""


@dataclass(frozen=True)
class Schedule:
    count: int
    passes: tuple[Pass, ...]
    """The first, which has to bring back the texture that the start has lost, the second and the last."""
    coupling: float
    """The precision of the estimate, where that of the data is 1."""
    own_error: float
    """How much of the estimate's own error the filter treats as noise."""
    local: float
    """The power of the noise's local variance by which the coupling is divided."""
    kept: float
    """The share of the start in the result. The two err in different ways, so a blend beats both."""
    momentum: float
    """The share of each pass's step that is taken again before the next."""
    hole_variance: float
    """The error of the start at a missing pixel, as a share of the square of the scene's detail."""

    @classmethod
    def of(cls, situation: Features, *, pointwise: bool) -> Self:
        """Among impulses the pixels that survive are all but exact, and the work is to fill in the others."""
        kind, count = (
            ("DEBLURRING", 7) if not pointwise else ("FILLING", 8) if situation.missing else ("DENOISING", 4)
        )
        steps = tuple(
            Pass(**vars(getattr(fitted, f"{kind}_{at}_PASS"))) for at in ("FIRST", "SECOND", "LAST")
        )
        coupling = situation.rule(getattr(fitted, f"{kind}_COUPLING"))
        return cls(count, steps, coupling, **vars(getattr(fitted, kind)), hole_variance=fitted.HOLE_VARIANCE)

    def __iter__(self) -> Iterator[Pass]:
        """From the second pass to the last, each number changes by equal factors."""
        first, second, last = self.passes
        yield first
        for share in np.linspace(0, 1, self.count - 1):
            yield Pass(*(a ** (1 - share) * b**share for a, b in zip(second, last, strict=True)))
