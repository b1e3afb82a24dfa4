"""DNG, through tifffile. It is written from a raw file only, with linear samples and no preview."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC, SAMPLEFORMAT

from tvrestore.arrays import Pixels
from tvrestore.errors import InputError
from tvrestore.files.exif import ORIENTATION
from tvrestore.files.formats import dng_sensor, dng_tags, tiff_pages, tiff_tags
from tvrestore.files.formats.dng_tags import numbers
from tvrestore.files.orientation import upright_header
from tvrestore.files.series import Choice
from tvrestore.files.table import RAW, Abilities
from tvrestore.image.picture import Header, Metadata, Picture, Tag

_SUBFILE_TYPE, _PHOTOMETRIC = 254, 262
_TRANSPARENCY, _DEPTH, _ENHANCED, _SEMANTIC = (
    4,
    8,
    16,
    0x10004,
)  # values of the first, beside 0 for the sensor
_COLOURS = "RGBCMYW"  # as TIFF/EP numbers them


def _check(picture: Picture) -> None:
    metadata = picture.metadata
    if not metadata.dng_tags:
        raise InputError("a DNG is written only from a camera's raw file. Write .tif.")
    if sorted(picture.shape[:2]) != sorted(numbers(metadata, it)[0] for it in ("ImageLength", "ImageWidth")):
        raise InputError("a DNG must have the whole sensor, to which its crop and levels refer. Write .tif.")


ABILITIES = Abilities(
    types=("float32", "uint16"),  # floats only from a DNG of floats, so they are not the deepest
    keeps=(
        *("exif", "xmp", "iptc", "photoshop", "icc", "resolution", "comment"),
        *("tiff_tags", "dng_tags", "dng_masks"),
    ),
    alpha=False,
    check=_check,
)


def probe(path: Path, series: Choice) -> Header:
    with tifffile.TiffFile(path) as file:
        if (page := _sensor_page(file)) is None:
            return RAW.codec.probe(path, series)
        return upright_header(_header(page), file.pages.first.tags.valueof(ORIENTATION, 1))


def read(path: Path, budget: int | None, series: Choice) -> Picture:
    with tifffile.TiffFile(path) as file:
        if (page := _sensor_page(file)) is None:
            return RAW.codec.read(path, budget, series)
        first, header, stored = file.pages.first, _header(page), _decoded(page)
        metadata = _with_masks(dng_tags.stated(path, first, page), file, page)
        table, orientation = page.tags.valueof("LinearizationTable"), first.tags.valueof(ORIENTATION, 1)
    mark, missing = dng_sensor.bad_pixels(stored, metadata)
    is_coded = table is not None and stored.dtype.kind == "u"
    pixels = (np.array(table, np.uint16).take(stored, mode="clip") if is_coded else stored).astype(
        header.dtype
    )
    if mark is not None:
        pixels[stored == mark] = mark
    for mask, tags in metadata.dng_masks or ():
        if tags[0][3] == (_TRANSPARENCY,):
            places = (np.arange(n) * own // n for n, own in zip(pixels.shape, mask.shape[:2], strict=False))
            missing[mask[np.ix_(*places)] == 0] = True
    mosaic = _mosaic(metadata) if page.photometric == PHOTOMETRIC.CFA else None
    metadata = replace(metadata, mosaic=mosaic, no_data=mark)
    sensor = Picture(pixels, header.axes, metadata=metadata, missing=missing if missing.any() else None)
    return dng_sensor.as_picture(sensor, int(orientation))


def write(path: Path, picture: Picture) -> list[str]:
    own = {tag[0]: (*tag, True) for tag in picture.metadata.dng_tags or ()}
    del own[dng_tags.WIDTH], own[dng_tags.LENGTH]
    if (own.pop(dng_tags.SAMPLE_FORMAT)[3] == (SAMPLEFORMAT.IEEEFP,)) != (picture.dtype.kind == "f"):
        raise InputError("A DNG's levels hold only for its own kind of numbers. Leave out `dtype`.")
    sensor, masks = dng_sensor.as_stored(picture), picture.metadata.dng_masks or ()
    options = tiff_tags.options(sensor.metadata, sensor.dtype)
    tags = {tag[0]: tag for tag in options.pop("extratags")} | own
    with tifffile.TiffWriter(path) as file:
        file.write(
            np.ascontiguousarray(sensor.pixels),
            photometric="linear_raw" if picture.colour else "cfa",
            planarconfig="contig" if picture.colour else None,
            extrasamples=(),
            metadata=None,
            subifds=len(masks) or None,
            extratags=[(_SUBFILE_TYPE, tifffile.DATATYPE.LONG, 1, 0, True), *tags.values()],
            **options,
        )
        for mask, (_, _, *others) in masks:
            extra = [(*tag, True) for tag in others]
            file.write(mask, subfiletype=1, metadata=None, compression="zlib", extratags=extra)
    with tifffile.TiffFile(
        path, mode="r+"
    ) as written:  # these are kinds of page that tifffile will not write
        first = written.pages.first
        if not (picture.colour or picture.metadata.mosaic):
            first.tags[_PHOTOMETRIC].overwrite(PHOTOMETRIC.LINEAR_RAW)
        for page, (_, kinds) in zip(first.pages or (), masks, strict=True):
            for code, _, _, (value,) in kinds[:2]:
                page.aspage().tags[code].overwrite(value)
    return tiff_tags.attach_exif(path, picture.metadata)


def _pages(file: tifffile.TiffFile) -> list[Any]:
    first = file.pages.first
    return [it.aspage() for it in (*file.pages, *(first.pages or ()))] if first.is_dng else []


def _sensor_page(file: tifffile.TiffFile) -> Any:
    kinds = (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)
    return next((it for it in _pages(file) if it.photometric in kinds and not it.subfiletype), None)


def _header(page: Any) -> Header:
    if page.compression == COMPRESSION.JPEG_LOSSY:
        raise dng_sensor.unhandled("lossy 8-bit samples")
    if page.samplesperpixel not in (1, 3) or (page.dtype.kind != "f" and page.bitspersample > 16):
        raise dng_sensor.unhandled(f"{page.samplesperpixel} samples of {page.bitspersample} bits a pixel")
    shape = (page.imagelength, page.imagewidth, *[3] * (page.samplesperpixel == 3))
    return Header(shape, np.dtype(np.float32 if page.dtype.kind == "f" else np.uint16), "YXS"[: len(shape)])


def _decoded(page: Any) -> Pixels:
    """Rows and columns may be stored in fields: every other one first, and then those between."""
    tiff_pages.check_page(page, page)
    stored: Pixels = np.moveaxis(page.asarray(), 0, -1) if page.axes == "SYX" else page.asarray()
    for axis, name in enumerate(("RowInterleaveFactor", "ColumnInterleaveFactor")):
        if (fields := page.tags.valueof(name, 1)) > 1:
            stored = stored.take(
                np.argsort(np.argsort(np.arange(stored.shape[axis]) % fields, stable=True)), axis
            )
    return stored


def _mosaic(metadata: Metadata) -> str:
    """The file's pattern starts at the corner of the active area."""
    sides, planes = (
        numbers(metadata, "CFARepeatPatternDim", 2, 2),
        numbers(metadata, "CFAPlaneColor", *range(7)),
    )
    if sides.tolist() != [2, 2] or numbers(metadata, "CFALayout", 1)[0] != 1:
        raise dng_sensor.unhandled_pattern(int(sides[0]))
    colours = [_COLOURS[int(planes[int(at)])] for at in numbers(metadata, "CFAPattern")]
    if set(colours) != set("RGB"):
        raise dng_sensor.unhandled(f"the four colours {''.join(colours)}")
    corner = [span.start for span in dng_sensor.active_area(metadata)]
    return "".join(np.roll(np.reshape(colours, (2, 2)), corner, (0, 1)).flat)


def _with_masks(metadata: Metadata, file: tifffile.TiffFile, sensor: Any) -> Metadata:
    """Each with its tags, of which the first two say what it is."""
    masks, unkept = [], list(metadata.unkept)
    for page in _pages(file):
        if page.subfiletype in (_TRANSPARENCY, _DEPTH, _SEMANTIC) and page.size <= sensor.size:
            own = [
                page.tags[_SUBFILE_TYPE],
                page.tags[_PHOTOMETRIC],
                *(it for it in page.tags if it.code in dng_tags.CODES),
            ]
            tags: tuple[Tag, ...] = tuple(tiff_tags.movable(page, tag) for tag in own)
            masks.append((_decoded(page), tags))
        elif page.subfiletype and not page.is_reduced:
            unkept.append("the enhanced image" if page.subfiletype == _ENHANCED else "a further image")
    return replace(metadata, dng_masks=tuple(masks) or None, unkept=tuple(dict.fromkeys(unkept)))
