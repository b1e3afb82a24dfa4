"""ImageJ's description of a TIFF stack."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from tifffile import PHOTOMETRIC, TiffPage

from tvrestore.files.calibration import calibrated, voxel_sizes
from tvrestore.files.formats import tiff_tags
from tvrestore.files.text import escaped
from tvrestore.files.units import micrometres, positive, seconds
from tvrestore.image.picture import Metadata, Picture, transposed

_SOURCE = "=source"  # no key of a description has this sign in it
_LAYOUT = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack")
_APART = (
    "Info",
    "Labels",
    "Ranges",
    "LUTs",
    "Plot",
    "ROI",
    "Overlays",
    "Properties",
)  # in a tag of their own
_RESERVED = ("axes", "shape", "rgb", "colormaped", "colormapped", *(key.lower() for key in _APART))
_TYPES = ("uint8", "uint16", "int16", "float32")
_UNITS = ("zunit", "yunit", "unit")


def annotate(picture: Picture, described: dict[str, Any], page: TiffPage) -> Picture:
    clashing = [key for key in described if key.lower() in _RESERVED and key not in _APART]
    kept = {key: value for key, value in described.items() if key not in (*_LAYOUT, *clashing)}
    if "spacing" in kept and (unit := tiff_tags.resolution_unit(page)) and page.resolution != (1, 1):
        kept.setdefault("unit", unit)
    # The description's unit stands in for the tag's, so the numbers are taken as they are stored.
    x, y = tiff_tags.stored_density(page) or (1, 1)
    kept[_SOURCE] = {
        "density": (x, y),
        "colormap": page.colormap,
        "inverted": page.photometric == PHOTOMETRIC.MINISWHITE,
        "dtype": picture.dtype.name,
    }
    metadata = replace(
        picture.metadata,
        imagej=kept,
        interval=positive(kept.get("finterval"), seconds(kept.get("tunit", "s"))),
        unkept=(*picture.metadata.unkept, *(f"ImageJ's entry {key}" for key in clashing)),
    )
    picture = replace(picture, metadata=metadata)
    if "unit" not in kept and "spacing" not in kept:
        return picture
    if all(sizes := _micrometres(kept)):
        return calibrated(picture, *sizes)
    depth = _depth(kept)
    flat = calibrated(picture, None, *sizes[1:])
    return replace(picture, spacing=(depth, 1 / y, 1 / x)) if depth and flat is picture else flat


def turned(described: dict[str, Any]) -> dict[str, Any]:
    """The description once rows and columns have swapped."""
    source, swapped = described[_SOURCE], {}
    if "yunit" in described and "unit" in described:
        z, y, x = (described.get(key, described["unit"]) for key in _UNITS)
        swapped = {"zunit": z, "yunit": x, "unit": y}
    return described | swapped | {_SOURCE: source | {"density": source["density"][::-1]}}


def cropped(metadata: Metadata, spans: Mapping[str, slice]) -> Metadata:
    """ImageJ counts its origin in pixels."""
    described = dict(metadata.imagej or {})
    for axis, span in spans.items():
        key = f"{axis.lower()}origin"
        if span.start and isinstance(origin := described.get(key, 0), int | float):
            described[key] = origin - span.start
    stale = [key for key in ("ROI", "Overlays", *["Labels"] * ("Z" in spans)) if key in described]
    return replace(
        metadata,
        imagej={key: value for key, value in described.items() if key not in stale},
        unkept=(*metadata.unkept, *(f"ImageJ's {key} of the whole" for key in stale)),
    )


def suits(picture: Picture) -> bool:
    if not re.fullmatch("[TZC]{0,3}YXS?", picture.axes) or len(set(picture.axes)) < len(picture.axes):
        return False
    return (
        picture.dtype.name in _TYPES if picture.samples == 1 else picture.colour and picture.dtype == np.uint8
    )


def prepare(picture: Picture) -> tuple[Picture, dict[str, Any], list[str]]:
    """The picture in the order that is stored, arguments for tifffile, and notes."""
    described, notes = dict(picture.metadata.imagej or {}), []
    sizes, stated = voxel_sizes(picture), dict(zip("ZYX", _micrometres(described), strict=True))
    source = described.pop(_SOURCE)
    density = source["density"]
    if not all(np.isclose(size, stated[axis] or 0, rtol=1e-6, atol=0) for axis, size in sizes.items()):
        described = {key: value for key, value in described.items() if key not in _UNITS} | {"unit": "um"}
        described |= {"spacing": sizes["Z"]} if "Z" in sizes else {}
        density = 1 / sizes["X"], 1 / sizes["Y"]
    factor = picture.metadata.rescaled_by
    is_same_type = source["dtype"] == picture.dtype.name
    if factor != 1 and not is_same_type:  # a display range in the old numbers would hide the picture
        described = {key: value for key, value in described.items() if key not in ("min", "max", "Ranges")}
        if "cf" in described or "vunit" in described:
            described = {key: it for key, it in described.items() if not re.fullmatch(r"cf|c\d|vunit", key)}
            notes.append("ImageJ's calibration of the values was for the old numbers, and is not kept.")
    picture = transposed(
        picture, sorted(range(len(picture.axes)), key=lambda at: "TZCYXS".index(picture.axes[at]))
    )
    entries = {escaped(key): _entry(key, value) for key, value in described.items()}
    entries["axes"] = picture.axes
    options: dict[str, Any] = {"imagej": True, "description": None, "metadata": entries}
    if "unit" in described or "spacing" in described:
        options |= {"resolution": tuple(map(tiff_tags.rational, density)), "resolutionunit": "NONE"}
    if source["colormap"] is not None and picture.samples == 1:
        options |= {"colormap": source["colormap"], "photometric": None}
    elif source["inverted"] and picture.samples == 1:
        options["photometric"] = "miniswhite"
    return picture, options, notes


def _entry(key: str, value: Any) -> Any:
    return escaped(value) if isinstance(value, str) and key not in _APART else value


def _depth(described: dict[str, Any]) -> float | None:
    """ImageJ leaves out a spacing of 1."""
    return positive(str(described.get("spacing", 1)).lstrip("-"))


def _micrometres(described: dict[str, Any]) -> list[float | None]:
    """Along z, y and x. ImageJ leaves out the unit of an axis that shares that of x."""
    x, y = described[_SOURCE]["density"]
    units = [micrometres(described.get(key, described.get("unit"))) for key in _UNITS]
    return [positive(size, unit) for size, unit in zip((_depth(described), 1 / y, 1 / x), units, strict=True)]
