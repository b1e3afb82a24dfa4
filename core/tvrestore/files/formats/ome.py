"""OME-XML. The source's own document is kept, and only what describes the storage is changed."""

import math
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from xml.etree import ElementTree

from tifffile import OmeXml, OmeXmlError

from tvrestore.files import provenance
from tvrestore.files.calibration import calibrated, voxel_sizes
from tvrestore.files.formats import ome_optics
from tvrestore.files.text import valid
from tvrestore.files.units import micrometres, positive, seconds
from tvrestore.image.picture import Picture, transposed

_FURTHER_AXES = "QRAPHE"  # which OME folds into Z, C or T: other, tile, angle, phase, lifetime and wavelength
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_HISTORY = "urn:tvrestore:1:history"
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
    return text(root)


def annotate(picture: Picture, xml: str) -> Picture:
    """Add what the document says of its first image."""
    root = ElementTree.fromstring(xml)
    pixels = root.findall("{*}Image/{*}Pixels")[0]
    metadata = replace(
        picture.metadata,
        ome=xml,
        name=root.findall("{*}Image")[0].get("Name") or None,
        optics=ome_optics.read(root),
        interval=positive(pixels.get("TimeIncrement"), seconds(pixels.get("TimeIncrementUnit", "s"))),
    )
    picture = replace(picture, metadata=metadata)
    z, y, x = (positive(pixels.get(f"PhysicalSize{axis}")) for axis in "ZYX")
    if z and y and x and len({pixels.get(f"PhysicalSize{axis}Unit") for axis in "ZYX"}) == 1:
        picture = replace(
            picture, spacing=(z, y, x)
        )  # which stands if the unit is no length, such as "pixel"
    return calibrated(picture, *(step(pixels, axis) for axis in "ZYX"))


def create(picture: Picture) -> tuple[Picture, str] | None:
    """The picture in the order that is stored, and a new document for it; None if OME cannot hold it."""
    spare = iter(letter for letter in _FURTHER_AXES if letter not in picture.axes)
    letters = [
        letter if letter in "TZCYXS" + _FURTHER_AXES and letter not in picture.axes[:at] else next(spare, "?")
        for at, letter in enumerate(picture.axes)
    ]
    usual = [at for at, letter in enumerate(letters) if letter in "TZC"]
    further = [at for at, letter in enumerate(letters) if letter not in "TZCYXS"]
    plane = [letters.index(letter) for letter in "YXS" if letter in letters]
    # A further axis has to follow one of the usual three, or take the place of one that is not used.
    paired = [at for n in range(len(letters)) for at in usual[n : n + 1] + further[n : n + 1]]
    for planes in sorted(usual + further), paired:
        stored = transposed(picture, planes + plane)
        with suppress(OmeXmlError):
            return stored, _document(stored, "".join(letters[at] for at in planes + plane))
    return None


def update(xml: str, picture: Picture) -> str | None:
    """The document for a file of just this picture's planes; None if it describes something else."""
    root = ElementTree.fromstring(xml)
    root.attrib.pop("UUID", None)
    images = root.findall("{*}Image/{*}Pixels")
    if not images or not picture.axes.removesuffix("S").removesuffix("C").endswith("YX"):
        return None
    y, voxel = picture.axes.index("Y"), [step(images[0], axis) for axis in "ZYX"]
    planes, samples = math.prod(picture.shape[:y]) // len(images), math.prod(picture.shape[y + 2 :])
    for index, pixels in enumerate(images):
        described = math.prod(int(pixels.get(f"Size{axis}", 1)) for axis in "ZCT")
        together = next((int(it.get("SamplesPerPixel", 1)) for it in pixels.iterfind("{*}Channel")), 1)
        if (described, together) != (planes * samples, samples) or picture.dtype.name not in TYPES:
            return None
        if not _follow_order(pixels, dict(zip(picture.axes[:y], picture.shape, strict=False)), samples):
            return None
        if [step(pixels, axis) for axis in "ZYX"] == voxel:
            _calibrate(pixels, picture)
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
    _record(root, picture.metadata.history)
    return text(root)


def _follow_order(pixels: ElementTree.Element, lengths: dict[str, int], samples: int) -> bool:
    """State the order in which the planes are about to be stored. False if they are not the document's."""
    named = [axis for axis in reversed(lengths) if axis in "ZCT"]
    stated = [axis for axis in pixels.get("DimensionOrder", "XYCZT") if axis in named]
    if len(named) < len(
        lengths
    ):  # a further axis is folded into one of these, and only the document says how
        return stated == named
    if stated != named:
        pixels.set("DimensionOrder", "XY" + "".join(dict.fromkeys([*named, *"CZT"])))
    sizes = {axis: int(pixels.get(f"Size{axis}", 1)) // (samples if axis == "C" else 1) for axis in named}
    return sizes == lengths


def _document(picture: Picture, axes: str) -> str:
    metadata, y = picture.metadata, axes.index("Y")
    described: dict[str, object] = {
        "Name": metadata.name,
        "Description": metadata.comment and valid(metadata.comment),
    }
    described |= {"TimeIncrement": metadata.interval}
    document = OmeXml(Creator="tvrestore")
    document.addimage(
        picture.dtype,
        picture.shape,
        (math.prod(picture.shape[:y]), 1, 1, picture.shape[y], picture.shape[y + 1], picture.samples),
        axes=axes,
        **{key: value for key, value in described.items() if value},
    )
    root = ElementTree.fromstring(_NOT_XML.sub(" ", document.tostring()))
    root.attrib.pop("UUID", None)  # so that the same pixels give the same file
    _calibrate(root.findall("{*}Image/{*}Pixels")[0], picture)
    ome_optics.write(
        root, [replace(it, name=it.name and _NOT_XML.sub(" ", it.name)) for it in metadata.optics]
    )
    _record(root, metadata.history)
    return text(root)


def _record(root: ElementTree.Element, history: Sequence[str]) -> None:
    """As a comment on the first image, which Bio-Formats and OMERO show. It replaces an earlier one."""
    if not history:
        return
    space = root.tag.removesuffix("OME")
    root.set("Creator", provenance.PROGRAM)
    value = root.find(f"{{*}}StructuredAnnotations/*[@Namespace='{_HISTORY}']/{{*}}Value")
    if value is None:
        if (annotations := root.find("{*}StructuredAnnotations")) is None:
            annotations = ElementTree.Element(f"{space}StructuredAnnotations")
            root.insert(list(root).index(root.findall("{*}Image")[-1]) + 1, annotations)
        link = {"ID": "Annotation:tvrestore"}
        comment = ElementTree.SubElement(annotations, f"{space}CommentAnnotation", link, Namespace=_HISTORY)
        value = ElementTree.SubElement(comment, f"{space}Value")
        ElementTree.SubElement(root.findall("{*}Image")[0], f"{space}AnnotationRef", link)
    value.text = _NOT_XML.sub(" ", "\n".join(history))


def step(pixels: ElementTree.Element, axis: str) -> float | None:
    """From one pixel to the next, in micrometres."""
    unit = pixels.get(f"PhysicalSize{axis}Unit", "um")
    return positive(pixels.get(f"PhysicalSize{axis}"), micrometres(unit))


def _calibrate(pixels: ElementTree.Element, picture: Picture) -> None:
    """State the picture's voxel, where the document does not already."""
    sizes, density = voxel_sizes(picture), picture.metadata.resolution
    if not sizes and picture.spacing:
        for axis, size in zip("ZYX", picture.spacing, strict=True):
            pixels.set(f"PhysicalSize{axis}", str(size))
            pixels.attrib.setdefault(f"PhysicalSize{axis}Unit", "reference frame")
    elif not sizes and density and density.unit and not picture.metadata.ome:
        sizes = {axis: 25_400 / count for axis, count in zip("XY", density.per_inch(), strict=True)}
    for axis, size in sizes.items():
        if not math.isclose(size, step(pixels, axis) or 0):
            pixels.attrib |= {f"PhysicalSize{axis}": str(size), f"PhysicalSize{axis}Unit": "\u00b5m"}


def _point_at_pages(pixels: ElementTree.Element, first: int, count: int) -> None:
    pixels[:] = [it for it in pixels if not it.tag.endswith(("TiffData", "MetadataOnly", "BinData"))]
    name = pixels.tag.removesuffix("Pixels") + "TiffData"
    pages = ElementTree.Element(name, IFD=str(first), PlaneCount=str(count))
    pixels.insert(len(pixels.findall("{*}Channel")), pages)


def text(root: ElementTree.Element) -> str:
    """Serialise with OME's namespace as the default: readers look for the bare tag names."""
    if root.tag.startswith("{"):
        namespace = root.tag[1:].partition("}")[0]
        for element in root.iter():
            element.tag = element.tag.removeprefix(f"{{{namespace}}}")
        root.set("xmlns", namespace)
    body: bytes = ElementTree.tostring(root, encoding="us-ascii")
    return '<?xml version="1.0" encoding="UTF-8"?>' + body.decode()
