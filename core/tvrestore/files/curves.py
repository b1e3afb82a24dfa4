"""The curve from light to stored numbers, as a file's colour tags state it."""

from contextlib import suppress

import numpy as np

from tvrestore.arrays import Floats
from tvrestore.files import exif
from tvrestore.image.picture import Chunk, Metadata
from tvrestore.image.transfer import SRGB, Transfer

_ADOBE_RGB = Transfer(563 / 256)
_BT709 = Transfer(1 / 0.45, 0.099)
# The transfer characteristics of ITU-T H.273 that a `Transfer` can follow. Linear, PQ and HLG are not here.
_CODE_POINTS = {
    **dict.fromkeys((1, 6, 11, 12, 14, 15), _BT709),
    4: Transfer(2.2),
    5: Transfer(2.8),
    7: Transfer(1 / 0.45, 0.1115),
    13: SRGB,
    17: Transfer(2.6),
}
_UNFOLLOWED = {9: "logarithmic", 10: "logarithmic", 16: "PQ", 18: "HLG"}
UNSPECIFIED = 2
_LEAST_GAMMA = 1.05  # under this, a curve is as good as linear
_WORST_FIT = 0.02  # of full scale: a profile that no `Transfer` follows this well is left alone


def stated_transfer(metadata: Metadata, *, is_photograph: bool) -> Transfer | None:
    """The tags count in the order that PNG gives them. None stands for linear light, or for no word on it.

    In a format that `is_photograph`, a camera's name implies sRGB, as the DCF standard has it.
    """
    if metadata.ome or metadata.imagej is not None:
        return None
    chunks = dict(metadata.png_colour or ())
    if len(code := chunks.get(b"cICP", b"")) == 4 and code[1] != UNSPECIFIED:
        return _CODE_POINTS.get(code[1])
    if metadata.icc and (curve := _tone_curve(metadata.icc)) is not None:
        return _fit(curve)
    if b"sRGB" in chunks:
        return SRGB
    if encoding := int.from_bytes(chunks.get(b"gAMA", b"")):
        gamma = round(100_000 / encoding, 3)
        return Transfer(gamma) if _LEAST_GAMMA <= gamma <= 5 else None
    return _from_exif(metadata, is_photograph)


def code_points(primaries: int, curve: int) -> tuple[Chunk, ...] | None:
    """As PNG holds those of ITU-T H.273. Where only one is given, the other is sRGB's."""
    if primaries == curve == UNSPECIFIED:
        return None
    return (
        (
            b"cICP",
            bytes(
                [1 if primaries == UNSPECIFIED else primaries, 13 if curve == UNSPECIFIED else curve, 0, 1]
            ),
        ),
    )


def unfollowed(metadata: Metadata) -> tuple[str, ...]:
    """A note if the file states a curve that no `Transfer` follows."""
    code = dict(metadata.png_colour or ()).get(b"cICP", b"")
    if len(code) != 4 or code[1] not in _UNFOLLOWED:
        return ()
    return (
        f"The file's tone curve ({_UNFOLLOWED[code[1]]}) cannot be undone, so a blur is taken to act on the "
        "stored numbers, not on linear light.",
    )


def _tone_curve(profile: bytes) -> Floats | None:
    """The luminance of evenly spaced greys, from 0 at black to 1 at white; None for an unusable profile."""
    import imagecodecs

    space = {b"RGB ": "rgb", b"GRAY": "gray"}.get(profile[16:20])
    if space is None:
        return None
    greys = np.linspace(0, 1, 64, dtype=np.float32)[None]
    with suppress(RuntimeError, ValueError):
        xyz = imagecodecs.cms_transform(
            np.stack([greys] * 3, axis=-1) if space == "rgb" else greys,
            profile,
            imagecodecs.cms_profile("xyz"),
            colorspace=space,
            outcolorspace="xyz",
            intent=imagecodecs.CMS.INTENT.RELATIVE_COLORIMETRIC,
        )
        light = xyz[0, :, 1].astype(np.float64)
        if np.isfinite(light).all() and light[-1] > light[0]:
            return np.asarray((light - light[0]) / (light[-1] - light[0]))
    return None


def _fit(light: Floats) -> Transfer | None:
    """For each offset, the exponent follows by least squares on the logarithms of the brighter greys."""
    stored = np.linspace(0, 1, len(light))
    bright = (stored > 0.25) & (light > 0)
    candidates = [SRGB, _BT709]
    for offset in np.arange(41) / 200:
        base = np.log((stored[bright] + offset) / (1 + offset))
        gamma = float(base @ np.log(light[bright]) / max(base @ base, 1e-9))
        if gamma < _LEAST_GAMMA and offset == 0:
            return None
        candidates.append(Transfer(round(gamma, 3), float(offset)))
    errors = [float(np.abs(curve.to_stored(light) - stored)[stored > 0.1].max()) for curve in candidates]
    best = 0 if errors[0] < 1e-3 else int(np.argmin(errors))
    return candidates[best] if errors[best] < _WORST_FIT else None


def is_adobe_rgb(metadata: Metadata) -> bool:
    """Cameras say so by DCF's mark R03, and a few by a colour space of their own."""
    found = exif.parse(metadata.exif)
    return (
        exif.value(found, exif.PHOTO, exif.COLOUR_SPACE) == 2
        or exif.value(found, exif.INTEROPERABILITY, 1) == b"R03"
    )


def _from_exif(metadata: Metadata, is_photograph: bool) -> Transfer | None:
    if is_adobe_rgb(metadata):
        return _ADOBE_RGB
    found = exif.parse(metadata.exif)
    is_of_camera = is_photograph and any(exif.value(found, exif.MAIN, it) for it in (exif.MAKE, exif.MODEL))
    return SRGB if is_of_camera or exif.value(found, exif.PHOTO, exif.COLOUR_SPACE) == 1 else None
