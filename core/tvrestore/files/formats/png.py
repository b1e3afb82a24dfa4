"""PNG and animated PNG. libpng does the pixels; the chunks around them are carried here."""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np

from tvrestore.arrays import Pixels
from tvrestore.errors import InputError
from tvrestore.files.formats import apng
from tvrestore.files.orientation import exif_orientation, upright, upright_header
from tvrestore.files.series import Choice
from tvrestore.files.table import Abilities
from tvrestore.files.text import decoded, valid
from tvrestore.image.picture import Chunk, Header, Metadata, Picture, Resolution, raster_header

ABILITIES = Abilities(
    types=("uint8", "uint16"),
    keeps=("icc", "exif", "xmp", "resolution", "comment", "durations", "png_colour", "png_text"),
    planes="T",
    longest_side=1_000_000,
)

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_SAMPLES = {0: 1, 2: 3, 3: 3, 4: 2, 6: 4}
_COLOUR = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI")
_TEXT = (b"tEXt", b"zTXt", b"iTXt")
_DAMAGED = b"damaged"
_XMP = b"XML:com.adobe.xmp\0\0\0\0\0"
_HISTORY = b"History\0\0\0\0\0"
_UNKEPT = {b"pCAL": "pixel calibration", b"caBX": "content credentials"}
_LARGEST_PROFILE = 2**26
# On photographs and micrographs, this is three times as quick as zlib's usual search, and no larger.
_PACKING: dict[str, Any] = {
    "level": 1,
    "strategy": imagecodecs.PNG.STRATEGY.RLE,
    "filter": imagecodecs.PNG.FILTER.PAETH,
}


def probe(path: Path, series: Choice) -> Header:
    chunks = dict(_chunks(path))
    return upright_header(_stored(chunks), exif_orientation(_exif(chunks)))


def read(path: Path, budget: int | None, series: Choice) -> Picture:
    chunks = list(_chunks(path))
    header, metadata = _stored(dict(chunks)), _metadata(chunks)
    if b"acTL" in dict(chunks):
        everything = list(_chunks(path, with_pixels=True))
        pixels = apng.compose(everything, header, _decode_chunks)
        if next(name for name, _ in everything if name in (b"fcTL", b"IDAT")) == b"IDAT":
            metadata = replace(metadata, unkept=(*metadata.unkept, "the default image, which is no frame"))
    else:
        pixels = _decode(path, header)
    alpha = header.axes.endswith("S") and header.shape[-1] in (2, 4)
    depth, kind = chunks[0][1][8:10]
    notes: tuple[str, ...] = (f"{depth}-bit grey was widened to 0..255.",) if depth < 8 and kind == 0 else ()
    if damaged := sorted({body.decode("latin-1") for name, body in chunks if name == _DAMAGED}):
        notes += (f"Skipped the chunks that fail their checksum: {', '.join(map(ascii, damaged[:4]))}.",)
    picture = Picture(pixels, header.axes, alpha, metadata=metadata, notes=notes)
    return upright(picture, exif_orientation(picture.metadata.exif))


def write(path: Path, picture: Picture) -> list[str]:
    pixels = np.ascontiguousarray(picture.pixels)
    if "T" in picture.axes:
        frames = pixels.reshape(*picture.shape[:3], picture.samples)
        encoded = _timed(bytes(imagecodecs.apng_encode(frames, **_PACKING)), picture.metadata)
    else:
        encoded = bytes(imagecodecs.png_encode(pixels, **_PACKING))
    after_header = len(_SIGNATURE) + 25
    with path.open("wb") as file:
        file.write(encoded[:after_header])
        file.writelines(_pack(*chunk) for chunk in _extra_chunks(picture.metadata))
        file.write(memoryview(encoded)[after_header:])
    return []


def _decode(path: Path, header: Header) -> Pixels:
    if max(header.shape) <= ABILITIES.longest_side:
        return imagecodecs.png_decode(path.read_bytes()).reshape(header.shape)
    # libpng refuses longer sides. Pillow does not, but would cut 16-bit colour to 8 bits.
    if header.dtype == np.uint16 and header.axes != "YX":
        raise InputError("16-bit colour PNG is read only up to a million pixels a side. Convert it to TIFF.")
    from PIL.PngImagePlugin import PngImageFile

    from tvrestore.files.formats import pillow

    with pillow.opened(path, PngImageFile) as image:
        plain = image if header.dtype == np.uint16 else image.convert(pillow.plain_mode(image))
        return np.array(plain, header.dtype).reshape(header.shape)


def _decode_chunks(chunks: list[Chunk]) -> Pixels:
    return imagecodecs.png_decode(_SIGNATURE + b"".join(_pack(*it) for it in (*chunks, (b"IEND", b""))))


def _chunks(path: Path, *, with_pixels: bool = False) -> Iterator[Chunk]:
    """As in libpng, a damaged chunk is skipped unless the pixels depend on it. Its name takes its place."""
    size = path.stat().st_size
    with path.open("rb") as file:
        file.seek(len(_SIGNATURE))
        while len(start := file.read(8)) == 8:
            length, name = struct.unpack(">I4s", start)
            end = file.tell() + length + 4
            if end > size:
                break
            if name == b"IEND":
                return
            if with_pixels or name not in (b"IDAT", b"fdAT"):
                body = file.read(length)
                if zlib.crc32(body, zlib.crc32(name)).to_bytes(4) == file.read(4):
                    yield name, body
                elif name[:1].isupper() or name in (b"acTL", b"fcTL", b"fdAT"):
                    raise ValueError(f"its chunk {ascii(name)[1:]} fails its checksum")
                else:
                    yield _DAMAGED, name
            file.seek(end)
    raise EOFError("it ends before its last chunk")


def _stored(chunks: dict[bytes, bytes]) -> Header:
    width, height, depth, kind = struct.unpack_from(">IIBB", chunks[b"IHDR"])
    samples = _SAMPLES[kind] + (b"tRNS" in chunks and kind in (0, 2, 3))
    frames = int.from_bytes(chunks.get(b"acTL", b"")[:4])
    return raster_header(frames, height, width, samples, np.uint16 if depth == 16 else np.uint8)


def _exif(chunks: dict[bytes, bytes]) -> bytes | None:
    return chunks.get(b"eXIf", b"").removeprefix(b"Exif\0\0") or None


def _metadata(chunks: list[Chunk]) -> Metadata:
    named = dict(chunks)
    texts = [chunk for chunk in chunks if chunk[0] in (*_TEXT, b"oFFs", b"sCAL")]
    metadata = Metadata(
        exif=_exif(named),
        xmp=next((body[len(_XMP) :] for _, body in texts if body.startswith(_XMP)), None),
        resolution=_resolution(named.get(b"pHYs", b"")),
        durations=tuple(_duration(body) for name, body in chunks if name == b"fcTL"),
        plays=int.from_bytes(named.get(b"acTL", b"")[4:]),
        png_colour=tuple(chunk for chunk in chunks if chunk[0] in _COLOUR),
        png_text=tuple(chunk for chunk in texts if not chunk[1].startswith((_XMP, _HISTORY))),
        history=tuple(
            line
            for _, body in texts
            if body.startswith(_HISTORY)
            for line in valid(decoded(body.removeprefix(_HISTORY))).splitlines()
        ),
        unkept=tuple(what for name, what in _UNKEPT.items() if name in named),
    )
    if b"iCCP" not in named:
        return metadata
    inflater = zlib.decompressobj()
    try:
        profile = inflater.decompress(named[b"iCCP"].partition(b"\0")[2][1:], _LARGEST_PROFILE)
    except zlib.error:
        profile = b""
    if inflater.eof:
        return replace(metadata, icc=profile)
    return replace(metadata, unkept=(*metadata.unkept, "damaged ICC profile"))


def _resolution(body: bytes) -> Resolution | None:
    x, y, metric = struct.unpack(">IIB", body) if len(body) == 9 else (0, 0, 0)
    if not (x and y):
        return None
    return Resolution(x / 100, y / 100, "cm") if metric else Resolution(x, y, None)


def _duration(frame_control: bytes) -> float:
    numerator, denominator = struct.unpack_from(">HH", frame_control, 20)
    return float(1000 * numerator / (denominator or 100))


def _extra_chunks(metadata: Metadata) -> Iterator[Chunk]:
    if metadata.icc:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)
    yield from metadata.png_colour or ()
    if density := metadata.resolution:
        factor = {"inch": 100 / 2.54, "cm": 100, None: max(1, 1000 // min(density.x, density.y))}[
            density.unit
        ]
        x, y = (min(max(round(value * factor), 1), 2**31 - 1) for value in (density.x, density.y))
        yield b"pHYs", struct.pack(">IIB", x, y, density.unit is not None)
    if metadata.exif:
        yield b"eXIf", metadata.exif
    if metadata.xmp:
        yield b"iTXt", _XMP + metadata.xmp
    if metadata.comment:
        yield b"iTXt", b"Description\0\0\0\0\0" + valid(metadata.comment).encode()
    yield from metadata.png_text or ()
    if metadata.history:
        yield b"iTXt", _HISTORY + "\n".join(metadata.history).encode()


def _timed(encoded: bytes, metadata: Metadata) -> bytes:
    """Give each frame its own delay, which the encoder cannot."""
    durations, parts, position = iter(metadata.durations or ()), [_SIGNATURE], len(_SIGNATURE)
    while position < len(encoded):
        length, name = struct.unpack_from(">I4s", encoded, position)
        body = encoded[position + 8 : position + 8 + length]
        if name == b"acTL":
            body = body[:4] + metadata.plays.to_bytes(4)
        elif name == b"fcTL":
            body = body[:20] + struct.pack(">HH", min(round(next(durations, 100)), 65535), 1000) + body[24:]
        parts.append(_pack(name, body))
        position += length + 12
    return b"".join(parts)


def _pack(name: bytes, body: bytes) -> bytes:
    return len(body).to_bytes(4) + name + body + zlib.crc32(name + body).to_bytes(4)
