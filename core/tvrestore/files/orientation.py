"""Turn pixels upright, and reset every mark that would make a viewer turn them again."""

import re
from dataclasses import replace

import numpy as np

from tvrestore.arrays import Pixels
from tvrestore.files import exif
from tvrestore.image.picture import Header, Metadata, Picture, Resolution

SIDEWAYS = (5, 6, 7, 8)


def exif_orientation(block: bytes | None) -> int:
    """The EXIF orientation, 1 to 8; 1 (upright) if it is absent or senseless."""
    found = exif.value(exif.parse(block), exif.MAIN, exif.ORIENTATION)
    return found if isinstance(found, int) and 1 <= found <= 8 else 1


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
    pixels = turned(picture.pixels, orientation, y, x)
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
        metadata = replace(metadata, mosaic="".join(turned(patch, orientation, 0, 1)[:2, :2].flat))
    missing = None if picture.missing is None else turned(picture.missing, orientation, y, x)
    return replace(
        picture, pixels=pixels, missing=missing, spacing=spacing, metadata=marked_upright(metadata)
    )


def marked_upright(metadata: Metadata) -> Metadata:
    xmp = metadata.xmp and re.sub(rb"(tiff:Orientation(?:\s*=\s*[\"']|>))\d", rb"\g<1>1", metadata.xmp)
    is_turned = metadata.exif and exif_orientation(metadata.exif) != 1
    return replace(metadata, exif=exif.upright(metadata.exif or b"") if is_turned else metadata.exif, xmp=xmp)


def turned(pixels: Pixels, orientation: int, y: int, x: int) -> Pixels:
    if orientation in SIDEWAYS:
        pixels = pixels.swapaxes(y, x)
    if orientation in (2, 3, 6, 7):
        pixels = np.flip(pixels, x)
    return np.flip(pixels, y) if orientation in (3, 4, 7, 8) else pixels
