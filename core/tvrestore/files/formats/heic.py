"""HEIC and HEIF, through pillow-heif. They are read, and never written."""

from pathlib import Path
from typing import Any

import numpy as np
import pillow_heif

from tvrestore.files.orientation import marked_upright
from tvrestore.files.series import Choice, choose, left_out
from tvrestore.image.picture import Header, Metadata, Picture, raster_header

_MOST_BOXES = 2**12  # a file has about four


def probe(path: Path, series: Choice) -> Header:
    return _header(_open(path, series)[0])


def read(path: Path, budget: int | None, series: Choice) -> Picture:
    image, notes = _open(path, series)
    header, info = _header(image), image.info
    pixels = np.array(np.asarray(image)[:, : header.shape[1]]).reshape(header.shape)
    if (bits := info["bit_depth"]) > 8:  # white becomes 65535 if the high bits are repeated in the low ones
        pixels = pixels << (16 - bits) | pixels >> (2 * bits - 16)
        notes += (f"{bits}-bit values were widened to 0..65535.",)
    code = info.get("nclx_profile")
    points = code and (int(code["color_primaries"]), int(code["transfer_characteristics"]))
    items = {item["type"]: item["data"] for item in info.get("metadata", ())}
    iptc = items.pop("iptc", None)
    further = {
        "depth map": info.get("depth_images"),
        "gain maps and mattes": info.get("aux"),
        "other items of metadata": items,
    }
    metadata = Metadata(
        icc=info.get("icc_profile") or None,
        exif=(info.get("exif") or b"").removeprefix(b"Exif\0\0") or None,
        xmp=info.get("xmp"),
        iptc=iptc,
        png_colour=((b"cICP", bytes([*points, 0, 1])),) if points and 2 not in points else None,
        premultiplied="a" in image.mode,
        unkept=tuple(name for name, found in further.items() if found),
    )
    # The container's own turn is the one that counts, and the decoder has applied it.
    is_alpha = "A" in image.mode.upper()
    return Picture(pixels, header.axes, is_alpha, metadata=marked_upright(metadata), notes=notes)


def _open(path: Path, series: Choice) -> tuple[Any, tuple[str, ...]]:
    _check_length(path)
    file = pillow_heif.open_heif(path, convert_hdr_to_8bit=False, hdr_to_16bit=False)
    names = [""] * len(file)
    index = choose(names, series, file.primary_index)
    return file[index], left_out(names, series, index)


def _check_length(path: Path) -> None:
    """libheif leaves the tiles that it cannot find blank, so the box of coded data has to be whole."""
    size, start = path.stat().st_size, 0
    with path.open("rb") as file:
        for _ in range(_MOST_BOXES):
            file.seek(start)
            box = file.read(16)
            length = int.from_bytes(box[:4])
            length = int.from_bytes(box[8:]) if length == 1 else length
            if length < 8:  # the last box may leave its length open
                return
            start += length
            if start > size and box[4:8] == b"mdat":
                raise EOFError("its pixels run past its end")
            if start >= size:
                return


def _header(image: Any) -> Header:
    bands, _, depth = image.mode.partition(";")
    return raster_header(1, image.size[1], image.size[0], len(bands), np.uint16 if depth else np.uint8)
