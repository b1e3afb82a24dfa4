"""JPEG XL, which is read and never written. imagecodecs gives only the pixels, so the header is read here."""

import io
import struct
from dataclasses import dataclass
from pathlib import Path

import imagecodecs
import numpy as np

from tvrestore.errors import InputError
from tvrestore.files.curves import code_points
from tvrestore.files.formats.boxes import boxes, widened
from tvrestore.files.orientation import marked_upright, upright, upright_header
from tvrestore.files.series import Choice
from tvrestore.image.picture import Chunk, Header, Metadata, Picture, raster_header

_BARE = b"\xff\x0a"
_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_D65, _CUSTOM, _P3, _DISPLAY_P3 = 1, 2, 11, 12
_WHITES = {_D65: [31270, 32900], 10: [33333, 33333], 11: [31400, 35100]}
_SRGB = code_points(1, 13)
_HEAD, _LARGEST_BOX = 2**12, 2**24  # bytes


@dataclass
class _Bits:
    value: int

    def take(self, count: int = 1) -> int:
        taken, self.value = self.value & ((1 << count) - 1), self.value >> count
        return taken

    def choice(self, *options: tuple[int, int]) -> int:
        """Two bits choose an offset, and how many bits are added to it."""
        offset, count = options[self.take(2)]
        return offset + self.take(count)

    def enum(self) -> int:
        return self.choice((0, 0), (1, 0), (2, 4), (18, 6))


@dataclass(frozen=True)
class _Start:
    header: Header
    orientation: int = 1
    bits: int = 8
    colour: tuple[Chunk, ...] | None = _SRGB
    is_premultiplied: bool = False


def probe(path: Path, series: Choice) -> Header:
    start = _start(_parts(path))
    return upright_header(start.header, start.orientation)


def read(path: Path, budget: int | None, series: Choice) -> Picture:
    parts = _parts(path)
    start, block = _start(parts), parts.get(b"Exif", b"")
    decoded = imagecodecs.jpegxl_decode(path.read_bytes(), keeporientation=True)
    pixels, notes = widened(decoded.astype(start.header.dtype).reshape(start.header.shape), start.bits)
    metadata = Metadata(
        icc=None if start.colour else _profile(path, parts),
        exif=block[4 + int.from_bytes(block[:4]) :] or None,
        xmp=parts.get(b"xml "),
        png_colour=start.colour,
        premultiplied=start.is_premultiplied,
        unkept=("HDR gain map",) * (b"jhgm" in parts),
    )
    is_alpha = "S" in start.header.axes and pixels.shape[-1] in (2, 4)
    return upright(
        Picture(pixels, start.header.axes, is_alpha, metadata=marked_upright(metadata), notes=notes),
        start.orientation,
    )


def _parts(path: Path) -> dict[bytes, bytes]:
    """The boxes by name, with the start of the codestream as jxlc."""
    content, parts = path.read_bytes(), {b"jxlc": b""}
    for name, place in [(b"jxlc", slice(None))] if content.startswith(_BARE) else boxes(path):
        body = content[place]
        if name in (b"jxlc", b"jxlp"):
            parts[b"jxlc"] += body[4 * (name == b"jxlp") : _HEAD]
        elif name == b"brob":
            parts[body[:4]] = bytes(imagecodecs.brotli_decode(body[4:], out=_LARGEST_BOX))
        else:
            parts[name] = body
    return parts


def _start(parts: dict[bytes, bytes]) -> _Start:
    """SizeHeader and ImageMetadata, of ISO/IEC 18181-1."""
    bits = _Bits(int.from_bytes(parts[b"jxlc"][2:_HEAD], "little"))
    size, orientation = _size(bits), 1
    if bits.take():
        return _Start(raster_header(1, *size, 3, np.uint8))
    if bits.take():
        orientation = 1 + bits.take(3)
        if bits.take():
            _size(bits)  # at which to show it
        _require(not bits.take(2), "a preview or an animation")
    is_float, depth = _depth(bits)
    _require(is_float or 8 <= depth <= 16, f"{depth} bits")
    bits.take()
    extra, is_premultiplied = bits.choice((0, 0), (1, 0), (2, 4), (1, 12)), False
    _require(extra < 2, "further channels")
    if extra and not bits.take():
        _require(bits.enum() == 0, "a channel that is not alpha")
        _depth(bits)
        bits.choice((0, 0), (3, 0), (4, 0), (1, 3))
        bits.take(8 * bits.choice((0, 0), (0, 4), (16, 5), (48, 10)))  # its name
        is_premultiplied = bool(bits.take())
    bits.take()
    colours, chunks = _colour(bits)
    header = raster_header(
        1, *size, colours + extra, np.float32 if is_float else np.uint16 if depth > 8 else np.uint8
    )
    return _Start(header, orientation, 0 if is_float else depth, chunks, is_premultiplied)


def _size(bits: _Bits) -> tuple[int, int]:
    is_small = bits.take()

    def side() -> int:
        return 8 * (bits.take(5) + 1) if is_small else bits.choice((1, 9), (1, 13), (1, 18), (1, 30))

    height, ratio = side(), bits.take(3)
    return height, height * _RATIOS[ratio - 1][0] // _RATIOS[ratio - 1][1] if ratio else side()


def _depth(bits: _Bits) -> tuple[bool, int]:
    if not bits.take():
        return False, bits.choice((8, 0), (10, 0), (12, 0), (1, 6))
    depth = bits.choice((32, 0), (16, 0), (24, 0), (1, 6))
    bits.take(4)
    return True, depth


def _colour(bits: _Bits) -> tuple[int, tuple[Chunk, ...] | None]:
    """How many colours there are, and their space as PNG would state it. None stands for an ICC profile."""
    if bits.take():
        return 3, _SRGB
    has_profile, colours = bits.take(), 1 if bits.enum() == 1 else 3
    if has_profile:
        return colours, None
    white = bits.enum()
    points = _points(bits, 1) if white == _CUSTOM else _WHITES[white]
    primaries = bits.enum() if colours == 3 else 1
    chunks = [(b"cHRM", struct.pack(">8I", *points, *_points(bits, 3)))] if primaries == _CUSTOM else []
    gamma = bits.take(24) // 100 if bits.take() else None
    code = [
        _DISPLAY_P3 if (white, primaries) == (_D65, _P3) else primaries,
        _CUSTOM if gamma else bits.enum(),
    ]
    return colours, (
        (b"cICP", bytes([*code, 0, 1])),
        *chunks,
        *([(b"gAMA", gamma.to_bytes(4))] if gamma else []),
    )


def _points(bits: _Bits, count: int) -> list[int]:
    """x and y of each, in PNG's hundred-thousandths. The lowest bit is the sign."""
    packed = [bits.choice((0, 19), (2**19, 19), (2**20, 20), (2**21, 21)) for _ in range(2 * count)]
    _require(not any(it % 2 for it in packed), "imaginary primaries")
    return [round(it / 20) for it in packed]


def _profile(path: Path, parts: dict[bytes, bytes]) -> bytes | None:
    """The library does not hand it over, but it can unpack a JPEG that was packed as JPEG XL."""
    from PIL.JpegImagePlugin import JpegImageFile

    _require(b"jbrd" in parts, "an ICC profile")
    with JpegImageFile(io.BytesIO(imagecodecs.jpegxl_decode_jpeg(path.read_bytes(), numthreads=1))) as image:
        return image.info.get("icc_profile")


def _require(holds: bool, what: str) -> None:
    if not holds:
        raise InputError(f"is a JPEG XL image with {what}, which is not read. Convert it to PNG with djxl.")
