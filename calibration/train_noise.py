"""Train the network that tells noise from texture. It needs PyTorch, and about two hours of one core.

For each cell of a picture it gives the noise's amplitude in each band and how sure it is, and its vote on the
kind of noise. It is trained on weighted means over the cells, since those are what gets used.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from PIL import Image, ImageDraw
from scipy import fft, ndimage
from torch import Tensor, nn
from torch.nn import functional

import sensors
import training
from scenes import Rng, Scenes, any_kernel, between, cut, print_page
from training import convolution
from tvrestore.arrays import Floats
from tvrestore.model.operator import wrapped
from tvrestore.operators import bands
from tvrestore.operators.colour import to_opponent

SIDE, CELL = 96, 16
LEAST = 0.1 / 255  # noise that is as good as none
FINE, COARSE, HIDDEN = 32, 48, 192
BATCH = {1: 10, 3: 6}  # by channels
TOO_LOW, TOO_HIGH = 0.4, 0.7  # the added cost of a gross error in the level
KINDS = ("white", "correlated", "laplace", "cauchy", "impulse", "random-impulse")


class Network(nn.Module):
    """The twin of `tvrestore.model.noise.cells`, whose docstring describes it."""

    def __init__(self) -> None:
        super().__init__()
        self.body = nn.ModuleDict(
            {
                "fine": convolution(FINE, FINE, 3, 1.4),
                "down": convolution(FINE, COARSE, 2, 1.4, stride=2),
                "coarse": convolution(COARSE, COARSE, 3, 1.4),
                "first": convolution(2 * FINE + COARSE + 3, HIDDEN, 1, 1.4),
                "second": convolution(HIDDEN, HIDDEN, 1, 1.4),
            }
        )
        self.ends = nn.ModuleDict()
        for channels in (1, 3):
            self.ends[f"picture{channels}"] = convolution(4 * channels, FINE, 3)
            self.ends[f"result{channels}"] = convolution(HIDDEN, 2 * bands.COUNT * min(channels, 2), 1, 0.1)
        self.ends["kind"] = convolution(HIDDEN, 4 + len(KINDS), 1, 0.1)

    def forward(self, picture: Tensor, extremes: Tensor) -> list[Tensor]:
        body, channels = self.body, picture.shape[1]
        slopes = training.slopes(
            self.ends[f"picture{channels}"], functional.pixel_unshuffle(picture, 2)
        ).abs()
        fine = body["fine"](slopes).relu()
        coarse = body["coarse"](body["down"](fine).relu()).relu()
        layers = ((slopes, CELL // 2), (fine, CELL // 2), (coarse, CELL // 4))
        means = torch.cat([functional.avg_pool2d(layer, side) for layer, side in layers], dim=1)
        scale = means[:, :FINE].mean(dim=1, keepdim=True) + 1e-7
        shares = functional.avg_pool2d(extremes, CELL)
        logs = [torch.log(means / scale + 0.003), torch.log1p(256 * shares), torch.ones_like(scale)]
        hidden = body["second"](body["first"](torch.cat(logs, dim=1)).relu()).relu()
        amplitudes, sureness = self.ends[f"result{channels}"](hidden).chunk(2, dim=1)
        say, share, smear, clarity, votes = self.ends["kind"](hidden).split([1, 1, 1, 1, len(KINDS)], dim=1)
        say = (say.sigmoid() + 1e-3) * (scale > 1e-5)  # a blank cell has none
        votes, clarity = 10 * (votes / 10).tanh(), (clarity.sigmoid() + 1e-3) * (say > 0)
        return [amplitudes + scale.log(), sureness.clamp(-12, 8), say, share, smear, clarity, votes]


def line_art(rng: Rng, clean: Floats) -> Floats:
    """Rings and strokes with hard edges, down to one pixel wide."""
    page = Image.new("1", clean.shape[1:])
    pen = ImageDraw.Draw(page)
    for _ in range(int(between(rng, 3, 80))):
        corner, width = rng.uniform(-10, len(clean[0]), 2), 1 + int(between(rng, 0.1, 3))
        box = (*corner, *(corner + rng.uniform(4, between(rng, 8, 70), 2)))
        rng.choice([pen.ellipse, pen.ellipse, pen.rectangle])(box, None, 1, width)
    paper, ink = rng.permutation([rng.uniform(-0.5, 0.3), rng.uniform(0.7, 1.5)]).clip(0, 1)
    return np.broadcast_to(np.where(np.asarray(page), ink, paper), clean.shape).astype(np.float32)


def tiles(rng: Rng, clean: Floats) -> Floats:
    """Blocks of black and white, as in a code or a test chart."""
    count = int(between(rng, 3, 20))
    blocks = ndimage.zoom(rng.random((count, count)) < 0.5, len(clean[0]) / count, order=0)
    picture = ndimage.gaussian_filter(1.0 * blocks, rng.uniform(0, 0.8))
    return np.broadcast_to(picture, clean.shape).astype(np.float32)


def deep(rng: Rng, clean: Floats) -> sensors.Capture:
    """Points of light on a level ground, up to thousands of times as high as its noise."""
    points, count = np.zeros(clean.shape, np.float32), int(between(rng, 3, 150))
    points[:, *rng.integers(len(clean[0]), size=(2, count))] = between(rng, 2, 300) ** -rng.random(count)
    light = ndimage.gaussian_filter(points, between(rng, 0.3, 2.5) * (rng.random() < 0.85), axes=(1, 2))
    light, sigma = light / light.max(), between(rng, 1e-4, 1e-2)
    noise = sigma * rng.standard_normal(clean.shape, np.float32)
    spectrum = np.full(bands.COUNT * min(len(clean), 2), max(sigma, 10 * LEAST))
    unit = spectrum[0] / sigma  # so that the noise is not as good as none
    return sensors.Capture(unit * light, unit * (light + noise), np.ones_like(clean[:1]), spectrum)


def scene(rng: Rng, clean: Floats) -> Floats:
    if rng.random() < 0.13:  # which is the most like noise
        clean = cut(rng, print_page(rng, (5.5, 14), (0.9, 1.3)), clean.shape[-1])[: len(clean)]
    elif rng.random() < 0.14:
        clean = line_art(rng, clean)
    elif rng.random() < 0.05:
        clean = tiles(rng, clean)
    elif rng.random() < 0.15:  # on a ground that is exactly black, or white
        clean = (clean - np.quantile(clean, rng.uniform(0, 0.7))).clip(0) * rng.uniform(1, 2)
        clean = (clean if rng.random() < 0.75 else 1 - clean).clip(0, 1).astype(np.float32)
    if rng.random() < 0.35:
        transfer = fft.rfft2(wrapped(any_kernel(rng), clean.shape[1:], np.float32))
        clean = fft.irfft2(transfer * fft.rfft2(clean))
    return clean


def faint(rng: Rng, clean: Floats) -> sensors.Capture:
    sigma = between(rng, 0.25, 5) / 255
    seen = clean + sigma * rng.standard_normal(clean.shape, np.float32)
    return replace(
        sensors.white(rng, clean), seen=seen, spectrum=np.full(bands.COUNT * min(len(clean), 2), sigma)
    )


def speckle(rng: Rng, clean: Floats) -> sensors.Capture:
    looks = between(rng, 1, 40)
    level = np.sqrt((clean**2).mean(axis=0, keepdims=True) / looks)
    seen = clean * rng.gamma(looks, 1 / looks, clean.shape)
    return sensors.Capture(clean, seen, level, np.ones(bands.COUNT * min(len(clean), 2)))


def photons(rng: Rng, clean: Floats) -> sensors.Capture:
    exposed = clean * min(between(rng, 0.3, 3), 1.3)
    return sensors.photons(rng, exposed, true_level=True, fewest=0.4 if rng.random() < 0.5 else 3)


# Each sensor with its kind, and how often it comes up in grey and in colour.
SENSORS = (
    (faint, "white", 9, 7),
    (partial(sensors.white, least=0.3), "white", 6, 8),
    (photons, "white", 7, 7),
    (sensors.amplified, "white", 4, 1),
    (deep, "white", 3, 1),
    (sensors.restless, "white", 2, 0),
    (speckle, "white", 1, 1),
    (sensors.resampled, "correlated", 3, 3),
    (sensors.spread, "correlated", 6, 1),
    (sensors.arbitrary, "correlated", 3, 7),
    (sensors.scanned, "correlated", 6, 4),
    (sensors.coarse, "correlated", 1, 0),
    (sensors.camera, "correlated", 2, 6),
    (sensors.phone, "correlated", 1, 7),
    (sensors.edited, "correlated", 2, 7),
)


def light_tailed(rng: Rng, clean: Floats) -> tuple[str, sensors.Capture]:
    shares = np.array([row[2 + len(clean) // 3] for row in SENSORS])
    sensor, kind, *_ = SENSORS[rng.choice(len(SENSORS), p=shares / shares.sum())]
    capture, storage = sensor(rng, clean), rng.random()
    seen = capture.seen
    is_raw = sensor not in (*sensors.CAMERAS, sensors.amplified, sensors.spread, speckle, deep)
    if is_raw and storage < 0.13:
        return "correlated", sensors.measured(capture.clean, sensors.jpeg(seen, int(rng.integers(55, 97))))
    if rng.random() < 0.1:  # hot pixels, or stars no wider than a pixel
        hot = rng.random(clean.shape[1:]) < between(rng, 1e-4, 4e-3)
        seen = seen + hot * between(rng, 0.1, 3) * rng.random(clean.shape[1:])
    if is_raw and storage < 0.6:
        level = np.hypot(capture.level, sensors.ROUNDING / capture.spectrum.mean())
        return kind, replace(capture, seen=sensors.stored(seen), level=level)
    return kind, replace(capture, seen=seen)


def heavy_tailed(rng: Rng, clean: Floats) -> tuple[str, sensors.Capture, float]:
    """The amplitude is the scale of Laplace or Cauchy noise, or that of the pixels which impulses spare."""
    kind, share = KINDS[rng.choice([2, 2, 3, 3, 4, 4, 5, 5])], 0.0
    if kind in ("laplace", "cauchy"):
        amplitude = between(rng, 0.003, 0.12)
        draws = rng.laplace(size=clean.shape) if kind == "laplace" else rng.standard_cauchy(clean.shape)
        seen = clean + amplitude * draws.clip(-1e4, 1e4)
    else:
        amplitude = between(rng, 0.001, 0.05) * (rng.random() < 0.5)
        share = between(rng, 0.002, 0.1) if rng.random() < 0.4 else rng.uniform(0.05, 0.85)
        share = share if kind == "impulse" else 0.005 + 0.7 * share
        values = rng.random(clean.shape).round(0 if kind == "impulse" else 9)
        seen = (clean + amplitude * rng.standard_normal(clean.shape)).clip(0, 1)
        seen = np.where(rng.random(clean.shape) < share, values, seen)
    if rng.random() < 0.7:
        seen, amplitude = sensors.stored(seen), np.hypot(amplitude, sensors.ROUNDING)
    spectrum = np.full(bands.COUNT * min(len(clean), 2), amplitude)
    return kind, sensors.Capture(clean, seen, np.ones_like(clean[:1]), spectrum), share


Lesson = tuple[Floats, Floats, int, float, float]
"""The picture with its extremes and its level below it; the spectrum; the kind; the impulses; the smear."""


def lesson(rng: Rng, clean: Floats) -> Lesson:
    if is_heavy := rng.random() < 0.26:  # on black and white, the kinds are hardest to tell apart
        clean = rng.choice([line_art, tiles])(rng, clean) if rng.random() < 0.25 else clean
    kind, capture, share = heavy_tailed(rng, clean) if is_heavy else (*light_tailed(rng, clean), 0)
    seen = capture.seen
    extremes = [(seen == end).mean(axis=0, keepdims=True) for end in (seen.min(), seen.max())]
    planes = np.concatenate([to_opponent(seen), *extremes, capture.level], dtype=np.float32)
    return planes, capture.spectrum, KINDS.index(kind), share, capture.smear * (kind == "correlated")


def viewed(rng: Rng, lesson: Lesson) -> Lesson:
    """A crop, mirrored and turned."""
    planes, spectrum, kind, share, smear = lesson
    top, left = rng.integers(len(planes[0]) - SIDE + 1, size=2)
    crop = planes[:, top : top + SIDE, left : left + SIDE][:, :: rng.choice([1, -1]), :: rng.choice([1, -1])]
    return (
        (crop, spectrum, kind, share, smear)
        if rng.random() < 0.5
        else (crop.mT, spectrum, kind, share, -smear)
    )


class Lessons:
    def __init__(self, network: Network, scenes: Scenes) -> None:
        self.network, self.scenes = network, scenes
        self.kept: dict[int, list[Lesson]] = {channels: [] for channels in BATCH}

    def __call__(self, rng: Rng) -> Iterator[Tensor]:
        for channels, kept in self.kept.items():
            for _ in range(BATCH[channels] // 2 if kept else 200):
                kept.append(lesson(rng, scene(rng, self.scenes.crop(rng, 128, channels))))
            del kept[:-4000]
            chosen = rng.integers(len(kept), size=BATCH[channels])
            yield loss(self.network, [viewed(rng, kept[at]) for at in chosen])


def loss(network: Network, lessons: list[Lesson]) -> Tensor:
    planes, spectra, kinds, shares, smears = (
        torch.from_numpy(np.array(it, "f4")) for it in zip(*lessons, strict=True)
    )
    variances = spectra[..., None, None] ** 2 * functional.avg_pool2d(planes[:, -1:] ** 2, CELL)
    found, sureness, say, share, smear, clarity, votes = network(planes[:, :-3], planes[:, -3:-1])
    errors = (found - (variances + LEAST**2).log() / 2) * (say > 0)
    each = (errors.abs() * (sureness / 2).exp() - sureness / 2 * (say > 0)).mean()
    pooled = _mean(errors, sureness.exp() * (say > 0))
    # The logarithm hardly minds a gross error, which wipes out detail or passes noise off as structure.
    gross = torch.where(pooled > 0, TOO_HIGH, TOO_LOW) * (pooled.abs() - 0.15).clamp(0, 1.5)
    level = ((pooled.abs() + 0.06).log() + gross).mean()
    kind = functional.cross_entropy(_mean(votes, say), kinds.long(), label_smoothing=0.002)
    miss = ((_mean(share, say)[:, 0] - (shares + 1e-9).log()).abs() * (shares > 0)).mean()
    slant = (_mean(smear, clarity)[:, 0] - smears).square().mean()
    return 0.5 * each + level + kind + miss + 10 * slant


def _mean(values: Tensor, weights: Tensor) -> Tensor:
    return (values * weights).sum(dim=(2, 3)) / (weights.sum(dim=(2, 3)) + 1e-6)


if __name__ == "__main__":
    parser = training.parser(__doc__, steps=60000)
    parser.set_defaults(name="noise")
    asked = parser.parse_args()
    network = Network().to(memory_format=torch.channels_last)
    training.train(
        network,
        Lessons(network, Scenes(asked.photographs, science=asked.science)),
        asked,
        rates=(0.01, 0.002),
    )
