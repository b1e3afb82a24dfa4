"""What the formats of the microscopes' makers have in common. They are read, and never written."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import DTypeLike

from tvrestore.arrays import Pixels
from tvrestore.errors import InputError
from tvrestore.execution import paging
from tvrestore.files.calibration import calibrated
from tvrestore.files.units import positive
from tvrestore.image.picture import Header, Metadata, Optics, Picture

_UNEVEN = 0.2  # of the mean step: the spread of steps that is more than jitter


def header(sizes: Mapping[str, int], dtype: DTypeLike, letters: Mapping[str, str] | None = None) -> Header:
    """From the length of each of the maker's axes, in order. Those of length 1 go, but for Y and X.

    T, Z, C, Y, X and S keep their letters. `letters` has those of the others, which are Q if it does not.
    """
    if not {"Y", "X"} <= set(sizes):
        raise InputError(f"holds a scan along {', '.join(sizes) or 'no axis'}. An image needs Y and X.")
    kept = {name: length for name, length in sizes.items() if length != 1 or name in ("Y", "X")}
    axes = "".join((letters or {}).get(name, name if name in tuple("TZCYXS") else "Q") for name in kept)
    return Header(tuple(kept.values()), np.dtype(dtype).newbyteorder("="), axes)


def gather(header: Header, count: int, frame: Callable[[int], Pixels], budget: int | None) -> Pixels:
    """The array that consists of `count` frames, one after the other."""
    pixels = paging.scratch(header.shape, header.dtype) if budget else np.empty(header.shape, header.dtype)
    for index, target in enumerate(pixels.reshape(count, -1)):
        values = frame(index)
        target.reshape(values.shape)[...] = values
        paging.release(pixels)
    return pixels


def picture(
    pixels: Pixels,
    axes: str,
    *,
    name: str,
    voxel: Iterable[float | None],
    interval: float | None,
    optics: Sequence[Optics],
    notes: tuple[str, ...],
) -> Picture:
    """`voxel` is along z, y and x. Optics that do not match the channels one to one are not used."""
    channels = pixels.shape[axes.index("C")] if "C" in axes else 1
    is_known = len(optics) == channels and any(it != Optics() for it in optics)
    metadata = Metadata(
        name=name or None,
        optics=tuple(optics) if is_known else (),
        interval=positive(interval) if "T" in axes else None,
        unkept=("the microscope's other settings",),
    )
    return calibrated(Picture(pixels, axes, metadata=metadata, notes=notes), *voxel)


def timing(times: Sequence[float]) -> tuple[float | None, tuple[str, ...]]:
    """The mean step between the times at which frames were taken, and a note if they are uneven."""
    steps = np.diff(times)
    mean = positive(steps.mean()) if steps.size else None
    if mean is None or np.ptp(steps) <= _UNEVEN * mean:
        return mean, ()
    return mean, (
        f"The time between frames varies from {steps.min():.4g} to {steps.max():.4g} s. Its mean is kept.",
    )


def attributes(parent: Element, path: str) -> dict[str, str]:
    """Those of the first element at `path`, if there is one."""
    return next((dict(it.attrib) for it in parent.iterfind(path)), {})
