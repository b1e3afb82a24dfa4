"""What is known of the scene before it is restored."""

import math
from dataclasses import dataclass

import numpy as np

from tvrestore.arrays import Floats

BLOCK = 4
LEAST_DETAIL = 0.1  # sigmas: less than this cannot be told from the noise


@dataclass(frozen=True)
class ImageStatistics:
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
    background: float = 0.0
    """The mean of the darkest wide area, which noise hardly lowers."""
    curved: bool = False
    """Whether the noise shows that it was added before a tone curve."""
    size: int = 1
    """The number of values, in all its planes and colours."""

    @property
    def span(self) -> float:
        """The scene's range: about 1 for a well-exposed picture. Always above zero."""
        return (self.bright - self.dark) or (self.high - self.low) or 1.0

    @property
    def light(self) -> float:
        """The mean over the background."""
        return max(self.typical - self.background, 0.0)


def detail_of(blocks: Floats, sigma: float) -> float:
    """`ImageStatistics.detail`, from the means of blocks in planes whose pixels have this noise."""
    steps = [np.abs(np.diff(blocks, axis=axis)).mean() for axis in (1, 2) if blocks.shape[axis] > 1]
    of_noise = 2 / math.sqrt(math.pi) * sigma / BLOCK
    return math.sqrt(max(float(np.mean(steps or [0])) ** 2 - of_noise**2, (LEAST_DETAIL * sigma) ** 2))
