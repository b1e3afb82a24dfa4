"""The way in: recognise a file, weigh it, and only then decode it."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from tvrestore.errors import InputError, WorkError
from tvrestore.files import foreign, undefined
from tvrestore.files.curves import stated_transfer, unfollowed
from tvrestore.files.hush import hushed
from tvrestore.files.safety import PathLike, check_input, reason
from tvrestore.files.series import Choice, OneImageError, choose
from tvrestore.files.table import FORMATS, RAW, Format, by_content, is_store
from tvrestore.image.picture import Header, Picture
from tvrestore.image.transfer import Transfer

MAX_PIXELS = 2**30
# Pixels may take this share of the memory budget before they stay on disk; the rest is for the work.
RESIDENT_SHARE = 1 / 4


def read(
    path: PathLike,
    *,
    series: Choice = None,
    max_pixels: int = MAX_PIXELS,
    memory: int | None = None,
    lazy: bool = False,
) -> Picture:
    """Read an image of any supported format, recognised by its content, in its own type and scale.

    Args:
        path: The file, or an OME-Zarr's folder.
        series: Which image of a file that holds several: its number from 0, or its name. In FITS the
            primary is 0, and "ERR,2" is the extension ERR of version 2.
        max_pixels: A file with more pixels, over all its planes, is refused before it is decoded.
        memory: A budget in bytes. Pixels larger than a quarter of it stay on disk, in the formats for stacks;
            a file of another format that cannot be decoded within it is refused.
        lazy: Leave such pixels on disk however few they are.

    Raises:
        InputError: The file is missing, damaged, too large or not an image.
    """
    path = Path(path)
    entry = _recognise(path)
    with decoding(path, entry.name):
        header = _header(entry, path, series)
        check_size(header.pixel_count, max_pixels)
        budget = _mapping_budget(entry, header, memory)
        if lazy and entry.copies is None:
            budget = memory or sys.maxsize
        picture = undefined.flagged(entry.codec.read(path, budget, series))
        notes = picture.notes + unfollowed(picture.metadata)
        metadata = replace(picture.metadata, frame=picture.frame)
        return replace(picture, metadata=metadata, transfer=_transfer(picture, entry), notes=notes)


def read_matching(path: PathLike, series: Choice, *, max_pixels: int, memory: int | None) -> Picture:
    """For a file that is compared with another: `series` applies only if it holds several images."""
    try:
        return read(path, series=series, max_pixels=max_pixels, memory=memory)
    except OneImageError:
        return read(path, max_pixels=max_pixels, memory=memory)


def check_whole(picture: Picture, path: PathLike) -> None:
    """For a command, whose status must not speak of a file when it worked on a part."""
    if picture.metadata.others:
        raise InputError(
            f"{path}: holds several images, of which only one is read at a time. {picture.metadata.others}"
        )


def probe(path: PathLike, *, series: Choice = None) -> Header:
    """The shape and type that `read` would give, from the file's header."""
    path = Path(path)
    entry = _recognise(path)
    with decoding(path, entry.name):
        return _header(entry, path, series)


def is_image(path: PathLike) -> bool:
    """Whether this is an OME-Zarr, or a file that starts as one of the formats does."""
    try:
        return is_store(Path(path)) or (Path(path).is_file() and by_content(Path(path)) is not None)
    except OSError:
        return False


def check_size(pixel_count: int, max_pixels: int) -> None:
    if pixel_count > max_pixels:
        raise InputError(
            f"has {pixel_count:,} pixels, over the limit of {max_pixels:,}. "
            "If you trust the file, raise `max_pixels`."
        )


@contextmanager
def decoding(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a decoder raises into one of our errors, with the file's name."""
    try:
        with hushed():
            yield
    except (InputError, WorkError) as error:
        raise type(error)(f"{path}: {error}") from error
    except MemoryError as error:
        raise WorkError(f"{path}: ran out of memory while reading it. Set a lower `memory`.") from error
    except PermissionError as error:
        raise InputError(f"{path}: cannot be read: {reason(error)}.") from error
    except Exception as error:
        if other := foreign.by_name(path):
            raise InputError(f"{path}: {other.refusal}") from error
        raise InputError(
            f"{path}: this {kind} file is damaged, cut short or of an unsupported kind ({reason(error)}). "
            "Copy or export it again."
        ) from error


def _transfer(picture: Picture, entry: Format) -> Transfer | None:
    metadata = picture.metadata
    if metadata.mosaic or metadata.dng_tags or (picture.dtype.kind == "f" and not metadata.icc):
        return None
    return stated_transfer(metadata, is_photograph=entry.name in ("JPEG", "HEIC", "AVIF"))


def _recognise(path: Path) -> Format:
    check_input(path)
    with decoding(path, "image"):
        entry = by_content(path)
    if entry is None and (other := foreign.by_content(path) or foreign.by_name(path)):
        raise InputError(f"{path}: {other.refusal}")
    if entry is None:
        names = ", ".join(entry.name for entry in FORMATS if entry is not RAW)
        raise InputError(f"{path}: not an image of a known format. Convert it to one of {names}.")
    return entry


def _header(entry: Format, path: Path, series: Choice) -> Header:
    if not entry.several:
        choose([""], series)
    header = entry.codec.probe(path, series)
    if header.dtype.kind not in "uif":
        raise InputError(f"holds {header.dtype} values. Pixels must be integers or real floats.")
    if len(header.shape) < 2 or min(header.shape) < 1:
        raise InputError(f"holds an array of shape {header.shape}. An image needs rows and columns.")
    return header


def _mapping_budget(entry: Format, header: Header, memory: int | None) -> int | None:
    if memory is None:
        return None
    if entry.copies is None:
        return memory if header.nbytes > memory * RESIDENT_SHARE else None
    if (needed := header.nbytes * entry.copies) > memory:
        raise InputError(
            f"decoding this {entry.name} takes about {needed / 2**20:,.1f} MiB, over the memory budget. "
            "Raise `memory`, or convert it to TIFF or NPY, which are read piece by piece."
        )
    return None
