"""The planes of a stack or the frames of a film, each denoised with the help of those round it.

The network is shown a frame, and how the means of nearer and further frames differ from it. It averages them,
place by place, as far as they agree, and denoises that average. It was trained to take from the others only
what the frame bears out, so things may move, flash and come into focus.
"""

from dataclasses import replace

import numpy as np

from tvrestore.arrays import Floats, Pixels
from tvrestore.execution.threads import mapped
from tvrestore.methods.learned import denoising
from tvrestore.methods.learned.light import lacking
from tvrestore.methods.learned.network import Conditioning, denoised, folded
from tvrestore.operators.colour import from_opponent, to_opponent
from tvrestore.operators.drift import drift
from tvrestore.physics.measurement import Measurement
from tvrestore.physics.noise import Gaussian
from tvrestore.physics.noise.model import smoothed
from tvrestore.physics.operator import Operator

# The first and the last frame of each mean, from the one in hand.
AHEAD = np.array([(1, 1), (2, 2), (3, 5), (6, 14), (15, 60)])
SPANS = np.concatenate([AHEAD, -AHEAD[:, ::-1]])
LEFT = 0.25  # of the noise of a frame that has been pooled
EVERY = slice(None)


def denoised_series(data: Measurement, weight: float = 1.0, wanted: slice = EVERY) -> Floats:
    """Of `(channels, frames, *space)`, in the data's units. Frames that are not `wanted` stay as they are."""
    shifts = drift(data.guess.mean(axis=(0, *range(2, data.guess.ndim - 2))))
    return _denoised(data, weight, wanted, shifts)


def pooled(data: Measurement, wanted: slice) -> Measurement:
    """For a method that takes a frame at a time: the series with only a share of its noise."""
    plain = replace(data, operator=Operator(None, data.operator.extent), quantisation=None, defocus=False)
    return quietened(data, denoised_series(plain, wanted=wanted))


def quietened(data: Measurement, denoised: Floats) -> Measurement:
    """What is left of the noise hides the denoiser's own errors, which no noise model describes."""
    noise, stats = Gaussian((LEFT * data.unit,)), replace(data.stats, step=LEFT * data.stats.step)
    return replace(
        data.with_share_of_noise(denoised, LEFT), noise=noise, stats=stats, level=_level(data, denoised)
    )


def _denoised(data: Measurement, weight: float, wanted: slice, shifts: Pixels) -> Floats:
    if len(data.guess) > 1:
        return from_opponent(
            np.concatenate([_denoised(it, weight, wanted, shifts) for it in _opponents(data)])
        )
    if data.guess.ndim > 4:  # each plane of a volume has its own film
        films = (data.frame(at, axis=1) for at in range(data.operator.extent[1]))
        return np.stack([_denoised(it, weight, wanted, shifts) for it in films], axis=2)
    series, result = Series(data, shifts), data.guess.copy()

    def denoise(at: int) -> None:
        frame = denoised("series", *series.inputs(at, weight))
        result[:, at] = frame + lacking(data.frame(at), frame)

    mapped(denoise, range(len(shifts))[wanted])
    return result


class Series:
    """It holds the running sums of the frames, on a canvas where they lie over one another."""

    def __init__(self, data: Measurement, shifts: Pixels) -> None:
        film, half = data.guess[0], np.array(data.guess.shape[2:]) // 2
        shifts = np.clip(shifts - np.median(shifts, axis=0).astype(int), -half, half)
        self.data, self.corners = data, shifts - shifts.min(axis=0)
        room, self.level = self.corners.max(axis=0), film.mean(dtype=np.float64).astype(np.float32)
        self.sums = np.zeros((len(film) + 1, *(film.shape[1:] + room)), np.float32)
        for at, (frame, corner) in enumerate(zip(film, self.corners, strict=True)):
            margins = np.c_[corner, room - corner]
            np.add(self.sums[at], np.pad(frame - self.level, margins, "symmetric"), out=self.sums[at + 1])

    def inputs(self, at: int, weight: float = 1.0) -> tuple[Floats, Conditioning]:
        frame = self.data.frame(at)
        (top, left), (rows, columns) = self.corners[at], frame.operator.extent
        sums = self.sums[:, top : top + rows, left : left + columns]
        starts, stops = np.clip(at + SPANS + [0, 1], 0, len(self.corners)).T
        counts = (stops - starts).astype(np.float32)[:, None, None]
        differences = sums[stops] - sums[starts] - counts * (frame.guess - self.level)
        differences /= np.maximum(counts, 1)
        nearest = differences[(counts == 1).ravel()]
        own = denoising.conditioning(frame, weight, frame.guess + nearest.sum(axis=0) / (len(nearest) + 1))
        planes, numbers = (
            np.concatenate([folded(differences), own.planes]),
            np.r_[own.numbers, counts.ravel()],
        )
        return frame.guess, Conditioning(own.scale, planes, numbers)


def _opponents(data: Measurement) -> list[Measurement]:
    """Brightness and the two colour differences, in the data's units."""
    level = _level(data, data.guess)
    stats = replace(data.stats, low=-np.inf, dark=0.0)
    plain = replace(data, noise=Gaussian((1.0,)), stats=stats, weights=None, level=level, clipping=False)
    return [
        replace(
            plain,
            observed=channel[None],
            spectrum=None if data.spectrum is None else data.spectrum[[-min(at, 1)]],
            quantisation=None if data.quantisation is None else data.quantisation[[-min(at, 1)]] / data.unit,
        )
        for at, channel in enumerate(to_opponent(data.guess))
    ]


def _level(data: Measurement, light: Floats) -> Floats | None:
    """Light tails, as Gaussian noise with a level at each pixel."""
    if data.noise.additive:
        return data.level
    return np.asarray(data.deviation(smoothed(light.mean(axis=0, keepdims=True))))
