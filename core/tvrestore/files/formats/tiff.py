"""TIFF and BigTIFF, with ImageJ and OME stacks. Large files are mapped, and all are written in pieces."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from tvrestore.execution import paging
from tvrestore.files.formats import tiff_colour, tiff_pages, tiff_stacks, tiff_tags
from tvrestore.files.orientation import ORIENTATION_TAG, upright, upright_header
from tvrestore.files.table import INTEGERS, Abilities
from tvrestore.image.picture import Header, Picture

ABILITIES = Abilities(
    types=(*INTEGERS, "float16", "float32", "float64"),
    keeps=(
        *("icc", "exif", "xmp", "iptc", "photoshop", "resolution", "comment", "premultiplied", "spacing"),
        *("tiff_tags", "tiff_json", "imagej", "ome"),
    ),
    planes=None,
)

# Classic TIFF addresses 4 GiB; the margin is for its tags.
_LARGEST_CLASSIC = 2**32 - 2**26
_STRIP_BYTES = 2**18


def probe(path: Path) -> Header:
    with _open(path) as file:
        series, _ = tiff_pages.choose(file)
        page = series[0].keyframe
        header = tiff_colour.header(tiff_pages.header(series), page)
        return upright_header(header, page.tags.valueof(ORIENTATION_TAG, 1))


def read(path: Path, budget: int | None) -> Picture:
    with _open(path) as file:
        series, notes = tiff_pages.choose(file)
        page = series[0].keyframe
        stored = Picture(
            tiff_pages.decode(file, series, budget),
            tiff_pages.header(series).axes,
            metadata=tiff_tags.read(path, page),
            notes=notes,
        )
        picture = tiff_colour.interpret(tiff_stacks.annotate(stored, file, series), page)
        turned = upright(picture, page.tags.valueof(ORIENTATION_TAG, 1))
    if picture.metadata.anchored_to is not None:
        turned = replace(turned, metadata=replace(turned.metadata, anchored_to=picture.shape))
    if budget and turned.pixels is not picture.pixels:  # rows of a turned map would touch the whole file
        return replace(turned, pixels=paging.converted(turned.pixels, np.asarray, on_disk=True))
    return turned


def write(path: Path, picture: Picture) -> list[str]:
    """Lay out an uncompressed file with room for the pixels, then stream them into it."""
    picture, flavour, notes = tiff_stacks.prepare(picture, is_named_ome=path.stem.lower().endswith(".ome"))
    options = _layout(picture) | tiff_tags.options(picture.metadata) | flavour
    is_imagej, is_ome = options.pop("imagej", False), options.pop("ome", False)
    is_large = (
        picture.pixels.nbytes + 512 * math.prod(picture.shape[: picture.axes.index("Y")]) > _LARGEST_CLASSIC
    )
    with tifffile.TiffWriter(
        path, bigtiff=is_large and not is_imagej, imagej=is_imagej, ome=is_ome
    ) as writer:
        place = writer.write(
            shape=picture.shape,
            dtype=picture.dtype,
            returnoffset=True,
            truncate=is_large and is_imagej,
            **options,
        )
    assert place is not None
    with path.open("r+b") as file:
        file.seek(place[0])
        for block in paging.blocks(picture.pixels):
            file.write(block.data)
    return notes + tiff_tags.attach_exif(path, picture.metadata)


def _open(path: Path) -> tifffile.TiffFile:
    # An OME file may name others. Each is an input of its own, so none is opened on its behalf.
    return tifffile.TiffFile(path, _multifile=False, is_mmstack=False)


def _layout(picture: Picture) -> dict[str, Any]:
    """Say outright what the samples are, or tifffile would take three planes for RGB."""
    row = math.prod(picture.shape[picture.axes.index("Y") + 1 :]) * picture.dtype.itemsize
    options: dict[str, Any] = {
        "photometric": "rgb" if picture.colour else "minisblack",
        "rowsperstrip": max(1, _STRIP_BYTES // row),
    }
    if picture.axes[-3:-1] == "YX" and picture.shape[-1] > 1:
        options["planarconfig"] = "contig"
    if picture.alpha:
        options["extrasamples"] = ["assocalpha" if picture.metadata.premultiplied else "unassalpha"]
    return options
