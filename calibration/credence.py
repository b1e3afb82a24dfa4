"""Train the network of `tvrestore.measure.credence`. It needs no PyTorch, and a quarter of an hour of a core.

Pictures that are nearly clean, with texture and grain of their own, and pictures from every simulated sensor
are denoised. Run it again whenever the network that measures noise has changed.
"""

from collections.abc import Iterator
from unittest import mock

import numpy as np
from scipy import ndimage, special

import sensors
import shares
import tvrestore
from scenes import Rng, Scenes, between, cut, print_page
from tvrestore.arrays import Floats
from tvrestore.assess import reading
from tvrestore.measure.credence import signs

CALM = 1.7 / 255  # the roughness that the calmest place of a clean photograph seldom passes
CALMEST, CALM_RUNS = [13, 22], 23  # places among the signs, of which the first is the level of the noise


def _field(rng: Rng, shape: tuple[int, ...], width: float) -> Floats:
    field = ndimage.gaussian_filter(rng.standard_normal(shape), width * rng.uniform(0.7, 1.3, 2))
    return (field - field.mean()) / field.std()


def textured(rng: Rng, scene: Floats) -> Floats:
    """Sharpened, and with something like grass or gravel over a part of it."""
    scene = scene + rng.uniform(0, 1) * (scene - ndimage.gaussian_filter(scene, 1, axes=(1, 2)))
    shape = scene.shape[1:]
    region = special.expit(between(rng, 1, 10) * (_field(rng, shape, 25) + rng.uniform(-1, 1.3)))
    grit = _field(rng, shape, rng.uniform(0.2, 0.9)) + rng.random() * _field(rng, shape, between(rng, 1, 3))
    grit *= np.exp(rng.uniform(0, 0.5) * _field(rng, shape, between(rng, 3, 20)))
    return (scene * np.exp(between(rng, 0.02, 0.2) * region * grit)).clip(0, 1).astype(np.float32)


def film(rng: Rng, clean: Floats) -> sensors.Capture:
    """Grain that is strong enough to be unwanted. It peaks at some brightness."""
    grain = np.array([_field(rng, clean.shape[1:], rng.uniform(0.2, 0.8)) for _ in clean])
    peak = np.exp(-rng.uniform(0, 3) * np.abs(clean - rng.uniform(0, 0.6)))
    seen = clean + between(rng, 7, 25) / 255 * peak * (grain[0] + rng.random() * grain) / 1.3
    return sensors.measured(
        clean, sensors.jpeg(seen, int(rng.integers(75, 99))) if rng.random() < 0.5 else seen
    )


def rendered(rng: Rng, clean: Floats) -> sensors.Capture:
    """Noise that multiplies the light, in all colours alike: of a path tracer, or of a coherent beam."""
    clean, samples = between(rng, 0.005, 0.1) + clean.clip(0) ** rng.choice([1, 2.2]), between(rng, 3, 60)
    return sensors.measured(clean, clean * rng.gamma(samples, 1 / samples, clean.shape[1:]))


def joined(rng: Rng, clean: Floats) -> sensors.Capture:
    """Two exposures, as in a mosaic or a series."""
    is_second = np.arange(clean.shape[-1]) > rng.uniform(0.15, 0.85) * clean.shape[-1]
    level = between(rng, 6, 30) / 255 * np.where(is_second, 1, rng.uniform(0.1, 0.6))
    return sensors.measured(clean, rng.normal(clean, level))


SENSORS = (
    *[sensors.camera] * 7,
    *[sensors.phone] * 2,
    *[sensors.edited] * 8,
    *[sensors.arbitrary] * 3,
    *[sensors.patchy] * 2,
    joined,
    *[film, rendered] * 2,
    *[sensors.white, sensors.photons] * 2,
    sensors.amplified,
    sensors.resampled,
    sensors.scanned,
    sensors.coarse,
)


def capture(rng: Rng, scenes: Scenes) -> tuple[Floats, Floats, float]:
    """The scene, the picture, and the deviation of any film grain that belongs to the scene."""
    side, channels = 2 * int(rng.integers(64, 128)), rng.choice([1, 3])
    if rng.random() < 0.07:
        found = rng.choice([sensors.counted, sensors.spread])(rng, scenes.crop(rng, side, 1))
    elif rng.random() < 0.07:
        scene = cut(rng, print_page(rng, (5, 10), (0.9, 1.3)), side)[:channels]
        if rng.random() < 0.6:
            return scene, rng.normal(scene, between(rng, 0.7, 6) / 255), 0
        found = rng.choice(SENSORS)(rng, scene)
    elif rng.random() < 0.1:
        scene = scenes.crop(rng, side, channels)
        return scene, rng.normal(scene, between(rng, 0.3, 4) / 255), 0
    elif rng.random() < 0.65:
        scene = scenes.crop(rng, side, channels)
        found = rng.choice(SENSORS)(rng, textured(rng, scene) if rng.random() < 0.3 else scene)
    else:
        return nearly_clean(rng, cut(rng, scenes.photographs[rng.integers(len(scenes.photographs))], side))
    return found.clean, found.seen, 0


def nearly_clean(rng: Rng, scene: Floats) -> tuple[Floats, Floats, float]:
    """A scan has the grain of its film, which is mostly in the brightness."""
    scene = scene if rng.random() < 0.45 else scene.mean(axis=0, keepdims=True)
    scene, level = textured(rng, scene) if rng.random() < 0.5 else scene, 0.0
    if rng.random() < 0.6:
        level, width = rng.uniform(0.5, 4.5) / 255, rng.uniform(0.15, 0.6)
        grain = [_field(rng, scene.shape[1:], width) for _ in range(len(scene) + 1)]
        scene = scene + level * (grain[0] + rng.uniform(0, 0.3) * np.array(grain[1:]))
    scene = sensors.jpeg(scene, int(rng.integers(85, 99))) if rng.random() < 0.25 else scene.clip(0, 1)
    return scene, rng.normal(scene, between(rng, 0.4, 3) / 255), level


def trials(scenes: Scenes, seed: int, count: int) -> Iterator[shares.Trial]:
    rng = np.random.default_rng(seed)
    for _ in range(count):
        *both, grain = capture(rng, scenes)
        clean, seen = (np.moveaxis(it, 0, -1).squeeze() for it in both)
        if rng.random() < 0.75 and abs(seen.clip(0, 1) - seen).mean() < 0.01:
            seen = sensors.stored(seen)
        with mock.patch.object(reading, "credence", return_value=1.0) as asked:
            result = tvrestore.restore(seen, method="learned", settings={"turns": 1, "polish": 0}, jobs=1)
        if asked.called and (found := signs(*asked.call_args.args)) is not None:
            errors = shares.errors(clean, seen, result.image)
            # A crop may be all texture, but few whole photographs are without a calm place.
            calmest = np.exp(found[0] + found[CALMEST].min())
            is_likely = rng.random() < (np.hypot(CALM, grain) / calmest) ** 4
            if errors.sum() < 1 or found[CALM_RUNS] < -0.8 or is_likely:
                yield found, errors


if __name__ == "__main__":
    shares.main("credence", __doc__, trials, 10500, shares.Price(harm=1, decay=0.001))
