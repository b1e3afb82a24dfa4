"""An image and all that comes with it, checked and cut into the channels that are restored apart."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from tvrestore.arrays import Floats, Pixels, Shape, Window, within
from tvrestore.errors import InputError
from tvrestore.execution.paging import blocks, release, scratch
from tvrestore.files.reading import RESIDENT_SHARE
from tvrestore.image.layout import Image, Layout, ambiguities, pixels_of
from tvrestore.image.picture import Picture
from tvrestore.image.region import window_of
from tvrestore.image.scale import Scale
from tvrestore.image.source import Source
from tvrestore.operators.bayer import CORNERS
from tvrestore.options import Options
from tvrestore.physics.operator import Variation
from tvrestore.physics.psf.kernel import Grid, Psf, UnknownPsf
from tvrestore.physics.psf.resampling import resampled
from tvrestore.physics.psf.specs import Request
from tvrestore.pipeline import psfs
from tvrestore.pipeline.cubes import RGB_CUBE, is_rgb_cube
from tvrestore.pipeline.maps import VarianceLike, VarianceMap, beside


@dataclass(frozen=True)
class Channel:
    """Three colours, one channel of a stack, or one colour of a mosaic."""

    source: Source
    psf: Psf | UnknownPsf | None
    grid: Grid
    group: slice
    corner: tuple[int, int] | None = None
    """Of a mosaic: where this colour lies in each 2 x 2 pixels."""
    given: Floats | None = None

    def kernel_on_image(self) -> Floats | None:
        """The PSF on the image's own pixels, which are twice as dense as those of a mosaic's colour."""
        if self.given is not None or not isinstance(self.psf, Psf):
            return self.given
        kernel = self.psf.kernel
        return resampled(kernel, (0.5, 0.5), larger_pixels=False) if self.corner else kernel

    def of(self, view: Pixels) -> Pixels:
        """This channel of any array as `Layout.view` sees it."""
        return picked(view, self.group, self.corner, len(self.source.extent))


@dataclass(frozen=True)
class Capture:
    picture: Picture
    layout: Layout
    scale: Scale
    channels: list[Channel]
    steps: tuple[float, ...] | None
    """Of a volume: the voxel's size, in steps along X."""
    notes: tuple[str, ...]
    window: Window | None = None
    """The part that is to be restored, on every axis of the image. None for all of it."""
    whole: Source | None = None
    """Of a mosaic: all four colours, in their places."""
    variation: Variation | None = None
    """Of a mosaic: how its PSF changes over those."""
    data_range: float | None = None
    channel_axis: int | None = None
    """These two are as the user or the file gave them, for scoring."""

    @property
    def is_sky(self) -> bool:
        """Whether the file says that it is a picture of the sky, as FITS does."""
        return bool(self.picture.metadata.fits_header)


def captured(
    image: Image,
    requests: list[Request],
    mask: Image | None,
    variance: VarianceLike | None,
    options: Options,
    scale: Scale | None = None,
) -> Capture:
    """From what the user gave. `scale` is for pixels that stand for others, as the mean of frames does."""
    pixels, voxel, axis = pixels_of(image), options.spacing, options.channel_axis
    is_rgb = axis is None and is_rgb_cube(image, requests, options)
    axis = 0 if is_rgb else axis
    layout, requests = psfs.arrange(image, requests, axis, options.volume)
    full = options.data_range or (image.full_scale if isinstance(image, Picture) else None)
    capture = prepare(
        image,
        requests,
        layout,
        scale or Scale.of(pixels, full, options.dtype, options.rescale),
        mask=mask,
        variance=None if variance is None else VarianceMap.of(variance).against(pixels),
        voxel=voxel,
    )
    return replace(
        capture,
        notes=(*capture.notes, *(ambiguities(image) if axis is None else ()), *[RGB_CUBE] * is_rgb),
        window=window_of(image, options.region, axis) if options.region else None,
        data_range=full,
        channel_axis=axis,
    )


def prepare(
    image: Image,
    requests: list[Request],
    layout: Layout,
    scale: Scale,
    *,
    mask: Image | None,
    variance: VarianceMap | None,
    voxel: tuple[float, ...] | None,
) -> Capture:
    picture = image if isinstance(image, Picture) else Picture(pixels_of(image))
    maps = {
        "mask": None if mask is None else beside(mask, layout, "mask", np.any),
        "missing": None if picture.missing is None else layout.view(picture.missing),
        "variance": None if variance is None else beside(variance.image, layout, "variance map", np.mean),
        "opacity": _opacity(picture.pixels, layout),
    }

    def source(group: slice, corner: tuple[int, int] | None) -> Source:
        pixels = picked(layout.view(picture.pixels), group, corner, count)
        views: dict[str, Any] = {
            key: None if view is None else picked(view, group, corner, count) for key, view in maps.items()
        }
        return Source(
            pixels,
            scale.source,
            pixels.shape[-count:],
            no_data=picture.metadata.no_data,
            variance_power=variance.power if variance else 1.0,
            saturation=picture.metadata.saturation,
            **views,
        )

    is_mosaic, count, channels = psfs.is_mosaic(picture, layout), len(layout.space), []
    groups = zip(layout.groups, psfs.grids(image, layout, voxel), strict=True)
    for at, ((group, grid), corner) in enumerate(itertools.product(groups, CORNERS if is_mosaic else [None])):
        psf = psfs.fitted_to(requests[at % len(requests)], grid, layout) if requests else None
        given = psf.kernel if isinstance(psf, Psf) else None
        if is_mosaic and isinstance(psf, Psf):
            psf = replace(psf, kernel=resampled(psf.kernel, (2, 2), larger_pixels=False))
        channels.append(Channel(source(group, corner), psf, grid, group, corner, given))
    voxel = psfs.with_depth(voxel, picture)
    lengths = voxel if voxel and len(voxel) == 3 else picture.spacing
    steps = tuple(length / lengths[-1] for length in lengths) if lengths and count == 3 else None
    mosaic = ["The image is a Bayer mosaic, and so is the result."] * is_mosaic
    notes = (*scale.notes, *mosaic, *(variance.notes if variance else ()))
    whole = source(layout.groups[0], None) if is_mosaic else None
    return Capture(picture, layout, scale, channels, steps, notes, whole=whole)


def reference_pixels(reference: Image, layout: Layout) -> Pixels:
    pixels = pixels_of(reference, "the reference")
    if pixels.shape != layout.shape:
        raise InputError(f"The reference's shape is {pixels.shape}, but the image's is {layout.shape}.")
    return pixels


def zeros(shape: Shape, dtype: DTypeLike, budget: int) -> Pixels:
    """On disk, if they would take much of the budget."""
    is_small = math.prod(shape) * np.dtype(dtype).itemsize <= RESIDENT_SHARE * budget
    return np.zeros(shape, dtype) if is_small else scratch(shape, dtype)


def widened(pixels: Pixels, dtype: DTypeLike, budget: int) -> Pixels:
    """The same numbers in another type, without holding a large image in memory."""
    wider, step = zeros(pixels.shape, dtype, budget), max(2**22 * len(pixels) // pixels.size, 1)
    for start in range(0, len(pixels), step):
        wider[start : start + step] = pixels[start : start + step]
        release(pixels)
        release(wider)
    return wider


def output_array(out: Pixels | None, capture: Capture, budget: int) -> Pixels:
    """The array for the result, with alpha already in it."""
    pixels, layout, scale = capture.picture.pixels, capture.layout, capture.scale
    if out is None:
        out = zeros(pixels.shape, scale.dtype, budget)
    elif out.shape != pixels.shape or out.dtype != scale.dtype or not out.flags.writeable:
        raise InputError(f"out must be a writable {scale.dtype} array of shape {pixels.shape}.")
    elif isinstance(pixels, np.ndarray) and np.may_share_memory(out, pixels):
        raise InputError("out cannot be the image itself, which is still read while the result is written.")
    alpha, kept = layout.alpha_of(pixels), layout.alpha_of(out)
    if alpha is not None and kept is not None:
        rows = max(2**20 * len(alpha) // alpha.size, 1)
        for top in range(0, len(alpha), rows):
            kept[top : top + rows] = scale.alpha(alpha[top : top + rows])
            release(pixels)
            release(out)
    return out


def picked(view: Pixels, group: slice, corner: tuple[int, int] | None, axes: int) -> Pixels:
    sites = tuple(slice(at, None, 2) for at in corner or ())
    return within(view, (group, *[slice(None)] * (axes - len(sites)), *sites))


def _opacity(pixels: Pixels, layout: Layout) -> Pixels | None:
    """Alpha beside each channel. Where all of it is zero, it was never filled in and says nothing."""
    if not layout.alpha or layout.channel is None:
        return None
    alpha = np.moveaxis(pixels, layout.channel, 0)[-1:]
    if not any(block.any() for block in blocks(alpha)):
        return None
    return layout.view(np.broadcast_to(np.moveaxis(alpha, 0, layout.channel), layout.shape))
