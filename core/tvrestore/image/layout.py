"""Which axes of an image are space, which are channels, and which only count planes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from tvrestore.arrays import Pixels, Shape
from tvrestore.errors import InputError
from tvrestore.image.picture import Picture, stack_axes

Image = Picture | ArrayLike

LIKELIER = 1.5  # times nearer to a square


def pixels_of(image: Image, what: str = "the image") -> Pixels:
    """The array behind `image`, checked to be real pixels. It is not copied."""
    if isinstance(image, np.ma.MaskedArray) and np.ma.is_masked(image):
        raise InputError(f"{what} is a masked array. Pass its data, and its mask as `mask`.")
    try:
        pixels = image.pixels if isinstance(image, Picture) else np.asarray(image)
    except ValueError as error:
        raise InputError(f"{what} is not an array of pixels: {error}") from error
    if pixels.dtype.kind not in "buif":
        raise InputError(f"{what} must hold real numbers, not {pixels.dtype}.")
    if pixels.ndim < 2 or pixels.size == 0:
        raise InputError(f"{what} must have rows and columns, but its shape is {pixels.shape}.")
    return pixels


@dataclass(frozen=True)
class Layout:
    """How to see an image as `(*planes, channels, *space)`, without its alpha."""

    shape: Shape
    space: tuple[int, ...]
    channel: int | None
    colour: bool
    alpha: bool

    @classmethod
    def of(cls, image: Image, channel_axis: int | None = None, *, volume: bool = False) -> Self:
        """A `Picture` names its axes. In a 3-D array, a last axis of 3 (or 4, if unsigned) is colour."""
        pixels = pixels_of(image)
        if isinstance(image, Picture) and channel_axis is None:
            axes, colour, alpha = image.axes, image.colour, image.alpha
            if len(axes) != pixels.ndim or not {"Y", "X"} <= set(axes):
                raise InputError(
                    f"The axes {axes!r} do not fit pixels of shape {pixels.shape}. "
                    "Give a letter for each, with Y and X among them."
                )
        else:
            axes, colour, alpha = _array_axes(pixels, channel_axis)
        samples = pixels.shape[axes.index("S")] - alpha if "S" in axes else 0
        channel = next((axes.index(letter) for letter in "SC" if letter in axes), None)
        space: tuple[int, ...] = (axes.index("Y"), axes.index("X"))
        if volume:
            depths = [at for at, letter in enumerate(axes) if letter not in "YXSCT"]
            if not depths:
                raise InputError(
                    f"A volume needs a Z axis, but this image has axes {axes} and shape {pixels.shape}. "
                    "Use a 2-D PSF, without `volume`."
                )
            space = (axes.index("Z") if "Z" in axes else depths[-1], *space)
        return cls(pixels.shape, space, channel, colour and samples == 3, alpha)

    def view(self, pixels: Pixels) -> Pixels:
        """A view of `pixels`, or of any array with the same axes, as `(*planes, channels, *space)`."""
        if self.channel is None:
            moved = np.moveaxis(pixels, self.space, range(-len(self.space), 0))
            return np.expand_dims(moved, -len(self.space) - 1)
        kept = pixels[self._along_channel(slice(-1))] if self.alpha else pixels
        return np.moveaxis(kept, (self.channel, *self.space), range(-len(self.space) - 1, 0))

    def alpha_of(self, pixels: Pixels) -> Pixels | None:
        return pixels[self._along_channel(-1)] if self.alpha else None

    @property
    def extent(self) -> Shape:
        """The lengths of the spatial axes."""
        return tuple(self.shape[axis] for axis in self.space)

    @property
    def groups(self) -> list[slice]:
        """The channels that are treated together: all three of a colour image, otherwise one at a time."""
        count = 1 if self.channel is None else self.shape[self.channel] - self.alpha
        return [slice(0, 3)] if self.colour else [slice(at, at + 1) for at in range(count)]

    def planes(self) -> Iterator[tuple[int, ...]]:
        """The index of each plane (or volume) in `view`."""
        return np.ndindex(*(n for at, n in enumerate(self.shape) if at not in (*self.space, self.channel)))

    def _along_channel(self, index: slice | int) -> tuple[slice | int, ...]:
        return (*[slice(None)] * (self.channel or 0), index)


def ambiguities(image: Image) -> tuple[str, ...]:
    """A note if nothing names the axes, and the two before the last make a likelier picture."""
    picture = image if isinstance(image, Picture) else Picture(pixels_of(image))
    metadata = picture.metadata
    if not picture.axes.endswith(("QYX", "ZYX", "IYX")) or metadata.voxel or metadata.ome or metadata.imagej:
        return ()
    planes, rows, columns = picture.shape[-3:]
    if max(rows / columns, columns / rows) < LIKELIER * max(planes / rows, rows / planes):
        return ()
    return (
        f"The axes have no names, and were taken as {planes} planes of {rows} x {columns} pixels. "
        "If the last one holds bands or channels, say `channel_axis=-1`.",
    )


def with_channel_axis(picture: Picture, axis: int) -> Picture:
    """The picture with this axis named as its channels."""
    axes, _, alpha = _array_axes(picture.pixels, axis)
    axes = axes[:-1].replace("S", "C") + axes[-1]
    at = axis % len(axes)
    others = picture.axes[:at] + picture.axes[at + 1 :]
    if not others.endswith("YX") or {"C", "S"} & set(others):
        others = stack_axes(len(others) - 2) + "YX"
    return replace(picture, axes=others[:at] + axes[at] + others[at:], alpha=alpha)


def _array_axes(pixels: Pixels, channel_axis: int | None) -> tuple[str, bool, bool]:
    """The axis letters of a bare array, whether it is colour, and whether it has alpha."""
    rgba = pixels.shape[-1] == 4 and pixels.dtype.kind == "u"
    if channel_axis is None and pixels.ndim == 3 and (pixels.shape[-1] == 3 or rgba):
        channel_axis = -1
    if channel_axis is None:
        return "Q" * (pixels.ndim - 2) + "YX", False, False
    if pixels.ndim < 3 or channel_axis not in range(-pixels.ndim, pixels.ndim):
        raise InputError(f"`channel_axis={channel_axis}` does not fit an image of shape {pixels.shape}.")
    at = int(channel_axis) % pixels.ndim
    alpha = rgba and at == pixels.ndim - 1
    colour = alpha or pixels.shape[at] == 3
    others = "Q" * (pixels.ndim - 3) + "YX"
    return others[:at] + ("S" if colour else "C") + others[at:], colour, alpha
