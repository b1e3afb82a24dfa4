"""The formats. To add one, write a module in `formats/` that fits `Codec`, and give it a line here."""

import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Protocol, cast

from tvrestore.errors import InputError
from tvrestore.files import foreign
from tvrestore.files.series import Choice
from tvrestore.image.picture import Header, Picture

INTEGERS = ("int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64")


@dataclass(frozen=True)
class Abilities:
    """What a format can hold. `write` is only ever given a picture that fits."""

    types: tuple[str, ...]
    """Pixel types, the deepest last."""
    keeps: tuple[str, ...] = ()
    """Fields of `Metadata`, and "spacing" and "missing"."""
    alpha: bool = True
    planes: str | None = ""
    """The one plane axis that it stores, if any; None for any number of any kind."""
    longest_side: int = 2**31 - 1
    check_axes: Callable[[str], object] | None = None
    """Raises InputError for axes that it cannot store."""
    check: Callable[[Picture], object] | None = None
    """The same for whatever else it needs of a picture."""

    @property
    def holds_floats(self) -> bool:
        return self.types[-1].startswith("float")


class Codec(Protocol):
    """A module in `formats/`. On a bad file it may raise anything: the caller adds the file's name.

    A format that is only read has no `ABILITIES` and no `write`.
    """

    ABILITIES: Abilities

    def probe(self, path: Path, series: Choice) -> Header: ...

    def read(self, path: Path, budget: int | None, series: Choice) -> Picture:
        """Decode. A budget in bytes is given only to a format that maps, and asks for pixels on disk."""

    def write(self, path: Path, picture: Picture) -> list[str]:
        """Encode, and return notes on any loss that `ABILITIES` does not foretell."""


@dataclass(frozen=True)
class Format:
    name: str
    module: str
    suffixes: tuple[str, ...]
    signature: bytes | None
    """A regular expression for the first bytes; None for the format that is a folder."""
    copies: int | None
    """Peak memory while decoding, in sizes of the result; None if large files are mapped."""
    lossy: bool = False
    several: bool = False
    """Whether a file may hold several images. If not, the codec can ignore `series`."""
    extra: tuple[str, str] | None = None
    """The extra that it needs, and the package in it."""
    written_as: str | None = None
    """For a format that is only read, the suffix that its results get."""

    @property
    def codec(self) -> Codec:
        try:
            return cast(Codec, import_module(f"tvrestore.files.formats.{self.module}"))
        except ImportError as error:
            if self.extra is None:
                raise
            extra, package = self.extra
            raise InputError(
                f"{self.name} needs {package} (the extra '{extra}'). Install it with: pip install {package}"
            ) from error


_FITS = (".fits", ".fit", ".fts", ".fits.gz", ".fit.gz", ".fts.gz", ".fits.fz", ".fz")
_TIFF = (".tif", ".tiff", ".btf", ".ome.tif", ".ome.tiff")

# fmt: off
TIFF = Format("TIFF", "tiff", _TIFF, rb"II[*+]\0|MM\0[*+]", copies=None, several=True)
DNG = Format("DNG", "dng", (".dng",), TIFF.signature, copies=3)
RAW = Format("camera raw", "raw", tuple(it for it in foreign.RAW.ends if it != ".dng"), foreign.RAW.signature,
             copies=3, extra=("raw", "rawpy"), written_as=".dng")
FORMATS = (
    Format("PNG", "png", (".png", ".apng"), rb"\x89PNG\r\n\x1a\n", copies=2),
    TIFF,
    DNG,
    Format("NPY", "npy", (".npy",), rb"\x93NUMPY", copies=None),
    Format("JPEG", "jpeg", (".jpg", ".jpeg", ".jpe", ".jfif"), rb"\xff\xd8\xff", copies=4, lossy=True),
    Format("WebP", "webp", (".webp",), rb"RIFF....WEBP", copies=7),
    Format("BMP", "bmp", (".bmp",), rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", copies=4),
    Format("GIF", "gif", (".gif",), rb"GIF8[79]a", copies=4, lossy=True),
    Format("PGM/PPM", "netpbm", (".pgm", ".ppm", ".pnm"), rb"P[1-6]\s+[#\d]", copies=2),
    Format("FITS", "fits", _FITS, rb"SIMPLE  =", copies=3, several=True, extra=("fits", "astropy")),
    Format("OME-Zarr", "ome_zarr", (".ome.zarr", ".zarr"), None, copies=None, several=True,
           extra=("zarr", "zarr")),
    Format("ND2", "nikon", (".nd2",), rb"\xda\xce\xbe\x0a", copies=None, several=True,
           extra=("nd2", "nd2"), written_as=".ome.tif"),
    Format("CZI", "zeiss", (".czi",), rb"ZISRAWFILE", copies=None, several=True,
           extra=("czi", "pylibCZIrw"), written_as=".ome.tif"),
    Format("LIF", "leica", (".lif",), rb"\x70\0\0\0....\x2a....<\0", copies=None, several=True,
           extra=("lif", "liffile"), written_as=".ome.tif"),
    Format("AVIF", "avif", (".avif",), rb"....ftyp(avi[fs]|m[is]f1(....){1,6}avi[fs])", copies=4,
           written_as=".tif"),
    Format("JPEG XL", "jxl", (".jxl",), rb"\xff\x0a|\0\0\0\x0cJXL ", copies=6, written_as=".tif"),
    Format("HEIC", "heic", (".heic", ".heif", ".hif"), rb"....ftyp(he[iv][cxms]|m[is]f1)", copies=4,
           several=True, extra=("heic", "pillow-heif"), written_as=".tif"),
    Format("MRC", "mrc", (".mrc", ".mrcs", ".map", ".rec"), rb".{208}MAP[ \0]", copies=None,
           extra=("mrc", "mrcfile")),
    RAW,
)
# fmt: on

WRITE_SUFFIXES = tuple(suffix for entry in FORMATS if not entry.written_as for suffix in entry.suffixes)
READ_SUFFIXES = (*(suffix for entry in FORMATS for suffix in entry.suffixes), ".pbm")

_STORE_MARKS = ("zarr.json", ".zgroup", ".zarray")


def is_store(path: Path) -> bool:
    """Whether this is a folder that is one image."""
    with suppress(OSError):
        return any((path / mark).is_file() for mark in _STORE_MARKS)
    return False


def names_store(path: Path) -> bool:
    """Whether an output of this name is a folder."""
    entry = by_suffix(path)
    return entry is not None and entry.signature is None


def by_content(path: Path) -> Format | None:
    if is_store(path):
        return next(entry for entry in FORMATS if entry.signature is None)
    with path.open("rb") as file:
        start = file.read(2**12)
    candidates: tuple[Format, ...] = FORMATS
    if start.startswith(b"\x1f\x8b"):
        with suppress(zlib.error):
            start = zlib.decompressobj(31).decompress(start, 64)
            candidates = tuple(it for it in FORMATS if any(end.endswith(".gz") for end in it.suffixes))
    found = [it for it in candidates if it.signature and re.match(it.signature, start, re.DOTALL)]
    # Many raw files start as any TIFF does, and some as nothing else does.
    if found[:1] in ([], [TIFF]) and (named := by_suffix(path)) in (RAW, DNG):
        return named
    return RAW if RAW in found else next(iter(found), None)


def by_suffix(path: Path) -> Format | None:
    """The format that the name's end stands for, whether or not it can be written."""
    name = path.name.lower()
    return next((it for it in FORMATS if name.endswith(it.suffixes) and path.suffix), None)
