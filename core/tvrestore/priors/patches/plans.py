"""The fitted constants of each pass.

They were fitted for PSNR on crops of BSD and scikit-image photographs and of drawn text, fibres and
polygons, with random kernels and noise from 0.2% to 20%.
"""

from collections.abc import Iterator
from dataclasses import astuple, dataclass

import numpy as np

from tvrestore.solvers.rules import Rule


@dataclass(frozen=True)
class Pass:
    tie: float
    """How firmly the data step is tied to the estimate, as a multiple of the plan's rule."""
    threshold: float
    """The variance that is filtered out, as a share of what the data step leaves uncertain."""
    advance: float
    """How far the estimate moves towards the filtered image. Past 1 it saves passes."""
    freshness: float
    """The share of the data step in the image on which patches are matched; the rest is the estimate."""


@dataclass(frozen=True)
class Plan:
    count: int
    first: Pass
    """It stands apart, since it has to bring back the texture that the start has lost."""
    second: Pass
    last: Pass
    """From the second pass to the last, each number changes by equal factors."""
    tie: Rule
    """The precision of the estimate, where that of the data is 1."""
    doubt: float
    """How much of the estimate's own error the filter treats as noise."""
    local: float
    """The power of the local variance of photon noise by which the tie is divided."""
    kept: float
    """The share of the start in the result. The two err in different ways, so a blend beats both."""
    momentum: float
    """The share of each pass's step that is taken again before the next."""

    def __iter__(self) -> Iterator[Pass]:
        yield self.first
        for values in np.geomspace(astuple(self.second), astuple(self.last), self.count - 1):
            yield Pass(*map(float, values))


DENOISING = Plan(
    count=4,
    first=Pass(0.12, 1.5, 0.5, 0.78),
    second=Pass(3.2, 0.9, 0.85, 0.5),
    last=Pass(3.5, 1.0, 1.05, 0.25),
    tie=Rule(1, -0.29, 0, 0, 0),
    doubt=0.4,
    local=1.0,
    kept=0.08,
    momentum=0.15,
)
# Impulses without blur: the pixels that survive are all but exact, and the work is to fill in the others.
FILLING = Plan(
    count=8,
    first=Pass(0.32, 1.27, 1.3, 0.78),
    second=Pass(0.32, 1.27, 1.9, 0.5),
    last=Pass(0.32, 0.15, 1.1, 0.35),
    tie=Rule(1, -0.5, 0, 0, 0),
    doubt=1.0,
    local=1.0,
    kept=0.13,
    momentum=0.55,
)
DEBLURRING = Plan(
    count=7,
    first=Pass(2.5, 0.63, 1.6, 0.5),
    second=Pass(4.3, 0.45, 2.1, 0.6),
    last=Pass(19, 0.21, 1.1, 0.55),
    tie=Rule(1, -0.9, 1.7, 0.54, -3.3),
    doubt=1.0,
    local=0.5,
    kept=0.19,
    momentum=0.6,
)
