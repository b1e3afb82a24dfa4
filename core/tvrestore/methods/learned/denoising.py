"""One pass of the denoiser, and what it is told. Training and restoring share that, so they cannot differ."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Floats, Shape
from tvrestore.methods.learned.light import lacking
from tvrestore.methods.learned.network import Conditioning, denoised, halved
from tvrestore.operators import bands
from tvrestore.physics.measurement import Measurement

JPEG_SHARE = 0.5  # of a uniform error over each step: most coefficients are far smaller than their steps
DEFOCUS_SHARE = 0.04  # of the scene's range: about what missed focus takes from an edge
LIGHT_WIDTH = 0.7  # half-size pixels, over which the light is averaged before its photon noise is read


def denoised_plane(
    data: Measurement, weight: float = 1.0, finish: Callable[[Floats], Floats] | None = None
) -> Floats:
    result = denoised("defocus" if data.defocus else "denoiser", data.guess, conditioning(data, weight))
    result = finish(result) if finish else result
    return result + lacking(data, result)


def conditioning(data: Measurement, weight: float = 1.0, scene: Floats | None = None) -> Conditioning:
    """`weight` multiplies the variance of all that is to be taken out. The level of photon noise is read from
    `scene`, if there is a better picture of it than the data.
    """
    seen, rows = data.guess, min(len(data.guess), 2)
    light = halved(seen if scene is None else scene)
    light = ndimage.gaussian_filter(light, LIGHT_WIDTH, axes=(1, 2), truncate=2)
    spectrum = np.broadcast_to(1.0 if data.spectrum is None else data.spectrum, (rows, bands.COUNT))
    amplitude = bands.deviation(spectrum)
    levels = data.deviation(light) if data.level is None else halved(data.level)
    levels = np.broadcast_to(np.float32(amplitude * weight**0.5) * levels, light.shape)
    variance = np.square(levels).mean(axis=0, keepdims=True)
    by_band = np.float32(spectrum / amplitude).reshape(-1, 1, 1) * np.sqrt(variance)

    logs = np.zeros_like(spectrum) if data.quantisation is None else np.log(data.quantisation / data.unit)
    lost = (data.quantisation is not None) * JPEG_SHARE * np.exp(logs[0].mean()) * weight**0.5
    blurred = data.defocus * DEFOCUS_SHARE * data.stats.span / data.unit
    scale = np.sqrt(variance + np.float32(lost**2 + blurred**2))

    # Near black, clipping or a tone curve makes the noise lopsided.
    darkness = scale**2 / (scale + np.maximum(light - data.black, 0))
    clipped = _clipped(data, light.shape)
    lift = _lift(seen - data.black, scale) if data.stats.clipped_low else np.zeros_like(light)
    planes = [by_band, lift, levels, np.full_like(scale, lost), darkness, *(scale * clipped)]
    numbers = np.r_[
        data.smear, data.noise_error**0.5, data.stats.clipped_low, *np.ravel(logs - logs[0].mean())
    ]
    return Conditioning(scale, np.concatenate(planes), numbers)


def _lift(stored: Floats, scale: Floats) -> Floats:
    """What a mean in linear light has over a plain one, under a tone curve like a square root."""
    return np.asarray(4 * np.minimum(np.sqrt(halved(stored**2)) - halved(stored), scale))


def _clipped(data: Measurement, shape: Shape) -> Floats:
    """The share of the pixels that are clipped, at black and at white, at half size."""
    clipped = np.zeros((2, *shape), np.float32)
    for bound in data.bounds:
        if bound.at.size:
            channels, rows, columns = np.unravel_index(bound.at, data.guess.shape)
            np.add.at(clipped[int(np.mean(bound.deviation) < 0)], (channels, rows // 2, columns // 2), 0.25)
    return clipped
