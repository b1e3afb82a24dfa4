"""The way out: check that a picture fits its format, write it atomically, and say what was left behind."""

from collections.abc import Iterable
from dataclasses import fields, replace
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from tvrestore.arrays import Pixels, Window
from tvrestore.errors import InputError, TvrestoreError, WorkError
from tvrestore.files import exif, fitting, previews, profiles, undefined, xmp
from tvrestore.files.cropping import cropped
from tvrestore.files.safety import PathLike, atomic, atomic_folder, check_path, reason
from tvrestore.files.table import FORMATS, Format, by_suffix, names_store
from tvrestore.image.picture import Metadata, Picture


@runtime_checkable
class Restored(Protocol):
    """What `write` takes from a `Result`."""

    @property
    def image(self) -> Pixels: ...

    @property
    def region(self) -> Window | None: ...

    @property
    def record(self) -> str: ...


def write(
    path: PathLike, image: Picture | Restored | ArrayLike, *, like: Picture | None = None
) -> tuple[str, ...]:
    """Write an image in the format that the suffix names. The file appears whole or not at all.

    Args:
        path: The file to create or replace.
        image: A `Picture`, an array, or a `Result`. Given a `Result`, the file says how it was made, and
            its coordinates follow a `region`. In a format with no floats, those in the counts of an integer
            `like` get its type, and those near 0..1 the format's deepest. No other type is converted.
        like: Gives an array its axes and metadata.

    Returns:
        Notes on whatever the format could not keep.

    Raises:
        InputError: The path is unusable, or the format cannot hold these pixels.
        WorkError: The write failed.
    """
    path = Path(path)
    entry = _format_of(path)
    check_path(path)
    if isinstance(image, Restored):
        like, image = _model(image, like), image.image
    try:
        given = _as_picture(image, like)
        source = given if like is None else like
        marked, lost = undefined.carried(given, source, can_mark="missing" in entry.codec.ABILITIES.keeps)
        picture, notes = fitting.fit(marked, source, entry)
        picture = replace(picture, metadata=_true_of(picture, entry))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    with (atomic_folder if names_store(path) else atomic)(path) as partial:
        try:
            notes += entry.codec.write(partial, picture)
        except (OSError, TvrestoreError):
            raise
        except Exception as error:
            raise WorkError(f"{path}: encoding failed: {reason(error)}. Try .tif or .npy.") from error
    return (*notes, *lost, *losses(picture, path))


def check_output(
    path: PathLike,
    *,
    like: Picture | None = None,
    dtype: DTypeLike | None = None,
    inputs: Iterable[PathLike] = (),
) -> None:
    """Raise InputError now if `like`, as `dtype`, cannot go to `path`, or would replace an input."""
    path = Path(path)
    entry = _format_of(path)
    check_path(path, inputs=inputs)
    try:
        if dtype is not None:
            fitting.check_type(np.dtype(dtype), entry)
        if like is not None:
            fitting.fit_layout(like, entry)
            if dtype is None or np.dtype(dtype) == like.dtype:
                fitting.check_values(like.pixels, entry)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def holds_floats(path: PathLike) -> bool:
    """Whether the format that the suffix names stores floats. If not, `write` rounds them."""
    return _format_of(Path(path)).codec.ABILITIES.holds_floats


def keeps_curve(path: PathLike) -> bool:
    """Whether a file of this name can state the curve from light to its numbers."""
    return "icc" in _format_of(Path(path)).codec.ABILITIES.keeps and ".ome." not in Path(path).name.lower()


def is_lossy(path: PathLike) -> bool:
    """Whether the format that the suffix names may change pixel values."""
    entry = by_suffix(Path(path))
    return entry is not None and entry.lossy


def _format_of(path: Path) -> Format:
    entry = by_suffix(path)
    if entry is None or entry.written_as:
        suffixes = ", ".join(entry.suffixes[0] for entry in FORMATS if not entry.written_as)
        raise InputError(f"{path}: the name must end in a format that can be written: {suffixes}.")
    try:
        _ = entry.codec
    except InputError as error:  # an extra is missing
        raise InputError(f"{path}: {error}") from None
    return entry


def _model(result: Restored, like: Picture | None) -> Picture:
    like = Picture(result.image) if like is None else like
    if like.shape != result.image.shape and len(like.shape) == result.image.ndim:
        like = cropped(like, result.region)
    return replace(like, metadata=replace(like.metadata, history=(*like.metadata.history, result.record)))


def _true_of(picture: Picture, entry: Format) -> Metadata:
    """The metadata, made to say only what holds for these pixels in this format."""
    metadata, keeps = picture.metadata, entry.codec.ABILITIES.keeps
    if "dng_tags" in keeps:
        return metadata
    if metadata.frame not in (None, picture.frame):
        unkept = ("the HDR gain map of another frame",) * bool(metadata.gain_map)
        metadata = previews.removed(replace(metadata, gain_map=None, unkept=metadata.unkept + unkept))
    lengths = dict(zip("YX", picture.frame, strict=True))
    trailer = (metadata.gain_map, metadata.video) if "gain_map" in keeps else (None, None)
    packet = xmp.claiming(metadata.xmp, *trailer)
    metadata = replace(
        metadata,
        exif=metadata.exif and exif.resized(metadata.exif, lengths),
        xmp=packet and xmp.resized(packet, lengths),
    )
    return profiles.with_profile(replace(picture, metadata=metadata), keeps)


def _as_picture(image: Picture | ArrayLike, like: Picture | None) -> Picture:
    if isinstance(image, Picture):
        picture = image
    else:
        pixels = np.asarray(image)
        pixels = pixels * np.uint8(255) if pixels.dtype == bool else pixels
        picture = Picture(pixels) if like is None else replace(like, pixels=pixels)
    if len(picture.shape) < 2 or 0 in picture.shape:
        raise InputError(f"an array of shape {picture.shape} is not an image: it needs rows and columns.")
    if len(picture.axes) != len(picture.shape) or not {"Y", "X"} <= set(picture.axes):
        raise InputError(f"an array of shape {picture.shape} does not have the axes {picture.axes}.")
    if picture.alpha and picture.samples not in (2, 4):
        raise InputError(f"an array of shape {picture.shape} lacks the alpha sample that its model has.")
    return picture


def losses(picture: Picture, path: Path) -> list[str]:
    """Notes on the metadata that a file of this name cannot keep."""
    entry, metadata = _format_of(path), picture.metadata
    keeps = entry.codec.ABILITIES.keeps
    if metadata.voxel and "spacing" in keeps:  # the resolution only repeats the voxel
        keeps += ("resolution",)
    lost = [
        item.metadata["name"]
        for item in fields(metadata)
        if item.metadata and item.name not in keeps and getattr(metadata, item.name)
    ]
    if picture.spacing is not None and "spacing" not in keeps:
        lost.append("voxel spacing")
    lost += metadata.unkept
    notes = [f"Not kept in this {entry.name} file: {', '.join(lost)}."] if lost else []
    if metadata.anchored_to not in (None, picture.shape) and {"fits_header", "tiff_tags"} & set(keeps):
        notes.append("The frame changed, but the sky or map coordinates still refer to the original one.")
    return notes
