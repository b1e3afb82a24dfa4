"""What the network is told beside the picture. Training and restoring share this, so they cannot differ.

Every plane is at half size and in the picture's units, so that scaling a problem scales its result.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from tvrestore.arrays import Floats, Shape
from tvrestore.operators import bands
from tvrestore.operators.blocks import halved
from tvrestore.operators.colour import to_opponent
from tvrestore.operators.layers import folded

Turn = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Errors:
    """An error's amplitude in each band, times a level: `(1, rows, columns)`, or `(1, 1, 1)` for all."""

    spectrum: Floats
    level: Floats

    def turned(self, turn: Turn) -> Self:
        return replace(self, level=turn(self.level))

    def planes(self, shape: Shape) -> Floats:
        spectrum = np.asarray(self.spectrum, np.float32).reshape(-1, 1, 1)
        return spectrum * np.broadcast_to(_halved(self.level), (1, *shape))


@dataclass(frozen=True)
class Detector:
    """How the noise of a picture, as it was captured, differs from its `Errors`."""

    low: float | None = None
    high: float | None = None
    """The levels at which it was clipped. Near black, a tone curve may also have made the noise lopsided."""
    smear: float = 0.0
    """The noise's correlation along a row, or if negative down a column."""
    levels: Floats | None = None
    """The level of each channel, where they differ."""

    layer: ClassVar[str] = "detector"

    def turned(self, turn: Turn, transposed: bool) -> Self:
        levels = None if self.levels is None else turn(self.levels)
        return replace(self, smear=-self.smear if transposed else self.smear, levels=levels)

    def planes(self, picture: Floats, noise: Errors) -> Floats:
        amplitude = np.float32(bands.deviation(noise.spectrum.reshape(-1, bands.COUNT)))
        level = np.broadcast_to(_halved(noise.level), (1, picture.shape[1] // 2, picture.shape[2] // 2))
        planes, deviation = np.zeros((5, len(picture), *level.shape[1:]), np.float32), amplitude * level
        if self.low is not None:
            planes[0] = deviation * _halved((picture <= self.low).astype(np.float32))
            above = np.maximum(picture - np.float32(self.low), 0)
            mean = _halved(above)
            planes[1] = deviation**2 / (deviation + mean + np.float32(1e-20))
            # What a mean in linear light has over a plain one, under a tone curve like a square root.
            planes[4] = 4 * np.minimum(np.sqrt(_halved(above**2)) - mean, deviation)
        if self.high is not None:
            planes[2] = deviation * _halved((picture >= self.high).astype(np.float32))
        if self.levels is not None:
            planes[3] = amplitude * (_halved(self.levels) - level)
        return np.concatenate([*planes[:4], np.float32(self.smear) * deviation, planes[4]])


@dataclass(frozen=True)
class Step:
    """What a data step did to an estimate, and what it could not put right."""

    moved: Floats
    """The estimate, less the picture that the step made of it."""
    left: Floats
    """At each pixel of each channel, the deviation of the estimate's own error that is left."""
    lack: Errors
    """The same, by band."""
    ahead: float = 0.0
    """The share of the steps that is still to come. The answer to an early step is made for the next."""

    layer: ClassVar[str] = "step"

    def turned(self, turn: Turn, transposed: bool) -> Self:
        return replace(self, moved=turn(self.moved), left=turn(self.left), lack=self.lack.turned(turn))

    def planes(self, picture: Floats, noise: Errors) -> Floats:
        moved, left = folded(to_opponent(self.moved)), folded(np.broadcast_to(self.left, picture.shape))
        lack = self.lack.planes(moved.shape[1:])
        return np.concatenate([moved, left, lack, np.float32(self.ahead) * lack[-1:]])


def _halved(planes: Floats) -> Floats:
    return np.asarray(planes if planes[0].size == 1 else halved(planes), np.float32)
