"""The frames that are to be merged, each with its maps and its PSF, checked before any work."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from tvrestore.errors import InputError
from tvrestore.files.orientation import upright
from tvrestore.image.frames import frames_of, named
from tvrestore.image.layout import Image, Layout, with_channel_axis
from tvrestore.image.picture import Picture
from tvrestore.methods.method import Feature
from tvrestore.methods.options import channel_options
from tvrestore.options import Options
from tvrestore.physics.psf.kernel import UnknownPsf
from tvrestore.physics.psf.specs import Request
from tvrestore.pipeline import psfs
from tvrestore.pipeline.cubes import RGB_CUBE, is_rgb_cube
from tvrestore.pipeline.maps import for_each_frame
from tvrestore.pipeline.prepare import Capture, captured

QUARTER_TURNS = (1, 6, 8, 3)  # as EXIF numbers them


@dataclass(frozen=True)
class Inputs:
    captures: list[Capture]
    shared: list[Request] | None
    """The PSF of all frames and of their mean. None if each frame has its own."""
    is_sky: bool
    """Whether the file or the user says that these are stars, of which no frame shows more than another."""

    @classmethod
    def of(
        cls,
        image: Image | Sequence[Image],
        requests: list[Request],
        mask: Any,
        variance: Any,
        options: Options,
    ) -> Self:
        for method in (specified.method for specified in channel_options(options)):
            if method and Feature.VARIANCE not in method.supports:
                raise InputError(
                    f"{method.name} cannot use `frames=merge`, whose noise differs from pixel to pixel. "
                    "Choose another `method`."
                )
        masks, variances = (for_each_frame(it, image, options) for it in (mask, variance))
        if isinstance(image, list | tuple) and image:
            first = named(image[0], options.channel_axis)
            image = [turned_as(first, named(it, options.channel_axis)) for it in image]
        pictures = frames_of(image, options.channel_axis, options.volume)
        is_rgb = options.channel_axis is None and is_rgb_cube(pictures[0], requests, options)
        pictures = [with_channel_axis(it, 0) for it in pictures] if is_rgb else pictures
        each, shared = _psfs(pictures, requests, options.volume)
        plain = replace(options, channel_axis=None, frames="apart")
        captures = [captured(*it, plain) for it in zip(pictures, each, masks, variances, strict=False)]
        captures[0] = replace(captures[0], notes=(*captures[0].notes, *[RGB_CUBE] * is_rgb))
        has_stars = "points" in options.method or any(map(_is_points, requests))
        return cls(captures, shared, captures[0].is_sky or has_stars)


def turned_as(first: Picture, other: Picture) -> Picture:
    """A camera that points up or down may tag a frame as turned, though the sensor's rows are the same."""
    for turned in (upright(other, it) for it in QUARTER_TURNS):
        if (turned.shape, turned.metadata.mosaic) == (first.shape, first.metadata.mosaic):
            return turned
    return other


def _is_points(request: Request) -> bool:
    return isinstance(request, UnknownPsf) and request.family == "points"


def _psfs(
    pictures: Sequence[Picture], requests: list[Request], volume: bool
) -> tuple[list[list[Request]], list[Request] | None]:
    """Those of each frame, and those that they share. Stars tell the mean's PSF better than its parts do."""
    first, flat = pictures[0], Layout.of(pictures[0])
    is_mosaic, channels = psfs.is_mosaic(first, flat), 3 if flat.colour else len(flat.groups)
    is_each = len(requests) == len(pictures) != channels and not is_mosaic
    layout, _ = psfs.arrange(first, requests[:1] if is_each else requests, None, volume)
    is_plane = len(layout.space) == 2 and not is_mosaic
    if is_each and not is_plane:
        raise InputError("Volumes that are merged share their `psf`. Give one, or one for each channel.")
    if is_each:
        return [[it] for it in requests], None
    is_found = any(isinstance(it, UnknownPsf) and it.family not in ("points", "defocus") for it in requests)
    return [requests] * len(pictures), None if is_plane and is_found else requests
