"""OME-XML. The source's own document is kept, and only what describes the storage is changed."""

import math
import sys
from xml.etree import ElementTree

from tvrestore.files.units import micrometres, positive
from tvrestore.image.picture import Picture

TYPES = {name: name for name in ("int8", "uint8", "int16", "uint16", "int32", "uint32")} | {
    "float32": "float",
    "float64": "double",
}


def select(xml: str, indices: list[int]) -> str:
    """The document with only these of its images."""
    root = ElementTree.fromstring(xml)
    for index, image in enumerate(root.findall("{*}Image")):
        if index not in indices:
            root.remove(image)
    return _text(root)


def voxel(xml: str) -> list[float | None]:
    """The first image's voxel along z, y and x, in micrometres."""
    pixels = ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")[0]
    return [
        positive(pixels.get(f"PhysicalSize{axis}"), micrometres(pixels.get(f"PhysicalSize{axis}Unit", "um")))
        for axis in "ZYX"
    ]


def update(xml: str, picture: Picture) -> str | None:
    """The document for a file of just this picture's planes; None if it describes something else."""
    root = ElementTree.fromstring(xml)
    root.attrib.pop("UUID", None)
    images = root.findall("{*}Image/{*}Pixels")
    y = picture.axes.index("Y")
    planes, samples = math.prod(picture.shape[:y]) // len(images), math.prod(picture.shape[y + 2 :])
    for index, pixels in enumerate(images):
        described = math.prod(int(pixels.get(f"Size{axis}", 1)) for axis in "ZCT")
        if described != planes * samples or picture.dtype.name not in TYPES:
            return None
        if pixels.get("Type") != TYPES[picture.dtype.name]:
            pixels.attrib.pop("SignificantBits", None)
        pixels.attrib |= {
            "SizeY": str(picture.shape[y]),
            "SizeX": str(picture.shape[y + 1]),
            "Type": TYPES[picture.dtype.name],
            "BigEndian": str(sys.byteorder == "big").lower(),
            "Interleaved": str(samples > 1).lower(),
        }
        _point_at_pages(pixels, index * planes, planes)
    return _text(root)


def _point_at_pages(pixels: ElementTree.Element, first: int, count: int) -> None:
    for old in pixels.findall("{*}TiffData"):
        pixels.remove(old)
    name = pixels.tag.removesuffix("Pixels") + "TiffData"
    pages = ElementTree.Element(name, IFD=str(first), PlaneCount=str(count))
    pixels.insert(len(pixels.findall("{*}Channel")), pages)


def _text(root: ElementTree.Element) -> str:
    """Serialise with OME's namespace as the default: readers look for the bare tag names."""
    if root.tag.startswith("{"):
        namespace = root.tag[1:].partition("}")[0]
        for element in root.iter():
            element.tag = element.tag.removeprefix(f"{{{namespace}}}")
        root.set("xmlns", namespace)
    body: bytes = ElementTree.tostring(root, encoding="us-ascii")
    return '<?xml version="1.0" encoding="UTF-8"?>' + body.decode()
