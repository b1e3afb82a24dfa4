"""PBM, PGM and PPM. Pillow rescales these when white is not 255 or 65535; here the numbers stay."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tvrestore.arrays import Pixels
from tvrestore.execution import paging
from tvrestore.files import provenance
from tvrestore.files.series import Choice
from tvrestore.files.table import Abilities
from tvrestore.files.text import decoded, encoded
from tvrestore.image.picture import Header, Metadata, Picture, raster_header

ABILITIES = Abilities(types=("uint8", "uint16"), keeps=("comment", "white"), alpha=False)

_COMMENT = rb"#([^\r\n]*+)"
_FIELD = rb"(?:\s++|#[^\r\n]*+)++(\d{1,18}+)"
_LONGEST_HEADER = 2**20


class _Start(NamedTuple):
    kind: int
    header: Header
    white: int
    text: bytes


def probe(path: Path, series: Choice) -> Header:
    return _start(path).header


def read(path: Path, budget: int | None, series: Choice) -> Picture:
    start = _start(path)
    header, notes = start.header, []
    with path.open("rb") as file:
        file.seek(len(start.text))
        values, rest = (_binary if start.kind > 3 else _plain)(file.read(), start)
    if start.kind in (1, 4):
        values = np.where(values, np.uint8(0), np.uint8(255))
    elif values.max() > start.white:
        raise ValueError(f"it has values beyond its own white of {start.white}")
    is_full_scale = start.white == np.iinfo(header.dtype).max
    if not is_full_scale:
        notes.append(f"White is {start.white} in this file; the numbers are not rescaled.")
    if others := "Split it first, as with pamsplit." if re.match(rb"\s*P[1-6]\s", rest) else None:
        notes.append("Read the first image, and left out those that follow it.")
    comment = decoded(b"\n".join(line.strip() for line in re.findall(_COMMENT, start.text)))
    comment, history = provenance.from_comment(comment)
    metadata = Metadata(
        comment=comment, history=history, others=others, white=None if is_full_scale else start.white
    )
    pixels = values.astype(header.dtype).reshape(header.shape)
    return Picture(pixels, header.axes, metadata=metadata, notes=tuple(notes))


def write(path: Path, picture: Picture) -> list[str]:
    white, stated, notes = np.iinfo(picture.dtype).max, picture.metadata.white, []
    if stated and (stated > 255) == (white > 255) and picture.pixels.max() <= stated:
        white = stated
    elif stated:
        notes.append(f"The pixels no longer fit a white of {stated}, so the file states {white}.")
    comments = "".join(f"# {line}\n" for line in provenance.as_comment(picture.metadata).splitlines())
    height, width = picture.shape[:2]
    with path.open("wb") as file:
        file.write(encoded(f"P{6 if picture.colour else 5}\n{comments}{width} {height}\n{white}\n"))
        for block in paging.blocks(picture.pixels):
            file.write(block.astype(block.dtype.newbyteorder(">")).tobytes())
    return notes


def _start(path: Path) -> _Start:
    with path.open("rb") as file:
        text = file.read(_LONGEST_HEADER)
    kind = int(text[1:2])
    found = re.match(rb"P\d" + _FIELD * (2 if kind in (1, 4) else 3) + rb"\s", text)
    if found is None:
        raise ValueError("its header is incomplete")
    width, height, white = (*map(int, found.groups()), 255)[:3]
    if not 0 < white < 2**16:
        raise ValueError(f"it gives {white} as white")
    header = raster_header(
        1, height, width, 3 if kind in (3, 6) else 1, np.uint16 if white > 255 else np.uint8
    )
    return _Start(kind, header, white, found[0])


def _binary(body: bytes, start: _Start) -> tuple[Pixels, bytes]:
    """The values, and the first bytes after them."""
    shape = start.header.shape
    if start.kind == 4:
        packed = np.frombuffer(body, np.uint8, shape[0] * math.ceil(shape[1] / 8)).reshape(shape[0], -1)
        return np.unpackbits(packed, axis=1, count=shape[1]), body[packed.size :][:8]
    values = np.frombuffer(body, start.header.dtype.newbyteorder(">"), math.prod(shape))
    return values, body[values.nbytes :][:8]


def _plain(body: bytes, start: _Start) -> tuple[Pixels, bytes]:
    numbers, mark, rest = re.sub(_COMMENT, b" ", body).partition(b"P")
    if stray := re.search(rb"[^01\s]" if start.kind == 1 else rb"[^\d\s]", numbers):
        raise ValueError(f"it has {ascii(stray[0])[1:]} among its numbers")
    if start.kind == 1:  # its digits need no spaces between them
        values = np.frombuffer(numbers.translate(None, b" \t\r\n"), np.uint8) == ord("1")
    else:
        values = np.fromstring(numbers, np.float32, sep=" ")  # an integer type would wrap round
    if values.size != math.prod(start.header.shape) or not numbers.strip():
        raise EOFError(f"it does not hold the {math.prod(start.header.shape):,} values that it promises")
    return values, mark + rest[:8]
