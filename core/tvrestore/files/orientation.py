"""Turn pixels upright, and reset every mark that would make a viewer turn them again."""

import re
import struct
from dataclasses import replace

import numpy as np

from tvrestore.arrays import Pixels
from tvrestore.image.picture import Header, Metadata, Picture, Resolution

ORIENTATION_TAG = 274
SIDEWAYS = (5, 6, 7, 8)


def exif_orientation(exif: bytes | None) -> int:
    """The EXIF orientation, 1 to 8; 1 (upright) if it is absent or senseless."""
    found = _find(exif or b"")
    return 1 if found is None else found[0]


def upright_header(header: Header, orientation: int) -> Header:
    if orientation not in SIDEWAYS:
        return header
    shape, y, x = list(header.shape), header.axes.index("Y"), header.axes.index("X")
    shape[y], shape[x] = shape[x], shape[y]
    return replace(header, shape=tuple(shape))


def upright(picture: Picture, orientation: int) -> Picture:
    """Apply an EXIF or TIFF orientation. The pixels that come back are a view."""
    if orientation not in range(2, 9):
        return picture
    spacing, metadata = picture.spacing, picture.metadata
    y, x = picture.axes.index("Y"), picture.axes.index("X")
    pixels = _turned(picture.pixels, orientation, y, x)
    if orientation in SIDEWAYS:
        spacing = spacing and (spacing[0], spacing[2], spacing[1])
        if density := metadata.resolution:
            metadata = replace(metadata, resolution=Resolution(density.y, density.x, density.unit))
        if voxel := metadata.voxel:
            metadata = replace(metadata, voxel=(*voxel[:-2], voxel[-1], voxel[-2]))
    if metadata.anchored_to:  # no array has this shape, so an output says that the frame has changed
        metadata = replace(metadata, anchored_to=())
    if metadata.mosaic:  # a patch whose sides are as odd or even as the picture's turns in the same way
        colours = np.tile(np.reshape(list(metadata.mosaic), (2, 2)), (2, 2))
        patch = colours[: 2 + picture.shape[y] % 2, : 2 + picture.shape[x] % 2]
        metadata = replace(metadata, mosaic="".join(_turned(patch, orientation, 0, 1)[:2, :2].flat))
    return replace(picture, pixels=pixels, spacing=spacing, metadata=marked_upright(metadata))


def marked_upright(metadata: Metadata) -> Metadata:
    xmp = metadata.xmp and re.sub(rb"(tiff:Orientation(?:\s*=\s*[\"']|>))\d", rb"\g<1>1", metadata.xmp)
    is_turned = metadata.exif and exif_orientation(metadata.exif) != 1
    return replace(metadata, exif=_reset(metadata.exif or b"") if is_turned else metadata.exif, xmp=xmp)


def _turned(pixels: Pixels, orientation: int, y: int, x: int) -> Pixels:
    if orientation in SIDEWAYS:
        pixels = pixels.swapaxes(y, x)
    if orientation in (2, 3, 6, 7):
        pixels = np.flip(pixels, x)
    return np.flip(pixels, y) if orientation in (3, 4, 7, 8) else pixels


def _reset(exif: bytes) -> bytes:
    """Edit in place, since maker notes hold absolute offsets that a rewrite would break."""
    found = _find(exif)
    if found is None:
        return exif
    _, layout, position, link = found
    edited = bytearray(exif)
    struct.pack_into(layout, edited, position, 1)
    edited[link : link + 4] = bytes(4)  # unlink the thumbnail, which is still on its side
    return bytes(edited)


def _find(exif: bytes) -> tuple[int, str, int, int] | None:
    """The orientation, its struct layout, its position, and the position of the link to the thumbnail."""
    order = "<" if exif.startswith(b"II") else ">"
    try:
        (start,) = struct.unpack_from(order + "I", exif, 4)
        (count,) = struct.unpack_from(order + "H", exif, start)
        link = start + 2 + 12 * count
        for entry in range(start + 2, link, 12):
            tag, kind = struct.unpack_from(order + "HH", exif, entry)
            if tag == ORIENTATION_TAG:
                layout = order + ("H" if kind == 3 else "I")
                (value,) = struct.unpack_from(layout, exif, entry + 8)
                return (value, layout, entry + 8, link) if 1 <= value <= 8 else None
    except struct.error:
        pass
    return None
