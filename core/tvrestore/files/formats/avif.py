"""AVIF, which is read and never written. Pillow has its metadata, and imagecodecs its 10 and 12 bits."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL.AvifImagePlugin import AvifImageFile

from tvrestore.files.curves import code_points
from tvrestore.files.formats import pillow
from tvrestore.files.formats.boxes import boxes, widened
from tvrestore.files.orientation import exif_orientation, upright
from tvrestore.files.series import Choice
from tvrestore.image.picture import Header, Picture

_HIGH_DEPTH, _TWELVE_BITS = 0x40, 0x20  # in the third byte of the box av1C


def probe(path: Path, series: Choice) -> Header:
    with pillow.opened(path, AvifImageFile) as image:
        header = pillow.header(image, image.mode, image.n_frames)
    return replace(header, dtype=np.dtype(np.uint16)) if _bits(_description(path)) > 8 else header


def read(path: Path, budget: int | None, series: Choice) -> Picture:
    description = _description(path)
    with pillow.opened(path, AvifImageFile) as image:
        picture = pillow.decode(image, image.mode, image.n_frames)
        orientation, planes = exif_orientation(pillow.exif(image)), picture.shape[: picture.axes.index("Y")]
        stored = (*planes, image.height, image.width, -1)
    if (bits := _bits(description)) > 8:
        import imagecodecs

        deep, notes = widened(imagecodecs.avif_decode(path.read_bytes()).reshape(stored), bits)
        deep = upright(Picture(deep, "T" * len(planes) + "YXS"), orientation).pixels
        # Some releases of Pillow give grey as three colours.
        deep = deep[..., [0] * (picture.samples - deep.shape[-1]) + list(range(deep.shape[-1]))]
        picture = replace(picture, pixels=deep.reshape(picture.shape), notes=notes)
    code = None if picture.metadata.icc else re.search(rb"colrnclx\0(.)\0(.)", description, re.DOTALL)
    colour = code_points(code[1][0], code[2][0]) if code else None
    unkept = ("HDR gain map",) * (b"tmap" in description)
    return replace(picture, metadata=replace(picture.metadata, png_colour=colour, unkept=unkept))


def _description(path: Path) -> bytes:
    content = path.read_bytes()
    return b"".join(content[place] for name, place in boxes(path) if name in (b"meta", b"moov"))


def _bits(description: bytes) -> int:
    flags = description.partition(b"av1C")[2][2]
    return 8 if not flags & _HIGH_DEPTH else 12 if flags & _TWELVE_BITS else 10
