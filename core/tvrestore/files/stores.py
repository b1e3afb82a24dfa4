"""Images that are folders: which of them may be replaced, whether one has changed, and who is writing it."""

import errno
import hashlib
import json
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

_DESCRIPTIONS = ("zarr.json", ".zgroup", ".zarray", ".zattrs", ".zmetadata", ".DS_Store", "Thumbs.db")
_CHUNK = re.compile(r"c?[\d./]+")

_held: dict[Path, int] = {}


def is_one_image(folder: Path) -> bool:
    """Whether the group at the top of this store describes a single image."""
    return _levels(folder) is not None


def foreign_part(folder: Path) -> str | None:
    """Something at this path that a result of ours would not hold, and that replacing it would destroy."""
    if not folder.is_dir():
        return "is not a Zarr store"
    levels = _levels(folder)
    for name, _ in _files(folder):
        if levels is None:
            return "holds something other than one OME-Zarr image"
        level, _, inside = name.partition("/")
        if name not in _DESCRIPTIONS and not (
            level in levels and (inside in _DESCRIPTIONS or _CHUNK.fullmatch(inside))
        ):
            return f"holds {name if level in levels else level} beside its image"
    return None


def fingerprint(path: Path) -> str:
    """Changes whenever the file does, or any file of the store."""
    digest = hashlib.sha256(os.fsencode(path.resolve()))
    for name, status in _files(path) if path.is_dir() else [("", path.stat())]:
        digest.update(repr((name, status.st_size, status.st_mtime_ns, status.st_ctime_ns)).encode())
    return digest.hexdigest()


def claim(folder: Path) -> bool:
    """Make this process the only one to write `folder`, until `release` or its end. False if another is.

    Raises OSError on a disk that has no locks.
    """
    path = folder.with_suffix(".lock")
    while folder not in _held:
        handle = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            _lock(handle)
            with suppress(FileNotFoundError):  # its last holder may have removed it meanwhile
                if os.path.samestat(os.fstat(handle), path.stat()):
                    _held[folder] = handle
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):
                return False
            path.unlink(missing_ok=True)
            raise
        finally:
            if folder not in _held:
                os.close(handle)
    return True


def is_held(folder: Path) -> bool:
    """By this process."""
    return folder in _held


def release(folder: Path) -> None:
    if folder in _held:
        with suppress(OSError):
            folder.with_suffix(".lock").unlink()
        os.close(_held.pop(folder))


def _lock(handle: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.lockf(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _levels(folder: Path) -> set[str] | None:
    for name in ".zattrs", "zarr.json":
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            keys: Any = json.loads((folder / name).read_bytes())
            keys = keys["attributes"] if name == "zarr.json" else keys
            keys = keys.get("ome", keys)
            (image,) = keys["multiscales"]
            return None if "image-label" in keys else {level["path"] for level in image["datasets"]}
    return None


def _files(folder: Path, prefix: str = "") -> Iterator[tuple[str, os.stat_result]]:
    with os.scandir(folder) as entries:
        for entry in sorted(entries, key=lambda it: it.name):
            if entry.is_dir():
                yield from _files(Path(entry.path), f"{prefix}{entry.name}/")
            else:
                yield prefix + entry.name, entry.stat(follow_symlinks=entry.is_file())
