"""What the cards of a FITS header say about the pixels."""

import math
import re
from typing import Any

from tvrestore.files.units import positive

SATURATION = ("SATURATE", "SATLEVEL", "SATURATN")
_ARCSECONDS = {"deg": 3600.0, "arcmin": 60.0, "arcsec": 1.0, "mas": 1e-3, "rad": 648_000 / math.pi}
_SKY_AXES = ("RA", "DEC", "GLON", "GLAT", "ELON", "ELAT", "HPLN", "HPLT", "SOLAR")
_TIME_SCALES = ("TIME", "UTC", "TAI", "TT", "TDB", "TCB", "TCG", "GPS", "UT1", "LOCAL", "MJD")


def value(header: Any, key: str, default: Any = None) -> Any:
    """A card that cannot be parsed counts as absent."""
    try:
        found = header.get(key)
    except Exception:
        return default
    return default if found is None else found


def printable(text: str) -> str:
    """Cards hold printable ASCII only, so anything else is written as Python's escapes."""
    return re.sub(r"[^ -~]", lambda found: ascii(found[0])[1:-1], text)


def number(header: Any, key: str, default: float = 0.0) -> float:
    found = value(header, key)
    return float(found) if type(found) in (int, float) and math.isfinite(found) else default


def axes(header: Any, count: int) -> str:
    """The planes of a cube may be colours, wavelengths or exposures. Only time has a standard name."""
    kinds = (str(value(header, f"CTYPE{axis}", "")).strip().partition("-")[0] for axis in range(count, 2, -1))
    return "".join("T" if kind in _TIME_SCALES else "Q" for kind in kinds) + "YX"


def arcseconds(header: Any) -> tuple[float, float] | None:
    """The size of a pixel on the sky, (y, x), from the world coordinates or else from a plate scale."""
    y, x = (positive(_step_on_sky(header, axis)) for axis in (2, 1))
    if y and x:
        return y, x
    scales = (positive(value(header, key)) for key in ("PIXELSCL", "PIXSCALE", "SECPIX"))
    return next(((scale, scale) for scale in scales if scale), None)


def mosaic(header: Any) -> str | None:
    """The colours of the first 2 x 2 pixels, in the order that they are stored."""
    pattern = str(value(header, "BAYERPAT", "")).strip().upper()
    if len(pattern) != 4 or not pattern.isalpha() or pattern in ("NONE", "MONO") or header["NAXIS"] != 2:
        return None
    down, right = (int(number(header, key)) for key in ("YBAYROFF", "XBAYROFF"))
    if value(header, "ROWORDER") == "BOTTOM-UP":  # the pattern starts at the last row that is stored
        down += header["NAXIS2"] - 1
    return "".join(pattern[(y + down) % 2 * 2 + (x + right) % 2] for y in (0, 1) for x in (0, 1))


def oversampling(header: Any) -> float | None:
    """A PSF's samples for each pixel of the detector. PSFEx states the inverse.

    POPPY's OVERSAMP only tells how finely the optics were computed, and DET_SAMP is the answer. But when it
    rebins a PSF it sets OVERSAMP to 1, and leaves DET_SAMP as it was.
    """
    stated, step = positive(value(header, "OVERSAMP")), positive(value(header, "PSF_SAMP"))
    if stated == 1 and ("CALCSAMP" in header or str(value(header, "EXTNAME")).startswith("DET_")):
        return stated
    return positive(value(header, "DET_SAMP")) or stated or (step and 1 / step)


def saturation(header: Any) -> float | None:
    levels = (positive(number(header, key)) for key in SATURATION)
    return next(filter(None, levels), None)


def _step_on_sky(header: Any, axis: int) -> float | None:
    """The length of one column of the matrix from pixels to the sky (FITS standard 4.0, section 8.1)."""
    kinds = [str(value(header, f"CTYPE{row}", "")).upper() for row in (1, 2)]
    units = [str(value(header, f"CUNIT{row}", "")).strip().lower() for row in (1, 2)]
    if any(
        kind and not kind.startswith(_SKY_AXES) and not unit for kind, unit in zip(kinds, units, strict=True)
    ):
        return None
    factors = [_ARCSECONDS.get(unit[:3] if unit.startswith("deg") else unit or "deg") for unit in units]
    if any(f"CD{row}_{column}" in header for row in (1, 2) for column in (1, 2)):
        steps = [number(header, f"CD{row}_{axis}") for row in (1, 2)]
    else:
        usual = float(any(f"PC{row}_{row}" in header for row in (1, 2)))
        steps = [
            number(header, f"CDELT{row}", usual) * number(header, f"PC{row}_{axis}", row == axis)
            for row in (1, 2)
        ]
    if None in factors or (math.hypot(*steps) == 1 and not any(units)):  # 1 is what stands for no scale
        return None
    return math.hypot(*(step * (factor or 0) for step, factor in zip(steps, factors, strict=True)))
