"""The attributes of an OME-Zarr image of version 0.6 or later, in the terms of 0.5."""

from collections.abc import Iterator

from tvrestore.files.formats.ngff import Attributes, standard

_KNOWN = ("0.1", "0.2", "0.3", "0.4", "0.5", "0.6")
_SIMPLE = ("scale", "translation")


def as_known(attributes: Attributes) -> tuple[Attributes, tuple[str, ...]]:
    """With notes on what that leaves out."""
    keys = standard(attributes)
    version, notes = str(keys.get("version") or _KNOWN[0]), []
    if not version.startswith(_KNOWN):
        notes.append(f"This is OME-Zarr {version}, which was read as {_KNOWN[-1]}. Check the voxel size.")
    if not any("coordinateSystems" in image for image in keys["multiscales"]):
        return attributes, tuple(notes)
    images, lost = zip(*map(_simplified, keys["multiscales"]), strict=True)
    if any(lost):
        notes.append(f"Of the coordinates of OME-Zarr {version}, only the array's scale and shift are kept.")
    return attributes | {"ome": keys | {"multiscales": list(images)}}, tuple(notes)


def _simplified(image: Attributes) -> tuple[Attributes, bool]:
    """The axes are those of the coordinate system to which the full resolution is mapped."""
    level, systems = image["datasets"][0], image["coordinateSystems"]
    stated = level.get("coordinateTransformations") or [{}]
    output = stated[0].get("output")
    name = output.get("name") if isinstance(output, dict) else output
    system = next((it for it in systems if it.get("name") == name), systems[0])
    moves = [move for move in _flat(stated) if move.get("type", "identity") != "identity"]
    kept = [
        {"type": it["type"], it["type"]: it[it["type"]]}
        for it in moves
        if it["type"] in set(_SIMPLE) & set(it)
    ]
    axes = [{key: axis[key] for key in ("name", "type", "unit") if key in axis} for axis in system["axes"]]
    datasets = [{"path": level["path"], "coordinateTransformations": kept}]
    is_lossy = len(kept) < len(moves) or bool(image.get("coordinateTransformations"))
    return {"name": image.get("name"), "axes": axes, "datasets": datasets}, is_lossy


def _flat(moves: list[Attributes]) -> Iterator[Attributes]:
    for move in moves:
        yield from _flat(move["transformations"]) if move.get("type") == "sequence" else [move]
