"""Blur and noise put on an image on purpose, a block at a time so that any size fits."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import fft

from tvrestore.arrays import Floats, Pixels, Shape, Window
from tvrestore.errors import InputError
from tvrestore.execution.paging import release, scratch
from tvrestore.image.layout import Image, Layout, pixels_of
from tvrestore.image.picture import Picture
from tvrestore.image.scale import Scale
from tvrestore.image.transfer import SRGB, Transfer
from tvrestore.options import LIGHTS, parse_voxel
from tvrestore.physics.noise import MODELS, Noise, parse_noise
from tvrestore.physics.operator import Operator
from tvrestore.physics.psf.kernel import Psf, UnknownPsf
from tvrestore.pipeline import psfs
from tvrestore.pipeline.prepare import picked
from tvrestore.quantities import Numbers, parse_choice

BOUNDARIES = ("reflect", "periodic", "valid")
BLOCK_SIDE = {2: 1024, 3: 128}  # by number of axes: tens of MB of work space
STRIP_PIXELS = 2**18  # noise is drawn strip by strip, so changing this changes what a seed gives
LARGEST_IN_MEMORY = 2**27  # bytes of output; a larger one is kept in a temporary file
ROUND_OFF = 1e-14  # of a block's largest value: ten times the worst error of a float64 FFT
OUTLIER = 1e7  # times the typical value: past this, a pixel's round-off would show in the others
LEAST_WEIGHT = 1e-6  # of the PSF on known pixels, for a blurred value to be known


def blur(
    image: Image,
    psf: psfs.Psfs,
    *,
    boundary: str = "reflect",
    light: str = "auto",
    spacing: Numbers | None = None,
    volume: bool = False,
    channel_axis: int | None = None,
    data_range: float | str | None = None,
    dtype: DTypeLike | None = None,
    rescale: bool = True,
) -> Pixels:
    """`image` convolved with `psf`: a spec such as `"motion:15,30"`, a file or an array, or one for each
    channel.

    Beyond its edge the image is mirrored (`reflect`) or repeated (`periodic`); `valid` keeps only the
    pixels that need neither. A 2-D PSF blurs each plane; a 3-D one, or a `gaussian` or `box` spec with
    `volume`, blurs along Z too. Pixels that are not finite stay as they are, and do not spread.
    `light` is as for `restore`: by default, a `Picture` that states its curve is blurred in linear light.
    The result has the type and scale of `image` unless `dtype` is given. Alpha passes through.
    """
    if boundary not in BOUNDARIES:
        raise InputError(f"`boundary={boundary!r}` is not one of {', '.join(BOUNDARIES)}.")
    requests = psfs.requested(psf, volume=volume)
    if unknown := next((each for each in requests if isinstance(each, UnknownPsf)), None):
        raise InputError(
            f"`psf={unknown.family}` asks for an estimate, which only `restore` makes. "
            "Give the PSF in full, like gaussian:2, disk:3 or motion:15,30."
        )
    pixels = pixels_of(image)
    if volume:
        Layout.of(image, channel_axis, volume=True)  # refuses an image with no Z axis, whatever the PSF
    is_deep = any(isinstance(each, Psf) and each.kernel.ndim == 3 for each in requests)
    volume = is_deep and (volume or Layout.of(image, channel_axis).channel is None)
    layout, requests = psfs.arrange(image, requests, channel_axis, volume)
    grids = psfs.grids(image, layout, parse_voxel(spacing, "`spacing`"))
    found = (psfs.fitted_to(request, grid, layout) for request, grid in zip(itertools.cycle(requests), grids))
    kernels = [each.kernel for each in found if isinstance(each, Psf)]
    kernels = [kernel.reshape((1,) * (len(layout.space) - kernel.ndim) + kernel.shape) for kernel in kernels]
    stack = psfs.stacked(kernels)
    stack = np.broadcast_to(stack, (len(kernels), *stack.shape[-len(layout.space) :]))
    stated = image.transfer if isinstance(image, Picture) else None
    transfer = {"auto": stated, "linear": stated or SRGB}.get(parse_choice(light, "light", LIGHTS))
    scale = Scale.of(layout.view(pixels), data_range, dtype, rescale)
    if scale.source == scale.target and not transfer:
        scale = replace(scale, source=1.0, target=1.0)  # blur is linear, and this rounds nothing
    kept = pixels[_valid_window(layout, stack.shape[1:])] if boundary == "valid" else pixels
    result = _blank(kept, layout, scale)
    for group, kernel in zip(layout.groups, stack, strict=True):
        source, target = (picked(layout.view(it), group, None, len(layout.space)) for it in (pixels, result))
        if kernel.size == 1:
            _convert(source, target, scale)
        else:
            _convolve(source, target, scale, kernel, boundary, transfer)
    return result


def add_noise(
    image: Image,
    noise: str,
    *,
    rng: int | np.random.SeedSequence | np.random.Generator | None = None,
    channel_axis: int | None = None,
    data_range: float | str | None = None,
    dtype: DTypeLike | None = None,
    rescale: bool = True,
) -> Pixels:
    """`image` with `noise`, such as `"gaussian:5/255"` or `"poisson:100"`, in fractions of full scale.

    `rng` is a seed or a generator: the same seed gives the same pixels. Pixels that are not finite stay
    as they are. The result has the type and scale of `image` unless `dtype` is given; integers are
    rounded and clipped. Alpha passes through.
    """
    spec = parse_noise(noise)
    if not spec.levels:
        forms = spec.model.form() if spec.model else ", ".join(model.form() for model in MODELS.values())
        raise InputError(f"`noise={noise}` needs a level to add. Write it as {forms}.")
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise InputError(f"`rng` must be a whole number from 0 up, not {rng!r}.") from error
    pixels, layout = pixels_of(image), Layout.of(image, channel_axis)
    models = spec.per_channel(len(layout.groups))
    scale = Scale.of(layout.view(pixels), data_range, dtype, rescale)
    result = _blank(pixels, layout, scale)
    for group, model in zip(layout.groups, models, strict=True):
        source, target = (layout.view(array)[..., group, :, :] for array in (pixels, result))
        for strip in _strips(source, target):
            target[strip] = scale.pixels(_noisy(scale.fractions(source[strip]), model, generator))
    return result


def _noisy(clean: Floats, model: Noise, rng: np.random.Generator) -> Floats:
    known = np.isfinite(clean)
    return np.where(known, model.sample(np.where(known, clean, 0), rng), clean)


def _blank(pixels: Pixels, layout: Layout, scale: Scale) -> Pixels:
    """An output shaped like `pixels`, with only its alpha filled in."""
    large = pixels.size * scale.dtype.itemsize > LARGEST_IN_MEMORY
    result = scratch(pixels.shape, scale.dtype) if large else np.empty(pixels.shape, scale.dtype)
    source, target = layout.alpha_of(pixels), layout.alpha_of(result)
    if source is not None and target is not None:
        for strip in _strips(source, target):
            target[strip] = scale.alpha(source[strip])
    return result


def _strips(source: Pixels, target: Pixels) -> Iterator[tuple[int | slice, ...]]:
    """The index of each run of rows. Mapped pages are given back after each."""
    *leading, rows, columns = source.shape
    step = max(STRIP_PIXELS // columns, 1)
    for plane, top in itertools.product(np.ndindex(*leading), range(0, rows, step)):
        yield (*plane, slice(top, top + step))
        release(source)
        release(target)


def _convert(source: Pixels, target: Pixels, scale: Scale) -> None:
    exact = scale.source == scale.target and np.can_cast(source.dtype, target.dtype)
    for strip in _strips(source, target):
        target[strip] = source[strip] if exact else scale.pixels(scale.fractions(source[strip]))


def _valid_window(layout: Layout, kernel_shape: Shape) -> Window:
    window = [slice(None)] * len(layout.shape)
    for axis, n, k in zip(layout.space, layout.extent, kernel_shape, strict=True):
        if k > n:
            raise InputError(
                f"`boundary=valid` leaves nothing: the PSF {kernel_shape} is larger than the image "
                f"{layout.extent}. Use `boundary=reflect`."
            )
        window[axis] = slice((k - 1) // 2, n - k // 2)
    return tuple(window)


@dataclass(frozen=True)
class _Span:
    """A block along one axis: the pixels that it reads, the part of it that is right, and where that goes."""

    reads: NDArray[np.intp]
    keeps: slice
    fills: slice


def _spans(n: int, k: int, side: int, boundary: str) -> list[_Span]:
    """Blocks of one length, quick to transform, that cover an axis of `n` pixels under a kernel of `k`."""
    before = (k - 1) // 2
    first, length = (0, n - k + 1) if boundary == "valid" else (-before, n)
    step = math.ceil(length / math.ceil(length / max(side, 2 * k)))
    if boundary == "periodic" and step == n:
        return [_Span(np.arange(n), slice(n), slice(n))]
    spans = []
    for start in range(0, length, step):
        places = first + start + np.arange(fft.next_fast_len(step + k - 1, real=True))
        mirrored = np.minimum(places % (2 * n), (-1 - places) % (2 * n))
        count = min(step, length - start)
        reads = places % n if boundary == "periodic" else mirrored
        spans.append(_Span(reads, slice(before, before + count), slice(start, start + count)))
    return spans


def _convolve(
    source: Pixels, target: Pixels, scale: Scale, kernel: Floats, boundary: str, transfer: Transfer | None
) -> None:
    leading, extent = source.shape[: -kernel.ndim], source.shape[-kernel.ndim :]
    axes = [
        _spans(n, k, BLOCK_SIDE[kernel.ndim], boundary) for n, k in zip(extent, kernel.shape, strict=True)
    ]
    operator = Operator(kernel, tuple(len(spans[0].reads) for spans in axes), periodic=True, dtype=np.float64)
    averages = bool(kernel.min() >= 0)
    for plane, spans in itertools.product(np.ndindex(*leading), itertools.product(*axes)):
        block = scale.fractions(source[plane][np.ix_(*(span.reads for span in spans))])
        block = transfer.to_light(block) if transfer else block
        blurred = _blur_known(block, operator, averages)[tuple(span.keeps for span in spans)]
        blurred = transfer.to_stored(blurred) if transfer else blurred
        target[plane][tuple(span.fills for span in spans)] = scale.pixels(blurred)
        release(source)
        release(target)


def _blur_known(block: Floats, operator: Operator, averages: bool) -> Floats:
    """The blur of the finite pixels. One that `averages` them cannot leave their range."""
    known = np.isfinite(block)
    if not known.any():
        return block
    if known.all():
        blurred = _blur_cleanly(block, operator)
    else:
        weight = operator.convolve(known.astype(np.float64))
        weight[weight < LEAST_WEIGHT] = np.nan
        blurred = _blur_cleanly(np.where(known, block, 0), operator) / weight
    if averages:
        low, high = block.min(where=known, initial=np.inf), block.max(where=known, initial=-np.inf)
        np.clip(blurred, low, high, out=blurred)
    np.copyto(blurred, block, where=~known)
    return blurred


def _blur_cleanly(block: Floats, operator: Operator) -> Floats:
    """Convolution without the FFT's round-off, which spreads from the largest pixel over all of them.

    Black stays black, and enormous pixels (such as a no-data value of 1e30) are blurred on their own.
    """
    sample = np.abs(block.flat[:: block.size // 4096 | 1])
    limit = OUTLIER * float(np.median(sample[sample > 0])) if sample.any() else np.inf
    parts = [block]
    if max(block.max(), -block.min()) > limit:
        enormous = np.abs(block) > limit
        parts = [np.where(enormous, block, 0), np.where(enormous, 0, block)]
    total = np.zeros_like(block)
    for part in parts:
        blurred = operator.convolve(part)
        np.add(total, blurred, out=total, where=np.abs(blurred) > ROUND_OFF * max(part.max(), -part.min()))
    return total
