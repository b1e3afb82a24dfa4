"""Which planes of an OME document are in one TIFF file, and whether that file can hold what is claimed."""

import math
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from tvrestore.errors import InputError
from tvrestore.files.formats import ome

_AXES = "ZCT"


def own_part(xml: str, file_name: str, pages: int) -> tuple[str, bool]:
    """The document for this file alone, and whether it described other files too."""
    root = ElementTree.fromstring(xml)
    links = root.findall("{*}Image/{*}Pixels/{*}TiffData/{*}UUID")
    named = {link.text for link in links if link.get("FileName", "").lower() == file_name.lower()}
    everyone = {link.text for link in links}
    own = {root.get("UUID")} & everyone or named or (everyone if len(everyone) == 1 else set())
    for along in root.iterfind(".//{*}Modulo/*[@Start]"):
        steps = (float(along.get("End", 0)) - float(along.get("Start", 0))) / float(along.get("Step", 1))
        if steps > 2**24:
            raise ValueError(f"its OME-XML claims {steps:.3g} planes along an axis")
    claimed = 0
    for image in root.findall("{*}Image"):
        pixels = image.find("{*}Pixels")
        blocks = [] if pixels is None else pixels.findall("{*}TiffData")
        mine = [block for block in blocks if all(link.text in own for link in block.findall("{*}UUID"))]
        if pixels is None or not mine:
            root.remove(image)
            continue
        if sum(_count(block, pages) for block in mine) > 2 * pages:
            raise EOFError(f"its OME-XML claims more planes than its {pages:,} pages")
        if len(mine) < len(blocks):
            _narrow(pixels, mine, pages)
        if (claimed := claimed + math.prod(_sizes(pixels).values())) > pages:
            sizes = ", ".join(f"Size{axis}={pixels.get(f'Size{axis}')}" for axis in _AXES)
            raise EOFError(f"its OME-XML claims {claimed:,} planes ({sizes}), but it has {pages:,} pages")
        for block in mine:
            del block[:]
    return ome.text(root), bool(everyone - own)


def _sizes(pixels: Element) -> dict[str, int]:
    """The number of pages along each axis, the slowest first."""
    samples = next((int(it.get("SamplesPerPixel", 1)) for it in pixels.iterfind("{*}Channel")), 1)
    order = sorted(_AXES, key=pixels.get("DimensionOrder", "XYCZT").index, reverse=True)
    sizes = {axis: int(pixels.get(f"Size{axis}", 1)) // (samples if axis == "C" else 1) for axis in order}
    if min(sizes.values()) < 0:
        raise ValueError("its OME-XML has a negative size")
    return sizes


def _count(block: Element, pages: int) -> int:
    return abs(int(block.get("PlaneCount", block.get("NumPlanes", int("IFD" in block.attrib))))) or pages


def _narrow(pixels: Element, mine: list[Element], pages: int) -> None:
    """Describe only the planes of these blocks, which must make up whole rows along each axis."""
    sizes = _sizes(pixels)
    strides = {axis: math.prod(list(sizes.values())[at + 1 :]) for at, axis in enumerate(sizes)}
    found = {}
    for block in mine:
        first = sum(int(block.get(f"First{axis}", 0)) * stride for axis, stride in strides.items())
        for step in range(_count(block, pages)):
            place = tuple((first + step) // strides[axis] % sizes[axis] for axis in _AXES)
            found[place] = int(block.get("IFD", 0)) + step
    kept = {
        axis: {old: new for new, old in enumerate(sorted({place[at] for place in found}))}
        for at, axis in enumerate(_AXES)
    }
    if math.prod(map(len, kept.values())) != len(found):
        raise InputError("holds scattered planes of a multi-file OME set. Join the set into one file first.")
    for axis, places in kept.items():
        pixels.set(f"Size{axis}", str(int(pixels.get(f"Size{axis}", 1)) // sizes[axis] * len(places)))
    channels = [it for at, it in enumerate(pixels.findall("{*}Channel")) if at in kept["C"]]
    name, blocks, planes = mine[0].tag, [], []
    for place, page in found.items():
        firsts = {f"First{axis}": str(kept[axis][old]) for axis, old in zip(_AXES, place, strict=True)}
        blocks.append(Element(name, firsts, IFD=str(page), PlaneCount="1"))
    for plane in pixels.findall("{*}Plane"):
        place = tuple(int(plane.get(f"The{axis}", 0)) for axis in _AXES)
        if place in found:
            plane.attrib |= {
                f"The{axis}": str(kept[axis][old]) for axis, old in zip(_AXES, place, strict=True)
            }
            planes.append(plane)
    pixels[:] = [*channels, *blocks, *planes]
