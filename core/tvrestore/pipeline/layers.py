"""A result taken apart: the catalog of its points, and the picture without them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from tvrestore.arrays import Flags, Floats, Pixels, Window
from tvrestore.errors import InputError
from tvrestore.image.picture import Picture
from tvrestore.options import Options
from tvrestore.physics.points import Points
from tvrestore.pipeline.prepare import Capture, output_array, widened
from tvrestore.pipeline.region import Region, framed
from tvrestore.pipeline.result import Result
from tvrestore.solvers.driver import Iterate

if TYPE_CHECKING:
    from tvrestore.files.catalog import Catalog

SAME = 1.5  # pixels, within which points of channels that were restored apart are one
BRIGHTEST = 10  # sources that show whether the PSF is too narrow
WIDE = (
    "Most of the brightest sources are wider than the PSF, so many are not counted as points. If they are "
    "stars, the PSF is too narrow: try `psf=points`."
)


@dataclass(frozen=True)
class Wanted:
    catalog: bool = False
    starless: bool = False
    plane: tuple[int, ...] = ()
    core: Window = ()
    """For a part: where in the image it lies."""

    def __bool__(self) -> bool:
        return self.catalog or self.starless

    def of(self, options: Options, *, has_psf: bool) -> Options:
        """The options that give these layers."""
        if not self:
            return options
        name = "`catalog`" if self.catalog else "`starless`"
        if not has_psf:
            raise InputError(f"{name} needs a PSF to tell points by. Add `psf=points`, or another `psf`.")
        if other := set(options.method) - {"auto", "points"}:
            raise InputError(f"{name} needs `method=points`, since {min(other)} does not tell points apart.")
        return replace(options, method=("points",))


@dataclass(frozen=True)
class Layers:
    """Of one part."""

    where: Wanted
    points: Points
    starless: Pixels | None


def separated(
    wanted: Wanted, last: Iterate, kept: Window, stored: Callable[[Iterate], Pixels], channels: int
) -> Layers | None:
    """`stored` gives the pixels of the `kept` window. A point belongs to the part that keeps its pixel."""
    if not wanted:
        return None
    from tvrestore.methods.points.method import Layered

    if not isinstance(last, Layered):  # a flat part
        return Layers(wanted, Points.none(channels), stored(last) if wanted.starless else None)
    low, high = (np.array([getattr(span, end) for span in kept]) - 0.5 for end in ("start", "stop"))
    points, corner = last.points().within(low, high), [span.start for span in wanted.core]
    starless = stored(replace(last, image=last.picture() - last.stars())) if wanted.starless else None
    return Layers(wanted, replace(points, places=points.places - (low + 0.5) + corner), starless)


def joined(
    result: Result, wanted: Wanted, capture: Capture, channels: Sequence[Sequence[Layers]], budget: int
) -> Result:
    if not wanted:
        return result
    is_wide = np.concatenate([_are_brightest_wide(parts) for parts in channels])
    notes = [WIDE] * bool(2 * is_wide.sum() > len(is_wide))
    if wanted.starless:
        starless = output_array(None, framed(capture), budget)
        if starless.dtype != result.image.dtype:
            starless = widened(starless, result.image.dtype, budget)
        for at, parts in enumerate(channels):
            view, region = capture.channels[at].of(capture.layout.view(starless)), Region.of(capture, at)
            for part in parts:
                view[region.index(part.where.plane, part.where.core)] = part.starless
        result = replace(result, starless=starless)
    if wanted.catalog:
        result = replace(result, catalog=_catalog(capture, channels, notes))
    return replace(result, notes=(*result.notes, *notes))


def _are_brightest_wide(parts: Sequence[Layers]) -> Flags:
    points = Points.stacked([part.points for part in parts])
    return points.widths[np.argsort(points.fluxes.sum(axis=1))[-BRIGHTEST:]] > 0


def _catalog(capture: Capture, channels: Sequence[Sequence[Layers]], notes: list[str]) -> "Catalog":
    """Plane by plane, and brightest first. Places are those in the result, which may be a region."""
    planes = []
    for plane in sorted({part.where.plane for part in channels[0]}):
        each = []
        for channel, parts in zip(capture.channels, channels, strict=True):
            own = Points.stacked([part.points for part in parts if part.where.plane == plane])
            places = own.places if channel.corner is None else 2 * own.places + channel.corner
            each.append(replace(own, places=places)[own.is_star])
        points = _matched(each)
        planes.append(points[np.argsort(-np.nansum(points.fluxes, axis=1), kind="stable")])
    points = Points.stacked(planes)
    top, left = (capture.window[axis].start if capture.window else 0 for axis in capture.layout.space)
    columns: dict[str, Pixels] = {"x": points.places[:, 1] - left, "y": points.places[:, 0] - top}
    for at, pair in enumerate(zip(points.fluxes.T, points.errors.T, strict=True), 1):
        end = f"_{at}" * (points.fluxes.shape[1] > 1)
        columns[f"flux{end}"], columns[f"flux_error{end}"] = (capture.scale.target * it for it in pair)
    columns |= _sky_columns(capture.picture, points, notes)
    columns["width"] = points.widths
    columns["saturated"] = points.is_saturated.astype(np.int16)
    columns["sharpness"], columns["chi"] = points.sharpness, points.misfits
    if planes[1:]:
        columns["plane"] = np.repeat(np.arange(len(planes)), [len(it.places) for it in planes])
    catalog = np.empty(len(points.places), [(name, values.dtype) for name, values in columns.items()])
    for name, values in columns.items():
        catalog[name] = values
    return catalog


def _matched(channels: Sequence[Points]) -> Points:
    """One row for each place. A channel in which it was not found has NaN."""
    from scipy.spatial import KDTree

    joint = channels[0]
    for own in channels[1:]:
        distances, nearest = KDTree(joint.places).query(own.places, distance_upper_bound=SAME)
        is_new = np.isinf(distances)
        if len(joint.places) and len(own.places):
            is_new |= KDTree(own.places).query(joint.places[nearest * ~is_new])[1] != np.arange(len(is_new))
        rows = np.where(is_new, len(joint.places) + np.cumsum(is_new) - 1, nearest)
        blank = np.full((is_new.sum(), joint.fluxes.shape[1]), np.nan)
        joint = Points.stacked([joint, replace(own[is_new], fluxes=blank, errors=blank)])
        added = np.full((2, len(joint.places), own.fluxes.shape[1]), np.nan)
        added[:, rows] = own.fluxes, own.errors
        joint.is_saturated[rows] |= own.is_saturated
        joint = replace(joint, fluxes=np.c_[joint.fluxes, added[0]], errors=np.c_[joint.errors, added[1]])
    return joint


def _sky_columns(picture: Picture, points: Points, notes: list[str]) -> dict[str, Floats]:
    if not picture.metadata.fits_header:
        return {}
    from tvrestore.files.formats.fits_wcs import on_sky

    try:
        found = on_sky(picture.metadata, points.places[:, 1], points.places[:, 0])
    except ValueError:
        notes.append("The header's WCS could not be used, so the catalog has no sky coordinates.")
        return {}
    return {} if found is None else dict(zip(("ra", "dec"), found, strict=True))
