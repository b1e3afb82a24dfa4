"""From what was given as `psf` to one kernel for each channel, on the image's own grid."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tvrestore.arrays import Floats
from tvrestore.errors import InputError
from tvrestore.files import read
from tvrestore.image.layout import Image, Layout
from tvrestore.image.picture import Optics, Picture
from tvrestore.options import parse_voxel
from tvrestore.physics.psf.kernel import Grid, Psf, UnknownPsf
from tvrestore.physics.psf.optics import Microscope
from tvrestore.physics.psf.resampling import on_grid
from tvrestore.physics.psf.specs import Request
from tvrestore.pipeline.psf_requests import PsfLike, resolve_psfs
from tvrestore.quantities import Numbers

Psfs = PsfLike | Sequence[PsfLike]


def requested(psf: Psfs | None, *, volume: bool = False, psf_spacing: Numbers | None = None) -> list[Request]:
    """The part that needs no image. Every file is read here."""
    requests, voxel = resolve_psfs(psf, volume=volume), parse_voxel(psf_spacing, "`psf_spacing`")
    requests = [
        _distilled(each.file) if isinstance(each, UnknownPsf) and each.file else each for each in requests
    ]
    if voxel is None:
        return requests
    if not any(isinstance(each, Psf) and each.spec is None for each in requests):
        raise InputError("`psf_spacing` is the voxel size of a PSF's file or array, and there is none.")
    return [
        replace(each, grid=Grid(voxel)) if isinstance(each, Psf) and not each.spec else each
        for each in requests
    ]


def _distilled(path: Path) -> Psf:
    from tvrestore.estimate.points import psf_from_points

    picture = read(path)
    is_stack = any(axis in "ZQ" and n > 1 for axis, n in zip(picture.axes, picture.shape, strict=True))
    layout = Layout.of(picture, volume=is_stack)
    if len(layout.groups) > 1:
        raise InputError(
            f"{path}: has {len(layout.groups)} channels, and each has its own PSF. Save them apart."
        )
    values = layout.view(picture.pixels)[next(layout.planes())].mean(axis=0, dtype=np.float64)
    psf, metadata = psf_from_points(values, np.isfinite(values), str(path)), picture.metadata
    return replace(psf, grid=Grid(metadata.voxel, metadata.arcseconds), variation=None, error=None)


def arrange(
    image: Image, requests: list[Request], channel_axis: int | None, volume: bool
) -> tuple[Layout, list[Request]]:
    """A 3-D PSF makes a stack a volume, unless it is plainly one PSF for each channel or band."""
    flat = Layout.of(image, channel_axis)
    others = [axis for axis in range(len(flat.shape)) if axis not in flat.space]
    psf = requests[0] if len(requests) == 1 else None
    colours = 4 if is_mosaic(image, flat) else 0
    if isinstance(psf, Psf) and psf.kernel.ndim == 3 and not volume:
        sums, axis = psf.kernel.sum(axis=(1, 2)), others[0] if len(others) == 1 else flat.channel
        count = colours if axis is None else flat.shape[axis] - flat.alpha
        is_plain = psf.of_channels or len(others) <= 1
        if (
            count == len(sums)
            and (sums > 0).all()
            and is_plain
            and (axis == flat.channel or psf.looks_like_bands())
        ):
            notes = (
                *psf.notes,
                "The PSF was taken as one for each channel or band. For a Z stack, say `volume`.",
            )
            bands: list[Request] = [
                replace(psf, kernel=band / light, notes=notes).trimmed()
                for band, light in zip(psf.kernel, sums, strict=True)
            ]
            return replace(flat, channel=axis, colour=False), bands
    letters = image.axes if isinstance(image, Picture) and channel_axis is None else "Z" * len(flat.shape)
    has_depth = any(letters[at] in "ZQ" and at != flat.channel and flat.shape[at] > 1 for at in others)
    is_stack = isinstance(image, Picture) and len(image.metadata.voxel or ()) == 3
    volume = volume or any(
        each.kernel.ndim == 3
        if isinstance(each, Psf)
        else has_depth and (isinstance(each, Microscope) or (each.family == "points" and is_stack))
        for each in requests
    )
    layout = Layout.of(image, channel_axis, volume=volume)
    layout = replace(layout, colour=False) if requests[1:] else layout
    if len(requests) not in (0, 1, colours, len(layout.groups)):
        raise InputError(
            f"`psf` was given {len(requests)} times, but the image has {len(layout.groups)} channel(s). "
            "Give one for all, or one for each."
        )
    return layout, requests


def is_mosaic(image: Image, layout: Layout) -> bool:
    is_plane = len(layout.groups) == 1 and not layout.colour and len(layout.space) == 2
    return isinstance(image, Picture) and bool(image.metadata.mosaic) and is_plane and min(layout.extent) > 1


def with_depth(voxel: tuple[float, ...] | None, image: Image) -> tuple[float, ...] | None:
    """A size that is given for Y and X leaves the file's step along Z as it is."""
    stated = image.metadata.voxel if isinstance(image, Picture) else None
    return (stated or ())[: -len(voxel)] + voxel if voxel else None


def grids(image: Image, layout: Layout, voxel: tuple[float, ...] | None) -> list[Grid]:
    """For each group of channels."""
    metadata = (image if isinstance(image, Picture) else Picture(np.empty((1, 1)))).metadata
    optics = metadata.optics if len(metadata.optics) == len(layout.groups) else metadata.optics[:1]
    return [
        Grid(
            with_depth(voxel, image) or metadata.voxel,
            metadata.arcseconds,
            None,
            layout.extent,
            optics[at % len(optics)] if optics else Optics(),
            metadata.side_view,
        )
        for at in range(len(layout.groups))
    ]


def fitted_to(request: Request, grid: Grid, layout: Layout) -> Psf | UnknownPsf:
    if isinstance(request, UnknownPsf):
        if len(layout.space) == 3 and request.family != "points":
            raise InputError(
                "A blur can be estimated only for planes. Give a volume its PSF, or drop `volume`."
            )
        return request
    if isinstance(request, Microscope):
        return request.psf(grid, volume=len(layout.space) == 3)
    psf = on_grid(request, grid)
    psf.check_fits(layout.extent)
    return psf


def stacked(kernels: Sequence[Floats]) -> Floats:
    """One kernel if all are the same, and otherwise a stack of them with their centres aligned."""
    if all(np.array_equal(kernel, kernels[0]) for kernel in kernels):
        return kernels[0]
    kernels = [
        kernel.reshape((1,) * (max(k.ndim for k in kernels) - kernel.ndim) + kernel.shape)
        for kernel in kernels
    ]
    sides = np.max([kernel.shape for kernel in kernels], axis=0)
    return np.array(
        [
            np.pad(
                kernel,
                [
                    (n // 2 - k // 2, n - k - n // 2 + k // 2)
                    for n, k in zip(sides, kernel.shape, strict=True)
                ],
            )
            for kernel in kernels
        ]
    )
