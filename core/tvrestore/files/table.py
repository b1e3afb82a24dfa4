"""The formats. To add one, write a module in `formats/` that fits `Codec`, and give it a line here."""

import re
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Protocol, cast

from tvrestore.image.picture import Header, Picture

INTEGERS = ("int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64")


@dataclass(frozen=True)
class Abilities:
    """What a format can hold. `write` is only ever given a picture that fits."""

    types: tuple[str, ...]
    """Pixel types, the deepest last."""
    keeps: tuple[str, ...] = ()
    """Fields of `Metadata`, and "spacing"."""
    alpha: bool = True
    planes: str | None = ""
    """The one plane axis that it stores, if any; None for any number of any kind."""
    longest_side: int = 2**31 - 1


class Codec(Protocol):
    """A module in `formats/`. On a bad file it may raise anything: the caller adds the file's name."""

    ABILITIES: Abilities

    def probe(self, path: Path) -> Header: ...

    def read(self, path: Path, budget: int | None) -> Picture:
        """Decode. A budget in bytes is given only to a format that maps, and asks for pixels on disk."""

    def write(self, path: Path, picture: Picture) -> list[str]:
        """Encode, and return notes on any loss that `ABILITIES` does not foretell."""


@dataclass(frozen=True)
class Format:
    name: str
    module: str
    suffixes: tuple[str, ...]
    signature: bytes
    """A regular expression for the first bytes."""
    copies: int | None
    """Peak memory while decoding, in sizes of the result; None if large files are mapped."""
    lossy: bool = False

    @property
    def codec(self) -> Codec:
        return cast(Codec, import_module(f"tvrestore.files.formats.{self.module}"))


FORMATS = (
    Format("PNG", "png", (".png", ".apng"), rb"\x89PNG\r\n\x1a\n", copies=2),
    Format("TIFF", "tiff", (".tif", ".tiff", ".btf"), rb"II[*+]\0|MM\0[*+]", copies=None),
    Format("NPY", "npy", (".npy",), rb"\x93NUMPY", copies=None),
    Format("JPEG", "jpeg", (".jpg", ".jpeg", ".jpe", ".jfif"), rb"\xff\xd8\xff", copies=4, lossy=True),
    Format("WebP", "webp", (".webp",), rb"RIFF....WEBP", copies=7),
    Format("BMP", "bmp", (".bmp",), rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", copies=4),
    Format("GIF", "gif", (".gif",), rb"GIF8[79]a", copies=4, lossy=True),
    Format("PGM/PPM", "netpbm", (".pgm", ".ppm", ".pnm"), rb"P[1-6]\s+[#\d]", copies=2),
    Format("FITS", "fits", (".fits", ".fit", ".fts"), rb"SIMPLE  =", copies=3),
)

WRITE_SUFFIXES = tuple(suffix for entry in FORMATS for suffix in entry.suffixes)
READ_SUFFIXES = (*WRITE_SUFFIXES, ".pbm", ".fz")


def by_content(path: Path) -> Format | None:
    with path.open("rb") as file:
        start = file.read(64)
    return next((entry for entry in FORMATS if re.match(entry.signature, start, re.DOTALL)), None)


def by_suffix(path: Path) -> Format | None:
    return next((entry for entry in FORMATS if path.suffix.lower() in entry.suffixes), None)
