"""The descriptive tags of a TIFF page, EXIF among them, in and out."""

import math
import mmap
import os
import struct
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import COMPRESSION, DATATYPE, PHOTOMETRIC, RESUNIT, TiffFile, TiffPage, TiffTag

from tvrestore.errors import InputError
from tvrestore.files import exif, provenance
from tvrestore.files.text import decoded, encoded, valid
from tvrestore.image.picture import Metadata, Resolution, Tag

_DESCRIPTION, _SOFTWARE, _XMP, _IPTC, _PHOTOSHOP, _ICC = 270, 305, 700, 33723, 34377, 34675
_CFA_SHAPE, _CFA_PATTERN, _NO_DATA = 33421, 33422, 42113
_HISTORY = 37395  # TIFF/EP's ImageHistory
_TIEPOINTS, _TRANSFORMATION = 33922, 34264
_IN_EXIF = exif.DESCRIPTIVE | exif.EXPOSURE
_MARKS_OF_EXIF = {exif.PHOTO, exif.GPS} | _IN_EXIF - {_DESCRIPTION, _SOFTWARE, 306}  # 306 is the date
_TEXTS = (DATATYPE.ASCII, 129)  # and Exif 3's UTF-8
_LAST_TEXT = 315  # tifffile takes only text for the tags up to the artist's
_GEOGRAPHIC = (33550, _TIEPOINTS, _TRANSFORMATION, 34735, 34736)
# Numeric tags known to hold no file offsets, so that they can move: position, colorimetry, maps.
_PORTABLE = (286, 287, 318, 319, _CFA_SHAPE, _CFA_PATTERN, *_GEOGRAPHIC)
# Tags about how pixels are stored, which a new file states afresh, and those with a field of their own.
_HANDLED = {
    *(*range(254, 267), 273, 274, *range(277, 285), *range(290, 298), 317, *range(320, 326), 330, 332),
    *(*range(338, 342), 347, *range(512, 533), 32997, 32998, 50838, 50839),
    *(_DESCRIPTION, _SOFTWARE, _XMP, _IPTC, _PHOTOSHOP, _ICC, exif.PHOTO, exif.GPS, _HISTORY),
}
_PER_CENTIMETRE = {RESUNIT.CENTIMETER: 1, RESUNIT.MILLIMETER: 10, RESUNIT.MICROMETER: 10_000}
_UNIT_NAMES: dict[int, str] = {RESUNIT.CENTIMETER: "cm", RESUNIT.MILLIMETER: "mm", RESUNIT.MICROMETER: "um"}


def read(path: Path, page: TiffPage) -> Metadata:
    block = _read_exif(path, page)
    others = [tag for tag in page.tags if tag.code not in _HANDLED and not (block and tag.code in _IN_EXIF)]
    portable = [tag for tag in others if tag.dtype == DATATYPE.ASCII or tag.code in _PORTABLE]
    unkept = [f"tag {tag.name}" for tag in others if tag not in portable]
    is_structured = page.is_imagej or page.is_ome or page.is_shaped
    return Metadata(
        icc=_raw(page, _ICC),
        exif=block,
        xmp=_raw(page, _XMP),
        iptc=_raw(page, _IPTC),
        photoshop=_raw(page, _PHOTOSHOP),
        resolution=_resolution(page),
        comment=page.description if not is_structured or page.description1.startswith("{") else None,
        tiff_tags=tuple(movable(page, tag) for tag in portable),
        history=tuple(valid(decoded(_raw(page, _HISTORY) or b"")).splitlines()),
        no_data=_no_data(page),
        compressed=page.compression != COMPRESSION.NONE,
        mosaic=_mosaic(page),
        anchored_to=page.shape if any(code in page.tags for code in _GEOGRAPHIC) else None,
        unkept=(*unkept, *(["damaged EXIF"] if exif.PHOTO in page.tags and not block else [])),
    )


def options(metadata: Metadata, dtype: np.dtype[Any]) -> dict[str, Any]:
    """Arguments for tifffile's writer."""
    tags = {tag[0]: tag for tag in (*(metadata.tiff_tags or ()), *_exif_tags(metadata.exif))}
    if _NO_DATA in tags and metadata.no_data and metadata.rescaled_by not in (None, 1):
        mark = metadata.no_data * (metadata.rescaled_by or 1)
        if dtype.kind != "f" and math.isfinite(mark):
            mark = min(max(round(mark), np.iinfo(dtype).min), np.iinfo(dtype).max)
        tags[_NO_DATA] = (_NO_DATA, DATATYPE.ASCII, 0, str(mark).encode())
    if metadata.history:
        tags[_HISTORY] = (_HISTORY, DATATYPE.ASCII, 0, "\n".join(metadata.history).encode())
    software, description = tags.pop(_SOFTWARE, None), tags.pop(_DESCRIPTION, None)
    for code, value in (_XMP, metadata.xmp), (_IPTC, metadata.iptc), (_PHOTOSHOP, metadata.photoshop):
        if value:
            tags[code] = (code, DATATYPE.UNDEFINED if code == _IPTC else DATATYPE.BYTE, len(value), value)
    result: dict[str, Any] = {
        "iccprofile": metadata.icc,
        "description": encoded(metadata.comment) if metadata.comment else description and description[3],
        "software": software[3] if software else bool(metadata.history) and provenance.PROGRAM,
        "extratags": [(*tag, True) for tag in tags.values()],
    }
    if density := metadata.resolution:
        result["resolution"] = (rational(density.x), rational(density.y))
        result["resolutionunit"] = {"inch": "INCH", "cm": "CENTIMETER", None: "NONE"}[density.unit]
    return result


def cropped(metadata: Metadata, spans: Mapping[str, slice]) -> Metadata:
    """GeoTIFF ties pixels to the map by points, (column, row, 0, x, y, z) each, or by a 4 x 4 matrix."""
    corner, tags = [spans[axis].start if axis in spans else 0 for axis in "XY"], []
    for code, kind, count, values in metadata.tiff_tags or ():
        if code == _TIEPOINTS and count % 6 == 0:
            values = tuple((np.reshape(values, (-1, 6)) - [*corner, 0, 0, 0, 0]).flat)
        elif code == _TRANSFORMATION and count == 16:
            shift = np.eye(4)
            shift[:2, 3] = corner
            values = tuple((np.reshape(values, (4, 4)) @ shift).flat)
        tags.append((code, kind, count, values))
    return replace(metadata, tiff_tags=tuple(tags) or None)


def rational(value: float) -> tuple[int, int]:
    """The nearest ratio of two 32-bit numbers."""
    largest = 2**32 - 1
    ratio = Fraction(min(value, largest)).limit_denominator(max(1, int(largest / max(value, 1))))
    return ratio.numerator, ratio.denominator


def attach_exif(path: Path, metadata: Metadata) -> list[str]:
    """Append the EXIF and GPS directories, which tifffile cannot write, in place of their stand-ins."""
    directories = exif.parse(metadata.exif)
    if not _linked(directories):
        return []
    with TiffFile(path) as tiff:
        order, is_big = tiff.byteorder, tiff.is_bigtiff
        entries = {key: tiff.pages.first.tags[key - 1].offset for key in _linked(directories)}
    with path.open("r+b") as file:
        end = file.seek(0, os.SEEK_END)
        if is_big or end > 2**32 - 2**24:
            return ["The EXIF exposure and GPS data are not kept in a TIFF file this large."]
        del directories[exif.MAIN]
        body, places = exif.laid_out(directories, order, end + end % 2)
        file.write(bytes(end % 2) + body)
        for key, entry in entries.items():
            file.seek(entry)
            file.write(struct.pack(order + "HHII", key, DATATYPE.LONG, 1, places[key]))
    return []


def _raw(page: TiffPage, code: int) -> bytes | None:
    tag = page.tags.get(code)
    if tag is None:
        return None
    page.parent.filehandle.seek(tag.valueoffset)
    return page.parent.filehandle.read(tag.valuebytecount)


def movable(page: TiffPage, tag: TiffTag) -> Tag:
    raw = _raw(page, tag.code) or b""
    if tag.dataformat[-1] in "sB":
        return tag.code, int(tag.dtype), tag.count, raw
    layout = f"{page.parent.byteorder}{tag.count * int(tag.dataformat[0])}{tag.dataformat[1]}"
    return tag.code, int(tag.dtype), tag.count, struct.unpack(layout, raw)


def _no_data(page: TiffPage) -> float | None:
    """GDAL's mark is text, which may have more digits than the pixels."""
    try:
        value = float(str(page.tags.valueof(_NO_DATA)).replace(",", "."))
    except ValueError:
        return None
    if page.dtype is None or page.dtype.kind != "f" or not np.isfinite(value):
        return value
    largest = float(np.finfo(page.dtype).max)
    return float(page.dtype.type(min(max(value, -largest), largest)))


def _mosaic(page: TiffPage) -> str | None:
    """TIFF/EP numbers the colours of a filter array in this order."""
    colours, pattern = "RGBCMYW", _raw(page, _CFA_PATTERN) or b""
    if page.samplesperpixel == 1 and len(pattern) == 4 and max(pattern) < len(colours):
        return "".join(colours[code] for code in pattern)
    if page.photometric == PHOTOMETRIC.CFA:
        raise InputError("holds a sensor's raw data with no 2 x 2 colour pattern. Develop it first.")
    return None


def stored_density(page: TiffPage) -> tuple[float, float] | None:
    """Pixels for each unit along x and y, whatever the unit."""
    try:
        x, y = (top / bottom for top, bottom in (page.tags.valueof(code, (0, 1)) for code in (282, 283)))
    except (ZeroDivisionError, TypeError, ValueError):
        return None
    return (x, y) if min(x, y) > 0 else None


def resolution_unit(page: TiffPage) -> str | None:
    """The unit of length that the page states, if it is a metric one."""
    return _UNIT_NAMES.get(page.resolutionunit)


def _resolution(page: TiffPage) -> Resolution | None:
    x, y = stored_density(page) or (0, 0)
    if not x or (x == y == 1 and page.resolutionunit not in _PER_CENTIMETRE):
        return None
    if factor := _PER_CENTIMETRE.get(page.resolutionunit):  # type: ignore[call-overload]
        return Resolution(x * factor, y * factor, "cm")
    return Resolution(x, y, "inch" if page.resolutionunit == RESUNIT.INCH else None)


def _read_exif(path: Path, page: TiffPage) -> bytes | None:
    """The page's EXIF as a block of its own, as JPEG and PNG hold it."""
    if not any(code in page.tags for code in _MARKS_OF_EXIF):
        return None
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        found = exif.portable(content, page.offset)
        found[exif.MAIN].pop(_DESCRIPTION, None)
        return exif.block(found, content[:2])


def _exif_tags(block: bytes | None) -> list[Tag]:
    """EXIF's text as tags of the page, and a stand-in that sorts just before each directory's own code."""
    found = exif.parse(block, main=exif.DESCRIPTIVE)
    tags = [
        (code, DATATYPE.ASCII, 0, values.rstrip(b"\0")) if kind in _TEXTS else (code, kind, count, values)
        for code, kind, count, values in found.get(exif.MAIN, {}).values()
        if kind in _TEXTS or code > _LAST_TEXT
    ]
    return tags + [(key - 1, DATATYPE.LONG, 1, 0) for key in _linked(found)]


def _linked(directories: exif.Directories) -> list[int]:
    return [key for key in (exif.PHOTO, exif.GPS) if directories.get(key)]
