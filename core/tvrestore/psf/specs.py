"""From a PSF as users give it (a spec, a file or an array) to a checked kernel, or a request to find one."""

import math
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from tvrestore.arrays import Floats, Shape
from tvrestore.errors import InputError
from tvrestore.files import Picture, read_psf
from tvrestore.operators import kernels
from tvrestore.quantities import parse_count, parse_number, parse_positive

PsfLike = str | os.PathLike[str] | Picture | ArrayLike

FORMS = {"gaussian": "SIGMA[,SIZE]", "disk": "RADIUS", "box": "SIZE", "motion": "LENGTH,DEGREES"}
ESTIMATED = ("auto", "motion", "gaussian", "disk")
WIDEST = {2: 2049, 3: 257}  # of a kernel made from a spec, by its number of axes
SMALL_KERNEL = 33  # a kernel up to this wide suits any image, however small
OFF_CENTRE = 0.25  # of the kernel's width, between its centre of mass and its centre
BAND_PEAKS = 4.0  # between the sharpest and the widest PSF of one telescope's bands
RAISED = 0.2  # share of the light that lies in a level background


@dataclass(frozen=True)
class Psf:
    """A kernel that sums to 1 and is centred at `shape // 2`, with its spec if it has one."""

    kernel: Floats
    spec: str | None = None
    notes: tuple[str, ...] = ()
    per_channel: bool = False
    """Whether the first axis counts channels or bands, each with a 2-D kernel of its own."""

    @property
    def shape(self) -> Shape:
        """Of the kernel that any one channel is blurred with."""
        return self.kernel.shape[self.per_channel :]

    def for_channel(self, channel: int) -> Floats:
        return self.kernel[channel] / self.kernel[channel].sum() if self.per_channel else self.kernel

    def looks_like_bands(self) -> bool:
        """A volume's PSF peaks in focus. In a stack of PSFs, each slice is as bright and about as sharp."""
        sums, peaks = self.kernel.sum(axis=(-2, -1)), self.kernel.max(axis=(-2, -1))
        return bool(sums.max() < 1.1 * sums.min() and peaks.max() < BAND_PEAKS * peaks.min())

    def check_fits(self, extent: Shape) -> None:
        """A PSF may be as large as the image, and no more than twice that."""
        extent = extent[-len(self.shape) :]
        if any(k > max(2 * n + 1, SMALL_KERNEL) for k, n in zip(self.shape, extent, strict=True)):
            raise InputError(
                f"The PSF ({_size(self.kernel.shape)}) is over twice the size of the image "
                f"({_size(extent)}). Its sizes are in pixels: check them, or crop the PSF."
            )


@dataclass(frozen=True)
class UnknownPsf:
    """A request to estimate the kernel: free-form (`auto`) or within a family."""

    family: str
    size: int | None = None


def resolve_psf(psf: PsfLike | Psf | UnknownPsf, *, volume: bool = False) -> Psf | UnknownPsf:
    """With `volume`, `gaussian` and `box` specs blur along Z too."""
    if isinstance(psf, Psf | UnknownPsf):
        return psf
    if isinstance(psf, str):
        name, colon, numbers = psf.strip().lower().partition(":")
        if not colon and name in ESTIMATED:
            return UnknownPsf(name)
        if name == "auto":
            return UnknownPsf(name, parse_count(numbers, "The SIZE of `psf=auto:SIZE`", 3))
        if name in FORMS and (colon or not Path(psf).is_file()):
            return Psf(_parametric(name, numbers.split(","), 3 if volume else 2), psf.strip())
        if not os.path.lexists(psf):
            forms = ", ".join(f"{family}:{form}" for family, form in FORMS.items())
            raise InputError(f"`psf={psf!r}` is neither a file nor one of {forms}.")
    if isinstance(psf, str | os.PathLike):
        return _measured(read_psf(Path(psf)), f"The PSF in {os.fspath(psf)}")
    return _measured(psf, "The PSF")


def _parametric(name: str, numbers: list[str], ndim: int) -> Floats:
    form = f"`psf={name}:{FORMS[name]}`"
    counts = {"gaussian": (1, 2), "motion": (2,)}.get(name, (1,))
    if len(numbers) not in counts or not numbers[0].strip():
        raise InputError(f"Write this PSF as {form}.")
    first = parse_positive(numbers[0], form)
    size = parse_count(numbers[1], f"The SIZE of {form}") if name == "gaussian" and numbers[1:] else None
    width = size or first * {"gaussian": 2 * kernels.GAUSSIAN_REACH, "disk": 2}.get(name, 1)
    if max(width, first) > WIDEST[ndim]:
        raise InputError(
            f"{form}: {max(width, first):.4g} pixels is absurdly wide; the most is {WIDEST[ndim]}."
        )
    if name == "gaussian":
        return kernels.gaussian(first, size, ndim)
    if name == "box":
        return kernels.box(parse_count(first, form), ndim)
    return kernels.disk(first) if name == "disk" else kernels.motion(first, parse_number(numbers[1], form))


def _measured(values: Picture | ArrayLike, what: str) -> Psf:
    try:
        given = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{what} is not an array of numbers: {error}") from error
    if given.dtype.kind not in "buif" or given.ndim not in (2, 3) or not given.size:
        raise InputError(
            f"{what} must be a 2-D or 3-D array of real numbers, not {given.shape} {given.dtype}."
        )
    kernel = (given[0] if given.ndim == 3 and len(given) == 1 else given).astype(np.float64)
    if not np.isfinite(kernel).all():
        raise InputError(f"{what} has values that are not finite. Replace NaN and infinity with 0.")
    kernel /= np.abs(kernel).max() or 1.0
    if kernel.sum() <= 1e-6 * np.abs(kernel).sum():
        raise InputError(f"{what} is empty: its values must add up to more than zero.")
    kernel /= kernel.sum()
    return Psf(kernel, None, tuple(f"{what} {doubt}" for doubt in _doubts(kernel)))


def _doubts(kernel: Floats) -> list[str]:
    """What looks wrong about a measured kernel."""
    doubts = []
    rim = np.ones(kernel.shape[-2:], dtype=bool)
    rim[1:-1, 1:-1] = False
    background = max(float(np.median(kernel[..., rim])), 0.0)
    peaked = kernel.max() > 4 * background and min(kernel.shape[-2:]) >= 7
    if peaked and background * kernel.size > RAISED and np.quantile(kernel[..., rim], 0.1) > 0.5 * background:
        share = min(background * kernel.size, 1)
        doubts.append(f"lies on a raised background that holds {share:.0%} of its light. Subtract it first.")
    light = np.maximum(kernel - background, 0) if peaked else np.abs(kernel)
    offsets = [
        float((np.moveaxis(light, axis, -1) * (np.arange(n) - n // 2)).sum() / light.sum())
        for axis, n in enumerate(kernel.shape)
    ]
    if peaked and kernel.argmax() == 0 and kernel[tuple(n // 2 for n in kernel.shape)] < kernel.max() / 10:
        offsets = [-(n // 2) for n in kernel.shape]  # laid out for an FFT: the four corners balance
    if any(abs(offset) > max(OFF_CENTRE * n, 1.5) for offset, n in zip(offsets, kernel.shape, strict=True)):
        doubts.append(
            f"is {math.hypot(*offsets):.0f} pixels off centre, which shifts the result. "
            "Its centre belongs at index shape // 2."
        )
    return doubts


def _size(shape: Shape) -> str:
    return " x ".join(map(str, shape))
