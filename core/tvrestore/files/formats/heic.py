"""HEIC and HEIF, through pillow-heif. They are read, and never written."""

from pathlib import Path
from typing import Any

import numpy as np
import pillow_heif

from tvrestore.files.curves import code_points
from tvrestore.files.formats.boxes import boxes, widened
from tvrestore.files.orientation import marked_upright
from tvrestore.files.series import Choice, choose, left_out
from tvrestore.image.picture import Header, Metadata, Picture, raster_header


def probe(path: Path, series: Choice) -> Header:
    return _header(_open(path, series)[0])


def read(path: Path, budget: int | None, series: Choice) -> Picture:
    image, notes = _open(path, series)
    header, info = _header(image), image.info
    pixels = np.array(np.asarray(image)[:, : header.shape[1]]).reshape(header.shape)
    pixels, widening = widened(pixels, info["bit_depth"])
    code = info.get("nclx_profile")
    items = {item["type"]: item["data"] for item in info.get("metadata", ())}
    iptc = items.pop("iptc", None)
    further = {
        "depth map": info.get("depth_images"),
        "gain maps and mattes": info.get("aux"),
        "the motion photo's video": b"MotionPhoto" in (info.get("xmp") or b""),
        "other items of metadata": items,
    }
    metadata = Metadata(
        icc=info.get("icc_profile") or None,
        exif=(info.get("exif") or b"").removeprefix(b"Exif\0\0") or None,
        xmp=info.get("xmp"),
        iptc=iptc,
        png_colour=code_points(code["color_primaries"], code["transfer_characteristics"])
        if code and not info.get("icc_profile")
        else None,
        premultiplied="a" in image.mode,
        unkept=tuple(name for name, found in further.items() if found),
    )
    # The container's own turn is the one that counts, and the decoder has applied it.
    is_alpha = "A" in image.mode.upper()
    return Picture(pixels, header.axes, is_alpha, metadata=marked_upright(metadata), notes=notes + widening)


def _open(path: Path, series: Choice) -> tuple[Any, tuple[str, ...]]:
    boxes(path)  # libheif would leave the tiles that it cannot find blank
    file = pillow_heif.open_heif(path, convert_hdr_to_8bit=False, hdr_to_16bit=False)
    names = [""] * len(file)
    index = choose(names, series, file.primary_index)
    return file[index], left_out(names, series, index)


def _header(image: Any) -> Header:
    bands, _, depth = image.mode.partition(";")
    return raster_header(1, image.size[1], image.size[0], len(bands), np.uint16 if depth else np.uint8)
