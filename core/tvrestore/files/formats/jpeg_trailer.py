"""What phones put after a JPEG's picture: an HDR gain map (in CIPA's multi-picture format) and a video."""

import io
import math
import re
import struct
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from PIL import Image
from PIL.JpegImagePlugin import JpegImageFile

from tvrestore.arrays import Window
from tvrestore.files import exif
from tvrestore.files.orientation import turned
from tvrestore.image.picture import Metadata

_MPF, _ISO = b"MPF\0", b"urn:iso:std:iso:ts:21496:-1\0"
_VERSION, _COUNT, _ENTRIES = 0xB000, 0xB001, 0xB002
_PRIMARY = 0x030000
_GAIN_MAP = re.compile(rb"hdr-gain-map|hdrgainmap|" + _ISO, re.IGNORECASE)  # Adobe's, Apple's and ISO's marks
_VIDEO = re.compile(rb"\0\0\0.ftyp", re.DOTALL)
_SAMSUNG, _SAMSUNG_HEAD = b"MotionPhoto_Data", 24  # its field starts so many bytes before the video
_QUALITY = 98
_LARGEST_MAP = 2**28  # pixels


def read(content: bytes, segments: list[bytes], orientation: int) -> Metadata:
    """`segments` are the bodies of those before the picture."""
    gain_map, unkept = None, set()
    for picture in _further_pictures(content, segments):
        if gain_map is None and _GAIN_MAP.search(picture):
            with suppress(OSError, SyntaxError, Image.DecompressionBombError):
                gain_map = _upright(picture, orientation)
                continue
        unkept.add("further pictures (previews or depth maps)")
    video = None
    if found := _VIDEO.search(content, sum(map(len, segments))):
        video = content[found.start() - _SAMSUNG_HEAD * content.endswith(_SAMSUNG, 0, found.start()) :]
    return Metadata(gain_map=gain_map, video=video, unkept=tuple(unkept))


def joined(primary: bytes, metadata: Metadata) -> bytes:
    """The whole file. The segments that announce a gain map go after those that the picture has."""
    gain_map, at = metadata.gain_map or b"", 2
    if gain_map:
        while primary[at + 1] >> 4 == 0xE:
            at += 2 + int.from_bytes(primary[at + 2 : at + 4])
        head = primary[:at] + segment(0xE2, _ISO + bytes(4)) * (_ISO in gain_map)
        length = len(head) + len(_index(0, 0, 0)) + len(primary) - at
        primary = head + _index(length, len(gain_map), length - len(head) - 4 - len(_MPF)) + primary[at:]
    return primary + gain_map + (metadata.video or b"")


def cropped(gain_map: bytes, frame: tuple[int, int], window: Window) -> bytes:
    """`window` is in the rows and columns of a picture of this `frame`. The map is usually smaller."""

    def crop(image: Image.Image) -> Image.Image:
        (rows, columns), down, across = window, image.height / frame[0], image.width / frame[1]
        box = (
            columns.start * across,
            rows.start * down,
            min(columns.stop * across, image.width),
            min(rows.stop * down, image.height),
        )
        return image.resize(
            (math.ceil(box[2] - box[0]), math.ceil(box[3] - box[1])), Image.Resampling.BILINEAR, box
        )

    return _changed(gain_map, crop)


def segment(marker: int, body: bytes) -> bytes:
    return bytes([0xFF, marker]) + (len(body) + 2).to_bytes(2) + body


def _further_pictures(content: bytes, segments: list[bytes]) -> list[bytes]:
    index = next((body for body in segments if body.startswith(_MPF)), b"")
    entries = exif.parse(index[len(_MPF) :]).get(exif.MAIN, {}).get(_ENTRIES, (0, 0, 0, b""))[3]
    origin, layout = content.find(index) + len(_MPF), exif.byte_order(index[len(_MPF) :]) + "4xII4x"
    places = (
        struct.iter_unpack(layout, entries[: len(entries) // 16 * 16]) if isinstance(entries, bytes) else ()
    )
    return [content[origin + start : origin + start + size] for size, start in places if start]


def _index(first: int, second: int, offset: int) -> bytes:
    """The lengths of the two pictures, and where the second starts, from the index's own byte order mark."""
    entries = struct.pack(">III4x4xII4x", _PRIMARY, first, 0, second, offset)
    fields = [(_VERSION, 7, 4, b"0100"), (_COUNT, 4, 1, (2,)), (_ENTRIES, 7, len(entries), entries)]
    return segment(0xE2, _MPF + (exif.block({exif.MAIN: {it[0]: it for it in fields}}, b"MM") or b""))


def _upright(gain_map: bytes, orientation: int) -> bytes:
    """One that is upright keeps its bytes, once it has been seen to decode."""
    changed = _changed(gain_map, lambda it: Image.fromarray(turned(np.asarray(it), orientation, 0, 1)))
    return gain_map if orientation == 1 else changed


def _changed(gain_map: bytes, change: Callable[[Image.Image], Image.Image]) -> bytes:
    """The segments that say how to apply it stay. Its own EXIF and index would no longer be true."""
    encoded = io.BytesIO()
    with JpegImageFile(io.BytesIO(gain_map)) as image:
        if image.width * image.height > _LARGEST_MAP:
            raise Image.DecompressionBombError
        extra = b"".join(
            segment(0xE0 + int(name[3:]), body)
            for name, body in image.applist
            if name in ("APP1", "APP2") and not body.startswith((b"Exif", _MPF))
        )
        change(image).save(
            encoded, "JPEG", quality=_QUALITY, subsampling=0, extra=extra, xmp=None, comment=b""
        )
    return encoded.getvalue()
