"""Checks on what comes with an image: its mask, reference and voxel size, and the array for its result."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tvrestore.arrays import Pixels
from tvrestore.errors import InputError
from tvrestore.execution.paging import release, scratch
from tvrestore.files import Picture
from tvrestore.files.reading import RESIDENT_SHARE
from tvrestore.image.layout import Image, Layout, pixels_of
from tvrestore.image.scale import Scale
from tvrestore.psf.specs import Psf, UnknownPsf
from tvrestore.quantities import parse_positive
from tvrestore.restoration.options import Options


def arrange(
    image: Image, psf: Psf | UnknownPsf | None, channel_axis: int | None, volume: bool
) -> tuple[Layout, Psf | UnknownPsf | None]:
    """A 3-D PSF makes a stack a volume, unless it is plainly one PSF for each channel or band."""
    if volume or not isinstance(psf, Psf) or psf.kernel.ndim == 2:
        return Layout.of(image, channel_axis, volume=volume), psf
    flat = Layout.of(image, channel_axis)
    others = [axis for axis in range(len(flat.shape)) if axis not in flat.space]
    if len(others) == 1 and flat.shape[others[0]] == len(psf.kernel) and not flat.alpha:
        lit = bool((psf.kernel.sum(axis=(1, 2)) > 0).all())
        if lit and (flat.channel is not None or psf.looks_like_bands()):
            note = "The PSF was taken as one for each channel or band. For a Z stack, say `volume`."
            layout = replace(flat, channel=others[0], colour=False)
            return layout, replace(psf, per_channel=True, notes=(*psf.notes, note))
    return Layout.of(image, channel_axis, volume=True), psf


def check_work(options: Options, layout: Layout, psf: Psf | UnknownPsf | None) -> None:
    options.check_channels(len(layout.groups))
    if len(layout.space) == 3:
        options.check_volume()
        if isinstance(psf, UnknownPsf):
            raise InputError(
                "A blur can be estimated only for planes. Give a volume its PSF, or drop `volume`."
            )
    if isinstance(psf, Psf):
        psf.check_fits(layout.extent)


def mask_view(mask: Image, layout: Layout) -> Pixels:
    """The mask as `layout.view` sees the image. One plane serves for every plane and channel."""
    flags = pixels_of(mask, "the mask")
    if flags.shape == layout.shape:
        view = layout.view(flags)
        # A colour mask marks a pixel in any colour.
        is_painted = isinstance(mask, Picture) and mask.colour
        return (
            np.broadcast_to(view.any(axis=-len(layout.space) - 1, keepdims=True), view.shape)
            if is_painted
            else view
        )
    if isinstance(mask, Picture) and "S" in mask.axes:
        flags = np.asarray(flags[..., : flags.shape[-1] - mask.alpha].any(axis=-1))
    shape = layout.view(np.broadcast_to(False, layout.shape)).shape
    channel = len(shape) - len(layout.space) - 1
    if flags.shape == shape[:channel] + shape[channel + 1 :]:
        flags = np.expand_dims(flags, channel)
    elif flags.shape not in (layout.extent, layout.extent[-2:]):
        raise InputError(f"The mask's shape is {flags.shape}, but the image's is {layout.shape}.")
    return np.broadcast_to(flags, shape)


def reference_pixels(reference: Image, layout: Layout) -> Pixels:
    pixels = pixels_of(reference, "the reference")
    if pixels.shape != layout.shape:
        raise InputError(f"The reference's shape is {pixels.shape}, but the image's is {layout.shape}.")
    return pixels


def like(image: Image, pixels: Pixels) -> Image:
    """`pixels` with the axes of `image`."""
    return replace(image, pixels=pixels) if isinstance(image, Picture) else pixels


def steps(image: Image, spacing: Sequence[float] | None) -> tuple[float, ...] | None:
    """The voxel size in steps along X."""
    if spacing is None and isinstance(image, Picture):
        spacing = image.spacing
    if spacing is None:
        return None
    if len(spacing) != 3:
        raise InputError(f"spacing must be three lengths, (z, y, x), not {spacing}.")
    lengths = [parse_positive(length, "spacing") for length in spacing]
    return tuple(length / lengths[-1] for length in lengths)


def output_array(out: Pixels | None, pixels: Pixels, layout: Layout, scale: Scale, budget: int) -> Pixels:
    """The array for the result, with alpha already in it."""
    if out is None:
        small = pixels.size * scale.dtype.itemsize <= RESIDENT_SHARE * budget
        out = np.empty(pixels.shape, scale.dtype) if small else scratch(pixels.shape, scale.dtype)
    elif out.shape != pixels.shape or out.dtype != scale.dtype or not out.flags.writeable:
        raise InputError(f"out must be a writable {scale.dtype} array of shape {pixels.shape}.")
    elif np.may_share_memory(out, pixels):
        raise InputError("out cannot be the image itself, which is still read while the result is written.")
    alpha, kept = layout.alpha_of(pixels), layout.alpha_of(out)
    if alpha is not None and kept is not None:
        rows = max(2**20 * len(alpha) // alpha.size, 1)
        for top in range(0, len(alpha), rows):
            kept[top : top + rows] = scale.alpha(alpha[top : top + rows])
            release(pixels)
            release(out)
    return out
