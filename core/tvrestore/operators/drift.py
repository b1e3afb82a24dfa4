"""How far each frame of a film has moved, in whole pixels, which leave its noise as it was."""

import numpy as np
from scipy import fft

from tvrestore.arrays import Floats, Pixels
from tvrestore.operators import bands

SIGNIFICANT = 1.5  # deviations by which a move must fit better than staying, beyond the best of chance ones
MEMORY = 12  # frames that the template averages
BAND = (0.008, 0.2)  # cycles a pixel: coarser detail is uneven light, and finer may be fixed to the sensor


def drift(film: Floats) -> Pixels:
    """For `(frames, rows, columns)`, the steps down and across that lay each frame over the first."""
    shape, cycles = film.shape[1:], bands.radius(film.shape)
    window = np.outer(*(np.minimum(3 * np.hanning(n + 2)[1:-1], 1) for n in shape)).astype(np.float32)
    high, low = -np.expm1(-((cycles / BAND[0]) ** 2)), np.exp(-((cycles / BAND[1]) ** 2))
    shifts, template = np.zeros((len(film), 2), int), np.zeros(cycles.shape, np.complex64)
    for at, frame in enumerate(film):
        spectrum = fft.rfft2((frame - frame.mean()) * window) * high
        if at:
            smooth, stay = template * low, shifts[at - 1]
            match = fft.irfft2(smooth * spectrum.conj(), shape)
            step = (np.unravel_index(match.argmax(), shape) - stay + np.array(shape) // 2) % shape
            step -= np.array(shape) // 2
            # What chance adds to the gain, if all of the frame were noise.
            differences = np.abs(smooth * (1 - _phases(step, shape))) ** 2
            chance = np.sqrt(np.mean(np.abs(spectrum) ** 2) * differences.mean() / frame.size)
            least = SIGNIFICANT + 2 * np.sqrt(np.log(2 * np.abs(step).max() + 1))  # of all that are as short
            shifts[at] = stay + step * (match.max() - match[*(stay % shape)] > least * chance)
        template += (spectrum * _phases(shifts[at], shape) - template) / min(at + 1, MEMORY)
    return shifts


def _phases(shift: Pixels, shape: tuple[int, ...]) -> Pixels:
    down, across = shift[0] * fft.fftfreq(shape[0]), shift[1] * fft.rfftfreq(shape[1])
    return np.asarray(np.exp(-2j * np.pi * down)[:, None] * np.exp(-2j * np.pi * across), np.complex64)
