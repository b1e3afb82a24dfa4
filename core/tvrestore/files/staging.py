"""An OME-Zarr output in steps, so that workers can write its chunks and a run can be taken up again."""

import hashlib
import os
import shutil
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import DTypeLike

from tvrestore.arrays import Shape
from tvrestore.errors import InputError, WorkError
from tvrestore.files import stores, undefined
from tvrestore.files.safety import PathLike, hidden_beside, install, writing_to
from tvrestore.files.table import names_store
from tvrestore.files.writing import check_output, losses
from tvrestore.image.picture import Picture

if TYPE_CHECKING:
    from tvrestore.files.formats.zarr_levels import Level


@dataclass(frozen=True)
class Staging:
    """A hidden store beside `path`, which takes its place on `finish`."""

    path: Path
    like: Picture
    pixels: "Level"
    """Send this to the workers: it has `write(window, pixels)`, `has(window)` and `windows()`."""

    @classmethod
    def create(
        cls,
        path: PathLike,
        like: Picture,
        *,
        shape: Shape | None = None,
        dtype: DTypeLike | None = None,
        chunks: Shape | None = None,
        key: str | None = None,
    ) -> Self:
        """Start a store with the axes and metadata of `like`, whose pixels are not read.

        The same `key`, shape, type and chunks find the store of an earlier run again, with its chunks.
        That is refused while the earlier run still lives.
        """
        path = Path(path)
        if not names_store(path):
            raise InputError(f"{path}: only OME-Zarr is written in steps. End the name in .ome.zarr.")
        blank = np.broadcast_to(np.zeros((), like.dtype if dtype is None else dtype), shape or like.shape)
        like = replace(like, pixels=blank, missing=None)
        check_output(path, like=like)
        from tvrestore.files.formats.zarr_levels import Level

        target = Path(os.path.realpath(path))
        run = repr((key, like.axes, like.shape, like.dtype.name, chunks and list(map(int, chunks))))
        folder = hidden_beside(target)
        with suppress(OSError):  # without a lock, a run has a folder of its own, and cannot be taken up
            shared = hidden_beside(target, f"{_digest(target.name)}-{_digest(run)}")
            if key is not None and not stores.claim(shared):
                raise InputError(f"{path}: another run is writing it. Wait for that one, or stop it.")
            folder = folder if key is None else shared
        with writing_to(path):
            folder.mkdir(exist_ok=True)
            return cls(path, like, Level.create(folder, like, chunks))

    def finish(self, like: Picture | None = None) -> tuple[str, ...]:
        """Add the pyramid and the metadata (of `like`, if that has changed), and put the store in place.

        Returns notes on what it could not keep.
        """
        from tvrestore.files.formats.zarr_levels import complete

        picture = self.like if like is None else replace(like, pixels=self.like.pixels)
        if absent := sum(not self.pixels.has(window) for window in self.pixels.windows()):
            raise WorkError(f"{self.path}: {absent:,} chunks were never written. Nothing was replaced.")
        folder, target = self.pixels.folder, Path(os.path.realpath(self.path))
        lost = [] if like is None else self._lost_values(like)
        with writing_to(self.path):
            complete(self.pixels, picture)
            for scrap in folder.rglob("*.partial"):  # of a writer that was killed
                scrap.unlink()
            install(folder, target)
        stores.release(folder)
        for abandoned in target.parent.glob(hidden_beside(target, f"{_digest(target.name)}-*").name):
            with suppress(OSError):
                if not stores.is_held(abandoned) and stores.claim(abandoned):
                    _remove(abandoned)
        return (*lost, *losses(picture, self.path))

    def _lost_values(self, source: Picture) -> list[str]:
        if source.dtype.kind != "f" or self.like.dtype.kind == "f" or source.shape != self.like.shape:
            return []
        return undefined.lost((source.pixels[at], self.pixels.read(at)) for at in self.pixels.windows())


def _remove(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    stores.release(folder)


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:12]
