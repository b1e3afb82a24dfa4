"""TIFF and BigTIFF, with ImageJ and OME stacks. Large files are mapped, and all are written in pieces."""

import math
import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import imagecodecs
import numpy as np
import tifffile

from tvrestore.errors import InputError
from tvrestore.execution import paging
from tvrestore.files import exif, foreign
from tvrestore.files.formats import imagej, ome_planes, tiff_colour, tiff_pages, tiff_stacks, tiff_tags
from tvrestore.files.orientation import SIDEWAYS, upright, upright_header
from tvrestore.files.series import Choice
from tvrestore.files.table import INTEGERS, Abilities
from tvrestore.image.picture import Header, Picture

ABILITIES = Abilities(
    types=(*INTEGERS, "float16", "float32", "float64"),
    keeps=(
        *("icc", "exif", "xmp", "iptc", "photoshop", "resolution", "comment", "premultiplied", "spacing"),
        *("tiff_tags", "tiff_json", "imagej", "ome", "optics", "interval"),
    ),
    planes=None,
)

# Classic TIFF addresses 4 GiB; the margin is for its tags.
_LARGEST_CLASSIC = 2**32 - 2**26
_STRIP_BYTES = 2**18
_EFFORT = 1  # libdeflate's level: higher ones gain nothing on measured pixels


def probe(path: Path, series: Choice) -> Header:
    with _open(path)[0] as file:
        chosen, _ = tiff_pages.choose(file, series)
        page = chosen[0].keyframe
        _refuse_raw(path, file, page)
        header = tiff_colour.header(tiff_pages.header(chosen), page)
        return upright_header(header, page.tags.valueof(exif.ORIENTATION, 1))


def read(path: Path, budget: int | None, series: Choice) -> Picture:
    file, remarks = _open(path)
    with file:
        chosen, notes = tiff_pages.choose(file, series)
        page = chosen[0].keyframe
        metadata, orientation = tiff_tags.read(path, page), page.tags.valueof(exif.ORIENTATION, 1)
        stored = Picture(
            tiff_pages.decode(file, chosen, budget),
            tiff_pages.header(chosen).axes,
            metadata=replace(
                metadata,
                unkept=metadata.unkept + tiff_pages.later_texts(chosen),
                others=tiff_pages.others(file, chosen, series),
            ),
            notes=remarks + notes,
        )
        picture = tiff_colour.interpret(tiff_stacks.annotate(stored, file, chosen), page)
    metadata = picture.metadata
    if metadata.anchored_to is not None:
        metadata = replace(metadata, anchored_to=picture.shape)
    if metadata.imagej and orientation in SIDEWAYS:
        metadata = replace(metadata, imagej=imagej.turned(metadata.imagej))
    turned = upright(replace(picture, metadata=metadata), orientation)
    if budget and turned.pixels is not picture.pixels:  # rows of a turned map would touch the whole file
        return replace(turned, pixels=paging.converted(turned.pixels, np.asarray, on_disk=True))
    return turned


def write(path: Path, picture: Picture) -> list[str]:
    """Stream the pixels: strip by strip if compressed, and otherwise into the room that is left for them."""
    picture, flavour, notes = tiff_stacks.prepare(picture, is_named_ome=path.stem.lower().endswith(".ome"))
    options = _layout(picture) | tiff_tags.options(picture.metadata, picture.dtype) | flavour
    options |= {"shape": picture.shape, "dtype": picture.dtype}
    is_imagej = options.pop("imagej", False)
    planes = math.prod(picture.shape[: picture.axes.index("Y")])
    is_large = picture.pixels.nbytes + 512 * planes > _LARGEST_CLASSIC
    # Past 4 GiB, ImageJ finds the planes only if they follow each other as they are.
    is_truncated = is_large and is_imagej
    has_strips = re.search("YX[SC]?$", picture.axes) and picture.shape[-1] > 1
    place = None
    with tifffile.TiffWriter(path, bigtiff=is_large and not is_imagej, imagej=is_imagej, ome=False) as writer:
        if picture.metadata.compressed and has_strips and not is_truncated:
            predict = picture.dtype.kind != "f" and picture.dtype.itemsize <= 2 and "colormap" not in options
            strips = _strips(picture, options["rowsperstrip"], predict)
            writer.write(strips, compression="zlib", predictor=predict, **options)
        else:
            place = writer.write(returnoffset=True, truncate=is_truncated, **options)
    if place is not None:
        with path.open("r+b") as file:
            file.seek(place[0])
            for block in paging.blocks(picture.pixels):
                file.write(block.data)
    return notes + tiff_tags.attach_exif(path, picture.metadata)


def _refuse_raw(path: Path, file: tifffile.TiffFile, page: Any) -> None:
    """A camera's file opens as a TIFF of previews. Only a page with the sensor's mosaic is read."""
    if page.photometric == tifffile.PHOTOMETRIC.CFA and page.compression in tifffile.TIFF.DECOMPRESSORS:
        return
    sensor = (tifffile.PHOTOMETRIC.CFA, tifffile.PHOTOMETRIC.LINEAR_RAW)
    pages: list[Any] = [page, *(file.pages.first.pages or ())]
    if foreign.RAW in (foreign.by_content(path), foreign.by_name(path)) or any(
        it.keyframe.photometric in sensor for it in pages
    ):
        raise InputError(foreign.RAW.refusal)


def _strips(picture: Picture, rows: int, predict: bool) -> Iterator[bytes]:
    """Deflate, which every reader has. With prediction, each value is its step from the one to its left."""
    y = picture.axes.index("Y")
    for plane in np.ndindex(picture.shape[:y]):
        for top in range(0, picture.shape[y], rows):
            strip = np.array(picture.pixels[(*plane, slice(top, top + rows))], order="C")
            paging.release(picture.pixels)
            if predict:
                strip[:, 1:] = np.diff(strip, axis=1)
            yield bytes(imagecodecs.deflate_encode(strip.tobytes(), _EFFORT))


def _open(path: Path) -> tuple[tifffile.TiffFile, tuple[str, ...]]:
    """An OME file may name others. Each is an input of its own, so none is opened on its behalf."""
    options: dict[str, Any] = {"_multifile": False, "is_mmstack": False}
    with ExitStack() as stack:
        file = stack.enter_context(tifffile.TiffFile(path, **options))
        if file.ome_metadata:
            with suppress(ParseError):  # the pages are then read as they come
                xml, is_part = ome_planes.own_part(file.ome_metadata, path.name, len(file.pages))
                notes = ("This is one file of an OME set. Only its own planes were read.",) if is_part else ()
                return tifffile.TiffFile(path, omexml=xml, **options), notes
        stack.pop_all()
        return file, ()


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
