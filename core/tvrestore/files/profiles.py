"""An ICC profile for colours that a file states in a way that other formats and most viewers lack."""

import struct
from collections.abc import Container
from dataclasses import replace

import numpy as np

from tvrestore.files import curves
from tvrestore.image.picture import Metadata, Picture
from tvrestore.image.transfer import SRGB, Transfer

Chromaticities = tuple[float, ...]
"""x and y of white, red, green and blue."""

_D65, _P3 = (0.3127, 0.329), (0.68, 0.32, 0.265, 0.69, 0.15, 0.06)
_SRGB, _ADOBE = (*_D65, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06), (*_D65, 0.64, 0.33, 0.21, 0.71, 0.15, 0.06)
_CODE_POINTS = {  # the colour primaries of ITU-T H.273
    1: _SRGB,
    5: (*_D65, 0.64, 0.33, 0.29, 0.6, 0.15, 0.06),
    **dict.fromkeys((6, 7), (*_D65, 0.63, 0.34, 0.31, 0.595, 0.155, 0.07)),
    9: (*_D65, 0.708, 0.292, 0.17, 0.797, 0.131, 0.046),
    11: (0.314, 0.351, *_P3),
    12: (*_D65, *_P3),
}
_LINEAR = 8  # among its transfer characteristics
_DATE = slice(24, 36)
_FIXED_DATE = struct.pack(">6H", 2000, 1, 1, 0, 0, 0)  # so that the same run gives the same file


def with_profile(picture: Picture, keeps: Container[str]) -> Metadata:
    """For a format that `keeps` these fields. Where it lacks PNG's chunks, the profile takes their place."""
    metadata, chunks = picture.metadata, dict(picture.metadata.png_colour or ())
    if (
        "icc" not in keeps
        or metadata.icc
        or metadata.mosaic
        or metadata.dng_tags
        or not picture.axes.endswith(("X", "S"))
    ):
        return metadata
    space, curve = _stated_space(picture), curves.stated_transfer(metadata, is_photograph=False)
    # A camera's name implies sRGB only in JPEG, and EXIF says nothing of floats.
    is_implied = "gain_map" in keeps or (curve and picture.dtype.kind != "f")
    if not space and picture.transfer == SRGB and metadata.exif and not is_implied:
        space, curve = _SRGB, SRGB
    is_linear = (
        chunks.get(b"cICP", b"")[1:2] == bytes([_LINEAR])
        or abs(int.from_bytes(chunks.get(b"gAMA", b"")) - 100_000) < 5000
    )
    is_native = "png_colour" in keeps and chunks and (b"cICP" not in chunks or space == _SRGB)
    if space is None or is_native or not (curve or is_linear):
        return metadata
    profile = _profile(space if picture.colour else None, curve)
    return replace(metadata, icc=profile, png_colour=metadata.png_colour if "png_colour" in keeps else None)


def _stated_space(picture: Picture) -> Chromaticities | None:
    """None if it is unknown, or needs no profile."""
    chunks = dict(picture.metadata.png_colour or ())
    if len(code := chunks.get(b"cICP", b"")) == 4 and code[0] != curves.UNSPECIFIED:
        return _CODE_POINTS.get(code[0])
    if (
        b"sRGB" not in chunks
        and len(points := chunks.get(b"cHRM", b"")) == 32
        and min(struct.unpack(">8I", points)[1::2])
    ):
        return tuple(it / 100_000 for it in struct.unpack(">8I", points))
    if not chunks and curves.is_adobe_rgb(picture.metadata):
        return _ADOBE
    return _SRGB if chunks else None


def _profile(space: Chromaticities | None, curve: Transfer | None) -> bytes | None:
    """Grey without a `space`, and linear without a `curve`."""
    import imagecodecs

    stored = np.linspace(0, 1, 1024)
    light = curve.to_light(stored) if curve and curve.offset else stored ** (curve.gamma if curve else 1)
    table = np.rint(65535 * light).astype(np.uint16)
    white, *primaries = ((x, y, 1.0) for x, y in np.reshape(space or _SRGB, (4, 2)))
    try:
        if (space, curve) == (_SRGB, SRGB):
            profile = imagecodecs.cms_profile("srgb")
        elif space is None:
            profile = imagecodecs.cms_profile("gray", whitepoint=white, transferfunction=table)
        else:
            profile = imagecodecs.cms_profile(
                "rgb", whitepoint=white, primaries=sum(primaries, ()), transferfunction=table
            )
    except imagecodecs.CmsError:  # primaries that span no colours
        return None
    return profile[: _DATE.start] + _FIXED_DATE + profile[_DATE.stop :]
