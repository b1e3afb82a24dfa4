"""MRC2014, for electron microscopy. mrcfile reads it, and defines the header that is written."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np
from mrcfile import utils
from mrcfile.dtypes import HEADER_DTYPE

from tvrestore.errors import InputError
from tvrestore.execution import paging
from tvrestore.files.calibration import calibrated, voxel_sizes
from tvrestore.files.series import Choice
from tvrestore.files.table import Abilities
from tvrestore.files.units import positive
from tvrestore.image.picture import Header, Metadata, Picture, planes_first, stack_axes

_ANGSTROMS = 1e4  # in a micrometre
_LARGEST_EXTENSION = 2**26
_IMOD_STAMP = 1146047817
_VOLUME_STACK = 400  # added to the space group
# The spare bytes of the header, as IMOD's mrc_format.txt has them. `layout` is that of the extended header.
_IMOD = np.dtype(
    [
        ("", "V16"),
        ("layout", "<i2", 2),
        ("", "V20"),
        ("stamp", "<i4"),
        ("flags", "<i4"),
        ("kind", "<i2", 6),
        ("tilts", "<f4", 6),
    ]
)
_SIGNED_BYTES, _STANDARD_ORIGIN, _NEGATIVE_RMS, _PACKED = 1, 4, 8, 16
_ROWS_FROM_TOP, _FEI_VERSION = -2, 20140  # IMOD turns a file over by its `mapr`, or by FEI's type and version


def _check_axes(axes: str) -> None:
    if "S" in axes or len(axes) > 4:
        raise InputError(
            f"MRC holds grey planes, volumes and stacks of those, not the axes {axes}. Write .tif."
        )


ABILITIES = Abilities(
    types=("int8", "uint8", "int16", "uint16", "float16", "float32"),
    keeps=("mrc_header", "spacing"),
    planes=None,
    check_axes=_check_axes,
)


def probe(path: Path, series: Choice) -> Header:
    picture = _mapped(path)
    return Header(picture.shape, picture.dtype.newbyteorder("="), picture.axes)


def read(path: Path, budget: int | None, series: Choice) -> Picture:
    picture = _mapped(path)
    if budget and picture.dtype.isnative and picture.pixels.flags.c_contiguous:
        return picture
    native = picture.dtype.newbyteorder("=")
    pixels = paging.converted(picture.pixels, lambda part: part.astype(native), on_disk=bool(budget))
    return replace(picture, pixels=pixels)


def write(path: Path, picture: Picture) -> list[str]:
    picture, notes = planes_first(picture), []
    dtype = np.dtype(np.uint16 if picture.dtype == np.uint8 else picture.dtype).newbyteorder("<")
    if dtype.name != picture.dtype.name:
        notes.append("MRC has no unsigned bytes, so the same numbers are stored as uint16.")
    kept, header = picture.metadata.mrc_header or b"", _header(picture, dtype)
    if picture.axes != _axes(header, len(picture.axes)):
        notes.append(f"MRC does not name its axes. They are {picture.axes}.")
    notes += _label(header, picture.metadata.history)
    with path.open("wb") as file:
        file.write(header.tobytes() + kept[HEADER_DTYPE.itemsize :])
        for block in paging.blocks(picture.pixels):
            file.write(block.astype(dtype).tobytes())
    return notes


def cropped(metadata: Metadata, spans: Mapping[str, slice]) -> Metadata:
    """Readers place a map by its origin, or else by its first indices. IMOD's origin has the other sign."""
    kept, unkept = metadata.mrc_header or b"", metadata.unkept
    header = np.frombuffer(kept, HEADER_DTYPE.newbyteorder("<"), 1).copy()[0]
    imod, extension = np.frombuffer(header["extra2"].tobytes(), _IMOD)[0], kept[HEADER_DTYPE.itemsize :]
    sign = -1 if imod["stamp"] == _IMOD_STAMP and not imod["flags"] & _STANDARD_ORIGIN else 1
    has_origin = any(header["origin"].tolist()) or not any(header[f"n{axis}start"] for axis in "xyz")
    for axis, span in ((letter.lower(), span) for letter, span in spans.items()):
        if has_origin:
            header["origin"][axis] += sign * span.start * header["cella"][axis] / max(header[f"m{axis}"], 1)
        else:
            header[f"n{axis}start"] += span.start
    if extension and "Z" in spans:
        header["nsymbt"], header["exttyp"], extension = 0, b"", b""
        unkept += ("the extended header, which describes every plane of the whole",)
    return replace(metadata, mrc_header=header.tobytes() + extension, unkept=unkept)


def _axes(header: Any, count: int) -> str:
    """The space group 0 is for stacks of images, such as particles or tilts."""
    return "QZYX"[-count:] if header["ispg"] else stack_axes(count - 2) + "YX"


def _label(header: Any, history: Sequence[str]) -> list[str]:
    """Adds the history to the labels, as far as they have room."""
    labels = [label for label in header["label"] if label.strip()]
    room, width = len(header["label"]), header["label"].itemsize
    labels += [it.encode("ascii", "replace") for line in history for it in textwrap.wrap(line, width)]
    if history:
        header["label"], header["nlabl"] = (labels + [b""] * room)[:room], min(len(labels), room)
    return ["MRC's ten labels have no room for all of how it was made."] * (len(labels) > room)


def _mapped(path: Path) -> Picture:
    with path.open("rb") as file:
        start = file.read(HEADER_DTYPE.itemsize)
    if len(start) < HEADER_DTYPE.itemsize:
        raise EOFError("it ends within its header")
    if int.from_bytes(start[92:96], "big" if start[212] == 0x11 else "little") > _LARGEST_EXTENSION:
        raise InputError("claims an extended header over the limit of 64 MiB.")
    with mrcfile.open(path, header_only=True, permissive=True) as file:  # many a stamp is a little wrong
        header, extension = np.array(file.header), bytes(file.extended_header.tobytes())
        dtype, shape = utils.data_dtype_from_header(file.header), utils.data_shape_from_header(file.header)
    is_little = header.dtype["mode"] == np.dtype("<i4")
    imod = np.frombuffer(header["extra2"].tobytes(), _IMOD if is_little else _IMOD.newbyteorder(">")).astype(
        _IMOD
    )
    if dtype == np.int8 and imod["stamp"] == _IMOD_STAMP and not imod["flags"] & _SIGNED_BYTES:
        dtype = np.dtype(np.uint8)
    offset, shape = len(start) + int(header["nsymbt"]), tuple(map(int, shape))
    if min(shape) < 1 or offset + math.prod(shape) * dtype.itemsize > path.stat().st_size:
        raise EOFError(f"its pixels, of shape {shape}, run past its end")
    pixels: Any = np.memmap(path, dtype, "r", offset, shape)
    header = header.astype(HEADER_DTYPE.newbyteorder("<"))
    along = [int(header[key]) for key in ("maps", "mapr", "mapc")]  # 1 is X, 2 is Y and 3 is Z
    if sorted(along) == [1, 2, 3] and along != [3, 2, 1]:
        order = [along.index(axis) for axis in (3, 2, 1)]
        pixels = np.moveaxis(
            pixels[None] if pixels.ndim == 2 else pixels, [at - 3 for at in order], [-3, -2, -1]
        )
        starts = [int(header[f"n{axis}start"]) for axis in "zyx"]
        header["nzstart"], header["nystart"], header["nxstart"] = (starts[at] for at in order)
    if not is_little:  # the layout of the extension is its maker's own, so its bytes cannot be swapped
        header["nsymbt"], header["exttyp"], imod["layout"] = 0, b"", 0
    header["extra2"] = imod.tobytes()
    metadata = Metadata(
        mrc_header=header.tobytes() + extension * is_little,
        unkept=("big-endian extended header",) if extension and not is_little else (),
    )
    picture = Picture(pixels, _axes(header, pixels.ndim), metadata=metadata)
    steps = [(header["cella"][axis], int(header[f"m{axis}"])) for axis in "zyx"]
    return calibrated(picture, *(positive(length, n and 1 / n / _ANGSTROMS) for length, n in steps))


def _header(picture: Picture, dtype: np.dtype[Any]) -> Any:
    """The source's origin, angles, sampling and labels are kept."""
    kept, layout = picture.metadata.mrc_header, HEADER_DTYPE.newbyteorder("<")
    header = np.frombuffer(kept or bytes(layout.itemsize), layout, 1).copy()[0]
    volumes, *extent = (1, 1, *picture.shape)[-4:]
    group = int(header["ispg"]) % _VOLUME_STACK if kept else int("Z" in picture.axes)
    header["ispg"] = _VOLUME_STACK + max(group, 1) if len(picture.shape) == 4 else group
    sizes = voxel_sizes(picture)
    for axis, length in zip("zyx", extent, strict=True):
        old = float(header["cella"][axis]) / max(int(header[f"m{axis}"]), 1)
        if header[f"m{axis}"] < 1 or (axis == "z" and len(picture.shape) == 4):
            header[f"m{axis}"] = 1 if axis == "z" and not header["ispg"] else length
        header[f"n{axis}"] = length * volumes if axis == "z" else length
        header["cella"][axis] = (sizes.get(axis.upper(), 0) * _ANGSTROMS or old) * header[f"m{axis}"]
    if not kept:
        header["cellb"] = 90, 90, 90
    header["mode"], header["map"], header["machst"] = (
        utils.mode_from_dtype(dtype),
        b"MAP ",
        (0x44, 0x44, 0, 0),
    )
    header["mapc"], header["maps"] = 1, 3
    header["mapr"] = _ROWS_FROM_TOP if header["mapr"] == _ROWS_FROM_TOP else 2
    header["nversion"] = _FEI_VERSION if header["nversion"] == _FEI_VERSION else 20141
    imod = np.frombuffer(header["extra2"].tobytes(), _IMOD).copy()
    if imod["stamp"] == _IMOD_STAMP:
        imod["flags"] = imod["flags"] & ~_PACKED | _SIGNED_BYTES | _NEGATIVE_RMS
    header["extra2"] = imod.tobytes()
    header["dmin"], header["dmax"], header["dmean"], header["rms"] = _statistics(picture)
    return header


def _statistics(picture: Picture) -> tuple[float, float, float, float]:
    """The extremes, mean and standard deviation; or the values that the standard sets aside for unknown."""
    low, high, total, squares = math.inf, -math.inf, 0.0, 0.0
    centre = float(picture.pixels[(0,) * len(picture.shape)])
    for block in paging.blocks(picture.pixels):
        if not np.isfinite(block).all():
            return 0, -1, -2, -1
        values = block.astype(np.float64).ravel() - centre
        low, high = min(low, float(block.min())), max(high, float(block.max()))
        total, squares = total + float(values.sum()), squares + float(values @ values)
    mean = total / picture.pixels.size
    return low, high, centre + mean, math.sqrt(max(squares / picture.pixels.size - mean**2, 0))
