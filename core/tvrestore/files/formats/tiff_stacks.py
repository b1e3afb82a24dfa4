"""Which description a TIFF stack has, and which it gets: ImageJ's, OME's or tifffile's own."""

from dataclasses import replace
from typing import Any

from tifffile import PHOTOMETRIC, TiffFile

from tvrestore.files.formats import imagej, ome
from tvrestore.files.formats.tiff_pages import Series
from tvrestore.files.units import positive
from tvrestore.image.picture import Picture

Prepared = tuple[Picture, dict[str, Any], list[str]]
"""The picture in the order that is stored, arguments for tifffile, and notes."""


def annotate(picture: Picture, file: TiffFile, series: Series) -> Picture:
    """Add what the file's description says about the stack."""
    page = series[0].keyframe
    if file.imagej_metadata and series[0].kind != "ome" and not file.is_ome:
        return imagej.annotate(picture, file.imagej_metadata, page)
    if page.photometric in (PHOTOMETRIC.PALETTE, PHOTOMETRIC.MINISWHITE) and has_measurements(file):
        picture = _without(picture, "the table for display")
    if series[0].kind == "ome" and file.ome_metadata:
        return ome.annotate(picture, ome.select(file.ome_metadata, [file.series.index(it) for it in series]))
    if file.is_ome:
        return _without(picture, "OME metadata, which does not describe this file's pages")
    if series[0].kind == "shaped" and file.shaped_metadata:
        described = file.shaped_metadata[min(file.series.index(series[0]), len(file.shaped_metadata) - 1)]
        own = {key: value for key, value in described.items() if key not in ("shape", "axes", "truncated")}
        z, y, x = map(positive, own.pop("spacing_zyx", None) or [None] * 3)
        spacing = (z, y, x) if z and y and x else None
        return replace(picture, spacing=spacing, metadata=replace(picture.metadata, tiff_json=own))
    return picture


def has_measurements(file: TiffFile) -> bool:
    """Whether the file is of a kind in which a palette or an inversion is only a way to show the numbers."""
    kinds = ("imagej", "ome", "lsm", "stk", "metaseries", "fluoview", "micromanager", "nih", "sis")
    return any(getattr(file.pages.first, f"is_{kind}") for kind in kinds)


def prepare(picture: Picture, *, is_named_ome: bool) -> Prepared:
    """Choose the kind of description: that of the source, if it can hold these pixels."""
    metadata = picture.metadata
    if metadata.ome and (xml := ome.update(metadata.ome, picture)):
        return picture, {"description": xml.encode(), "metadata": None}, []
    if not is_named_ome and metadata.imagej is not None and imagej.suits(picture):
        return imagej.prepare(picture)
    notes = ["The source's OME-XML does not describe these pixels, and is not kept."] if metadata.ome else []
    is_calibrated = metadata.voxel or metadata.optics or metadata.interval
    if is_named_ome or is_calibrated or metadata.ome or metadata.imagej is not None:
        if made := ome.create(picture):
            if metadata.imagej is not None:
                notes.append(
                    "Written as OME-TIFF, with the axes and calibration but no other ImageJ metadata."
                )
            notes += ["The JSON description is not kept in OME-TIFF."] if metadata.tiff_json else []
            return made[0], {"description": made[1].encode(), "metadata": None}, notes
        notes.append(
            f"Neither OME nor ImageJ can hold {picture.dtype} pixels with the axes {picture.axes}, "
            "so this is a plain TIFF, without their metadata."
        )
    described = (metadata.tiff_json or {}) | ({"spacing_zyx": picture.spacing} if picture.spacing else {})
    is_plain = not described and (picture.axes == "YX" or (picture.axes == "YXS" and picture.colour))
    return picture, {"metadata": None if is_plain else described | {"axes": picture.axes}}, notes


def _without(picture: Picture, name: str) -> Picture:
    return replace(picture, metadata=replace(picture.metadata, unkept=(*picture.metadata.unkept, name)))
