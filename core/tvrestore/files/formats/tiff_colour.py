"""What the stored values of a TIFF page mean: palettes, inverted grey, inks, alpha or channels."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffPage

from tvrestore.arrays import Pixels
from tvrestore.errors import InputError
from tvrestore.execution import paging
from tvrestore.files.formats.tiff_stacks import has_measurements
from tvrestore.image.picture import Header, Picture

_PHOTOMETRIC_TAG = 262
_GREY = (
    PHOTOMETRIC.MINISBLACK,
    PHOTOMETRIC.MINISWHITE,
    PHOTOMETRIC.PALETTE,
    PHOTOMETRIC.MASK,
    PHOTOMETRIC.CFA,
)
_JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG)


def header(stored: Header, page: TiffPage) -> Header:
    """What `interpret` makes of an array like `stored`."""
    corner = np.zeros([n if axis == "S" else 1 for axis, n in zip(stored.axes, stored.shape, strict=True)])
    sample = interpret(Picture(corner.astype(stored.dtype), stored.axes), page)
    if "S" not in sample.axes:
        return Header(stored.shape, sample.dtype, sample.axes)
    shape = [n for axis, n in zip(stored.axes, stored.shape, strict=True) if axis != "S"]
    return Header((*shape, sample.samples), sample.dtype, sample.axes)


def interpret(picture: Picture, page: TiffPage) -> Picture:
    """Grey with black at zero, or RGB, each perhaps with alpha; or else scientific channels."""
    picture = _arrange(picture, page)
    is_for_display = has_measurements(page.parent)
    if page.photometric == PHOTOMETRIC.PALETTE and not is_for_display:
        return _expand_palette(picture, page)
    if page.photometric == PHOTOMETRIC.SEPARATED and picture.axes.endswith("S"):
        return _from_inks(picture)
    if picture.dtype == bool or (page.bitspersample in (2, 4) and picture.dtype.kind == "u"):
        step = np.uint8(255 // (2**page.bitspersample - 1))
        picture = _convert(
            picture, lambda part: part * step, f"{page.bitspersample}-bit values were widened to 0..255."
        )
    if page.photometric == PHOTOMETRIC.MINISWHITE and _PHOTOMETRIC_TAG in page.tags and not is_for_display:
        return _invert(picture, page)
    return picture


def _colour_samples(page: TiffPage) -> int:
    if page.photometric in _GREY:
        return 1
    if page.photometric == PHOTOMETRIC.RGB or (
        page.photometric == PHOTOMETRIC.YCBCR and page.compression in _JPEG
    ):
        return 3
    if page.photometric == PHOTOMETRIC.SEPARATED:
        return 4
    name = getattr(page.photometric, "name", page.photometric)
    raise InputError(f"its colours are stored as {name}, which is not supported. Export it as RGB or grey.")


def _arrange(picture: Picture, page: TiffPage) -> Picture:
    colours = _colour_samples(page)
    if "S" not in picture.axes:
        return picture
    axis = picture.axes.index("S")
    extra = picture.shape[axis] - colours
    alpha = extra == 1 and tuple(page.extrasamples) != (EXTRASAMPLE.UNSPECIFIED,)
    if (extra and not alpha) or (colours == 1 and not page.extrasamples):
        return replace(picture, axes=picture.axes.replace("S", "Q" if "C" in picture.axes else "C"))
    return replace(
        picture,
        pixels=np.moveaxis(picture.pixels, axis, -1),
        axes=picture.axes.replace("S", "") + "S",
        alpha=alpha,
        metadata=replace(picture.metadata, premultiplied=EXTRASAMPLE.ASSOCALPHA in page.extrasamples),
    )


def _convert(picture: Picture, convert: Callable[[Pixels], Pixels], *notes: str) -> Picture:
    pixels = paging.converted(picture.pixels, convert, on_disk=paging.is_mapped(picture.pixels))
    return replace(picture, pixels=pixels, notes=picture.notes + notes)


def _expand_palette(picture: Picture, page: TiffPage) -> Picture:
    if page.colormap is None or page.samplesperpixel > 1:
        raise InputError("its palette is missing or comes with extra samples. Export it as RGB.")
    table = page.colormap.T
    # Entries have 16 bits by the standard. Most are 8-bit colours shifted or repeated, and some just 8-bit.
    high, low = np.divmod(table, 256)
    if not high.any():
        table = low.astype(np.uint8)
    elif ((low == 0) | (low == high)).all() or page.bitspersample <= 8:
        table = high.astype(np.uint8)
    return replace(_convert(picture, lambda part: table[part.astype(np.intp)]), axes=picture.axes + "S")


def _invert(picture: Picture, page: TiffPage) -> Picture:
    if picture.dtype.kind != "u":
        return replace(
            picture, notes=(*picture.notes, "The file shows low values as white; the output will not.")
        )
    white = picture.dtype.type(2 ** max(page.bitspersample, 8) - 1)

    def invert(part: Pixels) -> Pixels:
        inverted: Pixels = white - part
        if picture.alpha:
            inverted[..., -1] = part[..., -1]
        return inverted

    return _convert(
        picture, invert, "The file has white at 0; its values were inverted so that it looks the same."
    )


def _from_inks(picture: Picture) -> Picture:
    if picture.dtype.kind != "u":
        raise InputError(f"holds CMYK as {picture.dtype}, which is not supported. Export it as RGB.")
    from tvrestore.files.formats import cmyk

    convert, note = cmyk.converter(picture.metadata.icc, picture.dtype)
    return replace(_convert(picture, convert, note), metadata=replace(picture.metadata, icc=None))
