"""Which pages of a TIFF file are the image, and their stored values."""

import math
import struct
from collections.abc import Sequence

import numpy as np
from tifffile import DATATYPE, TiffFile, TiffFrame, TiffPage, TiffPageSeries

from tvrestore.arrays import Pixels
from tvrestore.errors import InputError
from tvrestore.execution import paging
from tvrestore.files.series import Choice, listing
from tvrestore.files.series import choose as choose_series
from tvrestore.image.picture import Header

Series = Sequence[TiffPageSeries]

_DESCRIPTION = 270
_SIDE_PICTURES = (
    "thumbnail",
    "label",
    "macro",
    "overview",
    "map",
)  # as tifffile names those of slide scanners
_PAGES_SEARCHED = 256  # for tags of their own, evenly spread


def choose(file: TiffFile, wanted: Choice) -> tuple[Series, tuple[str, ...]]:
    """The image that is wanted; or else the largest and all others of its kind, with a note on the rest."""
    _check_chain(file)
    notes = []
    if wanted is None:
        main = max(file.series, key=lambda series: (not series.keyframe.is_reduced, series.size))
        chosen = [series for series in file.series if _kind(series) == _kind(main)]
        rest = [f"{at} {it.shape}" for at, it in enumerate(file.series) if _kind(it) != _kind(main)]
        if rest:
            notes.append(
                f"Read the image of shape {main.shape}, and left out those of another kind. "
                f"Choose with `series`: {', '.join(rest[:4])}{', ...' * (len(rest) > 4)}."
            )
    else:
        main = file.series[choose_series([series.name or "" for series in file.series], wanted)]
        chosen = [main]
    if main.is_pyramidal:
        notes.append("Read the full resolution, and left out the smaller copies.")
    return chosen, tuple(notes)


def others(file: TiffFile, chosen: Series, wanted: Choice) -> str | None:
    """How to get at the pages that were not read, if any are more than thumbnails and labels."""
    images = {
        at: it
        for at, it in enumerate(file.series)
        if not it.keyframe.is_reduced and it.name.lower() not in _SIDE_PICTURES
    }
    if wanted is not None or all(_kind(it) == _kind(chosen[0]) for it in images.values()):
        return None
    shapes = [" x ".join(map(str, it.shape)) if at in images else None for at, it in enumerate(file.series)]
    return f"Choose one with `series`: {listing(shapes)}."


def header(series: Series) -> Header:
    """The stored array, before colours are interpreted."""
    shape, axes = tuple(series[0].shape), series[0].axes
    if not {"Y", "X"} <= set(axes):
        raise InputError(f"holds an array of shape {shape} with axes {axes}. An image needs Y and X.")
    if len(series) > 1:
        shape, axes = (len(series), *shape), "Q" + axes
    planes, plane = axes[: axes.index("Y")].replace("I", "Q"), axes[axes.index("Y") :]
    return Header(shape, series[0].dtype.newbyteorder("="), planes + plane)


def decode(file: TiffFile, series: Series, budget: int | None) -> Pixels:
    stored = header(series)
    for part in series:
        _check_data(file, part)
    if len(series) == 1 and not budget:
        return series[0].asarray().reshape(stored.shape)
    if len(series) == 1 and (mapped := _map(file, series[0])) is not None and mapped.dtype.isnative:
        return mapped
    pixels = paging.scratch(stored.shape, stored.dtype) if budget else np.empty(stored.shape, stored.dtype)
    for part, target in zip(series, pixels.reshape(len(series), -1), strict=True):
        if not budget:
            target[:] = part.asarray().ravel()
        elif (mapped := _map(file, part)) is not None:
            _copy(mapped, target)
        else:
            for page, plane in zip(part, target.reshape(-1, *part.keyframe.shaped), strict=True):
                assert page is not None
                _decode_page(file, page, plane, budget)
    return pixels


def later_texts(series: Series) -> tuple[str, ...]:
    """The names of the text tags in which later pages have something of their own."""
    first, found = series[0].keyframe, set()
    if first.is_imagej or first.is_ome:
        return ()
    for part in series[:: len(series) // _PAGES_SEARCHED + 1]:
        for index in range(len(part) - 1, -1, -(len(part) * len(series) // _PAGES_SEARCHED + 1)):
            page = part[index]
            for tag in () if page is None or page.is_virtual else page.aspage().tags:
                is_text = tag.dtype == DATATYPE.ASCII and tag.value
                if is_text and all(tag.value != own.value for own in first.tags.getall(tag.code) or ()):
                    found.add("description" if tag.code == _DESCRIPTION else tag.name)
    return tuple(f"the {name} of later pages" for name in sorted(found))


def _kind(series: TiffPageSeries) -> tuple[object, ...]:
    return series.shape, series.axes, series.dtype, series.keyframe.photometric, series.keyframe.is_reduced


def _check_chain(file: TiffFile) -> None:
    """tifffile takes a broken chain of pages for a shorter one."""
    if not len(file.pages):
        raise EOFError("it has no pages")
    last, layout = file.pages[-1], file.tiff
    if last.offset and not last.is_virtual:
        file.filehandle.seek(last.offset)
        (count,) = struct.unpack(layout.tagnoformat, file.filehandle.read(layout.tagnosize))
        file.filehandle.seek(last.offset + layout.tagnosize + count * layout.tagsize)
        (following,) = struct.unpack(layout.offsetformat, file.filehandle.read(layout.offsetsize))
        if following > last.offset and not file.is_scanimage:
            raise EOFError("its last pages are missing")
    promised = (file.imagej_metadata or {}).get("images", 1)
    first = file.series[0]
    if not file.is_ome and first.size // (first.keyframe.imagelength * first.keyframe.imagewidth) < promised:
        raise EOFError(f"it promises {promised} planes, and holds fewer")


def _check_data(file: TiffFile, series: TiffPageSeries) -> None:
    """tifffile fills missing pages and strips with zeros."""
    size = file.filehandle.size
    if series.dataoffset is not None:
        if series.dataoffset + series.nbytes > size:
            raise EOFError("its pixels run past its end")
        return
    for page in series:
        check_page(page, series.keyframe)


def check_page(page: TiffPage | TiffFrame | None, key: TiffPage) -> None:
    if page is None or len(page.dataoffsets) < math.prod(key.chunked):
        raise EOFError("some of its planes or strips are missing")
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
    if max(ends) > key.parent.filehandle.size:
        raise EOFError("its pixels run past its end")


def _map(file: TiffFile, series: TiffPageSeries) -> Pixels | None:
    if series.dataoffset is None or not series.keyframe.is_final:
        return None
    dtype = series.dtype.newbyteorder(file.byteorder)
    return np.memmap(file.filehandle.path, dtype, "r", series.dataoffset, series.shape)


def _copy(source: Pixels, target: Pixels) -> None:
    flat, start = target.reshape(-1), 0
    for block in paging.blocks(source):
        flat[start : start + block.size] = block.ravel()
        start += block.size
        paging.release(target)


def _decode_page(file: TiffFile, page: TiffPage | TiffFrame, target: Pixels, budget: int) -> None:
    """Decode strip by strip into `target`, whose axes are (separate samples, depth, Y, X, samples)."""
    key = page.keyframe
    assert key is not None
    if key.is_final:
        dtype = target.dtype.newbyteorder(file.byteorder)
        _copy(np.memmap(file.filehandle.path, dtype, "r", page.dataoffsets[0], target.shape), target)
        return
    if (needed := 3 * math.prod(key.chunks) * target.itemsize) > budget:
        raise InputError(
            f"one of its compressed strips takes {needed / 2**20:,.1f} MiB to decode, "
            "over the memory budget. Raise `memory`, or save it tiled or uncompressed."
        )
    for segment, (sample, z, y, x, _), shape in page.segments(
        maxworkers=1, buffersize=min(2**22, budget // 8)
    ):
        part = target[sample, z : z + shape[0], y : y + shape[1], x : x + shape[2]]
        part[...] = (
            key.nodata if segment is None else segment[: part.shape[0], : part.shape[1], : part.shape[2]]
        )
        paging.release(target)
