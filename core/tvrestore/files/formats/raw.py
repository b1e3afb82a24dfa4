"""Cameras' raw files, through LibRaw: the sensor's own linear numbers, with its masked margins."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import rawpy

from tvrestore.files.formats import dng_sensor, dng_tags, raw_exif
from tvrestore.files.formats.dng_sensor import unhandled, unhandled_pattern
from tvrestore.files.orientation import upright_header
from tvrestore.files.series import Choice
from tvrestore.image.picture import Header, Picture

ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)  # TIFF's, for each of LibRaw's flips


def probe(path: Path, series: Choice) -> Header:
    with rawpy.RawPy() as raw:
        raw.open_file(str(path))
        sizes = raw.sizes
    header = Header((sizes.raw_height, sizes.raw_width), np.dtype(np.uint16), "YX")
    return upright_header(header, ORIENTATIONS[sizes.flip % 8])


def read(path: Path, budget: int | None, series: Choice) -> Picture:
    with rawpy.imread(str(path)) as raw:
        mosaic = _pattern(raw)
        if raw.raw_image.ndim == 3:
            raise unhandled("every colour at each pixel, as in Foveon and sRAW files")
        metadata = raw_exif.read(path, raw)
        tags = dng_tags.made(raw, mosaic, raw_exif.camera(metadata.exif))
        sensor = Picture(raw.raw_image.copy(), metadata=replace(metadata, dng_tags=tags, mosaic=mosaic))
        return dng_sensor.as_picture(sensor, ORIENTATIONS[raw.sizes.flip % 8])


def _pattern(raw: rawpy.RawPy) -> str | None:
    """The colours of the first 2 x 2 pixels. None if each pixel has all that the sensor has."""
    pattern, sizes, colours = raw.raw_pattern, raw.sizes, raw.color_desc.decode()
    if raw.num_colors > 1 and set(colours) != set("RGB"):
        raise unhandled(f"the four colours {colours}")
    if raw.num_colors == 1 or pattern is None:
        return None
    if len(pattern) != 2:
        raise unhandled_pattern(len(pattern))
    if (
        sizes.top_margin + sizes.height > sizes.raw_height
        or sizes.left_margin + sizes.width > sizes.raw_width
    ):
        raise unhandled("the diagonal pixels of a Super CCD")
    return "".join(colours[at] for at in pattern.flat)
