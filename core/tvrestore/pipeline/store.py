"""From one store of chunks to another. Whoever does a part reads its input and writes its result."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from tvrestore.arrays import Shape, Window
from tvrestore.execution.lazy import LazyArray
from tvrestore.files import Staging
from tvrestore.image.layout import Layout
from tvrestore.image.source import Plane, Source
from tvrestore.pipeline.part import Outcome
from tvrestore.pipeline.prepare import Capture

if TYPE_CHECKING:
    from tvrestore.files.formats.zarr_levels import Level


@dataclass(frozen=True)
class Chunk:
    """Where the result of a part goes."""

    level: "Level"
    window: Window
    order: Shape
    """The image's axes, as the result has them: planes, channels, space."""

    def is_written(self) -> bool:
        return self.level.has(self.window)

    def write(self, outcome: Outcome) -> Outcome:
        lengths = [self.window[axis].stop - self.window[axis].start for axis in self.order]
        self.level.write(self.window, outcome.pixels.reshape(lengths).transpose(np.argsort(self.order)))
        return replace(outcome, pixels=np.empty(0))


@dataclass
class Store:
    """As `out` of `restore`: an OME-Zarr that is to be written part by part, if the input allows that.

    Then `staging` is set, for the caller to finish. A run that was cut short finds its chunks again as
    long as its input, its options and `stamp` are the same.
    """

    path: Path
    stamp: object
    staging: Staging | None = None

    @staticmethod
    def suits(capture: Capture) -> bool:
        """Whether all that a part needs can be read where it runs."""
        source: Source = capture.channels[0].source
        maps = (source.mask, source.missing, source.opacity, source.variance)
        is_lazy = all(
            isinstance(it, LazyArray) for it in (source.pixels, *(it for it in maps if it is not None))
        )
        return is_lazy and not (capture.layout.alpha or capture.window) and capture.channels[0].corner is None

    def open(self, capture: Capture, cores: Shape, decided: object) -> "Level":
        """With a chunk for each part."""
        layout = capture.layout
        lengths = {layout.channel: capture.channels[0].source.pixels.shape[-len(cores) - 1]}
        lengths |= dict(zip(layout.space, cores, strict=True))
        chunks = tuple(lengths.get(axis, 1) for axis in range(len(layout.shape)))
        with np.printoptions(threshold=2**62, floatmode="unique"):
            key = hashlib.sha256(repr((self.stamp, capture.scale, decided)).encode()).hexdigest()
        self.staging = Staging.create(
            self.path, capture.picture, dtype=capture.scale.dtype, chunks=chunks, key=key
        )
        return self.staging.pixels


def chunk(level: "Level", layout: Layout, plane: Plane, group: slice, core: Window) -> Chunk:
    channel = () if layout.channel is None else (layout.channel,)
    planes = tuple(axis for axis in range(len(layout.shape)) if axis not in (*channel, *layout.space))
    order = (*planes, *channel, *layout.space)
    spans = (*(slice(at, at + 1) for at in plane), *[group] * len(channel), *core)
    return Chunk(level, tuple(spans[at] for at in np.argsort(order)), order)
