"""Train the network of `learned`. It needs PyTorch, and some hours of one core.

The network learns two tasks at once. One is to denoise a capture in a single pass. The other is to be the
prior in the few steps of half-quadratic splitting, which are trained as one, from the start to the result.
"""

import itertools
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

import training
from lessons import Denoising, Lesson, Splitting, Subjects
from scenes import Rng
from training import convolution
from tvrestore.methods.learned.schedule import STEPS
from tvrestore.operators import bands
from tvrestore.operators.colour import to_opponent

SIDE, WIDE, SOLVED = 96, 144, 80  # of patches. A wide one shows the coarsest layers more than their own edges
WIDTHS = (32, 64, 96, 128)
CHANNELS = (1, 3)
FLOOR = 0.012  # of a patch's first error, so that blank patches do not take over
EARLY, LAST = 0.05, 1.8  # how much a step of splitting counts


class Network(nn.Module):
    """The twin of `tvrestore.denoisers.network`, whose docstring describes it."""

    def __init__(self, widths: tuple[int, ...] = WIDTHS, *, half: bool = False) -> None:
        super().__init__()
        body, fine, self.is_half = {}, widths[0], half
        for level, (finer, coarser) in enumerate(itertools.pairwise(widths), 1):
            body[f"down{level}"] = convolution(finer, coarser, 2, stride=2)
            body[f"up{level}"] = convolution(coarser, 4 * finer, 1, 0.5)
        for at, level in enumerate((0, 1, 2, 2, 1, 0, 3)):
            width = widths[level]
            body |= {f"{at}a": convolution(width, width, 3, 1.4), f"{at}b": convolution(width, width, 3, 0.3)}
        self.body, self.ends = nn.ModuleDict(body), nn.ModuleDict()
        for channels in CHANNELS:
            self.ends[f"picture{channels}"] = convolution(4 * channels, fine, 3)
            self.ends[f"noise{channels}"] = convolution(bands.COUNT * min(channels, 2), fine, 1, 0.5)
            self.ends[f"detector{channels}"] = convolution(5 * channels + 1, fine, 1, 0.1)
            self.ends[f"step{channels}"] = convolution(8 * channels + bands.COUNT + 1, fine, 3, 0.5)
            self.ends[f"result{channels}"] = convolution(fine, 4 * channels, 3, 0.05)
        nn.init.zeros_(self.body["up3"].weight)

    def forward(self, layer: str, picture: Tensor, noise: Tensor, told: Tensor) -> Tensor:
        """All are at half size."""

        def block(at: int, features: Tensor) -> Tensor:
            return features + self.body[f"{at}b"](functional.relu(self.body[f"{at}a"](features), True))

        def up(level: int, features: Tensor) -> Tensor:
            return functional.pixel_shuffle(self.body[f"up{level}"](features), 2)

        ends, channels = self.ends, picture.shape[1] // 4
        features = training.slopes(ends[f"picture{channels}"], picture)
        with torch.autocast("cpu", enabled=self.is_half):  # but not before the level is taken off
            fine = block(0, features + ends[f"noise{channels}"](noise) + ends[f"{layer}{channels}"](told))
            middle = block(1, self.body["down1"](fine))
            coarse = block(2, self.body["down2"](middle))
            coarse = block(3, coarse + up(3, block(6, self.body["down3"](coarse))))
            fine = block(5, fine + up(1, block(4, middle + up(2, coarse))))
            return picture + ends[f"result{channels}"](fine)


def tensors(lessons: list[Lesson]) -> list[Tensor]:
    arrays = zip(*(lesson.arrays() for lesson in lessons), strict=True)
    return [
        torch.from_numpy(np.array(it, np.float32)).contiguous(memory_format=torch.channels_last)
        for it in arrays
    ]


def loss(result: Tensor, start: Tensor, clean: Tensor) -> Tensor:
    """The logarithm of each patch's error, so that faint noise counts as much as strong noise."""
    before, after = (((image - clean) ** 2).mean(dim=(1, 2, 3)) + 3e-7 for image in (start, result))
    return torch.log(FLOOR + after / before)


def solved(network: Network, problems: list[Splitting], rng: Rng) -> Tensor:
    """The loss of all the steps. NumPy takes each data step, and PyTorch follows its slope."""
    channels, total, estimates = len(problems[0].clean), torch.zeros(()), None
    opponent = torch.from_numpy(to_opponent(np.eye(channels, dtype=np.float32)))
    start, clean = (
        torch.tensor(np.array([getattr(it, name) for it in problems])) for name in ("estimate", "clean")
    )

    def mixed(matrix: Tensor, images: Tensor) -> Tensor:
        return torch.einsum("oc,bcyx->boyx", matrix, images)

    def through(problem: Splitting, estimate: Tensor, kept: Tensor) -> Tensor:
        if problem.transfer is None:
            return kept * estimate
        return torch.fft.irfft2(kept * torch.fft.rfft2(estimate))

    for done, errors in enumerate(zip(*(it.errors(rng) for it in problems), strict=True)):
        ahead = 1 - done / (STEPS - 1)
        lessons, kept = zip(*map(Splitting.lesson, problems, errors, [ahead] * len(errors)), strict=True)
        _, picture, noise, told = tensors(lessons)
        if estimates is not None:
            nudge = estimates - estimates.detach()
            passed = torch.stack(list(map(through, problems, nudge, map(torch.from_numpy, kept))))
            fresh, moved = (
                functional.pixel_unshuffle(mixed(opponent, it), 2) for it in (passed, nudge - passed)
            )
            picture = picture + fresh
            told = told + functional.pad(moved, (0, 0, 0, 0, 0, told.shape[1] - moved.shape[1]))
        estimates = mixed(opponent.T, functional.pixel_shuffle(network("step", picture, noise, told), 2))
        total = total + (EARLY if ahead else LAST) * loss(estimates, start, clean)
        for problem, estimate in zip(problems, estimates.detach().numpy(), strict=True):
            problem.advance(estimate)
        estimates, start, clean = (it.flip(2, 3) for it in (estimates, start, clean))
    return total


class Course:
    def __init__(self, network: Network, subjects: Subjects) -> None:
        self.network, self.subjects = network, subjects
        self.denoising = {channels: Denoising(subjects, channels) for channels in CHANNELS}

    def __call__(self, rng: Rng) -> Iterator[Tensor]:
        for channels, count, side in ((3, 3, SIDE), (1, 3, SIDE), (int(rng.choice(CHANNELS)), 1, WIDE)):
            clean, picture, *told = tensors([self.denoising[channels].draw(rng, side) for _ in range(count)])
            yield loss(self.network("detector", picture, *told), picture, clean)
        channels = 1 if rng.random() < 0.6 else 3
        crops = [self.subjects.crop(rng, SOLVED, channels, 0.15, 0.12) for _ in range(2)]
        yield solved(self.network, [Splitting.draw(rng, crop) for crop in crops], rng)


@torch.no_grad()
def validated(network: Network, subjects: Subjects, count: int = 60) -> str:
    """The mean gain in dB on pictures that are held out, for each kind of patch."""
    course, rng = Course(network, subjects), np.random.default_rng(0)
    losses = np.array([[float(it.mean()) for it in course(rng)] for _ in range(count)])
    losses[:, -1] /= LAST + EARLY * (STEPS - 1)
    return f"held out: {(-10 / np.log(10) * losses.mean(axis=0)).round(2)} dB"


if __name__ == "__main__":
    asked = training.arguments(__doc__, "prior", steps=7800)
    network = Network(half=asked.half).to(memory_format=torch.channels_last)
    held_out = Subjects(asked.photographs, asked.science, validation=True)
    training.train(
        network,
        Course(network, Subjects(asked.photographs, asked.science)),
        asked,
        rates=(0.005, 0.001),
        validate=lambda mean: validated(mean, held_out),
    )
