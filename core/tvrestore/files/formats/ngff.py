"""The metadata of an OME-Zarr image, in versions 0.4 and 0.5 of the specification (OME-NGFF)."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

from tvrestore.errors import InputError
from tvrestore.files.calibration import calibrated, voxel_sizes
from tvrestore.files.units import micrometres, positive, seconds
from tvrestore.image.picture import Metadata, Optics, Picture, depth_named

Attributes = dict[str, Any]

_OWN_KEY = "tvrestore"
"""Beside the standard's keys, for what it has no place for: optics, colour, alpha and history."""
_OWN_VERSION = 2  # version 1 is the same without `history`
_OPTICS = ("name", "na", "nm", "excitation", "immersion", "sample", "pinhole")

_TYPES = {"T": "time", "C": "channel", "S": "channel", "Z": "space", "Y": "space", "X": "space"}
_COLOURS = ("FF0000", "00FF00", "0000FF", "FFFFFF")


def standard(attributes: Attributes) -> Attributes:
    """The specification's keys, which 0.5 moved under "ome"."""
    return dict(attributes.get("ome", attributes))


def own_keys(attributes: Attributes) -> Attributes:
    own = dict(attributes.get(_OWN_KEY, {}))
    if own.get("version", _OWN_VERSION) not in (1, _OWN_VERSION):
        raise InputError(
            f"has tvrestore's attributes in version {own['version']}, and this release reads up to version "
            f"{_OWN_VERSION}. Upgrade tvrestore."
        )
    return own


def letters(image: Attributes, own: Attributes) -> str:
    """A letter for each stored axis of one entry of "multiscales"."""
    axes = _axes(image)
    names = [str(axis.get("name")).upper() for axis in axes]
    kinds = [axis.get("type") or _TYPES.get(name) for axis, name in zip(axes, names, strict=True)]
    space = [name for name, kind in zip(names, kinds, strict=True) if kind == "space"]
    if len(space) not in (2, 3):
        raise InputError(f"has {len(space)} axes of space. An image has two or three.")
    usual = list("ZYX"[-len(space) :])
    spatial = iter(space if sorted(space) == sorted(usual) else usual)
    others = {"time": "T", "channel": "S" if own.get("samples") else "C"}
    return "".join(next(spatial) if kind == "space" else others.pop(str(kind), "Q") for kind in kinds)


def annotate(picture: Picture, attributes: Attributes, index: int, version: str) -> Picture:
    """Add what the attributes say of their image with this index."""
    keys, own = standard(attributes), own_keys(attributes)
    image = keys["multiscales"][index]
    scale, _ = _placement(image)
    steps = {
        letter: (size, axis.get("unit"))
        for letter, size, axis in zip(letters(image, own), scale, _axes(image), strict=True)
    }
    step, unit = steps.get("T", (None, None))
    metadata = replace(
        picture.metadata,
        ngff={
            "attributes": attributes,
            "image": image,
            "version": version,
            "axes": picture.axes,
            "dtype": picture.dtype.name,
        },
        name=str(image.get("name") or "") or None,
        optics=_optics(picture, keys, own),
        interval=positive(step, seconds(unit)),
        history=tuple(map(str, own.get("history", ()))),
    )
    picture = replace(picture, metadata=metadata, alpha=bool(own.get("alpha")) and picture.samples in (2, 4))
    along = [steps.get(letter, (None, None)) for letter in "ZYX"]
    z, y, x = (positive(size) for size, _ in along)
    if z and y and x and len({str(unit) for _, unit in along}) == 1 and (z, y, x) != (1, 1, 1):
        picture = replace(picture, spacing=(z, y, x))
    return calibrated(picture, *(positive(size, micrometres(unit)) for size, unit in along))


def cropped(metadata: Metadata, spans: Mapping[str, slice]) -> Metadata:
    """One more translation, to the first pixel that is kept."""
    source = metadata.ngff or {}
    image = source["image"]
    steps = zip(letters(image, own_keys(source["attributes"])), _placement(image)[0], strict=True)
    move = {"translation": [size * spans[letter].start if letter in spans else 0 for letter, size in steps]}
    moves = [*(image.get("coordinateTransformations") or ()), move]
    return replace(metadata, ngff=source | {"image": image | {"coordinateTransformations": moves}})


def stored_order(axes: str) -> list[int]:
    """The picture's axes in the order that the specification asks: time, channels or another, space."""
    axes = _storable(axes)
    others = [letter for letter in axes if letter not in "TZYX"]
    if len(others) > 1 or len(set(axes)) < len(axes):
        raise InputError(
            f"OME-Zarr holds time, space and one more axis, but these pixels have the axes {axes}. "
            "Write .ome.tif."
        )
    return [axes.index(letter) for letter in ("T", *others, *"ZYX") if letter in axes]


def _storable(axes: str) -> str:
    """Where there is no other place for unnamed planes, they are stored as depth."""
    return depth_named(axes) if sum(letter not in "TZYX" for letter in axes) > 1 else axes


def version_for(picture: Picture) -> str:
    """That of the source, or else 0.4, which more viewers read."""
    return str((picture.metadata.ngff or {}).get("version", "0.4"))


def axes_for(picture: Picture) -> list[Attributes]:
    return _frame(picture)[0]


def describe(picture: Picture, levels: int, ranges: Sequence[tuple[float, float]]) -> Attributes:
    """The attributes for a pyramid that halves Y and X. `ranges` has the extremes of each channel."""
    source, version = _source(picture), version_for(picture)
    attributes = copy.deepcopy(source.get("attributes", {}))
    keys = attributes.pop("ome", {})
    keys |= {key: attributes.pop(key) for key in ("multiscales", "omero") if key in attributes}
    axes, scale, shift = _frame(picture)
    datasets = []
    for level in range(levels):
        factors = [1] * (len(axes) - 2) + [2**level] * 2
        moves = [{"type": "scale", "scale": [size * n for size, n in zip(scale, factors, strict=True)]}]
        # Coordinates are those of a pixel's centre, which moves when neighbours are averaged.
        centre = [at + size * (n - 1) / 2 for at, size, n in zip(shift, scale, factors, strict=True)]
        moves += [{"type": "translation", "translation": centre}] if any(centre) else []
        datasets.append({"path": str(level), "coordinateTransformations": moves})
    image = {"name": picture.metadata.name or "image", "axes": axes, "datasets": datasets, "type": "mean"}
    keys["multiscales"] = [image | ({"version": version} if version == "0.4" else {})]
    if omero := _omero(picture, keys.get("omero"), ranges):
        keys["omero"] = omero
    own = {
        "optics": [_known(optics) for optics in picture.metadata.optics],
        "samples": "S" in picture.axes,
        "alpha": picture.alpha,
        "history": list(picture.metadata.history),
    }
    attributes.pop(_OWN_KEY, None)
    if own := {key: value for key, value in own.items() if value}:
        attributes[_OWN_KEY] = {"version": _OWN_VERSION} | own
    return dict(attributes | (keys if version == "0.4" else {"ome": keys | {"version": version}}))


def _source(picture: Picture) -> Attributes:
    """The metadata of the store that the picture came from, if it still has the same axes."""
    source = picture.metadata.ngff or {}
    return source if source.get("axes") == picture.axes else {}


def _axes(image: Attributes) -> list[Attributes]:
    """Before 0.4, axes were bare names, or not given."""
    return [axis if isinstance(axis, dict) else {"name": axis} for axis in image.get("axes", "tczyx")]


def _placement(image: Attributes) -> tuple[list[float], list[float]]:
    """The scale and the translation of the full resolution: its own, then those of the whole pyramid."""
    count = len(_axes(image))
    scale, shift = [1.0] * count, [0.0] * count
    for owner in image["datasets"][0], image:
        for move in owner.get("coordinateTransformations") or ():
            factors, offsets = move.get("scale", [1] * count), move.get("translation", [0] * count)
            scale = [size * factor for size, factor in zip(scale, factors, strict=True)]
            shift = [at * factor + by for at, factor, by in zip(shift, factors, offsets, strict=True)]
    if not all(map(math.isfinite, scale + shift)):
        raise ValueError("its scale is not finite")
    return scale, shift


def _frame(picture: Picture) -> tuple[list[Attributes], list[float], list[float]]:
    """The axes, scale and translation, in the stored order. A source's own units and names are kept."""
    known: dict[str, tuple[Attributes, float, float]] = {}
    if source := _source(picture):
        image = source["image"]
        stored = letters(image, own_keys(source["attributes"]))
        known = dict(zip(stored, zip(_axes(image), *_placement(image), strict=True), strict=True))
    sizes = voxel_sizes(picture) | ({"T": picture.metadata.interval} if picture.metadata.interval else {})
    unitless = dict(zip("ZYX", picture.spacing or (), strict=False))
    axes, scale, shift = [], [], []
    for letter in (_storable(picture.axes)[at] for at in stored_order(picture.axes)):
        fresh = {"name": "c" if letter == "S" else letter.lower()}, unitless.get(letter, 1.0), 0.0
        axis, size, at = known.get(letter, fresh)
        # The schemas count an axis with no type as one of space.
        axis = dict(axis) | {"type": _TYPES.get(letter) or axis.get("type") or "other"}
        if letter in sizes:
            unit, factor = ("second", seconds) if letter == "T" else ("micrometer", micrometres)
            one = factor(axis.get("unit"))
            if not (one and math.isclose(size * one, sizes[letter])):
                axis["unit"], size, at = unit, sizes[letter], at * (one or 0)
        axes.append(axis)
        scale.append(float(size))
        shift.append(float(at))
    return axes, scale, shift


def _known(optics: Optics) -> Attributes:
    return {key: value for key, value in asdict(optics).items() if value is not None and key in _OPTICS}


def _optics(picture: Picture, keys: Attributes, own: Attributes) -> tuple[Optics, ...]:
    count = picture.shape[picture.axes.index("C")] if "C" in picture.axes else 1
    found = [
        Optics(
            entry.get("name") and str(entry["name"]), **{key: positive(entry.get(key)) for key in _OPTICS[1:]}
        )
        for entry in own.get("optics", ())
    ] or list(picture.metadata.optics)
    labels = [str(it.get("label") or "") or None for it in (keys.get("omero") or {}).get("channels", ())]
    if len(labels) == count and any(labels):
        found = found if len(found) == count else [Optics()] * count
        return tuple(replace(it, name=label or it.name) for it, label in zip(found, labels, strict=True))
    return tuple(found) if len(found) == count else ()


def _omero(picture: Picture, old: Any, ranges: Sequence[tuple[float, float]]) -> Attributes | None:
    """The channels' names and how to show them. A window in the old numbers would hide rescaled ones."""
    metadata = picture.metadata
    if old and metadata.rescaled_by in (None, 1) and _source(picture)["dtype"] == picture.dtype.name:
        return dict(old)
    channels = list((old or {}).get("channels", ()))
    if len(channels) != len(ranges):
        if len(metadata.optics) != len(ranges) and not picture.colour:
            return None
        colours = _COLOURS if picture.colour else [_colour(optics.nm) for optics in metadata.optics]
        channels = [{"active": True, "color": colour} for colour in colours[: len(ranges)]]
        for channel, optics in zip(channels, metadata.optics, strict=False):
            channel |= {"label": optics.name} if optics.name else {}
    for channel, (low, high) in zip(channels, ranges, strict=True):
        channel["window"] = {"min": low, "max": high, "start": low, "end": high}
    return dict(old or {}) | {"channels": channels}


def _colour(nm: float | None) -> str:
    return _COLOURS[3 if nm is None else 2 if nm < 490 else 1 if nm < 560 else 0]
