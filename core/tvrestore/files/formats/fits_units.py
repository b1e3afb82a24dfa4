"""The parts (HDUs) of a FITS file: where each lies, and whether it is whole. astropy trusts the cards."""

import gzip
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
from astropy.io import fits

from tvrestore.arrays import Pixels, Shape
from tvrestore.errors import InputError
from tvrestore.execution import paging
from tvrestore.files.formats.fits_cards import value

RECORD = 2880
_LONGEST_HEADER = 2**24
_MOST_AXES = 999
_LARGEST_UNPACKED = 2**36
_LARGEST_HELD = 2**22  # bytes of the other parts; more stay on disk
_END = re.compile(rb"(?:.{80})*?END[ \0]{5}", re.DOTALL)


@dataclass(frozen=True)
class Unit:
    header: Any
    start: int
    data_start: int
    data_end: int
    shape: Shape
    """Empty unless it is an image."""
    bits: int
    is_ascii: bool

    @property
    def end(self) -> int:
        return self.data_end + -self.data_end % RECORD

    @property
    def label(self) -> str | None:
        """What `series` calls it; None if it is no image."""
        name = str(value(self.header, "EXTNAME", "" if self.start else "PRIMARY"))
        return (name and f"{name},{value(self.header, 'EXTVER', 1)}") if self.shape else None


@contextmanager
def streamed(path: Path) -> Iterator[IO[bytes]]:
    """The file's content, unpacked as it is read."""
    with path.open("rb") as file:
        yield cast(IO[bytes], gzip.GzipFile(fileobj=file)) if file.peek(2)[:2] == b"\x1f\x8b" else file


@contextmanager
def unpacked(path: Path) -> Iterator[IO[bytes]]:
    """The file's content as a real file. Unpacking it to the end verifies gzip's checksum."""
    with streamed(path) as file:
        if not isinstance(file, gzip.GzipFile):
            yield file
            return
        with paging.scratch_file() as plain:
            while block := file.read(2**22):
                plain.write(block)
                if plain.tell() > _LARGEST_UNPACKED:
                    raise InputError("unpacks to over the limit of 64 GiB. Unpack it with gunzip first.")
            plain.flush()
            with open(plain.fileno(), "rb", closefd=False) as reader:
                yield reader


def walk(file: IO[bytes]) -> Iterator[Unit]:
    """Each part, with its size checked against the standard. What follows the last is passed over."""
    start = 0
    while True:
        file.seek(start)
        records = [file.read(RECORD)]
        if start and not (records[0] and b"XTENSION".startswith(records[0][:8])):
            return
        while not _END.match(records[-1]):
            if len(records[-1]) < RECORD:
                raise EOFError("a header runs past its end")
            if len(records) * RECORD > _LONGEST_HEADER:
                raise InputError("has a header that is longer than the limit of 16 MiB, or has no END card.")
            records.append(file.read(RECORD))
        unit = _unit(b"".join(records).ljust(len(records) * RECORD), start)
        yield unit
        start = unit.end


def wrong_sums(file: IO[bytes], units: list[Unit]) -> list[str]:
    """A note on the parts that no longer match their DATASUM or CHECKSUM (FITS standard 4.0, 4.4.2.7)."""
    wrong = []
    for index, unit in enumerate(units):
        stated, whole = (str(value(unit.header, key, "")).strip() for key in ("DATASUM", "CHECKSUM"))
        if not (stated or whole):
            continue
        data = _sum(span(file, unit.data_start, unit.end))
        if stated.isdecimal() and (int(stated) - data) % 0xFFFFFFFF:
            wrong.append(f"the data of HDU {index} does not match its DATASUM")
        elif whole and (data + _sum(span(file, unit.start, unit.data_start))) % 0xFFFFFFFF:
            wrong.append(f"HDU {index} does not match its CHECKSUM")
    return [f"The file was damaged or edited after it was made: {'; '.join(wrong[:4])}."] if wrong else []


def span(file: IO[bytes], start: int, end: int) -> Pixels:
    """These bytes, as far as the file has them: its last padding may be missing. Many stay on disk."""
    length = max(min(end, file.seek(0, 2)) - start, 0)
    if length > _LARGEST_HELD:
        return np.memmap(file, np.uint8, "r", start, (length,))
    file.seek(start)
    return np.frombuffer(file.read(length), np.uint8)


def behind_primary(units: bytes) -> bytes:
    """Extensions can only be opened behind a primary unit."""
    return (
        units if units.startswith(b"SIMPLE") else bytes(fits.PrimaryHDU().header.tostring().encode() + units)
    )


def _sum(content: Pixels) -> int:
    """A sum in ones' complement is the plain sum modulo 2**32 - 1."""
    words = (np.pad(block, (0, -block.size % 4)).view(">u4") for block in paging.blocks(content))
    return sum(int(block.sum(dtype=np.uint64)) for block in words)


def _unit(text: bytes, start: int) -> Unit:
    header = fits.Header.fromstring(text.decode("ascii", "replace").replace("\ufffd", "?"))
    shape, bits = _shape(header, "NAXIS"), value(header, "BITPIX")
    is_groups = value(header, "GROUPS") is True and shape[-1:] == (0,)
    count = math.prod(shape[:-1] if is_groups else shape) if shape else 0
    is_extension = text.startswith(b"XTENSION")
    if is_extension or is_groups:
        count = _count(header, "GCOUNT", 1) * (_count(header, "PCOUNT", 0) + count)
    _count(header, "TFIELDS", 0, _MOST_AXES)
    size = count * _depth(bits) // 8
    if value(header, "ZIMAGE") is True and is_extension:
        shape, bits = _shape(header, "ZNAXIS"), value(header, "ZBITPIX")
        _depth(bits)
    elif is_extension and str(value(header, "XTENSION")).strip() not in ("IMAGE", "IUEIMAGE"):
        shape = ()
    shape = shape if len(shape) >= 2 and min(shape) > 0 else ()
    return Unit(header, start, start + len(text), start + len(text) + size, shape, bits, text.isascii())


def _depth(bits: Any) -> int:
    if type(bits) is not int or bits not in (8, 16, 32, 64, -32, -64):
        raise ValueError(f"BITPIX is {bits}")
    return abs(bits)


def _shape(header: Any, key: str) -> Shape:
    return tuple(
        _count(header, f"{key}{axis}") for axis in range(_count(header, key, most=_MOST_AXES), 0, -1)
    )


def _count(header: Any, key: str, default: int | None = None, most: int = 2**48) -> int:
    found = value(header, key, default)
    if type(found) is not int or not 0 <= found <= most:
        raise ValueError(f"{key} is {found}, and must be a whole number from 0 to {most:,}")
    return found
