"""An OME-Zarr output in steps, so that workers can write its chunks and a run can be taken up again."""

import hashlib
import os
import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import DTypeLike

from tvrestore.arrays import Shape
from tvrestore.errors import InputError, WorkError
from tvrestore.files.safety import PathLike, hidden_beside, install_folder, writing_to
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
        """
        path = Path(path)
        if not names_store(path):
            raise InputError(f"{path}: only OME-Zarr is written in steps. End the name in .ome.zarr.")
        blank = np.broadcast_to(np.zeros((), like.dtype if dtype is None else dtype), shape or like.shape)
        like = replace(like, pixels=blank, missing=None)
        check_output(path, like=like)
        from tvrestore.files.formats.zarr_levels import Level

        target = Path(os.path.realpath(path))
        run = repr(
            (key, target.name, like.axes, like.shape, like.dtype.name, chunks and list(map(int, chunks)))
        )
        folder = hidden_beside(target, None if key is None else hashlib.sha256(run.encode()).hexdigest()[:16])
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
        with writing_to(self.path):
            complete(self.pixels, picture)
            for scrap in self.pixels.folder.rglob("*.partial"):  # of a writer that was killed
                scrap.unlink()
            install_folder(self.pixels.folder, Path(os.path.realpath(self.path)))
        return tuple(losses(picture, self.path))

    def discard(self) -> None:
        shutil.rmtree(self.pixels.folder, ignore_errors=True)
