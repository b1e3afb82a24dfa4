"""The curve between light and the numbers that a photograph stores."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tvrestore.arrays import Floats

LEAST_OFFSET = 0.004  # one level of 255: a pure power law has no slope at black, and so no inverse there


class Domain(Protocol):
    """The numbers in which an image is restored, as a rising function of those that are stored."""

    def forward(self, stored: Floats, /) -> Floats: ...

    def inverse(self, working: Floats, /) -> Floats: ...


@dataclass(frozen=True)
class Transfer:
    """`light = ((stored + offset) / (1 + offset)) ** gamma`, which a tangent joins to the origin.

    That is the form of sRGB and of ITU-R BT.709, and with no offset a plain gamma. The tangent runs on below
    zero, so that noise there is kept. Both sides are fractions of full scale.
    """

    gamma: float
    offset: float = 0.0

    def to_light(self, stored: Floats) -> Floats:
        offset, knee, slope = self._toe()
        curved = ((np.maximum(stored, knee) + offset) / (1 + offset)) ** self.gamma
        return np.where(stored < knee, stored * slope, curved)

    def to_stored(self, light: Floats) -> Floats:
        offset, knee, slope = self._toe()
        curved = np.maximum(light, knee * slope) ** (1 / self.gamma) * (1 + offset) - offset
        return np.where(light < knee * slope, light / slope, curved)

    forward, inverse = to_light, to_stored

    def slope(self, stored: Floats) -> Floats:
        """Of `to_light`: the factor by which it multiplies small noise."""
        offset, knee, _ = self._toe()
        base = (np.maximum(stored, knee) + offset) / (1 + offset)
        return np.asarray(self.gamma / (1 + offset) * base ** (self.gamma - 1))

    def _toe(self) -> tuple[float, float, float]:
        """The offset, where the tangent touches, and its slope."""
        offset = max(self.offset, LEAST_OFFSET)
        knee = offset / max(self.gamma - 1, LEAST_OFFSET)
        return offset, knee, ((knee + offset) / (1 + offset)) ** self.gamma / knee


SRGB = Transfer(2.4, 0.055)  # IEC 61966-2-1
