"""The plan of a batch: which files are read, where each result goes, and that nothing gets overwritten."""

import hashlib
import os
import re
import sys
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from tvrestore.errors import InputError
from tvrestore.files import READ_SUFFIXES, WRITE_SUFFIXES, foreign, is_image
from tvrestore.files.safety import check_apart
from tvrestore.files.table import by_suffix, is_store, names_store

ROOMY_SUFFIX = ".tif"  # for an input whose own extension names no format that is written
NAMES_SHOWN = 3


def is_folder(path: Path | str) -> bool:
    """An OME-Zarr is an image, not a folder. Nor is what cannot be looked at: using it then says why."""
    try:
        return Path(path).is_dir() and not is_store(Path(path))
    except OSError:
        return False


def find_images(paths: Sequence[Path]) -> tuple[list[Path], list[str]]:
    """The files named, with each folder replaced by the images directly in it, and notes on what was left."""
    images, notes = [], []
    for path in paths:
        if not is_folder(path):
            images.append(path)
            continue
        entries = _entries(path)
        found = [entry for entry in entries if _looks_like_image(entry)]
        left = sorted(set(entries) - set(found))
        others = {other: entry for entry in reversed(left) if (other := _foreign(entry))}
        unread = [f"{entry.name} {other.refusal}" for other, entry in others.items()]
        if not found and unread:
            raise InputError(f"{path}: {' '.join(unread)}")
        if not found:
            raise InputError(f"{path}: this folder holds no images. Folders inside it are not searched.")
        images += found
        if left:
            names = ", ".join(entry.name for entry in left[:NAMES_SHOWN])
            more = f" and {len(left) - NAMES_SHOWN} more" if left[NAMES_SHOWN:] else ""
            what = "cannot be read as an image" if unread else "is not an image file"
            notes.append(" ".join([f"{path}: left out what {what}: {names}{more}.", *unread]))
    return images, notes


def numeric_order(path: Path) -> list[list[str | int]]:
    """A key that sorts t2 before t10."""
    pieces = (re.split(r"(\d+)", part.casefold()) for part in path.parts)
    return [[int(it) if at % 2 else it for at, it in enumerate(piece)] for piece in pieces]


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    except OSError as error:
        raise InputError(f"{folder}: cannot list this folder: {error.strerror}.") from error


def _foreign(path: Path) -> foreign.Foreign | None:
    return foreign.by_content(path) or foreign.by_name(path)


def _looks_like_image(path: Path) -> bool:
    """By name too, so that a broken picture is reported rather than passed over."""
    if is_folder(path):
        return False
    return path.name.lower().endswith(READ_SUFFIXES) or is_image(path)


def partners(images: Sequence[Path], reference: Path) -> list[Path]:
    """The reference for each image: one file for all, or from a folder, the file of the same name.

    The extensions may differ where that leaves no doubt. An image with no partner gets the path that its
    partner would have, so that it fails alone, when that is read.
    """
    if not is_folder(reference):
        return [reference] * len(images)
    by_stem = defaultdict(list)
    for candidate in find_images([reference])[0]:
        by_stem[_bare(_stem(candidate))].append(candidate)
    found = []
    for image in images:
        alike = by_stem[_bare(_stem(image))]
        alike = [path for path in alike if _stem(path) == _stem(image)] or alike
        found.append(alike[0] if len(alike) == 1 else reference / image.name)
    return found


def _stem(path: Path) -> str:
    """The name without its format's suffix, and without that of a packing around it."""
    if not path.name.lower().endswith(READ_SUFFIXES):
        return path.name
    inner = Path(path.stem)
    return inner.stem if path.suffix.lower() in (".gz", ".fz") and by_suffix(inner) else path.stem


def _bare(stem: str) -> str:
    return stem[:-4] if stem.lower().endswith(".ome") else stem


@dataclass(frozen=True)
class Destination:
    """Where an option sends what it writes: one file, or a folder with a file for each input."""

    path: Path
    folder: bool

    @classmethod
    def of(cls, text: str, option: str, *, several: bool) -> Self:
        if not text:
            raise InputError(f"{option} is empty. Give it a file, or a folder ending in /.")
        folder = not names_store(Path(text)) and (text.endswith(("/", os.sep)) or is_folder(text))
        if several and not folder:
            raise InputError(
                f"{option} {text} is one file, but a batch needs a folder. "
                + (
                    "Give one, and --format ome.zarr."
                    if names_store(Path(text))
                    else "End the folder's name with /."
                )
            )
        if not folder and not Path(text).suffix:
            raise InputError(f"{option} {text} has no extension. Add one for a file, or / for a folder.")
        if folder and os.path.lexists(Path(text)) and not is_folder(text):
            raise InputError(f"{option} {text} is a file, not a folder. Choose another name.")
        return cls(Path(text), folder)

    def place(self, source: Path, suffix: str | None = None) -> Path:
        """The file for `source`. In a folder it keeps its name, with `suffix` if there is one."""
        if not self.folder:
            return self.path
        if suffix is None and source.name.lower().endswith(WRITE_SUFFIXES):
            return self.path / source.name
        entry = by_suffix(source)
        suffix = suffix or (entry and entry.written_as) or (".ome.zarr" if is_store(source) else ROOMY_SUFFIX)
        return self.path / ((_bare(_stem(source)) if suffix.startswith(".ome.") else _stem(source)) + suffix)


def parse_format(name: str) -> str:
    """The extension that `--format` names."""
    suffix = "." + name.strip().lower().removeprefix(".")
    if suffix not in WRITE_SUFFIXES:
        known = ", ".join(sorted(suffix[1:] for suffix in WRITE_SUFFIXES))
        raise InputError(f"--format {name} is not a format that can be written. Use one of {known}.")
    return suffix


def refuse_overlaps(outputs: Iterable[tuple[Path, str]], inputs: Iterable[Path]) -> None:
    """No output may be an input or another output, under any name. Each comes with what it is, in words."""
    protected = {_identity(path): path for path in inputs}
    stores = [path for path in protected.values() if is_store(path)]
    taken: dict[object, str] = {}
    for path, what in outputs:
        for source in protected.values() if is_store(path) else stores:
            check_apart(path, source)
        identity = _identity(path)
        if identity in protected:
            read = protected[identity]
            alias = "" if read == path else f" ({read})"
            raise InputError(f"{path} is an input{alias}, and is never overwritten. Choose another output.")
        if identity in taken:
            raise InputError(
                f"{path} would be both {taken[identity]} and {what}. "
                "Rename one, or send them to different folders."
            )
        taken[identity] = what


def _identity(path: Path) -> object:
    """The same for all names of one file, whether or not it exists yet."""
    real = os.path.realpath(path)
    try:
        status = Path(real).stat()
    except OSError:
        status = None
    if status and status.st_ino:
        return status.st_dev, status.st_ino
    return real.casefold() if sys.platform in ("darwin", "win32") else real


def file_seed(seed: int, source: Path) -> tuple[int, int]:
    """Entropy for one file of a batch. It follows from the file's name, not its folder or its turn."""
    return seed, int.from_bytes(hashlib.sha256(os.fsencode(source.name)).digest()[:16])
