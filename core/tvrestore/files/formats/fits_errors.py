"""Extensions that hold the errors or weights of an image, once its pixels have changed."""

import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, cast

import numpy as np
from astropy.io import fits

from tvrestore.arrays import Pixels
from tvrestore.execution import paging
from tvrestore.files.formats.fits_cards import value
from tvrestore.files.formats.fits_units import Unit, walk
from tvrestore.image.picture import Picture

_PREFIX = "INPUT_"
_NAME = re.compile(r"(^|[^A-Z])(ERR|UNC|SIG(MA|\b)|STD|RMS|NOISE|(I|INV|INVERSE)?VAR|STAT\b|WHT|WGT|WEIGHT)")
_CARD = 80


def checksum(pixels: Pixels) -> int:
    total = 0
    for block in paging.blocks(pixels):
        total = zlib.crc32(block.data, total)
    return total


def as_of_input(stored: Pixels, picture: Picture, names: list[str]) -> Iterator[Pixels]:
    """Stored units in pieces. Errors get names that no program takes for the result's, which join `names`."""
    done = 0
    for unit in walk(cast(IO[bytes], _Reader(stored))) if stored.size else ():
        if _is_error(unit, picture):
            names.append(_PREFIX + str(value(unit.header, "EXTNAME")).strip()[: _CARD // 2])
            new = {b"EXTNAME ": fits.Card("EXTNAME", names[-1]).image.encode(), b"CHECKSUM": b" " * _CARD}
            cards = map(bytes, stored[unit.start : unit.data_start].reshape(-1, _CARD))
            yield stored[done : unit.start]
            yield np.frombuffer(b"".join(new.get(card[:8], card) for card in cards), np.uint8)
            done = unit.data_start
    yield stored[done:]


def _is_error(unit: Unit, picture: Picture) -> bool:
    """Those of another detector have another version, and still describe its pixels."""
    header, version = unit.header, picture.metadata.version
    name = str(value(header, "EXTNAME", "")).upper()
    is_marked = "UTYPE" in header or value(header, "HDUCLAS2") == "ERROR" or _NAME.search(name)
    is_its = unit.shape[-2:] == picture.shape[-2:] and value(header, "EXTVER", version) == version
    return bool(name and is_marked and is_its and not name.startswith(_PREFIX))


@dataclass
class _Reader:
    """`io.BytesIO` would copy what is mapped."""

    content: Pixels
    place: int = 0

    def seek(self, place: int) -> None:
        self.place = place

    def read(self, count: int) -> bytes:
        self.place += count
        return self.content[self.place - count : self.place].tobytes()
