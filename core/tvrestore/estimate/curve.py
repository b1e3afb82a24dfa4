"""Whether noise was added to the light, before a camera's tone curve. Strong noise then darkens the picture.

No curve moves the noise's median, but a concave one lowers its mean. Noise that was added to the stored
numbers shows no such gap, and photons in linear data show the opposite one.
"""

import numpy as np
from scipy import ndimage

from tvrestore.image.sample import Sample

WINDOW = 9  # pixels across
MOST = 2**17  # pixels that are looked at
CLEAR = 1.5  # deviations from the ends of the range
LEAST_SHARE = 0.2  # of the gap under a gamma of 2.2: the photons' own skew takes some of it back
DEVIATIONS = 8.0  # of the gap, were neighbours independent


def is_curved(sample: Sample, deviation: float) -> bool:
    """`deviation` is the noise's usual one: a place that varies much more shows the scene."""
    rows = max(MOST // sample.values[:, 0, 0].size, 2 * WINDOW)
    values = (sample.values[:, :, :rows] - sample.low).astype(np.float32)
    level = ndimage.uniform_filter(values, WINDOW, axes=(2, 3))
    residual = values - level
    # The deviation comes from a wider window, so that it hardly follows any one pixel.
    local = np.sqrt(np.maximum(ndimage.uniform_filter(residual**2, 2 * WINDOW + 1, axes=(2, 3)), 1e-30))
    room = np.minimum(level, sample.high - sample.low - level)
    used = sample.known[:, :, :rows] & (room > CLEAR * local) & (local < 2 * deviation)
    # For Gaussian noise under that gamma, the mean sign is about this.
    expected, signs = 0.48 * local[used] / level[used], np.sign(residual[used])
    power = float(expected @ expected)
    return float(expected @ signs) > max(LEAST_SHARE * power, DEVIATIONS * power**0.5)
