"""How much of a Bayer mosaic's noise is surely noise.

Each colour alone is aliased, and its texture can look like noise. Together the greens are twice as dense, and
at their finest frequency a lens leaves little but the noise.
"""

import numpy as np
from scipy import ndimage

from tvrestore.image.source import SAMPLE_AREA, Source
from tvrestore.model.noise.sensor import Sensor

FINEST = np.diag([1, -4, 6, -4, 1]) / 70**0.5  # along one diagonal, with a gain of 1 for white noise
PATCH, WINDOW = 256, 12
QUIET = 0.77  # the lower quartile of the windows' mean squares, for white noise of variance 1
SURE = (0.75, 0.95)  # between these shares of the variance, the doubt of it goes


def confirmed(mosaic: Source, corner: tuple[int, int], sensor: Sensor) -> float | None:
    """The share of the variance of `sensor` that the greens show. Its own green lies at `corner`."""
    site, means = tuple(slice(at, None, 2) for at in corner), []
    for place in mosaic.patches(PATCH, SAMPLE_AREA, fewest=8):
        values, known = (it[0] for it in mosaic.read(*place).fractions())
        fine = values = np.where(known, values, 0)
        for kernel in (FINEST, FINEST[::-1]):
            fine = ndimage.correlate(fine, kernel, mode="mirror")
        # The two greens may differ smoothly.
        fine = fine[site] - ndimage.uniform_filter(fine[site], WINDOW // 2 + 1)
        deviations = sensor.amplitude * sensor.levels(values[site][None], None)[0]
        squares = ndimage.uniform_filter(np.minimum(np.abs(fine) / (deviations + 1e-100), 100) ** 2, WINDOW)
        means += squares[:: WINDOW // 2, :: WINDOW // 2].ravel().tolist()
    noisy = [it for it in means if it > 1e-3]  # not clipped or blank
    return min(float(np.quantile(noisy, 0.25)) / QUIET, 1.0) if len(noisy) > WINDOW else None


def believed(credence: float, share: float | None) -> float:
    """The belief in one colour's noise, once the greens have `confirmed` this share of theirs."""
    if share is None:
        return credence
    return float(np.interp(share, SURE, (min(credence, share), 1.0)))
