"""Zeiss's CZI, through pylibCZIrw. Each scene is an image of its own, with its tiles joined."""

import math
import struct
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from pylibCZIrw import czi

from tvrestore.arrays import Pixels
from tvrestore.errors import InputError
from tvrestore.files.formats import microscope
from tvrestore.files.optics import immersion_index
from tvrestore.files.series import Choice, choose, unread
from tvrestore.files.units import positive
from tvrestore.image.picture import Header, Optics, Picture

_TYPES = {
    **{"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4"},
    **{"Bgr24": "u1", "Bgr48": "u2", "Bgr96Float": "f4"},
}
_ORDER = "BVIRHTZC"  # block, view, illumination, rotation, phase, and the usual three
_IMAGE = "Metadata/Information/Image/"
_TIMES = _IMAGE + "Dimensions/T/Positions/"
_ATTACHMENTS_AT, _SEGMENT_HEAD, _ENTRY = 104, 32 + 256, struct.Struct("<12xq20x8s80x")


@dataclass(frozen=True)
class _Scene:
    names: list[str]
    index: int
    number: int | None
    """What the file calls it, if it has scenes."""
    area: Any
    places: dict[str, list[int]]
    """The coordinates that occur along each axis. In a part cut from a larger file they do not start at 0."""
    kinds: dict[int, str]
    """The pixel type of each channel."""
    header: Header

    @classmethod
    def of(cls, file: Any, root: Element, series: Choice) -> Self:
        areas = file.scenes_bounding_rectangle_no_pyramid or {None: file.total_bounding_rectangle_no_pyramid}
        named = {
            it.get("Index"): it.get("Name") for it in root.iterfind(_IMAGE + "Dimensions/S/Scenes/Scene")
        }
        names = [named.get(str(number)) or "" for number in sorted(areas)]
        index = choose(names, series)
        number = sorted(areas)[index]
        planes, kinds = set(), {}

        def note(_: int, block: Any) -> bool:
            place = block.coordinate.to_dict()
            if place.get("S", number) == number:
                planes.add(tuple(place.get(axis, 0) for axis in _ORDER))
                kinds[place.get("C", 0)] = block.pixelType.name
            return True

        file.enumerate_subblocks_subset(note, only_layer0=True)
        if not planes:
            raise EOFError("it has no pixels")
        places = {axis: sorted({plane[at] for plane in planes}) for at, axis in enumerate(_ORDER)}
        colours = {kind.startswith("Bgr") for kind in kinds.values()}
        if not set(kinds.values()) <= set(_TYPES) or len(colours) > 1:
            raise InputError(
                f"has pixels of type {' and '.join(sorted(set(kinds.values())))}. Export it as TIFF."
            )
        sizes = {axis: len(found) for axis, found in places.items()}
        sizes |= {"Y": areas[number].h, "X": areas[number].w, "S": 3 if colours.pop() else 1}
        dtype = np.result_type(*(_TYPES[kind] for kind in kinds.values()))
        header = microscope.header(sizes, dtype, {"R": "A", "H": "P"})
        return cls(names, index, number, areas[number], places, kinds, header)


def probe(path: Path, series: Choice) -> Header:
    with czi.open_czi(str(path)) as file:
        return _Scene.of(file, ElementTree.fromstring(file.raw_metadata), series).header


def read(path: Path, budget: int | None, series: Choice) -> Picture:
    with czi.open_czi(str(path)) as file:
        root = ElementTree.fromstring(file.raw_metadata)
        scene = _Scene.of(file, root, series)
        lengths, blank = [len(found) for found in scene.places.values()], []

        def frame(index: int) -> Pixels:
            steps = zip(scene.places.items(), np.unravel_index(index, lengths), strict=True)
            plane = {axis: found[at] for (axis, found), at in steps}
            values: Pixels = file.read(scene.area, plane, scene.number, pixel_type=scene.kinds[plane["C"]])
            blank.append(not values.any())
            return values[..., ::-1]  # colour is stored as BGR

        pixels = microscope.gather(scene.header, math.prod(lengths), frame, budget)
    notes = (
        (f"{sum(blank):,} of its {len(blank):,} planes are blank or were never taken.",) if any(blank) else ()
    )
    times = _stamps(path) or [float(it) for it in (root.findtext(_TIMES + "List/Offsets") or "").split()]
    if len(times) > max(scene.places["T"]) and min(scene.places["T"]) >= 0:
        times = [times[at] for at in scene.places["T"]]
    interval, uneven = microscope.timing(times)
    channels = root.findall(_IMAGE + "Dimensions/Channels/Channel")
    if len(channels) > max(scene.places["C"]) and min(scene.places["C"]) >= 0:
        channels = [channels[at] for at in scene.places["C"]]
    picture = microscope.picture(
        pixels,
        scene.header.axes,
        name=scene.names[scene.index],
        voxel=[
            positive(root.findtext(f"Metadata/Scaling/Items/Distance[@Id='{axis}']/Value"), 1e6)
            for axis in "ZYX"
        ],
        interval=interval or positive(root.findtext(_TIMES + "Interval/Increment")),
        optics=[_optics(root, channel) for channel in channels],
        notes=notes + uneven,
    )
    return unread(picture, scene.names, series, scene.index)


def _stamps(path: Path) -> list[float]:
    """The times in the attachment TimeStamps, which the library does not read."""
    with path.open("rb") as file, suppress(struct.error, OSError, ValueError):

        def unpacked(layout: str, at: int) -> tuple[Any, ...]:
            file.seek(at)
            return struct.unpack(layout, file.read(min(struct.calcsize(layout), path.stat().st_size)))

        (directory,) = unpacked("<q", _ATTACHMENTS_AT)
        name, count = unpacked("<12s20xi", directory)
        for index in range(count if name == b"ZISRAWATTDIR" else 0):
            start, kind = unpacked(_ENTRY.format, directory + _SEGMENT_HEAD + index * _ENTRY.size)
            if kind.startswith(b"CZTIMS"):
                (length,) = unpacked("<4xi", start + _SEGMENT_HEAD)
                return list(unpacked(f"<8x{length}d", start + _SEGMENT_HEAD))
    return []


def _optics(root: Element, channel: Element) -> Optics:
    settings = _IMAGE + "ObjectiveSettings/"
    used = microscope.attributes(root, settings + "ObjectiveRef").get("Id")
    lenses = root.findall("Metadata/Information/Instrument/Objectives/Objective")
    lenses = [lens for lens in lenses if lens.get("Id") == used] or lenses
    lens = lenses[0] if len(lenses) == 1 else Element("Objective")
    return Optics(
        name=channel.get("Name") or None,
        na=positive(lens.findtext("LensNA")),
        nm=positive(channel.findtext("EmissionWavelength")),
        excitation=positive(channel.findtext("ExcitationWavelength")),
        immersion=positive(root.findtext(settings + "RefractiveIndex"))
        or positive(lens.findtext("ImmersionRefractiveIndex"))
        or immersion_index(root.findtext(settings + "Medium") or lens.findtext("Immersion")),
        pinhole=positive(channel.findtext("PinholeSizeAiry")),
    )
