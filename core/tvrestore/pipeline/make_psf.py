"""`make_psf`: any PSF that `restore` takes, as an array."""

from dataclasses import replace

import numpy as np

from tvrestore.arrays import Floats
from tvrestore.errors import InputError
from tvrestore.execution.threads import all_cores, one_blas_thread, using
from tvrestore.image.layout import Image, pixels_of
from tvrestore.image.picture import Picture
from tvrestore.image.scale import Scale
from tvrestore.image.source import Source
from tvrestore.options import Options, parse_voxel
from tvrestore.physics.psf.kernel import Grid, Psf, UnknownPsf
from tvrestore.physics.psf.optics import Microscope
from tvrestore.physics.psf.resampling import on_grid
from tvrestore.pipeline import psfs
from tvrestore.pipeline.finding import from_points
from tvrestore.pipeline.plan import planned
from tvrestore.pipeline.prepare import picked, prepare
from tvrestore.pipeline.psf_requests import PsfLike
from tvrestore.quantities import Numbers, parse_count


def make_psf(
    spec: PsfLike,
    *,
    spacing: Numbers | None = None,
    like: Image | None = None,
    channel: int = 0,
    psf_spacing: Numbers | None = None,
    volume: bool = False,
) -> Floats:
    """The kernel that `restore` would use for `spec`. It sums to 1, and is centred at `shape // 2`.

    Args:
        spec: Such as "widefield:na=1.4,nm=520,immersion=1.515", "moffat:3.5" or "points:beads.tif".
        spacing: The voxel in micrometres. With (z, y, x) a microscope's PSF has three axes.
        like: An image, which gives the voxel and the optics. "points" and "auto" are measured in it.
        channel: Which channel of `like`, from 0.
        psf_spacing: The voxel of a PSF's file or array, if that does not say.
        volume: Give `gaussian` and `box` three axes.
    """
    return described_psf(spec, spacing, like, channel, psf_spacing, volume).kernel


def described_psf(
    spec: PsfLike,
    spacing: Numbers | None,
    like: Image | None,
    channel: int | str,
    psf_spacing: Numbers | None,
    volume: bool,
    jobs: int | None = None,
) -> Psf:
    """With its grid and its notes."""
    request, *others = psfs.requested(spec, volume=volume, psf_spacing=psf_spacing)
    voxel, at = parse_voxel(spacing, "`spacing`"), parse_count(channel, "`channel`", 0)
    if others:
        raise InputError("Give one PSF at a time.")
    if like is None:
        if isinstance(request, UnknownPsf):
            raise InputError(f"`psf={request.family}` is measured in an image. Give it as `like`.")
        grid = Grid(voxel)
        psf = (
            request.psf(grid, volume=volume or len(voxel or ()) == 3)
            if isinstance(request, Microscope)
            else on_grid(request, grid)
        )
        return replace(psf, grid=grid) if voxel else psf
    layout, _ = psfs.arrange(like, [request], None, volume)
    if at >= len(layout.groups):
        raise InputError(
            f"`channel={at}`: the image has {len(layout.groups)} separate channel(s), counted from 0."
        )
    grid = psfs.grids(like, layout, voxel)[at]
    found = psfs.fitted_to(request, grid, layout)
    if isinstance(found, Psf):
        return replace(found, grid=grid)
    if found.family == "points":
        pixels = picked(layout.view(pixels_of(like)), layout.groups[at], None, len(layout.space))
        return replace(from_points(Source(pixels, 1.0, layout.extent), None), grid=grid)
    pixels = pixels_of(like)
    scale = Scale.of(pixels, like.full_scale if isinstance(like, Picture) else None, None, True)
    capture = prepare(like, [found], layout, scale, mask=None, variance=None, voxel=voxel)
    with one_blas_thread(), using(jobs or all_cores()):
        plan = planned(capture, Options(method=("adaptive",)))
    kernel, own = plan.channels[at].kernel_on_image(), plan.estimates[at].psf
    return Psf(np.ones((1, 1)) if kernel is None else kernel, own.spec if own else None, plan.notes, grid)
