"""The mean of the frames and its noise, filled in tile by tile within a budget."""

import itertools
import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from tvrestore.arrays import Floats
from tvrestore.execution.paging import release
from tvrestore.execution.threads import side_by_side
from tvrestore.execution.tiles import Tile, cut
from tvrestore.image.scale import Scale, sample_values
from tvrestore.image.source import Plane
from tvrestore.physics.coadding import common_kernel
from tvrestore.physics.noise import Gaussian
from tvrestore.physics.psf.kernel import Grid, Psf
from tvrestore.pipeline.merging.frame import Frame, FrameChannel
from tvrestore.pipeline.merging.stack import Merged, merged_tile
from tvrestore.pipeline.prepare import Capture, output_array, zeros

BYTES = 320  # for each sample of a tile
TILE = 2**18  # pixels, which stay in the cache

Place = tuple[slice, Plane, Tile]
"""The channels that are judged together, which in a mosaic are all four; their plane; and a tile of it."""


class Mean:
    """Its arrays have the first frame's shape and units."""

    def __init__(self, capture: Capture, frames: Sequence[Frame], is_sky: bool, budget: int) -> None:
        self.capture, self.frames, self._is_sky, self._budget = capture, frames, is_sky, budget
        self.psfs = [_common_psf(own) for own in zip(*(it.channels for it in frames), strict=True)]
        full, shape = capture.scale.source, capture.picture.shape
        kind = np.promote_types(capture.picture.dtype, np.float32)
        self.pixels = output_array(None, replace(capture, scale=Scale(full, full, kind)), budget // 3)
        self.deviation, self.mask = zeros(shape, kind, budget // 3), zeros(shape, bool, budget // 12)
        self._factors: list[list[float]] = [[] for _ in capture.channels]

    def fill(self, cores: int, report: Callable[[float], None]) -> Floats:
        """Returns the weight of each frame."""
        (places, fitting), weights = self._places(), np.zeros(len(self.frames))
        for done, (at, tile) in enumerate(side_by_side(self._merged, places, min(cores, fitting), cores), 1):
            self._write(places[at], tile)
            weights += tile.weights * tile.values.size
            for factors in self._factors[places[at][0]]:
                factors += tile.factors
            report(done / len(places))
        return weights

    def noises(self, *, is_given: bool) -> list[Gaussian]:
        """Of a usual pixel in each channel. The frames' differences hold no scene, so they set its level."""
        found = []
        for channel, factors in zip(self.capture.channels, self._factors, strict=True):
            deviations = sample_values(channel.of(self.capture.layout.view(self.deviation)))
            factor = math.sqrt(np.median([1] if is_given else factors or [1]))
            found.append(
                Gaussian.reported(
                    factor * float(np.median(deviations[deviations > 0])) / self.capture.scale.source
                )
            )
        return found

    def _places(self) -> tuple[list[Place], int]:
        """And how many of them fit in the budget at once."""
        channels, source = self.capture.channels, self.capture.channels[0].source
        groups = [slice(0, 4)] if channels[0].corner else [slice(at, at + 1) for at in range(len(channels))]
        *depth, rows, columns = source.extent
        each = BYTES * math.prod(source.pixels.shape[-len(source.extent) - 1 : -2]) * len(channels[groups[0]])
        reach = max(len(it.kernel) if it else 1 for it in self.psfs)
        room = self._budget // 2 // each
        tiling = cut((rows, columns), (reach, reach), periodic=False, pixels=room, largest=TILE)
        whole = tuple(slice(0, n) for n in depth)
        tiles = [Tile(whole + it.outer, whole + it.core) for it in tiling]
        return list(itertools.product(groups, source.planes(), tiles)), max(room // tiling.area, 1)

    def _merged(self, place: Place, _abandoned: threading.Event) -> Merged:
        (group, plane, tile), psf = place, self.psfs[place[0].start]
        return merged_tile(self.frames, group, plane, tile.outer, psf.kernel if psf else None, self._is_sky)

    def _write(self, place: Place, merged: Merged) -> None:
        """What no frame has measured stays as the first has it: blank, or to be filled in."""
        group, plane, tile = place
        channels, full = self.capture.channels[group], self.capture.scale.source
        arrays = (it[(slice(None), *tile.inner)] for it in (merged.values, merged.variance, merged.known))
        for channel, values, variance, known in zip(
            channels, *(np.split(it, len(channels)) for it in arrays), strict=True
        ):
            first = channel.source.read(plane, tile.core)
            for whole, part in (
                (self.pixels, np.where(known | ~first.blank, values * full, first.pixels)),
                (self.deviation, np.where(known | ~first.blank, np.sqrt(variance) * full, 0)),
                (self.mask, ~known & first.masked & ~first.blank),
            ):
                window = channel.of(self.capture.layout.view(whole))[plane][(slice(None), *tile.core)]
                window[...] = part[tuple(map(slice, window.shape))]
                release(whole)


def _common_psf(channels: Sequence[FrameChannel]) -> Psf | None:
    found = [it.psf for it in channels if it.psf]
    if not found:
        return None
    kernel = common_kernel([it.kernel for it in channels], [it.precision(channels[0]) for it in channels])
    best = min(found, key=lambda it: it.error or math.inf)
    return replace(best, kernel=kernel, spec=None, notes=(), variation=None, grid=Grid())
