"""Restoring a part of the image. All that is estimated still comes from the whole, and so do the tiles."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

from tvrestore.arrays import Window
from tvrestore.errors import InputError
from tvrestore.execution.tiles import Tile, Tiling
from tvrestore.image.source import Plane
from tvrestore.pipeline.prepare import Capture


@dataclass(frozen=True)
class Region:
    """`Capture.window`, as one channel sees it."""

    planes: Window
    space: Window

    @classmethod
    def of(cls, capture: Capture, channel: int) -> Self:
        layout, corner = capture.layout, capture.channels[channel].corner
        window = capture.window or tuple(slice(0, length) for length in layout.shape)
        if layout.channel is not None and window[layout.channel] != slice(0, layout.shape[layout.channel]):
            raise InputError("`region` starts with planes, but that axis holds channels. Leave them out.")
        space = tuple(window[axis] for axis in layout.space)
        if corner:
            pairs = zip(space[-2:], corner, strict=True)
            space = space[:-2] + tuple(
                slice(span.start // 2, (span.stop - at + 1) // 2) for span, at in pairs
            )
        others = (span for axis, span in enumerate(window) if axis not in (*layout.space, layout.channel))
        return cls(tuple(others), space)

    def tiles(self, plane: Plane, tiling: Tiling) -> Iterator[Tile]:
        """Those that meet the region, cut down to it and a margin."""
        if not all(span.start <= at < span.stop for at, span in zip(plane, self.planes, strict=True)):
            return
        grids = tiling.grids
        for tile in tiling:
            core = _shared(tile.core, self.space)
            if all(span.start < span.stop for span in core):
                around = tuple(
                    slice((span.start - margin) // grid * grid, span.stop + margin)
                    for span, margin, grid in zip(core, tiling.margins, grids, strict=True)
                )
                is_whole = core == tile.core or tiling.is_series  # a series finds its drift in all of a tile
                yield Tile(tile.outer if is_whole else _shared(tile.outer, around), core)

    def index(self, plane: Plane, core: Window) -> tuple[Any, ...]:
        """Where a tile's core goes, in the channel's view of the result."""
        pairs = zip(core, self.space, strict=True)
        return (
            *(at - span.start for at, span in zip(plane, self.planes, strict=True)),
            slice(None),
            *(slice(it.start - span.start, it.stop - span.start) for it, span in pairs),
        )


def framed(capture: Capture) -> Capture:
    """With only the pixels whose results are wanted."""
    if capture.window is None:
        return capture
    return replace(capture, picture=replace(capture.picture, pixels=capture.picture.pixels[capture.window]))


def _shared(first: Window, second: Window) -> Window:
    return tuple(
        slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(first, second, strict=True)
    )
