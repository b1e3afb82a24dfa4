"""Between pixels as they are stored and fractions of full scale, in which all the work is done."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from tvrestore.arrays import Flags, Floats, Pixels
from tvrestore.errors import InputError
from tvrestore.execution.paging import release
from tvrestore.image.rounding import rounded
from tvrestore.operators.blocks import binned
from tvrestore.quantities import parse_positive

WHOLESALE = 0.1  # a conversion that pushes this share of the pixels far out of the output's range is refused
SAMPLED_ROWS = 256
BLOCK = 16  # pixels on a side, whose sum is to be kept
LOST = 0.01  # the share of the light that rounding or clipping may take


def full_scale(dtype: DTypeLike) -> float:
    kind: np.dtype[Any] = np.dtype(dtype)
    return float(np.iinfo(kind).max) if kind.kind in "ui" else 1.0


def sample_values(pixels: Pixels) -> Floats:
    """Finite values from all over an image, without reading a huge one whole."""
    longest = int(np.argmax(np.array(pixels.shape) >= min(max(pixels.shape), SAMPLED_ROWS)))
    lines = np.moveaxis(pixels, longest, 0)
    found = []
    for line in lines[:: -(-len(lines) // SAMPLED_ROWS)]:
        found.append(line.flat[:: line.size // 4096 | 1].astype(np.float64))
        release(pixels)
    values: Floats = np.concatenate(found)
    return values[np.isfinite(values)]


@dataclass(frozen=True)
class Scale:
    """The full scale of an input, and the type and full scale of its output."""

    source: float
    target: float
    dtype: np.dtype[Any]
    notes: tuple[str, ...] = ()
    is_open: bool = False
    """Whether the type may give way to floats, in the same counts."""
    keeps_sums: bool = False
    """Whether rounding must keep the sum of each block, and not go to the nearest whole number."""

    @classmethod
    def of(
        cls,
        pixels: Pixels,
        data_range: float | str | None = None,
        dtype: DTypeLike | None = None,
        rescale: bool = True,
    ) -> Self:
        """Refuses a change of type that would flatten the picture, and notes one that clips some of it."""
        own = pixels.dtype.newbyteorder("=")
        kind = _output_type(dtype) if dtype is not None else np.dtype(np.uint8) if own.kind == "b" else own
        source = full_scale(own) if data_range is None else parse_positive(data_range, "`data_range`")
        target = full_scale(kind) if rescale and kind != own else source
        if kind == own or kind.kind == "f":
            return cls(source, target, kind, is_open=dtype is None)
        return cls(source, target, kind, _conversion_notes(sample_values(pixels), target / source, kind))

    def settled(self, may_outgrow: bool) -> Self:
        """With its type fixed. Deconvolved counts may outgrow theirs."""
        is_widened = self.is_open and may_outgrow and self.dtype.kind != "f"
        return replace(
            self, dtype=np.promote_types(self.dtype, np.float32 if is_widened else self.dtype), is_open=False
        )

    def holding(
        self, image: Floats, known: Flags, light: float, sigma: float, is_saturated: bool
    ) -> tuple[Self, float]:
        """The scale that keeps the light of `image`, and the sum that it clips all the same.

        `light` is the whole picture's mean over its background, and `sigma` its noise. Light that the noise
        leaves in doubt is no loss, and nor are highlights that were clipped already.
        """
        if self.dtype.kind == "f":
            return self, 0.0
        values, limits = np.multiply(image, self.target, dtype=np.float64), np.iinfo(self.dtype)
        values[~known] = 0
        clipped = 0.0 if is_saturated else float(np.sum(values[values > limits.max] - limits.max))
        count, block = np.count_nonzero(known), min(BLOCK, *image.shape[-2:])
        np.clip(values, limits.min, limits.max, out=values)
        values -= np.rint(values)
        means = np.abs(binned(values, block))
        # In a block, chance alone leaves a mean error of about a quarter over its side.
        rounding = float(means.mean()) - (0.25 + 0.75 / means.size**0.5) / block
        allowed = max(LOST * light, 2 * sigma / (count or 1) ** 0.5) * self.target
        if max(clipped / (count or 1), rounding) <= allowed:
            return self, 0.0
        if self.is_open:
            return replace(self, dtype=np.promote_types(self.dtype, np.float32)), 0.0
        return replace(self, keeps_sums=True), clipped / self.target

    def fractions(self, pixels: Pixels) -> Floats:
        return np.divide(pixels, self.source, dtype=np.float64, order="C")

    def pixels(self, fractions: Floats) -> Pixels:
        """Integer output is rounded and clipped, float output is neither. NaN becomes an integer 0."""
        values = np.multiply(fractions, self.target, dtype=np.float64)
        if self.dtype.kind == "f":
            with np.errstate(over="ignore"):
                return values.astype(self.dtype, copy=False)
        if self.keeps_sums:
            return rounded(values, self.dtype)
        limits = np.iinfo(self.dtype)
        top = float(limits.max) if limits.bits < 64 else np.nextafter(float(limits.max), 0)
        np.clip(np.rint(values, out=values), limits.min, top, out=values)
        return np.nan_to_num(values, copy=False).astype(self.dtype)

    def carried(self, pixels: Pixels) -> Pixels:
        """Pixels that were not restored, in the output's type. Where that is theirs, to the last bit."""
        is_same = self.source == self.target and pixels.dtype == self.dtype
        return pixels if is_same else self.pixels(self.fractions(pixels))

    def alpha(self, alpha: Pixels) -> Pixels:
        """Alpha as it came. In another type, opaque stays opaque whatever the pixels' range."""
        if alpha.dtype == self.dtype:
            return alpha
        plain = Scale(full_scale(alpha.dtype), full_scale(self.dtype), self.dtype)
        return plain.pixels(plain.fractions(alpha))


def _output_type(dtype: DTypeLike) -> np.dtype[Any]:
    try:
        kind = np.dtype(dtype)
    except (TypeError, ValueError, SyntaxError):
        kind = None
    if kind is None or kind.kind not in "uif":
        raise InputError(f"`dtype={dtype}` is not a pixel type. Use uint8, uint16, float32 or float64.")
    return kind


def _conversion_notes(values: Floats, factor: float, kind: np.dtype[Any]) -> tuple[str, ...]:
    if not values.size:
        return ()
    limits, mapped = np.iinfo(kind), values * factor
    span = f"The pixels run from {values.min():.4g} to {values.max():.4g}"
    way_out = "Say what full scale is with `data_range`, or keep a float type in TIFF or NPY."
    slack = 0.5 * limits.max
    if np.mean((mapped > limits.max + slack) | (mapped < limits.min - slack)) > WHOLESALE:
        raise InputError(f"{span}, so {kind} would clip them wholesale. {way_out}")
    if 0 < np.ptp(mapped) < 1 and np.ptp(np.rint(mapped)) == 0:
        raise InputError(f"{span}, so {kind} would round them all to one value. {way_out}")
    clipped = np.mean((mapped > limits.max + 0.5) | (mapped < limits.min - 0.5))
    return (
        (f"{span}: about {100 * clipped:.2g}% of them lie outside {kind}, and get clipped.",)
        if clipped
        else ()
    )
