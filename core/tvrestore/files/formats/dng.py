"""DNG. It is written from a raw file only, with 16-bit linear samples and no preview."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np
import tifffile

from tvrestore.errors import InputError
from tvrestore.files.formats import dng_tags, tiff, tiff_tags
from tvrestore.files.orientation import upright
from tvrestore.files.series import Choice
from tvrestore.files.table import RAW, Abilities, Codec
from tvrestore.image.picture import Header, Picture

_SUBFILE_TYPE = 254  # which a DNG must state: 0 is the main image
UNDOING = {6: 8, 8: 6}  # every other orientation undoes itself


def _check(picture: Picture) -> None:
    tags = {tag[0]: tag[3] for tag in picture.metadata.dng_tags or ()}
    if not tags:
        raise InputError(
            "a DNG is written only from a camera's raw file, read with rawpy (the extra 'raw'). Write .tif."
        )
    if sorted(picture.shape[:2]) != sorted(tags[dng_tags.LENGTH] + tags[dng_tags.WIDTH]):
        raise InputError("a DNG must have the whole sensor, to which its crop and levels refer. Write .tif.")


ABILITIES = Abilities(
    types=("uint16",),
    keeps=("exif", "xmp", "iptc", "photoshop", "icc", "resolution", "comment", "tiff_tags", "dng_tags"),
    alpha=False,
    check=_check,
)


def probe(path: Path, series: Choice) -> Header:
    return _reader(path).probe(path, series)


def read(path: Path, budget: int | None, series: Choice) -> Picture:
    return _reader(path).read(path, budget, series)


def write(path: Path, picture: Picture) -> list[str]:
    own = {tag[0]: tag for tag in picture.metadata.dng_tags or ()}
    del own[dng_tags.WIDTH], own[dng_tags.LENGTH]
    (orientation,) = own[dng_tags.ORIENTATION][3]
    sensor = upright(picture, UNDOING.get(orientation, orientation))
    options = tiff_tags.options(replace(sensor.metadata, xmp=None), sensor.dtype)
    tags = {tag[0]: tag for tag in options.pop("extratags")} | {
        code: (*tag, True) for code, tag in own.items()
    }
    tifffile.imwrite(
        path,
        np.ascontiguousarray(sensor.pixels),
        photometric="linear_raw" if picture.colour else "cfa",
        planarconfig="contig" if picture.colour else None,
        extrasamples=(),
        metadata=None,
        extratags=[(_SUBFILE_TYPE, tifffile.DATATYPE.LONG, 1, 0, True), *tags.values()],
        **options,
    )
    if not (picture.colour or picture.metadata.mosaic):  # tifffile writes this kind only with three samples
        with tifffile.TiffFile(path, mode="r+") as file:
            file.pages.first.tags["PhotometricInterpretation"].overwrite(tifffile.PHOTOMETRIC.LINEAR_RAW)
    return tiff_tags.attach_exif(path, picture.metadata)


def _reader(path: Path) -> Codec:
    """A mosaic that LibRaw would change or refuse is still a TIFF, and so is any where rawpy is missing."""
    with tifffile.TiffFile(path) as file:
        page, is_mosaic = dng_tags.sensor_page(file), file.pages.first.photometric == tifffile.PHOTOMETRIC.CFA
    if not is_mosaic:
        return RAW.codec
    with suppress(Exception):
        if page is not None and page.dtype.kind == "u" and RAW.codec.probe(path, None):
            return RAW.codec
    return cast(Codec, tiff)
