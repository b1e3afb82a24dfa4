"""The scales at which a result follows the data, and not the prior.

A network's mean is a little off wherever the noise is lopsided, as that of a few photons is. Over a thousand
pixels there is next to no noise, and a PSF does little. So there the data are the answer, which keeps the
light.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Floats
from tvrestore.operators import blocks
from tvrestore.physics.measurement import Measurement

BLOCK, WIDTH = 8, 1.5  # pixels across a block, and the blocks over which their means are smoothed
TRULY_BLACK = (0.55, 0.7)  # shares of the pixels
GAMMA = 2.2
SOFTNESS = 0.6  # deviations, within which a residual's sign is blurred


def lacking(data: Measurement, predicted: Floats) -> Floats:
    """The smooth part of what a plane's `predicted` data lack.

    A colour camera's noise has coarse blotches, so its mean is followed only where a tone curve has darkened
    it. Among outliers it is not followed at all.
    """
    is_camera = len(predicted) > 1 and data.spectrum is not None
    if data.noise.outliers or (is_camera and not (data.stats.curved and data.operator.is_identity)):
        return np.zeros((1, 1, 1), np.float32)
    known = np.ones_like(predicted[:1]) if data.known is None else data.known.astype(np.float32)
    width = WIDTH + is_camera

    def summed(planes: Floats) -> Floats:
        planes = np.pad(planes, [(0, 0), *((0, -n % BLOCK) for n in planes.shape[1:])])
        return np.asarray(
            ndimage.gaussian_filter(blocks.binned(planes, BLOCK), width, axes=(1, 2), truncate=2)
        )

    counted = np.maximum(summed(known), 1e-3)

    def local(planes: Floats) -> Floats:
        return np.asarray(summed(known * planes) / counted)

    if is_camera:
        missed = _under_curve(data, predicted, local)
    else:  # the guess lacks any bias that the noise is known to have
        missed = local(data.guess - predicted) + _clipped_away(data, predicted, local)
    return blocks.enlarged(missed, BLOCK, predicted.shape)


def _clipped_away(data: Measurement, predicted: Floats, local: Callable[[Floats], Floats]) -> Floats | float:
    """Noise leaves at most half of a place at black. Where more of it is, those pixels are truly black."""
    if not data.bounds:
        return 0.0
    found = local(data.expected(predicted) - data.measured)
    black = local((data.observed <= data.stats.low).astype(np.float32))
    return np.asarray(np.where(found < 0, np.interp(black, TRULY_BLACK, (1, 0)), 1) * found, np.float32)


def _under_curve(data: Measurement, predicted: Floats, local: Callable[[Floats], Floats]) -> Floats:
    """What `predicted` lacks of the data's mean in linear light, where their noise was added.

    A colour that is nearly absent has the noise of the others, through the colour matrix, and clipping has
    raised its mean. It goes to the median instead, which neither a curve nor clipping moves.
    """
    shape = predicted.shape
    residual = data.guess - predicted
    mean = local(residual)
    deviation = np.sqrt(np.maximum(local(residual**2) - mean**2, 1e-12))
    residual -= blocks.enlarged(mean, BLOCK, shape)
    signs = np.tanh(residual / blocks.enlarged(SOFTNESS * deviation, BLOCK, shape))
    to_median = SOFTNESS * deviation * local(signs) / np.maximum(1 - local(signs**2), 0.1)
    level = np.maximum(local(predicted) + mean - data.black, 0)
    to_light = np.sqrt(level**2 + (GAMMA - 1) * deviation**2) - level
    share = np.minimum(level / (level.mean(axis=0) + np.float32(1e-6)), 1) ** 2
    return np.asarray(np.clip(mean + to_median + share * (to_light - to_median), -2 * to_light, 2 * to_light))
