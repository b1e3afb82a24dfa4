"""NumPy's own format. Pickles are never loaded."""

from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from tvrestore.arrays import Pixels
from tvrestore.errors import InputError
from tvrestore.execution import paging
from tvrestore.files.series import Choice
from tvrestore.files.table import INTEGERS, Abilities
from tvrestore.image.picture import Header, Picture, guess_axes

ABILITIES = Abilities(types=(*INTEGERS, "float16", "float32", "float64"), planes=None)


def probe(path: Path, series: Choice) -> Header:
    with path.open("rb") as file:
        major, _ = npy.read_magic(file)
        shape, _, dtype = (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise InputError("holds pickled objects, which are never loaded. Save a plain array of numbers.")
    return Header(
        shape, np.dtype(np.uint8) if dtype.kind == "b" else dtype.newbyteorder("="), guess_axes(shape)
    )


def read(path: Path, budget: int | None, series: Choice) -> Picture:
    stored = np.load(path, mmap_mode="r", allow_pickle=False)  # mapping also checks the file's length
    if stored.dtype == bool:
        pixels = paging.converted(stored, lambda part: np.asarray(part) * np.uint8(255), on_disk=bool(budget))
        return Picture(pixels, notes=("False and true were read as 0 and 255.",))
    if stored.dtype.isnative and stored.flags.c_contiguous:
        return Picture(stored if budget else np.load(path, allow_pickle=False))

    def native(part: Pixels) -> Pixels:
        return part.astype(part.dtype.newbyteorder("="))

    return Picture(paging.converted(stored, native, on_disk=bool(budget)))


def write(path: Path, picture: Picture) -> list[str]:
    header = {"descr": npy.dtype_to_descr(picture.dtype), "fortran_order": False, "shape": picture.shape}
    with path.open("wb") as file:
        npy.write_array_header_1_0(file, header)
        for block in paging.blocks(picture.pixels):
            file.write(block.data)
    bare = Picture(picture.pixels)
    if (bare.axes, bare.alpha) != (picture.axes, picture.alpha):
        alpha = ", the last sample being alpha" if picture.alpha else ""
        return [f"NPY does not name its axes. They are {picture.axes}{alpha}."]
    return []
