"""Between a sensor's stored numbers and an upright picture with one black level, by the tags of DNG."""

import struct
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tvrestore.arrays import Flags, Pixels, Window
from tvrestore.errors import InputError
from tvrestore.files.foreign import DEVELOP
from tvrestore.files.formats import dng_tags
from tvrestore.files.formats.dng_tags import numbers
from tvrestore.files.orientation import upright
from tvrestore.image.picture import Metadata, Picture

_PATTERNS = {6: "Fujifilm's X-Trans pattern", 4: "a 4 x 4 colour pattern, such as Quad Bayer"}
_UNDOING = {6: 8, 8: 6}  # every other orientation undoes itself
_BAD_CONSTANT, _BAD_LIST = 4, 5  # the opcodes FixBadPixelsConstant and FixBadPixelsList


def unhandled(kind: str) -> InputError:
    return InputError(f"is a raw file with {kind}, which is not handled. {DEVELOP}")


def unhandled_pattern(side: int) -> InputError:
    return unhandled(_PATTERNS.get(side, "a colour pattern that is not 2 x 2"))


def as_picture(sensor: Picture, orientation: int) -> Picture:
    """Steps of black between colours or rows would be smoothed away, and an editor then put them back."""
    metadata = sensor.metadata
    if sensor.dtype.kind == "u":
        white = int(numbers(metadata, "WhiteLevel").max())
        metadata = replace(metadata, saturation=dng_tags.ceiling(sensor.pixels[active_area(metadata)], white))
    tags = (*(metadata.dng_tags or ()), *dng_tags.geometry(sensor.pixels, orientation))
    pixels = _levelled(sensor.pixels, metadata, 1)
    picture = upright(replace(sensor, pixels=pixels, metadata=replace(metadata, dng_tags=tags)), orientation)
    # With these, a TIFF of the result is still known for a mosaic.
    marks = dng_tags.pattern(picture.metadata.mosaic) if metadata.mosaic else []
    return replace(
        picture, metadata=replace(picture.metadata, tiff_tags=(*(metadata.tiff_tags or ()), *marks))
    )


def as_stored(picture: Picture) -> Picture:
    """The inverse of `as_picture`."""
    orientation = int(numbers(picture.metadata, "Orientation")[0])
    sensor = upright(picture, _UNDOING.get(orientation, orientation))
    return replace(sensor, pixels=_levelled(sensor.pixels, sensor.metadata, -1))


def active_area(metadata: Metadata) -> Window:
    if (area := numbers(metadata, "ActiveArea")).size != 4:
        return slice(0, None), slice(0, None)
    top, left, bottom, right = map(int, area)
    return slice(top, bottom), slice(left, right)


def bad_pixels(stored: Pixels, metadata: Metadata) -> tuple[int | None, Flags]:
    """The value that marks a dead pixel, if any, and the places that are listed as dead."""
    mark, listed = None, np.zeros(stored.shape, bool)
    for opcode, values in _opcodes(numbers(metadata, "OpcodeList1").astype(np.uint8).tobytes()):
        if opcode == _BAD_CONSTANT:
            mark = int(values[0])
        elif opcode == _BAD_LIST:
            points, boxes = np.split(values[3:], [2 * values[1]])
            listed[points[::2], points[1::2]] = True
            for top, left, bottom, right in boxes.reshape(-1, 4):
                listed[top:bottom, left:right] = True
    return mark, listed


def _opcodes(packed: bytes) -> Iterator[tuple[int, Pixels]]:
    """Each one's number, and its parameters as integers."""
    at = 4
    for _ in range(int.from_bytes(packed[:4])):
        opcode, size = struct.unpack_from(">I8xI", packed, at)
        yield opcode, np.frombuffer(packed, ">u4", size // 4, at + 16)
        at += 16 + size


def _levelled(pixels: Pixels, metadata: Metadata, sign: int) -> Pixels:
    """With each pixel raised to the highest black level, or lowered again. Blown and dead ones stay."""
    pattern, rows, columns = (numbers(metadata, f"BlackLevel{it}", 0) for it in ("", "DeltaV", "DeltaH"))
    if not any(map(np.ptp, (pattern, rows, columns))):
        return pixels
    result = pixels.copy()
    area = np.atleast_3d(result[active_area(metadata)])
    repeat = numbers(metadata, "BlackLevelRepeatDim", 1, 1).astype(int)
    places = np.ix_(*(np.arange(length) % period for length, period in zip(area.shape, repeat, strict=False)))
    black = pattern.astype(np.float32).reshape(*repeat, -1)[places]
    black += rows[:, None, None]
    black += columns[:, None]
    step, top = sign * (black.max(axis=(0, 1)) - black), metadata.saturation
    if top is None:
        area += step
    else:
        is_live = (area < top) & (area != metadata.no_data)
        np.copyto(area, (area + np.rint(step)).clip(0, top), "unsafe", is_live)
    return result
