"""Fit a picture to what a format can hold: refuse real damage, and report every lesser change."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from tvrestore.arrays import Pixels
from tvrestore.errors import InputError
from tvrestore.execution import paging
from tvrestore.files.table import Format
from tvrestore.image.picture import Picture, planes_first
from tvrestore.image.rounding import BLOCK, rounded
from tvrestore.image.scale import full_scale, sample_values

# Floats count as fractions of full scale unless values beyond these bounds carry over this share of the
# summed magnitude. Noise and ringing on a 0..1 picture stay under it; counts, even a few stars, do not.
FRACTION_BOUNDS = (-1.0, 1.5)
STRAY_SHARE = 0.05
# Floats that all lie under this would be black on a screen: they are in some unit of their own.
FAINTEST_PEAK = 1 / 512
LEAST_LOSS = 0.001  # of the light: less would be reported as 0.0%


def fit(picture: Picture, source: Picture, entry: Format) -> tuple[Picture, list[str]]:
    """The picture as the format's `write` takes it, and notes on what changed. `source` is its input."""
    abilities, notes = entry.codec.ABILITIES, list[str]()
    if not abilities.holds_floats and source.dtype.name in abilities.types and _is_in_counts(picture, source):
        picture, notes = _as_counts(picture, source.dtype, entry)
    picture, more = fit_layout(picture, entry)
    notes += more
    pixels, types = picture.pixels, abilities.types
    if source.dtype.kind != "f" and not abilities.holds_floats:  # a DNG has floats only if its source has
        types = tuple(it for it in types if not it.startswith("float"))
    check_values(pixels, entry)
    if pixels.dtype.name not in types:
        pixels, note = _quantise(pixels, np.dtype(types[-1]))
        notes.append(f"{entry.name} holds no floats, so {note}.")
    elif not pixels.dtype.isnative:
        native = pixels.dtype.newbyteorder("=")
        pixels = paging.converted(pixels, lambda part: part.astype(native), on_disk=paging.is_mapped(pixels))
    return replace(picture, pixels=pixels), notes


def fit_layout(picture: Picture, entry: Format) -> tuple[Picture, list[str]]:
    """Drop the axes that say nothing and that the format lacks. Refuse if it lacks any others."""
    abilities = entry.codec.ABILITIES
    if abilities.check_axes:
        abilities.check_axes(picture.axes)
    if abilities.check:
        abilities.check(picture)
    if abilities.planes is None:
        return picture, []
    notes = []
    if picture.alpha and not abilities.alpha:
        opaque = np.iinfo(picture.dtype).max if picture.dtype.kind in "ui" else 1
        if any((block != opaque).any() for block in paging.blocks(picture.pixels[..., -1])):
            raise InputError(f"{entry.name} cannot hold transparency. Write .png or .tif.")
        picture = replace(picture, pixels=picture.pixels[..., :-1], alpha=False)
        notes.append(f"{entry.name} has no alpha channel; it was fully opaque, and is left out.")
    kept = [(axis, n) for axis, n in zip(picture.axes, picture.shape, strict=True) if n > 1 or axis in "YX"]
    axes, shape = "".join(axis for axis, _ in kept), tuple(length for _, length in kept)
    if axes.removeprefix(abilities.planes) not in ("YX", "YXS") or picture.samples - picture.alpha not in (
        1,
        3,
    ):
        raise InputError(
            f"{entry.name} cannot hold a stack of planes or channels (shape {picture.shape}, "
            f"axes {picture.axes}). Write .tif or .npy."
        )
    if max(shape[axes.index("Y")], shape[axes.index("X")]) > abilities.longest_side:
        raise InputError(f"{entry.name} holds at most {abilities.longest_side:,} pixels a side. Write .tif.")
    return replace(picture, pixels=picture.pixels.reshape(shape), axes=axes), notes


def check_type(dtype: np.dtype[Any], entry: Format) -> None:
    """Refuse a type that the format can neither hold nor take as fractions of full scale."""
    types = entry.codec.ABILITIES.types
    if dtype.kind not in "uif":
        raise InputError(f"{dtype} values are not pixels. Give integers or real floats.")
    if dtype.name not in types and (dtype.kind != "f" or entry.codec.ABILITIES.holds_floats):
        raise InputError(
            f"{entry.name} cannot hold {dtype.name} pixels. Write .tif or .npy to keep them, "
            f"or convert them with `dtype={types[-1]}`."
        )


def check_values(pixels: Pixels, entry: Format) -> None:
    """As `check_type`, and refuse floats that an integer format would turn white or black."""
    check_type(pixels.dtype, entry)
    types = entry.codec.ABILITIES.types
    if pixels.dtype.name in types:
        return
    low, high, total, stray = np.inf, -np.inf, 0.0, 0.0
    for block in paging.blocks(pixels):
        values = block[np.isfinite(block)].astype(np.float64)
        low, high = values.min(initial=low), values.max(initial=high)
        values = values.clip(-1e100, 1e100)
        total += np.abs(values).sum()
        stray += np.abs(values[(values < FRACTION_BOUNDS[0]) | (values > FRACTION_BOUNDS[1])]).sum()
    if stray > STRAY_SHARE * total or (total > 0 and high < FAINTEST_PEAK):
        raise InputError(
            f"{entry.name} holds no floats, and these run from {low:.4g} to {high:.4g}, not 0 to 1. "
            f"Write .tif to keep them, or use `dtype={types[-1]}` with `data_range` (to scale) "
            "or `rescale=False` (to round)."
        )


def _is_in_counts(picture: Picture, source: Picture) -> bool:
    """Whether these are floats on the scale of an integer source, and not fractions of its full scale."""
    if picture.dtype.kind != "f" or source.dtype.kind == "f":
        return False
    if picture.metadata.rescaled_by is not None:
        return picture.metadata.rescaled_by == 1
    new, old = (
        np.abs(sample_values(it.pixels[..., :-1] if it.alpha else it.pixels)) for it in (picture, source)
    )
    return bool(new.size and new.mean() * full_scale(source.dtype) ** 0.5 > old.mean())


def _as_counts(picture: Picture, dtype: np.dtype[Any], entry: Format) -> tuple[Picture, list[str]]:
    """Each colour keeps its own light, in a mosaic too. Alpha may have come as a fraction."""
    blank = paging.scratch if paging.is_mapped(picture.pixels) else np.empty
    counts, white = replace(picture, pixels=blank(picture.shape, dtype)), full_scale(dtype)
    floats, whole = planes_first(picture).pixels, planes_first(counts).pixels
    step = 2 if picture.metadata.mosaic else 1
    rows = step * BLOCK * max(paging.BLOCK_VALUES // (BLOCK * floats.shape[-1]), 1)
    is_fraction, light, cut = picture.alpha and picture.pixels[..., -1].max() <= 1, 0.0, 0.0
    strips = itertools.product(np.ndindex(floats.shape[:-2]), range(0, floats.shape[-2], rows))
    for (plane, top), (y, x) in itertools.product(strips, np.ndindex(step, step)):
        at = (*plane, slice(top + y, top + rows, step), slice(x, None, step))
        is_alpha = picture.alpha and plane[-1] == picture.samples - 1
        values = np.asarray(floats[at], np.float64) * (white if is_alpha and is_fraction else 1)
        whole[at] = rounded(values, dtype)
        if not is_alpha:
            light += values.sum(where=np.isfinite(values))
            cut += (values - white).sum(where=np.isfinite(values) & (values > white + 0.5))
        paging.release(floats)
        paging.release(whole)
    if cut <= LEAST_LOSS * light:
        return counts, []
    return counts, [
        f"{entry.name} holds nothing over {white:.0f}, so clipping lost {cut / light:.1%} of the light. "
        "Write .tif or .fits to keep it."
    ]


def _quantise(pixels: Pixels, dtype: np.dtype[Any]) -> tuple[Pixels, str]:
    white = np.iinfo(dtype).max

    def convert(part: Pixels) -> Pixels:
        return np.asarray(np.rint(np.nan_to_num(part.astype(np.float64)).clip(0, 1) * white), dtype)

    clipped = missing = 0
    for block in paging.blocks(pixels):
        clipped += int(np.count_nonzero((block < -0.5 / white) | (block > 1 + 0.5 / white)))
        missing += int(np.count_nonzero(np.isnan(block)))
    note = f"0..1 is stored as 0..{white}"
    if clipped:
        note += f"; {clipped:,} of {pixels.size:,} values lay outside and were clipped"
    if missing:
        note += f"; {missing:,} NaN values became 0"
    return paging.converted(pixels, convert, on_disk=paging.is_mapped(pixels)), note
