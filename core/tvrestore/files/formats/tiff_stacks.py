"""The axes and calibration of TIFF stacks, as ImageJ, OME and tifffile describe them."""

import math
import re
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import numpy as np
from tifffile import TiffFile

from tvrestore.files.formats import ome, ome_optics
from tvrestore.files.formats.tiff_pages import Series
from tvrestore.files.formats.tiff_tags import rational
from tvrestore.files.units import micrometres, voxel_of
from tvrestore.image.picture import Picture, Resolution

Prepared = tuple[Picture, dict[str, Any], list[str]]
"""The picture in the order that is stored, arguments for tifffile, and notes."""

_IMAGEJ_LAYOUT = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack")
_IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")


def annotate(picture: Picture, file: TiffFile, series: Series) -> Picture:
    """Add what the file's description says about the stack."""
    if series[0].kind == "ome" and file.ome_metadata:
        xml = ome.select(file.ome_metadata, [file.series.index(part) for part in series])
        metadata = replace(picture.metadata, ome=xml, optics=ome_optics.read(ElementTree.fromstring(xml)))
        return _calibrate(replace(picture, metadata=metadata), *ome.voxel(xml))
    if file.is_ome:
        unkept = (*picture.metadata.unkept, "OME metadata, which describes other files too")
        return replace(picture, metadata=replace(picture.metadata, unkept=unkept))
    if file.imagej_metadata:
        return _annotate_imagej(picture, file.imagej_metadata, series[0].keyframe.colormap)
    if series[0].kind == "shaped" and file.shaped_metadata:
        own = {
            key: value
            for key, value in file.shaped_metadata[0].items()
            if key not in ("shape", "axes", "truncated")
        }
        spacing = own.pop("spacing_zyx", None)
        return replace(
            picture, spacing=spacing and tuple(spacing), metadata=replace(picture.metadata, tiff_json=own)
        )
    return picture


def prepare(picture: Picture, *, is_named_ome: bool) -> Prepared:
    """Choose the kind of description: that of the source, if it can hold these pixels."""
    metadata = picture.metadata
    if metadata.ome and (xml := ome.update(metadata.ome, picture)):
        return picture, {"description": xml.encode(), "metadata": None}, []
    is_hyperstack = re.fullmatch("[TZC]{0,3}YXS?", picture.axes) is not None
    if is_hyperstack and not is_named_ome and metadata.imagej is not None and _suits_imagej(picture):
        return _as_imagej(picture)
    notes = ["The OME metadata does not describe these pixels, and is not kept."] if metadata.ome else []
    wants_ome = is_named_ome or metadata.imagej is not None or metadata.voxel
    if is_hyperstack and wants_ome and picture.dtype.name in ome.TYPES:
        if metadata.imagej is not None:
            notes.append("Written as OME-TIFF, with the axes and calibration but no other ImageJ metadata.")
        return picture, _as_ome(picture), notes
    if metadata.imagej:
        notes.append(f"ImageJ cannot hold these {picture.dtype} pixels, so its metadata is not kept.")
    described = (metadata.tiff_json or {}) | ({"spacing_zyx": picture.spacing} if picture.spacing else {})
    is_plain = not described and (picture.axes == "YX" or (picture.axes == "YXS" and picture.colour))
    return picture, {"metadata": None if is_plain else described | {"axes": picture.axes}}, notes


def _annotate_imagej(picture: Picture, described: dict[str, Any], colormap: Any) -> Picture:
    kept = {key: value for key, value in described.items() if key not in _IMAGEJ_LAYOUT}
    density = picture.metadata.resolution or Resolution(1, 1, None)
    kept["source"] = {"density": density, "colormap": colormap, "dtype": picture.dtype.name}
    picture = replace(picture, metadata=replace(picture.metadata, imagej=kept))
    if "unit" not in kept and "spacing" not in kept:
        return picture
    # ImageJ leaves out a spacing of 1, and the unit of an axis that shares that of x.
    sizes = (abs(float(kept.get("spacing", 1))), 1 / density.y, 1 / density.x)
    units = [micrometres(kept.get(key, kept.get("unit"))) for key in ("zunit", "yunit", "unit")]
    if all(units):
        return _calibrate(picture, *(size * unit for size, unit in zip(sizes, units, strict=True) if unit))
    return replace(picture, spacing=sizes if 0 < sizes[0] < math.inf else None)


def _calibrate(picture: Picture, *voxel: float | None) -> Picture:
    """Set the spacing and the resolution from a voxel's size in micrometres."""
    z, y, x = (size if size and 0 < size < math.inf else None for size in voxel)
    if not (y and x):
        return picture
    metadata = replace(
        picture.metadata,
        resolution=Resolution(10_000 / x, 10_000 / y, "cm"),
        voxel=voxel_of((z, y, x), picture.axes),
    )
    return replace(picture, spacing=(z, y, x) if z else None, metadata=metadata)


def _suits_imagej(picture: Picture) -> bool:
    return (
        picture.dtype.name in _IMAGEJ_TYPES
        if picture.samples == 1
        else picture.colour and picture.dtype == np.uint8
    )


def _as_imagej(picture: Picture) -> Prepared:
    described = dict(picture.metadata.imagej or {})
    source = described.pop("source")
    if source["dtype"] != picture.dtype.name:  # a display range in the old numbers would hide the picture
        described = {key: value for key, value in described.items() if key not in ("min", "max", "Ranges")}
    axes = "".join(sorted(picture.axes, key="TZCYXS".index))
    pixels = picture.pixels.transpose([picture.axes.index(axis) for axis in axes])
    density = source["density"]
    options = {
        "imagej": True,
        "description": None,
        "metadata": {key: _escaped(key, value) for key, value in described.items()} | {"axes": axes},
        "resolution": (rational(density.x), rational(density.y)),
        "resolutionunit": {"inch": "INCH", "cm": "CENTIMETER", None: "NONE"}[density.unit],
    }
    if source["colormap"] is not None and picture.samples == 1:
        options |= {"colormap": source["colormap"], "photometric": None}
    return replace(picture, pixels=pixels, axes=axes), options, []


def _escaped(key: str, value: Any) -> Any:
    """ImageJ's description is ASCII, with Java's escapes; only its Info and Labels are stored apart."""
    if not isinstance(value, str) or key in ("Info", "Labels"):
        return value
    return re.sub(r"[^\0-\x7f]", lambda found: f"\\u{ord(found[0]):04X}", value)


def _as_ome(picture: Picture) -> dict[str, Any]:
    described: dict[str, Any] = {"axes": picture.axes}
    density, imagej = picture.metadata.resolution, picture.metadata.imagej or {}
    if picture.spacing:
        described |= dict(
            zip(("PhysicalSizeZ", "PhysicalSizeY", "PhysicalSizeX"), picture.spacing, strict=True)
        )
    elif voxel := picture.metadata.voxel:
        described |= {f"PhysicalSize{axis}": size for axis, size in zip("XYZ", voxel[::-1], strict=False)}
    elif density and density.unit:
        described |= {
            f"PhysicalSize{axis}": 25_400 / n for axis, n in zip("XY", density.per_inch(), strict=True)
        }
    if "finterval" in imagej and imagej.get("tunit", "sec") in ("s", "sec"):
        described["TimeIncrement"] = imagej["finterval"]
    if picture.metadata.comment:
        described["Description"] = picture.metadata.comment
    return {"ome": True, "description": None, "metadata": described}
