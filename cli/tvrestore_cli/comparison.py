"""An input beside its result, for the figure and the page. Only what is asked for is read."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

from tvrestore import Picture, Result
from tvrestore.arrays import Floats, Pixels, Shape, Window, within
from tvrestore.image.layout import Layout
from tvrestore.image.scale import Scale, full_scale
from tvrestore_cli.operation import Conversion

SURVEYED = 512  # samples on a side, among which the crops are chosen


@dataclass(frozen=True)
class Comparison:
    """The three images are views of shape `(*planes, colours, rows, columns)`, with 1 or 3 colours."""

    before: Pixels
    after: Pixels
    residual: Pixels
    """In fractions of full scale, with NaN at pixels that were left out."""
    scale: Scale
    letters: str
    """The names of the axes that count planes."""
    corner: Shape
    """The index in the whole input of the first plane, row and column."""

    @classmethod
    def of(cls, picture: Picture, result: Result, conversion: Conversion) -> Self:
        assert result.residual is not None
        layout, window = Layout.of(picture), result.region or (slice(0, None),) * len(picture.shape)
        views = [layout.view(it) for it in (picture.pixels[window], result.image, result.residual)]
        axes = [at for at in range(len(layout.shape)) if at not in (*layout.space, layout.channel)]
        if not layout.colour and views[0].shape[-3] > 1 and layout.channel is not None:
            views, axes = [np.expand_dims(it, -3) for it in views], [*axes, layout.channel]
        return cls(
            views[0],
            views[1],
            views[2],
            Scale.of(picture.pixels, conversion.data_range, conversion.dtype, conversion.rescale),
            "".join(picture.axes[at] for at in axes).replace("S", "C"),
            tuple(window[at].start for at in (*axes, *layout.space)),
        )

    def with_saved(self, saved: Picture) -> Self:
        """With the result as it reads back from a format that has no floats, and may be lossy.

        Such a file may lack axes of length 1, or hold grey as colour. If it joined frames, the result stays.
        """
        stored = Layout.of(saved).view(saved.pixels)
        if math.prod(stored.shape[:-3]) != math.prod(self.planes):
            return self
        stored = stored.reshape(*self.planes, *stored.shape[-3:])[..., : self.after.shape[-3], :, :]
        was_fractions = self.after.dtype.kind == "f" != saved.dtype.kind and self.scale.target == 1
        scale = replace(self.scale, target=full_scale(saved.dtype)) if was_fractions else self.scale
        return replace(self, after=np.broadcast_to(stored, self.after.shape), scale=scale)

    @property
    def planes(self) -> Shape:
        return tuple(self.after.shape[:-3])

    @property
    def extent(self) -> Shape:
        return tuple(self.after.shape[-2:])

    @property
    def middle(self) -> Shape:
        """The middle plane of the first channel."""
        return tuple(n // 2 * (letter != "C") for letter, n in zip(self.letters, self.planes, strict=True))

    def thinned(self, side: int) -> Window:
        """All of a plane, in steps that leave at most `side` samples along each axis."""
        return tuple(slice(0, length, math.ceil(max(self.extent) / side)) for length in self.extent)

    def fractions(self, window: Window) -> list[Floats]:
        """The three images in this window of the middle plane, with colour last."""
        pairs = (self.before, self.scale.source), (self.after, self.scale.target), (self.residual, 1)
        planes = [np.asarray(within(it[self.middle], window), np.float64) / full for it, full in pairs]
        return [np.moveaxis(np.where(np.isfinite(it), it, np.nan), 0, -1) for it in planes]

    def busiest(self, side: int, count: int) -> list[Window]:
        """Squares that do not overlap, first where the most was changed on the most detail."""
        survey = self.thinned(SURVEYED)
        before, after, _ = (np.nan_to_num(it.mean(axis=-1)) for it in self.fractions(survey))
        step = survey[0].step
        size = math.ceil(side / step)
        detail = np.abs(after - ndimage.uniform_filter(after, 3))
        interest = np.prod([ndimage.uniform_filter(it, size) for it in (detail, np.abs(after - before))], 0)
        sides = np.minimum(side, self.extent)
        starts = [
            np.clip(step * np.arange(n) - kept // 2, 0, length - kept)
            for n, kept, length in zip(interest.shape, sides, self.extent, strict=True)
        ]
        found: list[Window] = []
        while len(found) < count and interest.max() > -np.inf:
            peak = np.unravel_index(np.argmax(interest), interest.shape)
            corner = [int(each[at]) for each, at in zip(starts, peak, strict=True)]
            found.append(tuple(slice(at, at + int(n)) for at, n in zip(corner, sides, strict=True)))
            near = [abs(each - at) < n for each, at, n in zip(starts, corner, sides, strict=True)]
            interest[np.ix_(*near)] = -np.inf
        return found

    def place(self, window: Window) -> str:
        """As `--region` would name it."""
        pairs = zip(window, self.corner[-2:], strict=True)
        return ",".join(f"{at + span.start}:{at + span.stop}" for span, at in pairs)
