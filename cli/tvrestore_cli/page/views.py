"""The pixels that the page carries: all of them if they fit, or else an overview and a few crops."""

import base64
import math
import zlib

import numpy as np

from tvrestore import Picture, Result
from tvrestore.arrays import Floats, Pixels, Window, within
from tvrestore_cli.comparison import SURVEYED, Comparison
from tvrestore_cli.page.wording import channel_names

CROPS = 3
OVERVIEW = 0.4  # of the room, when the crops have the rest
LEAST_SIDE = 32  # pixels; planes are passed over sooner than go under this
MOST_PLANES = 128
LONGEST_SIDE = 2**14  # of a canvas, in every browser
LEFT_OUT, LEVELS = -128, 127  # the residual goes in as signed bytes; viewer.js knows both numbers
_WIDENED = {"bool": "uint8", "float16": "float32", "int64": "float64", "uint64": "float64"}

View = dict[str, object]


def display(picture: Picture, pair: Comparison, result: Result) -> dict[str, object]:
    """How the viewer is to show them at first, and what it calls the steps along each axis."""
    metadata, is_sky = picture.metadata, bool(picture.metadata.fits_header)
    is_measured = (
        is_sky or metadata.mosaic or metadata.dng_tags or metadata.ome or metadata.imagej or metadata.optics
    )
    is_for_screen = picture.transfer or picture.colour or picture.dtype == np.uint8
    is_fraction = (
        picture.dtype.kind != "f" or np.nanmax(pair.fractions(pair.thinned(SURVEYED))[0], initial=0) < 2
    )
    voxel, channels = metadata.voxel or (), dict(zip(pair.letters, pair.planes, strict=True)).get("C", 0)
    return {
        "white": pair.scale.source if is_for_screen and is_fraction and not is_measured else None,
        "stretch": "asinh" if is_sky or result.method == "points" else "linear",
        "isUpward": is_sky,  # as DS9 shows a FITS file
        "depth": picture.spacing[0] / picture.spacing[2] if picture.spacing else 1,
        "channels": channel_names(picture, channels),
        "steps": {
            "Z": len(voxel) == 3 and [voxel[0], "\u00b5m"],
            "T": metadata.interval and [metadata.interval, "s"],
        },
    }


def views(pair: Comparison, room: int) -> list[View]:
    """`room` is in bytes, before they are packed."""
    each = 1 + pair.after.shape[-3] * (_type(pair.before).itemsize + _type(pair.after).itemsize)
    pixels, area = room // each, math.prod(pair.extent)
    is_drawable = max(pair.extent) <= LONGEST_SIDE
    if is_drawable and pixels >= area * math.prod(pair.planes):
        return [_view("The whole", pair, _planes(pair, pixels), pair.thinned(max(pair.extent)))]
    if pixels < LEAST_SIDE**2:
        return []
    planes = _planes(pair, min(MOST_PLANES, pixels // (4 * LEAST_SIDE) ** 2))
    pixels //= math.prod(len(range(it.start, it.stop, it.step)) for it in planes)
    if is_drawable and pixels >= area:
        return [_view("Some of the planes", pair, planes, pair.thinned(max(pair.extent)))]
    room_across = min(OVERVIEW * pixels, LONGEST_SIDE)
    step = math.ceil(max(math.sqrt(area / (OVERVIEW * pixels)), max(pair.extent) / room_across))
    overview = tuple(slice(0, length, step) for length in pair.extent)
    crops = pair.busiest(math.isqrt(int((1 - OVERVIEW) * pixels / CROPS)), CROPS)
    return [
        _view(f"Overview: one pixel in {step} each way", pair, planes, overview),
        *(_view(f"Full size: {pair.place(it)}", pair, planes, it) for it in crops),
    ]


def _planes(pair: Comparison, most: int) -> Window:
    """Evenly spaced along each axis. Time is thinned first, then depth, and channels last."""
    steps = np.ones(len(pair.planes), int)
    readiness = [{"C": 1, "Z": 4}.get(letter, 64) for letter in pair.letters]
    while math.prod(counts := -(-np.array(pair.planes, int) // steps)) > max(most, 1):
        at = np.argmax((counts - 1) * readiness)
        steps[at] = -(-pair.planes[at] // (counts[at] - 1))
    return tuple(slice(0, length, int(step)) for length, step in zip(pair.planes, steps, strict=True))


def _view(title: str, pair: Comparison, planes: Window, part: Window) -> View:
    before, after, residual = (
        np.asarray(within(it[planes], part)) for it in (pair.before, pair.after, pair.residual)
    )
    lengths = (*after.shape[:-3], *after.shape[-2:])
    axes = [
        {"letter": letter, "start": corner + span.start, "step": span.step or 1, "count": count}
        for letter, corner, span, count in zip(
            pair.letters + "YX", pair.corner, planes + part, lengths, strict=True
        )
    ]
    codes, unit = _coded(residual.mean(axis=-3))
    return {
        "title": title,
        "axes": axes,
        "colours": after.shape[-3],
        "before": _packed(before, 1),
        "after": _packed(after, pair.scale.source / pair.scale.target),
        "residual": _packed(codes, unit * pair.scale.source),
    }


def _coded(residual: Floats) -> tuple[Pixels, float]:
    """And what one step stands for. The few largest values are cut off."""
    is_known = np.isfinite(residual)
    reach = 2 * float(np.quantile(np.abs(residual[is_known]), 0.998)) if is_known.any() else 0
    unit = reach / LEVELS or 1.0
    return np.where(is_known, np.rint(residual / unit).clip(-LEVELS, LEVELS), LEFT_OUT).astype(np.int8), unit


def _type(pixels: Pixels) -> np.dtype[np.generic]:
    """One that JavaScript has an array for."""
    return np.dtype(_WIDENED.get(pixels.dtype.name, pixels.dtype.name)).newbyteorder("<")


def _packed(values: Pixels, factor: float) -> dict[str, object]:
    """Times `factor`, they are in the input's units."""
    data = zlib.compress(values.astype(_type(values)).tobytes(), 1)
    return {"type": _type(values).name, "factor": factor, "data": base64.b64encode(data).decode()}
