"""FITS, through astropy. The first image is the picture; every other part of the file is carried as it is."""

from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.errors import InputError
from tvrestore.files.formats import fits_cards
from tvrestore.files.hush import hushed
from tvrestore.files.table import INTEGERS, Abilities
from tvrestore.image.picture import Header, Metadata, Picture, planes_first, stack_axes

try:
    from astropy.io import fits
except ImportError as error:
    raise InputError("FITS needs astropy (the extra 'fits'). Install it with: pip install astropy") from error

ABILITIES = Abilities(
    types=(*INTEGERS, "float32", "float64"), keeps=("fits_header", "fits_others"), planes=None
)

# Cards about the stored numbers, which new pixels make false.
_STALE = ("BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM")
_RECORD = 2880


def probe(path: Path) -> Header:
    with path.open("rb") as file, fits.open(file, memmap=False) as units:
        unit = units[_first_image(units)]
        return Header(unit.shape, _dtype(unit), stack_axes(len(unit.shape) - 2) + "YX")


def read(path: Path, budget: int | None) -> Picture:
    with path.open("rb") as file, fits.open(file, memmap=False) as units:
        index, count = _first_image(units), len(units)
        unit, notes = units[index], []
        header, others = unit.header.copy(), _others(path, units, index) if count > 1 else None
        dtype = _dtype(unit)
        pixels = np.asarray(unit.data, dtype)
        if "BLANK" in header and header["BITPIX"] > 0:  # astropy overlooks it in unsigned images, and when 0
            blank = header["BLANK"] * header.get("BSCALE", 1) + header.get("BZERO", 0)
            pixels[pixels == blank] = np.nan
    if count > index + 1 or index > 1:
        notes.append(f"Read the first image (HDU {index}) of {count} HDUs; the others are left as they are.")
    if header["BITPIX"] > 0 and pixels.dtype.kind == "f":
        notes.append("Scaled integers were read as floats in physical units, with NaN for blank pixels.")
    anchored_to = pixels.shape if "CRPIX1" in header else None
    metadata = Metadata(
        fits_header=header.tostring(),
        fits_others=others,
        anchored_to=anchored_to,
        name=str(fits_cards.value(header, "EXTNAME", "")) or None,
        arcseconds=fits_cards.arcseconds(header),
        oversampling=fits_cards.oversampling(header),
        mosaic=fits_cards.mosaic(header),
        no_data=np.nan if "BLANK" in header and header["BITPIX"] > 0 else None,
    )
    return Picture(pixels, stack_axes(pixels.ndim - 2) + "YX", metadata=metadata, notes=tuple(notes))


def write(path: Path, picture: Picture) -> list[str]:
    picture = planes_first(picture)
    axes = picture.axes
    pixels = np.array(picture.pixels, order="C")  # astropy swaps bytes in place
    before, after = picture.metadata.fits_others or (b"", b"")
    with hushed():
        header = fits.Header.fromstring(picture.metadata.fits_header or "")
        for key in _STALE:
            header.remove(key, ignore_missing=True, remove_all=True)
        for line in picture.metadata.history:
            header.add_history(line.encode("unicode_escape").decode())
        units = (
            [fits.PrimaryHDU(), fits.ImageHDU(pixels, header)]
            if before
            else [fits.PrimaryHDU(pixels, header)]
        )
        if after and not before:
            units[0].header.set("EXTEND", True, after=f"NAXIS{pixels.ndim}")
        with path.open("wb") as file:
            fits.HDUList(units).writeto(file, output_verify="silentfix+ignore")
    if before:  # in place of the empty primary unit, which takes one record
        path.write_bytes(before + path.read_bytes()[_RECORD:])
    with path.open("ab") as file:
        file.write(after)
    return (
        [] if axes == stack_axes(len(axes) - 2) + "YX" else [f"FITS does not name its axes. They are {axes}."]
    )


def _first_image(units: Any) -> int:
    for index, unit in enumerate(units):
        if unit.is_image and len(unit.shape) >= 2 and min(unit.shape) > 0:
            return index
    raise InputError("holds no image, only headers, spectra or tables.")


def _dtype(unit: Any) -> np.dtype[Any]:
    """The type that astropy gives after scaling, found from the cards alone."""
    bits, header = unit.header["BITPIX"], unit.header
    if bits < 0:
        return np.dtype(f"float{-bits}")
    scale, zero = header.get("BSCALE", 1), header.get("BZERO", 0)
    if scale == 1 and zero == (-128 if bits == 8 else 2 ** (bits - 1)) and "BLANK" not in header:
        return np.dtype("int8" if bits == 8 else f"uint{bits}")
    if (scale, zero) == (1, 0) and "BLANK" not in header:
        return np.dtype("uint8" if bits == 8 else f"int{bits}")
    return np.dtype(np.float32 if bits <= 16 else np.float64)


def _others(path: Path, units: Any, index: int) -> tuple[bytes, bytes] | None:
    """The bytes before and after one unit."""
    place, last = units[index].fileinfo(), units[-1].fileinfo()
    if last["datLoc"] + last["datSpan"] - _RECORD >= path.stat().st_size:
        raise EOFError("its last extension runs past its end")
    with path.open("rb") as file:
        before = file.read(place["hdrLoc"])
        file.seek(place["datLoc"] + place["datSpan"])
        return before, file.read()
