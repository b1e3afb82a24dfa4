"""Taking out the dark cast that strong noise leaves when it is added before a camera's tone curve."""

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Floats
from tvrestore.model.exposure import Exposure
from tvrestore.operators.blocks import enlarged

BLOCK, WIDTH = 8, 2.5  # pixels, and blocks: the cast is measured over an area that averages the noise away
SOFTNESS = 0.6  # deviations, within which a residual's sign is blurred
GAMMA = 2.2


def uncast(data: Exposure, estimate: Floats) -> Floats:
    """`estimate`, lifted to the data's local mean in linear light.

    A colour that is nearly absent has the noise of the others, through the colour matrix, and clipping has
    raised its mean. It goes to the median instead, which neither a curve nor clipping moves.
    """
    black, shape = np.float32((data.scene.low - data.offset) / data.unit), estimate.shape
    residual = (data.guess - estimate) * (True if data.known is None else data.known)
    mean = _local(residual)
    deviation = np.sqrt(np.maximum(_local(residual**2) - mean**2, 1e-12))
    residual -= enlarged(mean, BLOCK, shape)
    signs = np.tanh(residual / enlarged(SOFTNESS * deviation, BLOCK, shape))
    to_median = SOFTNESS * deviation * _local(signs) / np.maximum(1 - _local(signs**2), 0.1)
    level = np.maximum(_local(estimate) + mean - black, 0)
    to_light = np.sqrt(level**2 + (GAMMA - 1) * deviation**2) - level
    share = np.minimum(level / (level.mean(axis=0) + np.float32(1e-6)), 1) ** 2
    lift = mean + to_median + share * (to_light - to_median)
    return np.asarray(estimate + enlarged(np.clip(lift, -2 * to_light, 2 * to_light), BLOCK, shape))


def _local(planes: Floats) -> Floats:
    """A smooth mean, with a sample for each block."""
    for axis in (1, 2):
        starts = np.arange(0, planes.shape[axis], BLOCK)
        counts = np.diff(starts, append=planes.shape[axis]).astype(np.float32)
        planes = np.add.reduceat(planes, starts, axis) / counts.reshape(-1, *[1] * (2 - axis))
    return np.asarray(ndimage.gaussian_filter(planes, WIDTH, axes=(1, 2)))
