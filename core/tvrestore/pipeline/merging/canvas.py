"""The merged picture and its maps, filled tile by tile within a budget."""

import itertools
import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from tvrestore.arrays import Floats, Window
from tvrestore.execution.paging import release
from tvrestore.execution.threads import all_cores, side_by_side
from tvrestore.image.scale import Scale
from tvrestore.image.source import Plane
from tvrestore.measure.noise import usual_variance
from tvrestore.measure.sampling import sampled
from tvrestore.model.agreement import BLOCK, REACH
from tvrestore.model.coadding import common_kernel
from tvrestore.model.noise.evidence import Evidence
from tvrestore.model.psf.kernel import Psf
from tvrestore.pipeline.merging.frame import Frame, View
from tvrestore.pipeline.merging.tile import Merged, merged_tile
from tvrestore.pipeline.prepare import Capture, output_array, zeros
from tvrestore.quantities import rounded

TILE_BYTES = 260  # for each sample of a tile
TILE_SIDES = (64, 640)
FIXED = 1.5  # the mean's noise may have so many times the variance that the frames' differences predict
COPIES = 1e-4  # of the variance that was expected: frames that differ by less are copies, and tell nothing

Place = tuple[slice, Plane, Window]
"""The channels that are judged together, which in a mosaic are all four; their plane; and a tile of it."""


class Canvas:
    """Its arrays have the first frame's shape and units."""

    def __init__(self, capture: Capture, frames: Sequence[Frame], budget: int) -> None:
        self.capture, self.frames, self._budget = capture, frames, budget
        self.psfs = [_common_psf(views) for views in zip(*(it.views for it in frames), strict=True)]
        scale, shape = capture.scale, capture.picture.shape
        kinds = [np.dtype(it) for it in (np.float32, np.float64)][
            :: 1 if capture.picture.dtype.itemsize <= 2 else -1
        ]
        kind = next(
            it for it in kinds if it != scale.dtype or scale.target == scale.source
        )  # or it is not rescaled
        self.pixels = output_array(
            None, replace(capture, scale=Scale(scale.source, scale.source, kind)), budget // 3
        )
        self.variance, self.mask = zeros(shape, kind, budget // 3), zeros(shape, bool, budget // 12)
        self._scatter = np.zeros((len(capture.channels), 2))
        self._reach = REACH + BLOCK * max(math.ceil(len(it.kernel) / BLOCK) if it else 0 for it in self.psfs)

    def fill(self, jobs: int | None, report: Callable[[float], None]) -> Floats:
        """Returns the weight of each frame."""
        (places, fitting), weights, cores = self._places(), np.zeros(len(self.frames)), jobs or all_cores()
        for done, (at, tile) in enumerate(side_by_side(self._merged, places, min(cores, fitting), cores), 1):
            self._write(places[at], tile)
            weights += tile.weights * tile.values.size
            self._scatter[places[at][0]] += tile.scatter
            report(done / len(places))
        return weights

    def noise(self, is_given: bool) -> list[float]:
        """For each channel, the deviation of a usual pixel of the mean.

        Unless the frames' was given, it is measured again: interpolation lowers it, and a fixed pattern
        stays. But faint noise is easily confused with texture, so the frames' differences set a limit.
        """
        found = []
        for channel, (squares, count) in zip(self.capture.channels, self._scatter, strict=True):
            seen, own, mask = (
                channel.of(self.capture.layout.view(it)) for it in (self.pixels, self.variance, self.mask)
            )
            source = replace(channel.source, pixels=seen, variance=own, variance_power=1.0, mask=mask)
            sample, factor = sampled(source, [], defects=True)[1], 1.0
            if not is_given:
                curve = Evidence(sample).curve
                factor = curve.fit(curve.light)[0] or 1.0
                factor = min(factor, FIXED * squares / count) if squares > COPIES * count else factor
            found.append(rounded(math.sqrt(factor * (usual_variance(sample) or 0))))
        return found

    def _places(self) -> tuple[list[Place], int]:
        """And how many of them fit in the budget at once."""
        channels, source, budget = self.capture.channels, self.capture.channels[0].source, self._budget // 2
        groups = [slice(0, 4)] if channels[0].corner else [slice(at, at + 1) for at in range(len(channels))]
        depth, plane = source.extent[:-2], source.extent[-2:]
        each = (
            TILE_BYTES
            * math.prod(source.pixels.shape[-len(source.extent) - 1 : -2])
            * len(channels[groups[0]])
        )
        side = int(np.clip(math.sqrt(budget / each) - 2 * self._reach, *TILE_SIDES))
        steps = [BLOCK * math.ceil(n / math.ceil(n / side) / BLOCK) for n in plane]
        spans = [
            [slice(at, min(at + step, n)) for at in range(0, n, step)]
            for step, n in zip(steps, plane, strict=True)
        ]
        cores = [(*(slice(0, n) for n in depth), *core) for core in itertools.product(*spans)]
        fitting = budget // (each * math.prod(it + 2 * self._reach for it in steps))
        return list(itertools.product(groups, source.planes(), cores)), max(fitting, 1)

    def _merged(self, place: Place, _abandoned: threading.Event) -> Merged:
        group, plane, core = place
        extent, psf, reach = self.capture.channels[0].source.extent, self.psfs[group.start], self._reach
        outer = tuple(
            slice(max(it.start - reach, 0), min(it.stop + reach, n))
            for it, n in zip(core, extent, strict=True)
        )
        found = merged_tile(self.frames, group, plane, outer, psf.kernel if psf else None)
        inner = (
            slice(None),
            *(slice(it.start - at.start, it.stop - at.start) for it, at in zip(core, outer, strict=True)),
        )
        return replace(
            found, values=found.values[inner], variance=found.variance[inner], known=found.known[inner]
        )

    def _write(self, place: Place, tile: Merged) -> None:
        """What no frame has measured stays as the first has it: blank, or to be filled in."""
        group, plane, core = place
        channels, full = self.capture.channels[group], self.capture.scale.source
        parts = (np.split(it, len(channels)) for it in (tile.values, tile.variance, tile.known))
        for channel, values, variance, known in zip(channels, *parts, strict=True):
            first = channel.source.read(plane, core)
            for whole, part in (
                (self.pixels, np.where(known, values * full, first.pixels)),
                (self.variance, np.where(known | ~first.blank, variance * full**2, 0)),
                (self.mask, ~known & ~first.blank),
            ):
                window = channel.of(self.capture.layout.view(whole))[plane][(slice(None), *core)]
                window[...] = part[tuple(map(slice, window.shape))]
                release(whole)


def _common_psf(views: Sequence[View]) -> Psf | None:
    found = [it.psf for it in views if it.psf]
    if not found:
        return None
    return Psf(
        common_kernel([it.kernel for it in views], [it.precision(views[0]) for it in views]),
        error=min((it.error for it in found if it.error), default=None),
        from_points=found[0].from_points,
        keep=min(it.keep for it in found),
        is_proven=found[0].is_proven,
    )
