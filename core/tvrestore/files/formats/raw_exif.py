"""The EXIF of a raw file, of which LibRaw gives only a few numbers."""

import io
import re
import struct
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import rawpy
from PIL import Image

from tvrestore.files.formats.tiff_tags import EXIF_TEXT, flat

_MAKE, _MODEL, _EXIF, _GPS, _MAKER_NOTE = 271, 272, 34665, 34853, 37500
_BOXES = 2**17  # bytes at the start of a CR3, in which its EXIF lies

Directories = dict[int, dict[int, Any]]
"""The main one under 0, and the others under the tags that point to them."""


def read(path: Path, raw: rawpy.RawPy) -> tuple[bytes | None, tuple[str, ...]]:
    """As a block of its own, and what was left out of it. A maker note holds offsets, so it cannot move."""
    found: Directories = {0: {}, _EXIF: {}, _GPS: {}}
    for source in (_in_preview, _in_boxes, _in_tiff):
        with suppress(Exception):  # each kind of file has only some of these
            for code, values in source(path, raw).items():
                found[code] |= values
    unkept = ("the maker's own notes",) * bool(found[_EXIF].pop(_MAKER_NOTE, None))
    block = Image.Exif()
    block.update(flat({code: found[0][code] for code in EXIF_TEXT if code in found[0]}))
    block.update({code: flat(found[code]) for code in (_EXIF, _GPS) if found[code]})
    with suppress(Exception):
        if block:
            return block.tobytes().removeprefix(b"Exif\0\0"), unkept
    return None, ("EXIF",)


def camera(exif: bytes | None) -> str:
    block = Image.Exif()
    block.load(exif or b"")
    make, model = (str(block.get(code, "")).strip(" \0") for code in (_MAKE, _MODEL))
    return model if model.lower().startswith(make.lower().partition(" ")[0]) else f"{make} {model}".strip()


def _in_tiff(path: Path, _raw: rawpy.RawPy) -> Directories:
    with path.open("rb") as file:
        return _directories(file)


def _in_boxes(path: Path, _raw: rawpy.RawPy) -> Directories:
    """A CR3 has each directory as a small TIFF of its own."""
    with path.open("rb") as file:
        start = file.read(_BOXES)
    codes = {b"1": 0, b"2": _EXIF, b"4": _GPS}
    return {
        codes[box[1]]: _directories(io.BytesIO(start[box.end() :]))[0]
        for box in re.finditer(rb"CMT([124])(?=II\*\0|MM\0\*)", start)
    }


def _in_preview(_path: Path, raw: rawpy.RawPy) -> Directories:
    with Image.open(io.BytesIO(bytes(raw.extract_thumb().data)), formats=["JPEG"]) as preview:
        return _directories(io.BytesIO(preview.info["exif"].removeprefix(b"Exif\0\0")))


def _directories(file: IO[bytes]) -> Directories:
    """Olympus and Panasonic have their own numbers in place of TIFF's 42."""
    start, exif = file.read(8), Image.Exif()
    exif.endian = {b"II": "<", b"MM": ">"}[start[:2]]
    exif.load_from_fp(file, struct.unpack(exif.endian + "I", start[4:])[0])
    main = {code: exif[code] for code in list(exif)}
    return {0: main} | {code: dict(exif.get_ifd(code)) for code in (_EXIF, _GPS) if code in main}
