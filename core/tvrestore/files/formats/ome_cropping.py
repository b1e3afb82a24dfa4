"""An OME document after a crop."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from tvrestore.files.formats import ome
from tvrestore.files.units import micrometres
from tvrestore.image.picture import Metadata


def cropped(metadata: Metadata, spans: Mapping[str, slice]) -> Metadata:
    """A plane's position is taken as that of its first pixel."""
    root = ElementTree.fromstring(metadata.ome or "")
    for pixels in root.iterfind("{*}Image/{*}Pixels"):
        if "Z" in spans:
            _keep_depths(pixels, spans["Z"])
        for plane in pixels.iterfind("{*}Plane"):
            for axis in spans.keys() - {"Z"}:
                _move(plane, axis, spans[axis].start * (ome.step(pixels, axis) or 0))
    unkept = ("the regions of interest, which were drawn on the whole",) * bool(root.findall("{*}ROI"))
    for owner in (root, *root.findall("{*}Image"), *root.findall("{*}Folder")):
        owner[:] = [it for it in owner if it.tag.rpartition("}")[2] not in ("ROI", "ROIRef")]
    return replace(metadata, ome=ome.text(root), unkept=metadata.unkept + unkept)


def _keep_depths(pixels: Element, span: slice) -> None:
    pixels.set("SizeZ", str(span.stop - span.start))
    for plane in pixels.findall("{*}Plane"):
        depth = plane.get("TheZ", "0")
        if depth.isdecimal() and span.start <= int(depth) < span.stop:
            plane.set("TheZ", str(int(depth) - span.start))
        else:
            pixels.remove(plane)


def _move(plane: Element, axis: str, length: float) -> None:
    """By so many micrometres. Stages that state no unit of length count in those."""
    unit = micrometres(plane.get(f"Position{axis}Unit")) or 1.0
    with suppress(KeyError, ValueError):
        plane.set(f"Position{axis}", str(float(plane.attrib[f"Position{axis}"]) + length / unit))
