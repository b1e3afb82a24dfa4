"""Train the network of `learned`. It needs PyTorch, and about three hours of one core.

The network learns two tasks at once. One is to denoise a capture in a single pass. The other is a step of
half-quadratic splitting: a pool holds half-solved problems, and the network's own answer to each is where
that problem's next step starts. So it is trained on the errors that it will meet.
"""

from dataclasses import dataclass

import numpy as np
import torch
from scipy import fft, ndimage
from torch import Tensor, nn
from torch.nn import functional

import sensors
import training
from scenes import Rng, Scenes, any_kernel, between, cut
from training import convolution
from tvrestore.arrays import Floats
from tvrestore.model.noise import Cauchy, Noise, RandomImpulse
from tvrestore.model.operator import wrapped
from tvrestore.operators import bands
from tvrestore.operators.colour import from_opponent, to_opponent
from tvrestore.operators.filling import fill

SIDE = 96  # a patch must be wider than what the network sees
SHAPE = (SIDE, SIDE)
WIDTHS = (32, 48, 64)
BATCH = {3: (4, 1), 1: (3, 4)}  # by channels: patches to denoise, and steps of splitting


class Network(nn.Module):
    """The twin of `tvrestore.denoisers.network`, whose docstring describes it."""

    def __init__(self) -> None:
        super().__init__()
        fine, middle, coarse = WIDTHS
        body = {
            "down1": convolution(fine, middle, 2, stride=2),
            "down2": convolution(middle, coarse, 2, stride=2),
            "up2": convolution(coarse, 4 * middle, 1, 0.5),
            "up1": convolution(middle, 4 * fine, 1, 0.5),
        }
        for at, width in enumerate((fine, middle, coarse, coarse, middle, fine)):
            body |= {f"{at}a": convolution(width, width, 3, 1.4), f"{at}b": convolution(width, width, 3, 0.3)}
        self.body, self.ends = nn.ModuleDict(body), nn.ModuleDict()
        for channels in BATCH:
            self.ends[f"picture{channels}"] = convolution(4 * channels, fine, 3)
            self.ends[f"noise{channels}"] = convolution(bands.COUNT * min(channels, 2), fine, 1, 0.5)
            self.ends[f"step{channels}"] = convolution(8 * channels + bands.COUNT, fine, 3, 0.5)
            self.ends[f"result{channels}"] = convolution(fine, 4 * channels, 3, 0.05)

    def features(self, picture: Tensor, noise: Tensor, step: Tensor | None = None) -> Tensor:
        ends, channels = self.ends, picture.shape[1]
        features = training.slopes(ends[f"picture{channels}"], picture)
        features = features + ends[f"noise{channels}"](noise)
        return features if step is None else features + ends[f"step{channels}"](step)

    def forward(self, groups: list[list[Tensor]]) -> list[Tensor]:
        def block(at: int, features: Tensor) -> Tensor:
            return features + self.body[f"{at}b"](functional.relu(self.body[f"{at}a"](features), True))

        features = torch.cat([self.features(*group) for group in groups])
        fine = block(0, features.contiguous(memory_format=torch.channels_last))
        middle = block(1, self.body["down1"](fine))
        coarse = block(3, block(2, self.body["down2"](middle)))
        middle = block(4, middle + functional.pixel_shuffle(self.body["up2"](coarse), 2))
        fine = block(5, fine + functional.pixel_shuffle(self.body["up1"](middle), 2))
        parts = fine.split([len(group[0]) for group in groups])
        return [
            picture + functional.pixel_shuffle(self.ends[f"result{picture.shape[1]}"](part), 2)
            for (picture, *_), part in zip(groups, parts, strict=True)
        ]


def halved(planes: Floats) -> Floats:
    rows = planes[:, ::2] + planes[:, 1::2]
    return (rows[:, :, ::2] + rows[:, :, 1::2]) / 4


def folded(planes: Floats) -> Floats:
    return (
        planes.reshape(-1, SIDE // 2, 2, SIDE // 2, 2).transpose(0, 2, 4, 1, 3).reshape(-1, *[SIDE // 2] * 2)
    )


class Denoising:
    """Patches with what the network is told of their noise. Costly captures are kept and cut many times."""

    def __init__(self, scenes: Scenes, channels: int) -> None:
        self.scenes, self.channels, self.kept = scenes, channels, []

    def draw(self, rng: Rng) -> list[Floats]:
        if rng.random() > (0.5 if self.channels == 3 else 0.2):
            sensor = sensors.white if rng.random() < 0.7 else sensors.photons
            capture = sensor(rng, self.scenes.crop(rng, SIDE, self.channels))
            clean, seen, level, spectrum = capture.clean, capture.seen, capture.level, capture.spectrum
        else:
            if len(self.kept) < 100 or rng.random() < 0.2:
                sensor = sensors.camera if rng.random() < 0.3 + 0.18 * self.channels else sensors.resampled
                self.kept = [*self.kept[-1500:], sensor(rng, self.scenes.crop(rng, 160, self.channels))]
            capture = self.kept[rng.integers(len(self.kept))]
            planes = cut(rng, np.concatenate([capture.clean, capture.seen, capture.level]), SIDE)
            clean, seen, level = np.split(planes, [self.channels, 2 * self.channels])
            # An estimate of such noise is never exact.
            spectrum = capture.spectrum * np.exp(
                rng.normal(0, 0.08) + rng.normal(0, 0.08, len(capture.spectrum))
            )
            level = level ** rng.uniform(0.6, 1.1)
        return [to_opponent(clean), to_opponent(seen), spectrum[:, None, None] * halved(level)]


@dataclass
class Splitting:
    """A problem on its way: blur, missing pixels or outliers. `error` is what the estimate is allowed."""

    clean: Floats
    seen: Floats
    estimate: Floats
    error: float
    sigma: float
    steps_left: int
    transfer: Floats | None = None
    power: Floats | float = 1.0
    known: Floats | float = 1.0
    outliers: Noise | None = None

    @classmethod
    def draw(cls, rng: Rng, clean: Floats) -> "Splitting":
        kind, noise = rng.random(), rng.standard_normal(clean.shape, np.float32)
        contrast = max(float(clean.std()), 0.06)
        if kind < 0.62:
            return cls._blurred(rng, clean, noise, contrast)
        error = contrast * between(rng, 0.2, 0.8)
        if kind < 0.82:
            sigma = between(rng, 0.3, 2 if rng.random() < 0.6 else 25) / 255
            known = rng.random(clean.shape if rng.random() < 0.7 else SHAPE) > rng.uniform(0.03, 0.8)
            if rng.random() < 0.2:
                known = ndimage.gaussian_filter(noise[0].T, between(rng, 0.7, 3)) < between(rng, 0.02, 0.3)
            known, seen = np.broadcast_to(known, clean.shape), clean + sigma * noise
            seen = fill(seen, known)
            return cls(clean, seen, seen, error + sigma, sigma, 2, known=known.astype(np.float32))
        if kind < 0.95:
            model: Noise = Cauchy((between(rng, 0.006, 0.07),)).softened(3)
            seen = model.sample(clean, rng).clip(rng.uniform(-0.6, 0), rng.uniform(1, 1.6))
        else:
            model = RandomImpulse((rng.uniform(0.03, 0.4),), between(rng, 0.005, 0.04))
            seen = model.sample(clean + model.deviation(0) * noise, rng)
        seen, sigma = seen.astype(np.float32), model.deviation(0)
        return cls(clean, seen, model.cleaned(seen), sigma * between(rng, 1.5, 4), sigma, 3, outliers=model)

    @classmethod
    def _blurred(cls, rng: Rng, clean: Floats, noise: Floats, contrast: float) -> "Splitting":
        kernel, sigma, power = (
            any_kernel(rng),
            between(rng, 0.3 if rng.random() < 0.4 else 1.5, 14) / 255,
            1.0,
        )
        transfer = true = fft.rfft2(wrapped(kernel, SHAPE, np.float32))
        if rng.random() < 0.25:  # the kernel that is given is a little wrong
            wrong = kernel * np.exp(rng.normal(0, min(30 * sigma, 0.2), kernel.shape))
            true = fft.rfft2(wrapped(wrong / wrong.sum(), SHAPE, np.float32))
        if rng.random() < 0.2:
            power = 2 * np.exp(-((between(rng, 2, 7) * bands.radius(SHAPE)) ** 2)) + between(rng, 0.03, 0.5)
        seen = fft.irfft2(true * fft.rfft2(clean) + sigma * power**0.5 * fft.rfft2(noise))
        error = max(contrast * between(rng, 0.4, 1.6), 3 * sigma)
        return cls(clean, seen, seen, error, sigma, int(rng.integers(3, 7)), transfer, power)

    def inputs(self) -> list[Floats]:
        """The data step, and what it leaves: the noise that it let in, and the estimate's own error."""
        tie, weight = self.error**-2, self.known * np.full_like(self.clean, self.sigma**-2)
        if self.outliers:
            weight = self.outliers.precision(self.estimate, self.seen) / self.outliers.information
        if self.transfer is None:
            fresh = self.estimate + weight / (weight + tie) * (self.seen - self.estimate)
            left = tie**0.5 / (weight + tie)
            squares = np.stack([weight / (weight + tie) ** 2, left**2]).mean(axis=1)
            noise, lack = np.sqrt(halved(squares))[:, None].repeat(bands.COUNT, axis=1)
        else:
            pull = self.transfer.conj() / (self.sigma**2 * self.power)
            gain = (pull * self.transfer).real
            fresh = fft.irfft2((pull * fft.rfft2(self.seen) + tie * fft.rfft2(self.estimate)) / (gain + tie))
            squares = np.stack([gain, np.full_like(gain, tie)]) / (gain + tie) ** 2
            noise, lack = bands.amplitudes(squares, SHAPE)[..., None, None] * np.ones((SIDE // 2,) * 2)
            left = np.full_like(fresh, np.sqrt(squares[1].mean()))
        step = np.concatenate([folded(to_opponent(self.estimate - fresh)), folded(left), lack])
        noise = np.tile(noise, (min(len(fresh), 2), 1, 1))
        return [to_opponent(self.clean), to_opponent(fresh), noise, step]


class Lessons:
    def __init__(self, network: Network, scenes: Scenes) -> None:
        self.network, self.scenes = network, scenes
        self.denoising = {channels: Denoising(scenes, channels) for channels in BATCH}
        self.pools: dict[int, list[Splitting]] = {channels: [] for channels in BATCH}

    def __call__(self, rng: Rng) -> Tensor:
        """The logarithm of each patch's error, so that faint noise counts as much as strong noise."""
        groups, problems = [], []
        for channels, (plain, steps) in BATCH.items():
            pool = self.pools[channels]
            while len(pool) < 40 * steps:
                pool.append(Splitting.draw(rng, self.scenes.crop(rng, SIDE, channels)))
            problems.append([pool.pop(rng.integers(len(pool))) for _ in range(steps)])
            groups.append([self.denoising[channels].draw(rng) for _ in range(plain)])
            groups.append([problem.inputs() for problem in problems[-1]])
        tensors = [
            [torch.from_numpy(np.array(it, np.float32)) for it in zip(*g, strict=True)] for g in groups
        ]
        results = self.network([group[1:] for group in tensors])
        for taken, estimates in zip(problems, results[1::2], strict=True):
            for problem, estimate in zip(taken, estimates.detach().numpy(), strict=True):
                problem.estimate, problem.steps_left = from_opponent(estimate), problem.steps_left - 1
                problem.error = max(problem.error * rng.uniform(0.5, 0.95), 1.3 * problem.sigma)
                if problem.steps_left:
                    self.pools[len(estimate)].append(problem)
        losses = []
        for (clean, seen, *_), result in zip(tensors, results, strict=True):
            before, after = (((image - clean) ** 2).mean(dim=(1, 2, 3)) for image in (seen, result))
            # The first term keeps patches that are all but blank from taking over.
            losses.append(torch.log(0.04 + (after + 3e-7) / (before + 3e-7)))
        return torch.cat(losses)


if __name__ == "__main__":
    asked = training.arguments(__doc__, "prior", steps=19000)
    network = Network().to(memory_format=torch.channels_last)
    training.train(
        network,
        Lessons(network, Scenes(asked.photographs, science=asked.science)),
        asked,
        rates=(0.005, 0.001),
    )
