"""Units of length and time, as file formats spell them."""

import math
import unicodedata
from collections.abc import Iterable

from tvrestore.files.text import unescaped

_PREFIXES = {
    **{"p": 1e-12, "n": 1e-9, "u": 1e-6, "\u03bc": 1e-6, "m": 1e-3, "c": 1e-2, "d": 0.1, "k": 1e3, "": 1.0},
    **{"pico": 1e-12, "nano": 1e-9, "micro": 1e-6, "milli": 1e-3, "centi": 1e-2, "deci": 0.1, "kilo": 1e3},
}
_MICROMETRES = {
    **{
        prefix + name: float(f"{factor * 1e6:g}")
        for prefix, factor in _PREFIXES.items()
        for name in ("m", "meter", "metre")
    },
    **dict.fromkeys(("\u00e5", "a", "angstrom", "\u00e5ngstr\u00f6m", "\u00e5ngstrom"), 1e-4),
    **{"micron": 1.0, "thou": 25.4, "in": 25_400.0, "inch": 25_400.0, "inche": 25_400.0},
    **dict.fromkeys(("ft", "foot", "feet"), 304_800.0),
}
_SECONDS = {
    **{prefix + name: factor for prefix, factor in _PREFIXES.items() for name in ("s", "sec", "second")},
    **{"min": 60.0, "minute": 60.0, "h": 3600.0, "hr": 3600.0, "hour": 3600.0, "d": 86400.0, "day": 86400.0},
}


def micrometres(unit: object) -> float | None:
    """The length of a unit; None if it is not a known length."""
    return _look_up(str(unit), _MICROMETRES)


def seconds(unit: object) -> float | None:
    return _look_up(str(unit), _SECONDS)


def positive(value: object, factor: float | None = 1.0) -> float | None:
    """A file's number times a unit, if both are known and it is a size that something could have."""
    try:
        number = float(value) * factor  # type: ignore[arg-type, operator]
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) and 1e-30 < number < 1e30 else None


def voxel_of(sizes: Iterable[float | None], axes: str) -> tuple[float, ...] | None:
    """From sizes along z, y and x: all three for a stack that has them, or else those of a pixel."""
    z, y, x = map(positive, sizes)
    if not (y and x):
        return None
    return (z, y, x) if z and "Z" in axes else (y, x)


def _look_up(unit: str, table: dict[str, float]) -> float | None:
    name = unicodedata.normalize("NFKC", unescaped(unit)).strip()
    if name in ("Mm", "Pm", "Ms", "Ps"):  # mega and peta, not milli and pico
        return None
    return table.get(name.lower()) or table.get(name.lower().removesuffix("s"))
