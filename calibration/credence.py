"""Train the network of `tvrestore.measure.credence`. It needs no PyTorch, and about ten minutes of a core.

Pictures that are nearly clean, with texture and grain of their own, and pictures from every simulated sensor
are denoised. The network is fitted for the PSNR of the blend that it would choose, in which harm counts
several times over. Run it again whenever the network that measures noise has changed.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import ndimage, optimize, special

import sensors
import tvrestore
from scenes import Rng, Scenes, between, cut
from tvrestore.arrays import Floats
from tvrestore.assess import reading
from tvrestore.measure.credence import signs

WEIGHTS = Path(tvrestore.__file__).parent / "weights" / "credence.npz"
HARM_PRICE, DECAY = 1.5, 0.002
HIDDEN, MEMBERS = 6, 5
SENSORS = (
    *[sensors.camera] * 4,
    *[sensors.phone] * 2,
    sensors.white,
    sensors.photons,
    sensors.amplified,
    sensors.resampled,
    sensors.scanned,
    sensors.coarse,
)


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


def capture(rng: Rng, scenes: Scenes) -> tuple[Floats, Floats]:
    """The scene and the picture."""
    side, channels = int(rng.integers(128, 256)), rng.choice([1, 3])
    if rng.random() < 0.55:
        scene = scenes.crop(rng, side, channels)
        found = rng.choice(SENSORS)(rng, textured(rng, scene) if rng.random() < 0.2 else scene)
        return found.clean, found.seen
    scene = cut(rng, scenes.photographs[rng.integers(len(scenes.photographs))], side)
    scene = scene if channels == 3 else scene.mean(axis=0, keepdims=True)
    scene = textured(rng, scene) if rng.random() < 0.5 else scene
    if rng.random() < 0.5:  # film, whose grain is mostly in the brightness
        grain = [_field(rng, (side, side), rng.uniform(0.2, 0.7)) for _ in range(channels + 1)]
        scene = scene + rng.uniform(0.5, 4) / 255 * (grain[0] + rng.uniform(0, 0.3) * np.array(grain[1:]))
    scene = sensors.jpeg(scene, int(rng.integers(85, 99))) if rng.random() < 0.3 else scene.clip(0, 1)
    return scene, rng.normal(scene, between(rng, 0.5, 3) / 255)


def trials(scenes: Scenes, seed: int, count: int) -> Iterator[tuple[Floats, Floats]]:
    """The signs, and the squared error over the input's, as a polynomial in the share."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        clean, seen = (np.moveaxis(it, 0, -1).squeeze() for it in capture(rng, scenes))
        if rng.random() < 0.75 and abs(seen.clip(0, 1) - seen).mean() < 0.01:
            seen = sensors.stored(seen)
        with mock.patch.object(reading, "credence", return_value=1.0) as asked:
            result = tvrestore.restore(seen, method="learned", settings={"turns": 1, "polish": 0}, jobs=1)
        if asked.called and (found := signs(*asked.call_args.args)) is not None:
            way, error = result.image - seen, seen - clean
            squares = [np.mean(way**2), 2 * np.mean(way * error), np.mean(error**2)]
            yield found, np.divide(squares, squares[-1])


def fit(done: list[tuple[Floats, Floats]]) -> dict[str, Floats]:
    """Several small networks from different starts, side by side in one."""
    found, errors = map(np.array, zip(*done, strict=True))
    least, most = np.quantile(found, [0.003, 0.997], axis=0)
    found = found.clip(least, most)
    centre, scale = found.mean(axis=0), found.std(axis=0)
    inputs = np.c_[np.ones(len(found)), (found - centre) / scale]

    def layers(law: Floats) -> tuple[Floats, Floats]:
        return law[HIDDEN + 1 :].reshape(-1, HIDDEN), law[: HIDDEN + 1]

    def cost(law: Floats) -> tuple[float, Floats]:
        first, second = layers(law)
        hidden = np.c_[inputs[:, 0], np.tanh(inputs @ first)]
        share = special.expit(hidden @ second)
        error = np.polyval(errors.T, share)
        price = 10 * (1 + HARM_PRICE * (error > 1)) / len(error)
        slope = price / np.log(10) * (2 * errors[:, 0] * share + errors[:, 1]) / error * share * (1 - share)
        inner = inputs.T @ (np.outer(slope, second[1:]) * (1 - hidden[:, 1:] ** 2))
        return price @ np.log10(error) + DECAY * law @ law, np.r_[
            slope @ hidden, inner.ravel()
        ] + 2 * DECAY * law

    starts = np.random.default_rng(0).normal(0, 0.1, (MEMBERS, HIDDEN * (inputs.shape[1] + 1) + 1))
    firsts, seconds = zip(*(layers(optimize.minimize(cost, it, jac=True).x) for it in starts), strict=True)
    first, seconds = np.hstack(firsts), np.array(seconds)
    first = np.vstack([first[0] - centre / scale @ first[1:], first[1:] / scale[:, None]])
    second = np.r_[seconds[:, 0].sum(), seconds[:, 1:].ravel()] / MEMBERS
    return {"signs.least": least, "signs.most": most, "layers.first": first, "layers.second": second}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("photographs", type=Path, help="the folder of training photographs")
    parser.add_argument("science", type=Path, help="that of the pictures from microscopes and telescopes")
    parser.add_argument("--count", type=int, default=3000)
    asked = parser.parse_args()
    scenes = Scenes(asked.photographs, seed=2, drawn=10, science=asked.science)
    np.savez(WEIGHTS, **fit(list(trials(scenes, 0, asked.count))))


if __name__ == "__main__":
    main()
