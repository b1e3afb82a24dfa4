"""Checks on paths, and writes that either finish or leave no trace."""

import os
import shutil
import stat
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from tvrestore.errors import InputError, WorkError
from tvrestore.files import stores
from tvrestore.files.table import is_store, names_store

PathLike = str | os.PathLike[str]

_waiting: ContextVar[dict[Path, Path] | None] = ContextVar("waiting", default=None)


def reason(error: BaseException) -> str:
    """The cause of a library's error, fit for the middle of a sentence."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return " ".join(text.split())[:160].rstrip(".")


def check_input(path: Path) -> None:
    """Raise InputError unless the path is a regular file with something in it, or an OME-Zarr."""
    if is_store(path):
        return
    try:
        status = path.stat()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {reason(error)}.") from error
    if not stat.S_ISREG(status.st_mode):
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
        raise InputError(f"{path}: is {kind}. Give a file.")
    if status.st_size == 0:
        raise InputError(f"{path}: the file is empty.")


def check_path(path: PathLike, *, inputs: Iterable[PathLike] = ()) -> None:
    """Raise InputError unless a file of any kind can be put at `path` without replacing one of `inputs`."""
    try:
        target = Path(os.path.realpath(path))
        if not target.parent.is_dir():
            raise InputError(f"{path}: the folder {target.parent} does not exist. Create it first.")
        sources = list(inputs)
        for source in sources:
            check_apart(Path(path), Path(source))
        with suppress(FileNotFoundError):
            _check_replaceable(path, target.stat(), sources)
        with _new_file(hidden_beside(target)) as trial:
            trial.unlink()
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be written: {reason(error)}. Choose another place.") from error


def check_apart(output: Path, source: Path) -> None:
    """An image that is a folder may not be written into, nor replaced while it holds an input."""
    written, read = (Path(os.path.realpath(path)) for path in (output, source))
    if read in written.parents and is_store(read):
        raise InputError(f"{output} is inside the input {source}. Choose another output.")
    if written in read.parents:
        raise InputError(f"{output} holds the input {source}. Choose another output.")


def is_result(path: Path) -> bool:
    """Whether an output is there already. An empty file or folder is only a place for one."""
    with suppress(OSError):
        return stores.is_one_image(path) if names_store(path) else path.stat().st_size > 0
    return False


def _check_replaceable(path: PathLike, status: os.stat_result, inputs: Iterable[PathLike]) -> None:
    if names_store(Path(path)):
        if foreign := stores.foreign_part(Path(path)):
            raise InputError(f"{path}: exists and {foreign}, so it is not replaced. Choose another name.")
    elif not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path}: exists and is not a regular file. Choose another name.")
    for source in inputs:
        with suppress(OSError):
            if os.path.samestat(status, Path(source).stat()):
                raise InputError(f"{path}: would replace the input {source}. Choose another name.")


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a hidden path with the same suffix, which replaces `path` only if the block finishes.

    A symbolic link is followed, and a replaced file hands on its permissions.
    """
    target = Path(os.path.realpath(path))
    with writing_to(path):
        if target.exists() and not target.is_file():
            raise OSError("it is not a regular file")
        with _new_file(hidden_beside(target, suffix=_suffix(path))) as partial:
            yield partial
            with partial.open("r+b") as file:
                os.fsync(file.fileno())
            with suppress(OSError):  # a new file, or a disk that has no permissions
                shutil.copymode(target, partial)
            install(partial, target)


@contextmanager
def atomic_folder(path: PathLike) -> Iterator[Path]:
    """As `atomic`, for an image that is a folder."""
    target = Path(os.path.realpath(path))
    partial = hidden_beside(target)
    with writing_to(path):
        try:
            partial.mkdir()
            yield partial
            install(partial, target)
        finally:
            shutil.rmtree(partial, ignore_errors=True)


@contextmanager
def together() -> Iterator[Mapping[Path, Path]]:
    """What the block writes replaces the old files only once all of it is written.

    Yields the hidden path at which each output waits, by its real path.
    """
    waiting: dict[Path, Path] = {}
    try:
        _waiting.set(waiting)
        yield waiting
        try:
            _install_all(waiting)
        finally:
            _install_all(waiting)  # a signal may have come between two of them
    finally:
        try:
            _discard(waiting)
        finally:
            _discard(waiting)


def install(partial: Path, target: Path) -> None:
    """Put a finished file or store in its place, or leave that to `together`."""
    if (waiting := _waiting.get()) is None:
        _replace(partial, target)
    else:
        waiting[target] = hidden_beside(target, suffix=_suffix(target))
        partial.rename(waiting[target])


def _install_all(waiting: Mapping[Path, Path]) -> None:
    for target, held in waiting.items():
        with writing_to(target):
            if held.exists():
                _replace(held, target)


def _discard(waiting: Mapping[Path, Path]) -> None:
    _waiting.set(None)
    for held in waiting.values():
        shutil.rmtree(held, ignore_errors=True)
        with suppress(OSError):
            held.unlink()


def _replace(partial: Path, target: Path) -> None:
    """No rename replaces a folder that holds anything, so an old store steps aside first."""
    if not target.is_dir():
        partial.replace(target)
        return
    if foreign := stores.foreign_part(target):
        raise OSError(f"it {foreign}")
    with suppress(OSError):
        shutil.copymode(target, partial)
    old = hidden_beside(target).with_suffix(".replaced")
    try:
        target.rename(old)
        partial.rename(target)
        shutil.rmtree(old, ignore_errors=True)
    finally:
        if not target.exists():
            old.rename(target)
        elif not partial.exists():  # the new one is in place, but a signal may have come since
            shutil.rmtree(old, ignore_errors=True)


@contextmanager
def writing_to(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise WorkError(f"{path}: the write failed: {reason(error)}. It was not replaced.") from error


def _suffix(path: PathLike) -> str:
    return "".join(Path(path).suffixes[-2:])[-32:]


def hidden_beside(target: Path, mark: str | None = None, suffix: str = "") -> Path:
    return target.with_name(f".tvrestore-{mark or os.urandom(6).hex()}-partial{suffix}")


@contextmanager
def _new_file(path: Path) -> Iterator[Path]:
    """A signal can come between any two steps. So the file is made inside the `try`, and a block that ends
    well has moved or removed it by itself: the clean-up may be what the signal cuts short.
    """
    try:
        path.touch(exist_ok=False)  # unlike mkstemp, this leaves the permissions to the umask
        yield path
    finally:
        with suppress(OSError):
            path.unlink()
