"""The tags that tell a raw editor how to develop a DNG: a DNG's own, or made from what LibRaw knows."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import tifffile
from tifffile import DATATYPE, SAMPLEFORMAT

from tvrestore.arrays import Floats, Pixels
from tvrestore.files.exif import ORIENTATION
from tvrestore.files.formats import tiff_tags
from tvrestore.image.picture import Metadata, Tag

if TYPE_CHECKING:
    import rawpy

WIDTH, LENGTH, SAMPLE_FORMAT, CFA_PATTERN = 256, 257, 339, 33422
_RATIONALS = (DATATYPE.RATIONAL, DATATYPE.SRATIONAL)
_CFA_SHAPE, _XMP = 33421, 700
CODES = range(50706, 53000)  # those that DNG defines
# What is no longer true of the new pixels, which are linear and in one piece; and what holds file offsets.
_STALE = {
    *("LinearizationTable", "NoiseProfile", "NoiseReductionApplied", "RawImageDigest", "NewRawImageDigest"),
    *("RawDataUniqueID", "RowInterleaveFactor", "ColumnInterleaveFactor", "SubTileBlockSize", "CacheVersion"),
}
_UNKEPT = {"ExtraCameraProfiles"}
_D65 = 21  # EXIF's number for that light
_SRGB_FROM_XYZ = [
    [3.2406, -1.5372, -0.4986],
    [-0.9689, 1.8758, 0.0415],
    [0.0557, -0.2040, 1.0570],
]  # IEC 61966-2-1
_PILE = 1e-4  # of the pixels: if so many have the highest value, the sensor saturates there


def stated(path: Path, first: Any, page: Any) -> Metadata:
    """What its first page and the sensor's say. White is made explicit, since the depth may change."""
    found = {
        tag.code: (tag.name, tiff_tags.movable(each, tag))
        for each in (first, page)
        for tag in each.tags
        if tag.code in CODES or tag.code == _XMP or (each is page and tag.code in (_CFA_SHAPE, CFA_PATTERN))
    }
    metadata, names = tiff_tags.read(path, first), {name for name, _ in found.values()}
    tags = [
        tag
        for name, tag in found.values()
        if name not in _STALE | _UNKEPT and not name.startswith(("Preview", "JXL"))
    ]
    if "WhiteLevel" not in names and page.dtype.kind == "u":
        tags.append(_numbers("WhiteLevel", DATATYPE.LONG, [2**page.bitspersample - 1] * page.samplesperpixel))
    return replace(
        metadata,
        dng_tags=tuple(tags),
        tiff_tags=tuple(tag for tag in metadata.tiff_tags or () if tag[0] not in found),
        unkept=tuple(f"tag {name}" for name in names & _UNKEPT),
    )


def numbers(metadata: Metadata, name: str, *default: float) -> Floats:
    """The values of one of its DNG tags."""
    for code, kind, _, values in metadata.dng_tags or ():
        if code == tifffile.TIFF.TAGS[name]:
            parts = np.array(list(values), np.float64)
            return parts[::2] / np.where(parts[1::2], parts[1::2], 1) if kind in _RATIONALS else parts
    return np.array(default, np.float64)


def made(raw: "rawpy.RawPy", mosaic: str | None, camera: str) -> tuple[Tag, ...]:
    sizes = raw.sizes
    top, left, height, width = sizes.top_margin, sizes.left_margin, sizes.height, sizes.width
    crop = (sizes.crop_left_margin - left, sizes.crop_top_margin - top, sizes.crop_width, sizes.crop_height)
    if not (0 <= crop[0] < crop[0] + crop[2] <= width and 0 <= crop[1] < crop[1] + crop[3] <= height):
        crop = (0, 0, width, height)
    # Both patterns start at the corner of the active area.
    sites = np.roll(np.resize(raw.raw_pattern if mosaic else 0, (2, 2)), (-top, -left), (0, 1)).ravel()  # type: ignore[arg-type]
    tags = [
        _numbers("DNGVersion", DATATYPE.BYTE, (1, 4, 0, 0)),
        _numbers("DNGBackwardVersion", DATATYPE.BYTE, (1, 1, 0, 0)),
        (tifffile.TIFF.TAGS["UniqueCameraModel"], DATATYPE.ASCII, 0, (camera or "Unknown camera").encode()),
        _numbers("ActiveArea", DATATYPE.LONG, (top, left, top + height, left + width)),
        _numbers("DefaultCropOrigin", DATATYPE.LONG, crop[:2]),
        _numbers("DefaultCropSize", DATATYPE.LONG, crop[2:]),
        _numbers(
            "DefaultScale", DATATYPE.RATIONAL, (max(sizes.pixel_aspect, 1), max(1 / sizes.pixel_aspect, 1))
        ),
        _numbers("BlackLevelRepeatDim", DATATYPE.SHORT, (2, 2)),
        _numbers("BlackLevel", DATATYPE.LONG, np.take(raw.black_level_per_channel, sites)),
        _numbers("WhiteLevel", DATATYPE.LONG, [ceiling(raw.raw_image_visible, raw.white_level)]),
    ]
    if mosaic:
        tags += [
            *pattern("".join(raw.color_desc.decode()[at] for at in sites)),
            _numbers("ColorMatrix1", DATATYPE.SRATIONAL, _camera_from_xyz(raw).ravel()),
            _numbers("CalibrationIlluminant1", DATATYPE.SHORT, [_D65]),
        ]
    if mosaic and (gains := np.array(raw.camera_whitebalance[:3])).min() > 0:
        tags.append(_numbers("AsShotNeutral", DATATYPE.RATIONAL, gains[1] / gains))
    return tuple(tags)


def geometry(stored: Pixels, orientation: int) -> list[Tag]:
    """How the sensor's rows lie in a picture that has been turned upright, and whether they are floats."""
    kind = SAMPLEFORMAT.IEEEFP if stored.dtype.kind == "f" else SAMPLEFORMAT.UINT
    facts = {LENGTH: stored.shape[0], WIDTH: stored.shape[1], ORIENTATION: orientation, SAMPLE_FORMAT: kind}
    return [(code, DATATYPE.SHORT, 1, (value,)) for code, value in facts.items()]


def pattern(mosaic: str | None) -> list[Tag]:
    colours = bytes(map("RGB".index, mosaic or ""))
    return [(_CFA_SHAPE, DATATYPE.SHORT, 2, (2, 2)), (CFA_PATTERN, DATATYPE.BYTE, 4, colours)]


def _numbers(name: str, kind: DATATYPE, values: Iterable[Any]) -> Tag:
    values = list(values)
    if kind in _RATIONALS:
        stored = tuple(part for it in values for part in (round(1e6 * float(it)), 10**6))
    else:
        stored = tuple(map(int, values))
    return tifffile.TIFF.TAGS[name], kind, len(values), bytes(stored) if kind == DATATYPE.BYTE else stored


def ceiling(pixels: Pixels, stated: int) -> int:
    """Many sensors saturate below the level that is listed for them, and an editor would tint highlights."""
    highest = int(pixels.max())
    is_pile = np.count_nonzero(pixels == highest) > _PILE * pixels.size + 1
    return highest if is_pile and 0.75 * stated < highest < stated else stated


def _camera_from_xyz(raw: "rawpy.RawPy") -> Floats:
    """From LibRaw's table of cameras, or else from the file's own matrix to sRGB."""
    if raw.rgb_xyz_matrix.any():
        return np.asarray(raw.rgb_xyz_matrix[:3])
    to_srgb = raw.color_matrix[:, :3] if raw.color_matrix.any() else np.eye(3)
    gains = np.array(raw.daylight_whitebalance[:3])
    return np.asarray(np.linalg.solve(to_srgb * (gains / gains[1] if gains.all() else 1), _SRGB_FROM_XYZ))
