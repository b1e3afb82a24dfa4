"""Masks and maps of the noise: what they hold, and how they lie over the image."""

import itertools
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from tvrestore.arrays import Pixels
from tvrestore.errors import InputError
from tvrestore.estimate.weight_map import INVERSE, is_inverse
from tvrestore.files import read
from tvrestore.image.frames import frame_axis, frame_of, named
from tvrestore.image.layout import Image, Layout, pixels_of
from tvrestore.image.picture import Picture
from tvrestore.options import Options

VarianceLike = Image | str | os.PathLike[str] | tuple[str, Image]

POWERS = {"var": 1.0, "sigma": 2.0, "ivar": -1.0}
"""What makes a variance of each kind of map."""
ASTROPY = {"VarianceUncertainty": "var", "StdDevUncertainty": "sigma", "InverseVariance": "ivar"}
NAMES = {
    "ivar": r"WHT|WGT|WEIGHT|IVAR|INV_?VAR|INVERSE_?VAR",
    "sigma": r"ERR|UNC|SIGMA|STD|RMS",
    "var": r"VAR|STAT\b",
}


def split_kind(spec: str) -> tuple[str | None, str]:
    """`ivar:weights.fits` as its kind, if it states one, and the rest."""
    kind, colon, rest = spec.partition(":")
    return (kind.lower(), rest) if colon and kind.lower() in POWERS else (None, spec)


def kind_by_name(name: str) -> str | None:
    words = "_" + re.sub(r"[^A-Z]+", "_", name.upper())
    return next((kind for kind, pattern in NAMES.items() if re.search(f"_({pattern})", words)), None)


@dataclass(frozen=True)
class VarianceMap:
    image: Image
    power: float
    notes: tuple[str, ...]
    is_stated: bool = True

    @classmethod
    def of(cls, given: VarianceLike) -> Self:
        """What the user says counts first, then the header, then the extension's name."""
        kind, image = None, given
        if isinstance(given, str | os.PathLike):
            kind, path = split_kind(os.fspath(given))
            image = read(path)
        elif isinstance(given, tuple) and len(given) == 2 and isinstance(given[0], str):
            kind, image = given
            if kind not in POWERS:
                raise InputError(f"`variance` is of the kind {', '.join(POWERS)}, not {kind!r}.")
        name = None
        if isinstance(image, Picture):
            name = image.metadata.name
            kind = kind or ASTROPY.get(image.metadata.uncertainty or "") or kind_by_name(name or "")
        notes = () if kind or not name else (ambiguity(name),)
        return cls(image, POWERS[kind or "var"], notes, kind is not None)  # type: ignore[arg-type]

    def against(self, pixels: Pixels) -> Self:
        """Where nothing says what the map holds, the image's own noise may show that it holds weights."""
        values = pixels_of(self.image, "the variance map")
        if self.is_stated or values.shape[-2:] != pixels.shape[-2:]:
            return self
        is_weights = is_inverse(*(it[(0,) * (it.ndim - 2)] for it in (values, pixels)))
        return replace(self, power=POWERS["ivar"], notes=(INVERSE,)) if is_weights else self


def for_each_frame(given: Any, image: Any, options: Options) -> Iterable[Any]:
    """A list has a map for each frame, and so has a map in the shape of `image`. Any other serves for all."""
    if isinstance(given, str | os.PathLike):
        kind, path = split_kind(os.fspath(given))
        given = (kind, read(path)) if kind else read(path)
    if isinstance(given, tuple) and len(given) == 2 and isinstance(given[0], str):
        return ((given[0], it) for it in for_each_frame(given[1], image, options))
    if given is None:
        return itertools.repeat(None)
    is_list = isinstance(image, list | tuple)
    if isinstance(given, list) and is_list:
        if len(given) != len(image):
            raise InputError(f"There are {len(image)} frames, but {len(given)} masks or variance maps.")
        return given
    whole = (len(image), *np.shape(image[0])) if is_list else np.shape(image)
    if np.shape(given) != whole:
        return itertools.repeat(given)
    picture = given if isinstance(given, Picture) else Picture(pixels_of(given))
    axis = 0 if is_list else frame_axis(named(image, options.channel_axis), options.volume)
    return [frame_of(picture, axis, at) for at in range(whole[axis])]


def ambiguity(name: str) -> str:
    return (
        f"{name} was taken to hold variances. If it holds standard deviations or weights, write "
        f"`variance=sigma:{name}` or `variance=ivar:{name}`."
    )


def beside(image: Image, layout: Layout, what: str, merge: Callable[..., Pixels]) -> Pixels:
    """A map as `layout.view` sees the image. One plane serves for all, and its colours are merged."""
    values = pixels_of(image, f"the {what}")
    shape = layout.view(np.broadcast_to(False, layout.shape)).shape
    channel = len(shape) - len(layout.space) - 1
    if values.shape == layout.shape:
        is_painted = isinstance(image, Picture) and image.colour and merge is np.any
        view = layout.view(values)
        return np.broadcast_to(merge(view, axis=channel, keepdims=True), shape) if is_painted else view
    if isinstance(image, Picture) and "S" in image.axes:
        values = np.asarray(merge(values[..., : values.shape[-1] - image.alpha], axis=-1))
    if values.shape == shape[:channel] + shape[channel + 1 :]:
        values = np.expand_dims(values, channel)
    elif values.shape not in (layout.extent, layout.extent[-2:]):
        raise InputError(f"The {what}'s shape is {values.shape}, but the image's is {layout.shape}.")
    return np.broadcast_to(values, shape)
