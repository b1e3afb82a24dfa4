"""Cameras' raw files, through LibRaw: the sensor's own linear numbers, with its masked margins."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import rawpy

from tvrestore.errors import InputError
from tvrestore.files.foreign import DEVELOP
from tvrestore.files.formats import dng_tags, raw_exif
from tvrestore.files.orientation import upright, upright_header
from tvrestore.files.series import Choice
from tvrestore.image.picture import Header, Metadata, Picture

ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)  # TIFF's, for each of LibRaw's flips
PATTERNS = {6: "Fujifilm's X-Trans pattern", 4: "a 4 x 4 colour pattern, such as Quad Bayer"}


def probe(path: Path, series: Choice) -> Header:
    with rawpy.RawPy() as raw:
        raw.open_file(str(path))
        sizes = raw.sizes
    header = Header((sizes.raw_height, sizes.raw_width), np.dtype(np.uint16), "YX")
    return upright_header(header, ORIENTATIONS[sizes.flip % 8])


def read(path: Path, budget: int | None, series: Choice) -> Picture:
    with rawpy.imread(str(path)) as raw:
        mosaic, stated = _pattern(raw), dng_tags.stated(path, raw.raw_image.shape[:2])
        if stated is None and raw.raw_image.ndim == 3:
            raise _refusal("every colour at each pixel, as in Foveon, sRAW and lossy DNG files")
        pixels = (raw.raw_image[..., :3] if raw.raw_image.ndim == 3 else raw.raw_image).copy()
        if stated is None:
            exif, unkept = raw_exif.read(path, raw)
            stated = Metadata(
                exif=exif, unkept=unkept, dng_tags=dng_tags.made(raw, mosaic, raw_exif.camera(exif))
            )
        orientation = ORIENTATIONS[raw.sizes.flip % 8]
        tags = (*(stated.dng_tags or ()), *dng_tags.geometry(pixels.shape, orientation))
        metadata = replace(stated, dng_tags=tags, mosaic=mosaic, saturation=raw.white_level)
    picture = upright(Picture(pixels, "YXS"[: pixels.ndim], metadata=metadata), orientation)
    # With these, a TIFF of the result is still known for a mosaic.
    marks = dng_tags.pattern(picture.metadata.mosaic) if mosaic else []
    return replace(
        picture, metadata=replace(picture.metadata, tiff_tags=(*(metadata.tiff_tags or ()), *marks))
    )


def _pattern(raw: rawpy.RawPy) -> str | None:
    """The colours of the first 2 x 2 pixels. None if each pixel has all that the sensor has."""
    pattern, sizes, colours = raw.raw_pattern, raw.sizes, raw.color_desc.decode()
    if raw.num_colors > 1 and set(colours) != set("RGB"):
        raise _refusal(f"the four colours {colours}")
    if raw.num_colors == 1 or pattern is None:
        return None
    if len(pattern) != 2:
        raise _refusal(PATTERNS.get(len(pattern), "a colour pattern that is not 2 x 2"))
    if (
        sizes.top_margin + sizes.height > sizes.raw_height
        or sizes.left_margin + sizes.width > sizes.raw_width
    ):
        raise _refusal("the diagonal pixels of a Super CCD")
    return "".join(colours[at] for at in pattern.flat)


def _refusal(kind: str) -> InputError:
    return InputError(f"is a raw file with {kind}, which is not handled. {DEVELOP}")
