"""FITS, through astropy. One image is the picture; every other part of the file is carried as it is."""

import gzip
import io
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from tvrestore.arrays import Pixels
from tvrestore.errors import InputError
from tvrestore.execution import paging
from tvrestore.files.formats import fits_cards, fits_errors, fits_units
from tvrestore.files.formats.fits_units import RECORD, Unit
from tvrestore.files.hush import hushed
from tvrestore.files.series import Choice, choose, listing
from tvrestore.files.table import INTEGERS, Abilities
from tvrestore.image.picture import Header, Metadata, Picture, planes_first

ABILITIES = Abilities(
    types=(*INTEGERS, "float32", "float64"), keeps=("fits_header", "fits_others", "missing"), planes=None
)

# Cards about the stored numbers, which new pixels make false.
_STALE = ("BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM")
_NOTHING = np.zeros(0, np.uint8)


def probe(path: Path, series: Choice) -> Header:
    with fits_units.streamed(path) as file:
        units = []
        for unit in fits_units.walk(file):  # in a packed file, passing a unit means unpacking it
            units.append(unit)
            if unit.shape and _is_wanted(unit, len(units) - 1, series):
                break
    unit = units[_index(units, series)]
    return Header(unit.shape, _dtype(unit), fits_cards.axes(unit.header, len(unit.shape)))


def read(path: Path, budget: int | None, series: Choice) -> Picture:
    with fits_units.unpacked(path) as file:
        units = list(fits_units.walk(file))
        if units[-1].data_end > file.seek(0, io.SEEK_END):
            raise EOFError(f"HDU {len(units) - 1} runs past its end")
        index = _index(units, series)
        unit, notes = units[index], fits_units.wrong_sums(file, units)
        others = fits_units.span(file, 0, unit.start), fits_units.span(file, unit.end, units[-1].end)
        file.seek(0)
        with fits.open(file, memmap=False, do_not_scale_image_data=True) as opened:
            header = opened[index].header.copy()
            pixels = _physical(np.asarray(opened[index].data), unit)
    labels = [it.label for it in units]
    if series is None and sum(label is not None for label in labels) > 1:
        notes.append(
            f"Read the first image (HDU {index}); the others are left as they are. "
            f"Choose with `series`: {listing(labels)}."
        )
    if unit.bits > 0 and pixels.dtype.kind == "f":
        notes.append("Scaled integers were read as floats in physical units, with NaN for blank pixels.")
    metadata = Metadata(
        fits_header=header.tostring(),
        fits_others=others if len(units) > 1 else None,
        checksum=fits_errors.checksum(pixels) if len(units) > 1 else None,
        anchored_to=pixels.shape if "CRPIX1" in header else None,
        name=str(fits_cards.value(header, "EXTNAME", "")) or None,
        version=int(fits_cards.number(header, "EXTVER", 1)),
        arcseconds=fits_cards.arcseconds(header),
        oversampling=fits_cards.oversampling(header),
        mosaic=fits_cards.mosaic(header),
        saturation=fits_cards.saturation(header),
        uncertainty=str(fits_cards.value(header, "UTYPE", "")) or None,
        no_data=None if _blank(unit) is None else np.nan,
        unkept=() if unit.is_ascii else ("the header's characters beyond ASCII, which FITS forbids",),
    )
    return Picture(pixels, fits_cards.axes(header, pixels.ndim), metadata=metadata, notes=tuple(notes))


def write(path: Path, picture: Picture) -> list[str]:
    picture, suffix = planes_first(picture), path.suffix.lower()
    before, after = picture.metadata.fits_others or (_NOTHING, _NOTHING)
    earlier, later, renamed = [before], [after], list[str]()
    with hushed():
        if picture.metadata.fits_others and picture.metadata.checksum != fits_errors.checksum(picture.pixels):
            earlier, later = (list(fits_errors.as_of_input(it, picture, renamed)) for it in (before, after))
        encoded, notes = _encode(picture, bool(before.size), bool(after.size), is_tiled=suffix == ".fz")
    if renamed:
        notes.append(f"The errors and weights describe the input, so they are now {', '.join(renamed)}.")
    with (
        path.open("wb") as raw,
        gzip.GzipFile("", "wb", 1, raw, mtime=0) if suffix == ".gz" else nullcontext(raw) as file,
    ):
        # What came before the image takes the place of an empty primary unit, which is one record.
        for part in *earlier, encoded[RECORD:] if before.size else encoded, *later:
            for block in paging.blocks(part):
                file.write(block.data)
        file.write(bytes(-after.size % RECORD))
    if picture.axes != fits_cards.axes(
        fits.Header.fromstring(picture.metadata.fits_header or ""), len(picture.axes)
    ):
        notes.append(f"FITS does not name its axes. They are {picture.axes}.")
    return notes


def _is_wanted(unit: Unit, index: int, series: Choice) -> bool:
    try:
        choose([*[None] * index, unit.label], series)
    except InputError:
        return False
    return True


def _index(units: list[Unit], series: Choice) -> int:
    first = next((at for at, unit in enumerate(units) if unit.shape), None)
    if first is None:
        raise InputError("holds no image, only headers, spectra or tables.")
    return choose([unit.label for unit in units], series, first)


def _scaling(unit: Unit) -> tuple[float, float]:
    return fits_cards.number(unit.header, "BSCALE", 1), fits_cards.number(unit.header, "BZERO", 0)


def _blank(unit: Unit) -> int | None:
    found = fits_cards.value(unit.header, "BLANK", fits_cards.value(unit.header, "ZBLANK"))
    return found if unit.bits > 0 and type(found) is int else None


def _dtype(unit: Unit) -> np.dtype[Any]:
    """The type of the physical values. An offset of half the range stands for the other signedness."""
    bits = unit.bits
    if bits < 0:
        return np.dtype(f"float{-bits}")
    if _blank(unit) is None and _scaling(unit) == (1, 0):
        return np.dtype("uint8" if bits == 8 else f"int{bits}")
    if _blank(unit) is None and _scaling(unit) == (1, -128 if bits == 8 else 2 ** (bits - 1)):
        return np.dtype("int8" if bits == 8 else f"uint{bits}")
    return np.dtype(np.float32 if bits <= 16 else np.float64)


def _physical(stored: Pixels, unit: Unit) -> Pixels:
    """astropy's own scaling overlooks BLANK in unsigned images, and when it is 0."""
    (scale, zero), blank = _scaling(unit), _blank(unit)
    pixels = stored.reshape(unit.shape).astype(_dtype(unit))
    if pixels.dtype.kind != "f":
        pixels += pixels.dtype.type(int(zero))  # wraps round
    elif (scale, zero) != (1, 0):
        pixels *= scale
        pixels += zero
    if blank is not None:
        pixels[stored == blank] = np.nan
    return pixels


def _encode(picture: Picture, is_later: bool, has_more: bool, *, is_tiled: bool) -> tuple[Pixels, list[str]]:
    """A file of just this image, after an empty primary unit if it has to be an extension."""
    header = fits.Header.fromstring(picture.metadata.fits_header or "")
    notes = _follow_rescaling(header, picture)
    is_summed = "CHECKSUM" in header or "DATASUM" in header
    for key in _STALE:
        header.remove(key, ignore_missing=True, remove_all=True)
    for line in picture.metadata.history:
        header.add_history(fits_cards.printable(line))
    pixels, blank = np.array(picture.pixels, order="C"), None  # astropy swaps bytes in place
    if picture.missing is not None and picture.missing.any():
        if (blank := _unused(pixels[~picture.missing])) is None:
            notes.append("Every integer is in use, so none can be BLANK: undefined pixels became numbers.")
        else:
            pixels[picture.missing] = blank
    if is_tiled:
        kind = "RICE_1" if pixels.dtype.kind != "f" and pixels.itemsize <= 4 else "GZIP_2"
        image = fits.CompImageHDU(pixels, header, compression_type=kind, quantize_level=0)
    else:
        image = (fits.ImageHDU if is_later else fits.PrimaryHDU)(pixels, header)
    if blank is not None:
        image.header["BLANK"] = blank - int(image.header.get("BZERO", 0))
    units = [fits.PrimaryHDU(), image] if is_later or is_tiled else [image]
    if has_more and len(units) == 1:
        image.header.set("EXTEND", True, after=f"NAXIS{pixels.ndim}")
    encoded = io.BytesIO()
    fits.HDUList(units).writeto(encoded, output_verify="silentfix+ignore", checksum=is_summed)
    return np.frombuffer(encoded.getbuffer(), np.uint8), notes


def _follow_rescaling(header: Any, picture: Picture) -> list[str]:
    factor, unit = picture.metadata.rescaled_by, fits_cards.value(header, "BUNIT")
    if factor is None and unit and picture.dtype.kind == "f" and header.get("BITPIX", 0) > 0:
        return [f"Integers became floats. BUNIT still says {unit}, which is wrong if they were rescaled."]
    if factor is None or factor == 1 or not header:
        return []
    header.remove("BUNIT", ignore_missing=True, remove_all=True)
    for key in set(fits_cards.SATURATION) & set(header):
        header[key] = fits_cards.number(header, key) * factor
    header.add_history(f"Pixel values{f' in {unit}' if unit else ''} were multiplied by {factor:.9g}")
    return [
        f"The numbers were multiplied by {factor:.6g}, so {'BUNIT is left out, and ' if unit else ''}"
        "any gain, zero point or error image still refers to the old ones. `rescale=False` keeps the numbers."
    ]


def _unused(values: Pixels) -> int | None:
    """An integer of their type that is not among the values; an end of its range if possible."""
    limits = np.iinfo(values.dtype)
    for end in (limits.min, limits.max) if limits.min else (limits.max, 0):
        if not (values == end).any():
            return int(end)
    present = np.unique(values)
    gaps = np.flatnonzero(present[:-1] + 1 != present[1:])
    return int(present[gaps[-1]]) + 1 if gaps.size else None
