"""The frames before and after one, brought to lie as it does."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from tvrestore.arrays import Floats
from tvrestore.measure.registration import Level, beats_stillness, depth_between, pyramid, registered
from tvrestore.measure.screening import Screened
from tvrestore.model.noise import Gaussian, Noise
from tvrestore.model.scene import Scene
from tvrestore.operators.motion import Motion, covered, sampled


def aligned(own: Screened, others: Sequence[Screened], noise: Noise, scene: Scene) -> Iterator[Screened]:
    """A frame with nothing to align it by is taken as still. Outliers are moved by whole pixels."""
    if not others:
        return
    first = _brightness(own, noise, scene)
    levels, grid = _levels(first, own), [np.arange(n, dtype=np.float64) for n in first.shape[-2:]]
    for other in others:
        if np.array_equal(other.stored, own.stored):
            yield other
            continue
        light = _brightness(other, noise, scene)
        its = _levels(light, other)
        motion = registered(levels, its, turns=False)
        motion = motion if motion and beats_stillness(levels[-1], its[-1], motion) else Motion()
        places = motion.places(*grid)
        depth = depth_between(first, sampled(light, places, order=1)) if light.ndim == 3 else 0.0
        yield replace(
            other,
            stored=sampled(other.stored, places, depth, 3 if noise.kinds == Gaussian.kinds else 0),
            known=covered(other.known, places, depth),
            variance=None if other.variance is None else sampled(other.variance, places, depth, 1),
        )


def _brightness(frame: Screened, noise: Noise, scene: Scene) -> Floats:
    return np.asarray(noise.first_guess(frame.stored, frame.known, scene.low, scene.high)[0].mean(axis=0))


def _levels(light: Floats, frame: Screened) -> list[Level]:
    """Of a volume, from the mean of its planes."""
    flat = (-1, *light.shape[-2:])
    return pyramid(light.reshape(flat).mean(axis=0), frame.known.reshape(flat).mean(axis=0) > 0.5)
