"""A spectrum in five numbers: its amplitude in overlapping rings of frequency, from coarse to fine."""

from functools import lru_cache

import numpy as np

from tvrestore.arrays import Floats, Shape

CENTRES = (0.04, 0.1, 0.2, 0.33, 0.5)  # cycles per pixel
COUNT = len(CENTRES)
SQUARE = (64, 64)  # a plane that samples every ring well


def radius(shape: Shape) -> Floats:
    """Cycles per pixel within a plane, laid out as by `rfft2` on the last two axes."""
    return np.asarray(np.hypot(np.fft.fftfreq(shape[-2])[:, None], np.fft.rfftfreq(shape[-1])), np.float32)


def amplitudes(power: Floats, shape: Shape) -> Floats:
    """The root mean of `power` in each ring. The last two axes of `power` become one of `COUNT`."""
    return np.asarray(np.sqrt(power.reshape(*power.shape[:-2], -1) @ _rings(shape[-2:])))


def power(amplitudes: Floats, shape: Shape) -> Floats:
    """A smooth power spectrum through `(channels, COUNT)` amplitudes."""
    at = radius(shape)
    return np.array([np.exp(np.interp(at, CENTRES, 2 * np.log(each))) for each in amplitudes], np.float32)


def smeared(correlation: float, shape: Shape) -> Floats | np.float32:
    """The power of a first-order recursion along rows (if negative, columns), over each ring's mean."""
    if not correlation:
        return np.float32(1)

    def along(shape: Shape) -> Floats:
        cycles = np.fft.rfftfreq(shape[-1]) if correlation > 0 else np.fft.fftfreq(shape[-2])[:, None]
        gain = 1 / (1 + correlation**2 - 2 * abs(correlation) * np.cos(2 * np.pi * cycles))
        return np.broadcast_to(gain, radius(shape).shape)

    return np.asarray(along(shape) / power(amplitudes(along(SQUARE), SQUARE)[None], shape)[0], np.float32)


def deviation(amplitudes: Floats, passed: Floats | float = 1.0) -> float:
    """Of noise with these amplitudes: a row for brightness, and perhaps one that stands for two of colour.

    Each band may be weighted by the share of its power that a blur has `passed`.
    """
    weights = _hats(SQUARE).sum(axis=0) * passed
    return float(np.sqrt(np.mean(amplitudes[[0, -1, -1]] ** 2 @ weights) / weights.sum()))


@lru_cache(4)
def _rings(shape: Shape) -> Floats:
    hats = _hats(shape)
    return np.asarray(hats / np.maximum(hats.sum(axis=0), 1e-9), np.float32)


def _hats(shape: Shape) -> Floats:
    at = radius(shape).ravel()
    return np.stack([np.interp(at, CENTRES, peak) for peak in np.eye(COUNT)], axis=1)
