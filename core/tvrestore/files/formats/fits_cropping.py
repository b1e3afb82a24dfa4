"""The headers of a FITS file, and its other images of the same frame, after a crop."""

import io
import re
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.io import fits

from tvrestore.arrays import Pixels, Shape, Window
from tvrestore.files.formats import fits_cards
from tvrestore.files.formats.fits_units import RECORD, behind_primary
from tvrestore.files.hush import hushed
from tvrestore.image.picture import Metadata

_SECTIONS = ("DATASEC", "TRIMSEC", "BIASSEC", "CCDSEC", "DETSEC")  # of the old frame
_DISTORTIONS = ("WCSDVARR", "D2IMARR")  # tables whose own CRVAL is a pixel of the image
_PREVIEW = re.compile("PREVIEW|THUMB|QUICK.?LOOK|BROWSE", re.IGNORECASE)


def cropped(metadata: Metadata, shape: Shape, window: Window) -> Metadata:
    with hushed():
        header = fits.Header.fromstring(metadata.fits_header or "")
        _follow(header, shape, window)
        metadata = replace(metadata, fits_header=header.tostring())
        if metadata.fits_others is None:
            return metadata
        before, after = (_units(it, shape, window) for it in metadata.fits_others)
    return replace(metadata, fits_others=(before, after))


def _follow(header: Any, shape: Shape, window: Window) -> None:
    """Every system of coordinates: the standard's with its alternates, IRAF's, and the sky survey's."""
    systems = {found[1] for key in header if (found := re.fullmatch(r"C(?:RPIX|TYPE|RVAL)\d([A-Z]?)", key))}
    for axis, span in enumerate(reversed(window), 1):
        keys = [*(f"CRPIX{axis}{system}" for system in sorted(systems)), f"LTV{axis}"]
        for key in keys if span.start else ():
            header[key] = fits_cards.number(header, key) - span.start
        if f"CNPIX{axis}" in header:
            header[f"CNPIX{axis}"] = int(fits_cards.number(header, f"CNPIX{axis}")) + span.start
        header.setdefault(f"LTM{axis}_{axis}", 1.0)
    is_turned = fits_cards.value(header, "ROWORDER") == "BOTTOM-UP" and "BAYERPAT" in header
    if is_turned and (shape[-2] - window[-2].stop) % 2:  # its pattern starts at the last row
        header["YBAYROFF"] = 1 - int(fits_cards.number(header, "YBAYROFF")) % 2
    for key in _SECTIONS:
        header.remove(key, ignore_missing=True)


def _units(stored: Pixels, shape: Shape, window: Window) -> Pixels:
    """Those that need no change keep their bytes. A preview would show what was cut away."""
    if not stored.size:
        return stored
    whole, parts = behind_primary(stored.tobytes()), []
    with fits.open(io.BytesIO(whole), do_not_scale_image_data=True) as units:
        for unit in units[len(whole) > stored.size :]:
            if _PREVIEW.search(unit.name) and not isinstance(unit, fits.PrimaryHDU):
                continue
            place = unit.fileinfo()
            changed = _changed(unit, shape, window) if unit.is_image else None
            parts.append(changed or whole[place["hdrLoc"] : place["datLoc"] + place["datSpan"]])
    return np.frombuffer(b"".join(parts), np.uint8)


def _changed(unit: Any, shape: Shape, window: Window) -> bytes | None:
    """The stored numbers are cut, so BSCALE, BZERO and BLANK still hold."""
    header, count = unit.header.copy(), len(unit.shape)
    if unit.name in _DISTORTIONS:
        values = unit.data
        for axis, span in enumerate(window[::-1][:count], 1):
            header[f"CRVAL{axis}"] = fits_cards.number(header, f"CRVAL{axis}") - span.start
    elif count > 1 and unit.shape == shape[-count:]:
        values = unit.data[window[-count:]]
        _follow(header, shape, window[-count:])
    else:
        return None
    for axis, length in enumerate(reversed(values.shape), 1):
        header[f"NAXIS{axis}"] = length
    for key in ("CHECKSUM", "DATASUM"):
        header.remove(key, ignore_missing=True)
    data = values.astype(values.dtype.newbyteorder(">")).tobytes()
    return bytes(header.tostring().encode("ascii", "replace") + data + bytes(-len(data) % RECORD))
