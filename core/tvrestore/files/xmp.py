"""Edits to an XMP packet. One that needs none keeps its bytes."""

import re
from collections.abc import Callable, Mapping
from typing import Any

_GAIN_MAP = r"hdrgm:|HDRGainMap"
_VIDEO = r"MicroVideo|MotionPhoto"
_EXTENSION = r"HasExtendedXMP|GDepth:|GImage:|GAudio:"  # what Google keeps in a JPEG's extended XMP
_PREVIEWS = r"Thumbnails|PageInfo|GImg:|GDepth:|GImage:|:Regions|:RegionInfo"  # and the faces on the whole


def without_previews(packet: bytes | None) -> bytes | None:
    return _edited(packet, _PREVIEWS, lambda root: _remove(root, _PREVIEWS))


def claiming(packet: bytes | None, gain_map: bytes | None, video: bytes | None) -> bytes | None:
    """It then speaks of nothing beside the picture but these two."""
    absent = "|".join([*[_GAIN_MAP] * (not gain_map), *[_VIDEO] * (not video), _EXTENSION])
    if not (gain_map or video):
        absent += "|Container[^:]*:Directory"

    def edit(root: Any) -> None:
        _remove(root, absent)
        for item in root.getElementsByTagName("rdf:li"):
            text = item.toxml()
            if ":Semantic" not in text or "Primary" in text or (video and "MotionPhoto" in text):
                continue
            if gain_map and "GainMap" in text:
                _set(item, "Length", len(gain_map))
            else:
                item.parentNode.removeChild(item)

    return _edited(packet, absent + "|:Semantic", edit)


def resized(packet: bytes, lengths: Mapping[str, int]) -> bytes:
    """With these lengths of X and Y, wherever it states them."""
    for axis, names in {
        "X": rb"exif:PixelXDimension|tiff:ImageWidth",
        "Y": rb"exif:PixelYDimension|tiff:ImageLength",
    }.items():
        packet = re.sub(rb"((?:%s)(?:\s*=\s*[\"']|>))\d+" % names, rb"\g<1>%d" % lengths[axis], packet)
    return packet


def _edited(packet: bytes | None, sign: str, edit: Callable[[Any], None]) -> bytes | None:
    """A packet that shows the sign, and cannot be parsed, is dropped."""
    if not packet or not re.search(sign.encode(), packet):
        return packet
    from xml.dom import minidom
    from xml.parsers.expat import ExpatError

    try:
        document = minidom.parseString(packet.rstrip(b"\0"))
    except ExpatError:
        return None
    edit(document)
    return "".join(node.toxml() for node in document.childNodes).encode()


def _remove(root: Any, names: str) -> None:
    for element in root.getElementsByTagName("*"):
        if re.search(names, element.tagName):
            element.parentNode.removeChild(element)
        for name in list(element.attributes.keys()):
            if re.search(names, name) and not name.startswith("xmlns"):
                element.removeAttribute(name)


def _set(root: Any, name: str, value: int) -> None:
    """A property may be an attribute or an element."""
    for element in root, *root.getElementsByTagName("*"):
        for attribute in element.attributes.values():
            attribute.value = str(value) if attribute.localName == name else attribute.value
        if element.localName == name and element.firstChild:
            element.firstChild.data = str(value)
