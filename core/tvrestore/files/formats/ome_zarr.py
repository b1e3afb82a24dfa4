"""OME-Zarr, through zarr: images, collections of them, plates, and bare arrays."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast
from xml.etree import ElementTree

import numpy as np
import zarr

from tvrestore.arrays import Pixels, Shape, Window
from tvrestore.errors import InputError
from tvrestore.execution import paging
from tvrestore.execution.lazy import LazyArray
from tvrestore.files.formats import ngff, ngff_versions, ome, ome_optics, zarr_levels
from tvrestore.files.safety import reason
from tvrestore.files.series import Choice, choose, unread
from tvrestore.files.table import INTEGERS, Abilities, is_store
from tvrestore.image.picture import Header, Metadata, Picture, guess_axes

ABILITIES = Abilities(
    types=(*INTEGERS, "float16", "float32", "float64"),
    keeps=("ngff", "spacing", "optics", "interval"),
    planes=None,
    check_axes=ngff.stored_order,
)

_LARGEST_CHUNK = 2**31
_MOST_TINY_CHUNKS, _TINY = 2**16, 2**10  # each chunk costs a call to the disk, even one that is not there


@dataclass(frozen=True)
class _Chunks:
    """An array as the store of a `LazyArray`."""

    array: Any
    path: Path

    @property
    def shape(self) -> Shape:
        return tuple(self.array.shape)

    @property
    def chunks(self) -> Shape:
        return tuple(self.array.chunks)

    @property
    def dtype(self) -> np.dtype[Any]:
        stored: np.dtype[Any] = self.array.dtype
        return stored.newbyteorder("=")

    def read(self, window: Window) -> Pixels:
        if not self.path.is_dir():  # zarr would take every chunk for one that was left blank
            raise InputError(f"{self.path} is gone, or cannot be reached from this machine.")
        try:
            return np.asarray(self.array[window], self.dtype)
        except MemoryError:
            raise
        except Exception as error:
            raise InputError(
                f"a chunk of {self.path.name} is damaged or cut short ({reason(error)}). Copy it again."
            ) from error


@dataclass(frozen=True)
class _Image:
    name: str
    group: str
    index: int = 0
    """In the group's list of "multiscales"."""


def probe(path: Path, series: Choice) -> Header:
    picture = _open(path, series)
    return Header(picture.shape, picture.dtype, picture.axes)


def read(path: Path, budget: int | None, series: Choice) -> Picture:
    picture = _open(path, series)
    return picture if budget else replace(picture, pixels=np.ascontiguousarray(picture.pixels))


def write(path: Path, picture: Picture) -> list[str]:
    level = zarr_levels.Level.create(path, picture)
    for window in level.windows():
        level.write(window, picture.pixels[window])
        paging.release(picture.pixels)
    zarr_levels.complete(level, picture)
    return []


def _open(path: Path, series: Choice) -> Picture:
    path = path.resolve()
    root: Any = zarr.open(store=zarr.storage.LocalStore(path, read_only=True), mode="r")
    if isinstance(root, zarr.Array):
        choose([""], series)
        return Picture(_lazy(root, path), guess_axes(root.shape))
    images = _images(root)
    names = [image.name for image in images]
    number = choose(names, series)
    image = images[number]
    group = root[image.group] if image.group else root
    attributes, remarks = ngff_versions.as_known(group.attrs.asdict())
    described = ngff.standard(attributes)["multiscales"][image.index]
    pixels = _lazy(group[described["datasets"][0]["path"]], path)
    stored = ngff.letters(described, ngff.own_keys(attributes))
    if len(stored) != pixels.ndim:
        raise ValueError(f"it names {len(stored)} axes for an array of shape {pixels.shape}")
    order = sorted(range(len(stored)), key=lambda at: "YXS".find(stored[at]))
    unkept = ["label images"] * ("labels" in group) + ["the layout of the plate"] * _is_plate(root)
    metadata = _from_xml(path / image.group, image.index)
    metadata = replace(metadata, unkept=(*metadata.unkept, *unkept))
    picture = Picture(
        pixels.transpose(order), "".join(stored[at] for at in order), metadata=metadata, notes=remarks
    )
    picture = unread(picture, names, series, number)
    return ngff.annotate(picture, attributes, image.index, "0.5" if root.metadata.zarr_format == 3 else "0.4")


def _lazy(array: Any, path: Path) -> Pixels:
    values = math.prod(array.chunks)
    if not 0 < values * array.dtype.itemsize <= _LARGEST_CHUNK:
        raise InputError(f"has chunks of shape {array.chunks}. The limit of their size is 2 GiB.")
    if values < _TINY and math.prod(array.shape) // values > _MOST_TINY_CHUNKS:
        raise InputError(f"has too many chunks of shape {array.chunks}. Save it with larger ones.")
    return cast(Pixels, LazyArray.of(_Chunks(_with_separator(array, path), path)))


def _with_separator(array: Any, path: Path) -> Any:
    """Version 0.2 put chunks in nested folders before Zarr had a way to say so. zarr would find none."""
    metadata = array.metadata
    if metadata.zarr_format > 2 or metadata.dimension_separator == "/":
        return array
    first = next((it for it in (path / array.path).iterdir() if it.name[0].isdecimal()), None)
    if first is None or not first.is_dir():
        return array
    return zarr.Array(zarr.AsyncArray(replace(metadata, dimension_separator="/"), array.store_path))


def _is_plate(root: Any) -> bool:
    return "plate" in ngff.standard(root.attrs.asdict())


def _images(root: Any) -> list[_Image]:
    keys = ngff.standard(root.attrs.asdict())
    if keys.get("multiscales"):
        return [_Image(str(it.get("name") or ""), "", at) for at, it in enumerate(keys["multiscales"])]
    if "plate" in keys:
        groups = [
            f"{well['path']}/{field['path']}"
            for well in keys["plate"]["wells"]
            for field in ngff.standard(root[well["path"]].attrs.asdict())["well"]["images"]
        ]
    elif "well" in keys:
        groups = [field["path"] for field in keys["well"]["images"]]
    else:  # such as bioformats2raw's collections, whose images are numbered
        found = (name for name, it in root.groups() if "multiscales" in ngff.standard(it.attrs.asdict()))
        groups = sorted(found, key=lambda name: (len(name), name))
    if not groups:
        raise InputError(
            "is a Zarr group with no OME-Zarr image in it. Give the folder of one of its arrays."
        )
    return [_Image(group, group) for group in groups]


def _from_xml(group: Path, index: int) -> Metadata:
    """bioformats2raw keeps the microscope's metadata at the top of a collection, or of a plate."""
    for top in (group, *group.parents[:3]):
        if not is_store(top):
            break
        if not (file := top / "OME" / "METADATA.ome.xml").is_file():
            continue
        document = file.read_text("utf-8")
        number = index if top == group else _series_number(top, group.relative_to(top).as_posix())
        xml = ome.select(document, [] if number is None else [number])
        root = ElementTree.fromstring(xml)
        if root.find("{*}Image") is None:
            return Metadata(unkept=("OME metadata, which does not say which of its images this is",))
        return Metadata(ome=xml, optics=ome_optics.read(root))
    return Metadata()


def _series_number(top: Path, name: str) -> int | None:
    """The attribute "series" lists the groups in the order of the XML. Without it they are numbered."""
    if is_store(top / "OME"):
        group = zarr.open_group(zarr.storage.LocalStore(top / "OME", read_only=True), mode="r")
        if names := ngff.standard(group.attrs.asdict()).get("series"):
            return list(names).index(name) if name in names else None
    return int(name) if name.isdecimal() else None
