"""The frames that are to be merged, each with its maps and its PSF, checked before any work."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from tvrestore.assess.wishes import Wish, wishes
from tvrestore.errors import InputError
from tvrestore.image.frames import frames_of
from tvrestore.image.layout import Layout
from tvrestore.image.picture import Picture
from tvrestore.image.scale import Scale
from tvrestore.methods.method import Feature
from tvrestore.model.psf.kernel import UnknownPsf
from tvrestore.model.psf.specs import Request
from tvrestore.options import Options
from tvrestore.pipeline import psfs
from tvrestore.pipeline.maps import VarianceMap, for_each_frame
from tvrestore.pipeline.merging.frame import Frame, Overview, View, placed
from tvrestore.pipeline.prepare import Capture, prepare


@dataclass(frozen=True)
class Burst:
    captures: list[Capture]
    options: Options
    has_own_psfs: bool
    """Otherwise all have the PSF that was given, or that of their mean is found afterwards."""

    @classmethod
    def of(cls, given: Mapping[str, Any], options: Options) -> Self:
        for wish in wishes(options):
            if wish.method and Feature.VARIANCE not in wish.method.supports:
                raise InputError(
                    f"{wish.method.name} cannot use `frames=merge`, whose noise differs from pixel to pixel. "
                    "Choose another `method`."
                )
        pictures = frames_of(given["image"], options.channel_axis, options.volume)
        first, voxel = pictures[0], options.spacing
        scale = Scale.of(first.pixels, options.data_range or first.full_scale, options.dtype, options.rescale)
        layout, requests, has_own_psfs = _requests(first, len(pictures), given["psf"], options)
        masks, variances = (for_each_frame(given[it], given["image"], options) for it in ("mask", "variance"))
        captures = [
            prepare(
                picture,
                own,
                layout,
                scale,
                mask=mask,
                variance=None if variance is None else VarianceMap.of(variance),
                voxel=voxel,
                any_unit=bool(voxel) and options.psf_spacing is None,
            )
            for picture, own, mask, variance in zip(pictures, requests, masks, variances, strict=False)
        ]
        return cls(captures, options, has_own_psfs)

    def measured(self, budget: int, notes: list[str]) -> Iterator[Frame | None]:
        """None for one that is left out. All have the first one's kind of noise, each at its own level."""
        capture, plain = self.captures[0], Options(light=self.options.light)
        wished = [
            Wish(None, it.model, it.noise, None, {}) for it in wishes(self.options, len(capture.channels))
        ]
        notes += capture.notes
        first = Frame.of(capture, wished, plain, notes, self.has_own_psfs)
        overview = Overview.of(first, capture.picture.metadata.fits_header, budget)
        wished = [
            replace(it, model=type(view.sensor.noise)) for it, view in zip(wished, first.views, strict=True)
        ]
        yield first
        for each in self.captures[1:]:
            try:
                frame = Frame.of(each, wished, plain, [], self.has_own_psfs)
            except InputError:  # it is blank, or has no points to give its PSF
                yield None
            else:
                moved = placed(frame, Overview.of(frame, each.picture.metadata.fits_header, budget), overview)
                yield moved if moved and all(map(_is_explained, moved.views, first.views)) else None


def _requests(
    first: Picture, count: int, psf: psfs.Psfs | None, options: Options
) -> tuple[Layout, list[list[Request]], bool]:
    """The PSFs of each frame, and whether they differ. Those of volumes and of mosaics do not."""
    requests = psfs.requested(psf, volume=options.volume, psf_spacing=options.psf_spacing)
    flat = Layout.of(first)
    channels = 3 if flat.colour else len(flat.groups)
    is_each = len(requests) == count != channels and not psfs.is_mosaic(first, flat)
    layout, shared = psfs.arrange(first, requests[:1] if is_each else requests, None, options.volume)
    is_plane = len(layout.space) == 2 and not psfs.is_mosaic(first, layout)
    if is_each and not is_plane:
        raise InputError("Volumes that are merged share their `psf`. Give one, or one for each channel.")
    if is_each:
        return layout, [[it] for it in requests], True
    return layout, [shared] * count, is_plane and any(isinstance(it, UnknownPsf) for it in shared)


def _is_explained(view: View, first: View) -> bool:
    """A frame whose blur could not be found is not taken for sharp, if it is softer than a blurred one."""
    return bool(view.psf or not first.psf or view.detail >= first.detail)
