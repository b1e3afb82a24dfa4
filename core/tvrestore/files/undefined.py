"""Pixels that were never measured, on their way into and out of files."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from tvrestore.arrays import Pixels
from tvrestore.execution import paging
from tvrestore.image.picture import Picture


def flagged(picture: Picture) -> Picture:
    """Set `missing` where the file has its mark for no data. NaN needs no flag."""
    mark, pixels = picture.metadata.no_data, picture.pixels
    if mark is None or math.isnan(mark) or not any((block == mark).any() for block in paging.blocks(pixels)):
        return picture
    missing = paging.converted(pixels, lambda part: part == mark, on_disk=paging.is_mapped(pixels))
    return replace(picture, missing=missing if picture.missing is None else missing | picture.missing)


def carried(picture: Picture, source: Picture, *, can_mark: bool) -> tuple[Picture, list[str]]:
    """`picture` with `missing` set just where its integers stand for what `source` left undefined.

    A pixel that has been given a value since is defined. NaN turns into an integer as 0.
    """
    pixels, picture = picture.pixels, replace(picture, missing=None)
    if pixels.dtype.kind == "f" or pixels.shape != source.shape:
        return picture, []
    if source.dtype.kind != "f":
        mark = source.metadata.no_data
        is_marked = can_mark and mark is not None and pixels.dtype == source.dtype
        return (replace(picture, missing=pixels == mark) if is_marked else picture), []
    if can_mark:
        return replace(picture, missing=np.isnan(source.pixels) & (pixels == 0)), []
    return picture, lost(zip(paging.blocks(source.pixels), paging.blocks(pixels), strict=True))


def lost(pieces: Iterable[tuple[Pixels, Pixels]]) -> list[str]:
    """A note on the NaN of an input, from each piece of it beside the same piece of its integer result."""
    count = sum(np.count_nonzero(np.isnan(old) & (new == 0)) for old, new in pieces)
    return [f"{count:,} undefined (NaN) values became 0. Floats or FITS keep them."] if count else []
