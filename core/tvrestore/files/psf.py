"""Point spread functions in files: any image, a MATLAB file, or a matrix as text."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from tvrestore.arrays import Floats, Pixels
from tvrestore.errors import InputError
from tvrestore.files import text_matrix
from tvrestore.files.reading import check_size, decoding, is_image, read
from tvrestore.files.safety import PathLike, atomic, check_input, check_path
from tvrestore.files.table import by_content, by_suffix
from tvrestore.files.writing import check_output, write
from tvrestore.image.picture import Metadata, Picture, planes_first, stack_axes

# 2 GiB as float64: room for a PSF as large as a big stack.
MAX_PSF_PIXELS = 2**28
_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
_USUAL_NAMES = ("psf", "kernel", "k", "h")


def read_psf(path: PathLike) -> Floats:
    """A PSF of two or three axes as float64, with the file's own numbers. Any channels come before those."""
    return read_psf_picture(path).pixels


def read_psf_picture(path: PathLike) -> Picture:
    """As `read_psf`, with what the file says of the PSF's sampling in its metadata."""
    path = Path(path)
    check_input(path)
    if is_image(path):
        picture = read(path, max_pixels=MAX_PSF_PIXELS)
        # Nothing in an NPY file marks colour, and there a PSF three wide is likelier than a coloured one.
        is_bare = getattr(by_content(path), "name", "") == "NPY"
        picture = _plain(picture.pixels) if is_bare else replace(_without_colour(picture), notes=())
    else:
        with decoding(path, "PSF"):
            picture = _plain(_from_matlab(path)) if _is_matlab(path) else _plain(*text_matrix.read(path))
    axes = "CZYX" if picture.axes in ("QZYX", "QQYX") else picture.axes
    lengths = [(axis, n) for axis, n in zip(axes, picture.shape, strict=True) if n > 1 or axis in "YX"]
    values = np.array(picture.pixels, np.float64, order="C").reshape([n for _, n in lengths])
    axes = "".join(axis for axis, _ in lengths)
    if "C" in axes:
        values = np.moveaxis(values, axes.index("C"), 0)
    if len(axes.replace("C", "")) > 3:
        raise InputError(
            f"{path}: has shape {values.shape}, but a PSF has two or three axes. Save one of them."
        )
    axes = "C" * ("C" in axes) + "ZYX"[-len(axes.replace("C", "")) :]
    metadata = picture.metadata
    metadata = replace(metadata, voxel=metadata.voxel and metadata.voxel[-values.ndim :])
    return Picture(values, axes, metadata=metadata, notes=picture.notes)


def _plain(kernel: Pixels, notes: tuple[str, ...] = ()) -> Picture:
    return Picture(kernel, stack_axes(kernel.ndim - 2) + "YX", notes=notes)


def check_psf_output(path: PathLike, *, inputs: Iterable[PathLike] = ()) -> None:
    """Raise InputError now if a PSF could not be written to `path`, or would replace an input."""
    path = Path(path)
    entry = by_suffix(path)
    if path.suffix.lower() in (*_DELIMITERS, ".mat"):
        check_path(path, inputs=inputs)
    elif entry is not None and not (entry.lossy or entry.written_as):
        check_output(path, inputs=inputs)
    else:
        raise InputError(f"{path}: save a PSF as .npy, .tif, .fits, .mat, .csv, .txt or .png.")


def write_psf(
    path: PathLike, kernel: ArrayLike, voxel: Sequence[float] | None = None, history: Sequence[str] = ()
) -> tuple[str, ...]:
    """Write a PSF so that `read_psf` gives it back. In an integer format its peak becomes white.

    TIFF, OME-Zarr and MRC also store `voxel`, the size of a sample as (y, x) or (z, y, x) in micrometres.
    Of four axes, the first counts channels, each with a PSF of its own.
    """
    path, values = Path(path), np.asarray(kernel, dtype=np.float64)
    check_psf_output(path)
    if (entry := by_suffix(path)) is not None:
        deepest = np.dtype(entry.codec.ABILITIES.types[-1])
        if deepest.kind == "f":
            values = values.astype(deepest)
        elif values.max() > 0:
            values = values / values.max()
        metadata = Metadata(voxel=None if voxel is None else tuple(map(float, voxel)), history=tuple(history))
        notes = write(path, Picture(values, "CZYX"[-values.ndim :], metadata=metadata))
        return tuple(note for note in notes if "does not name its axes" not in note)
    delimiter = _DELIMITERS.get(path.suffix.lower())
    if delimiter and values.ndim != 2:
        raise InputError(f"{path}: text holds only a single 2-D PSF. Write .npy or .tif.")
    with atomic(path) as partial:
        if delimiter:
            np.savetxt(partial, values, fmt="%.17g", delimiter=delimiter)
        else:
            from scipy.io import savemat

            stack = np.moveaxis(values, 0, -1) if values.ndim == 3 else values
            savemat(str(partial), {"psf": stack}, appendmat=False)
    return ()


def _without_colour(picture: Picture) -> Picture:
    if not picture.axes.endswith("S"):
        return planes_first(picture)
    samples = picture.pixels.astype(np.float64)
    grey: Pixels = samples[..., : picture.samples - picture.alpha].mean(axis=-1)
    if picture.alpha and not picture.metadata.premultiplied and samples[..., -1].any():
        grey *= samples[..., -1] / samples[..., -1].max()  # a transparent pixel gives no light
    return Picture(grey, picture.axes[:-1], metadata=picture.metadata)


def _is_matlab(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(128)
    is_version_4 = path.suffix.lower() == ".mat" and b"\0\0" in start[:4]  # it has no signature
    return is_version_4 or start[124:] in (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI")


def _from_matlab(path: Path) -> Pixels:
    from scipy.io import loadmat, whosmat

    try:
        variables = whosmat(str(path), appendmat=False)
    except NotImplementedError:
        raise InputError("is a MATLAB 7.3 file. Save it again with save(..., '-v7').") from None
    numeric = ("double", "single", "logical", "int", "uint")
    shapes = {name: shape for name, shape, kind in variables if kind.startswith(numeric)}
    name = _choose([name for name, shape in shapes.items() if max(shape) > 1] or list(shapes))
    check_size(int(np.prod(shapes[name], dtype=object)), MAX_PSF_PIXELS)
    kernel: Pixels = loadmat(str(path), appendmat=False, variable_names=[name])[name]
    if kernel.dtype.kind == "c" or kernel.size == 0:
        raise InputError(f"the variable {name} is empty or complex. A PSF is a real matrix.")
    return np.moveaxis(kernel, -1, 0) if kernel.ndim == 3 else kernel  # MATLAB stacks are (y, x, z)


def _choose(names: list[str]) -> str:
    if len(names) == 1:
        return names[0]
    for usual in _USUAL_NAMES:
        if len(matches := [name for name in names if name.lower() == usual]) == 1:
            return matches[0]
    found = f"several matrices ({', '.join(names)})" if names else "no numeric matrix"
    raise InputError(f"holds {found}. Save the PSF alone, or name it psf.")
