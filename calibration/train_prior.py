"""Train one of the two networks of `learned`. It needs PyTorch, and some hours of one core.

The network `detector` denoises a capture in a single pass. The network `step` is the prior in the few steps
of half-quadratic splitting, which are trained as one, from the start to the result.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

import training
from lessons import Denoising, Lesson, Splitting, Subjects
from scenes import Rng
from training import convolution
from tvrestore.denoisers import wiring
from tvrestore.methods.learned.schedule import STEPS
from tvrestore.operators import bands
from tvrestore.operators.colour import to_opponent

SIDE, WIDE, SOLVED = 96, 144, 80  # of patches. A wide one shows the coarsest layers more than their own edges
WIDTHS = {"detector": (32, 64, 96, 128), "step": (32, 64, 96)}
APART = {"detector": 2, "step": 1}  # of the finest sizes, at which grey and colour have their own filters
CHANNELS = (1, 3)
FLOOR = 0.008  # of a patch's first error, so that blank patches do not take over
SWIRLS, CALM, PLACE = 0.08, 3e-5, 24  # their weight, their own floor, and the pixels across a place
STEEPEST = 1.5  # about the slope of a busy patch
EARLY, LAST = 0.05, 1.8  # how much a step of splitting counts


class Network(nn.Module):
    """The twin of `tvrestore.denoisers.network`, whose docstring describes it."""

    def __init__(self, name: str, widths: Sequence[int] = (), *, half: bool = False) -> None:
        super().__init__()
        widths, self.name, self.is_half = widths or WIDTHS[name], name, half
        self.body, self.ends, fine = nn.ModuleDict(), nn.ModuleDict(), widths[0]
        for size, width in enumerate(widths):
            for suffix in [f"_{it}" for it in CHANNELS] if size < APART[name] else [""]:
                for block in [f"in{size}", f"out{size}"] if size < 3 else [f"in{size}"]:
                    self.body[f"{block}a{suffix}"] = convolution(width, width, 3, 1.4)
                    self.body[f"{block}b{suffix}"] = convolution(width, width, 3, 0.3)
                if size:
                    self.body[f"down{size}{suffix}"] = convolution(widths[size - 1], width, 2, stride=2)
                    self.body[f"up{size}{suffix}"] = convolution(width, 4 * widths[size - 1], 1, 0.5)
        for channels in CHANNELS:
            self.ends[f"picture_{channels}"] = convolution(4 * channels, fine, 3)
            self.ends[f"noise_{channels}"] = convolution(bands.COUNT * min(channels, 2), fine, 1, 0.5)
            self.ends[f"told_{channels}"] = (
                convolution(5 * channels + 1, fine, 1, 0.1)
                if name == "detector"
                else convolution(8 * channels + bands.COUNT + 1, fine, 3, 0.5)
            )
            self.ends[f"result_{channels}"] = convolution(fine, 4 * channels, 3, 0.05)

    def forward(self, picture: Tensor, noise: Tensor, told: Tensor) -> Tensor:
        """All are at half size."""
        suffix = f"_{picture.shape[1] // 4}"
        own = {name.removesuffix(suffix): it for name, it in (*self.body.items(), *self.ends.items())}

        def block(name: str, features: Tensor) -> Tensor:
            return features + own[f"{name}b"](functional.relu(own[f"{name}a"](features), True))

        def through(size: int, features: Tensor) -> Tensor:
            features = block(f"in{size}", features)
            if f"down{size + 1}" in own:
                coarser = through(size + 1, own[f"down{size + 1}"](features))
                features = features + functional.pixel_shuffle(own[f"up{size + 1}"](coarser), 2)
            return block(f"out{size}", features) if f"out{size}a" in own else features

        features = training.slopes(own["picture"], picture)
        if self.name == "detector":
            limit = wiring.STEEPEST * noise.mean(dim=1, keepdim=True)
            features = features.clamp(-limit, limit)
        with torch.autocast("cpu", enabled=self.is_half):  # but not before the level is taken off
            return picture + own["result"](through(0, features + own["noise"](noise) + own["told"](told)))


def tensors(lesson: Lesson) -> list[Tensor]:
    """Each is a batch of one."""
    return [
        torch.from_numpy(np.array([it], np.float32)).contiguous(memory_format=torch.channels_last)
        for it in lesson.arrays()
    ]


def loss(result: Tensor, start: Tensor, clean: Tensor) -> Tensor:
    """The logarithm of each patch's error, so that faint noise counts as much as strong noise."""
    before, after = (((image - clean) ** 2).mean(dim=(1, 2, 3)) + 3e-7 for image in (start, result))
    return torch.log(FLOOR + after / before)


def swirls(result: Tensor, start: Tensor, clean: Tensor) -> Tensor:
    """Likewise for the fine part of the error, place by place. Where the scene is empty it is far below
    `FLOOR`, but a hard stretch shows it. This has a slope and no value, so that `loss` alone is reported.
    """
    error = (result - clean).unflatten(1, (-1, 4))
    coarse = functional.avg_pool2d(error.mean(dim=2), 3, 1, 1, count_include_pad=False)
    before, after = (
        functional.avg_pool2d(it.mean(dim=1, keepdim=True), PLACE // 2) + 1e-10
        for it in ((start - clean) ** 2, ((error - coarse[:, :, None]) ** 2).mean(dim=2))
    )
    found = SWIRLS * torch.log(CALM + after / before.mean(dim=(2, 3), keepdim=True)).mean(dim=(1, 2, 3))
    return found - found.detach()


def solved(network: Network, problem: Splitting, rng: Rng) -> Tensor:
    """The mean loss of the steps. NumPy takes each data step, and PyTorch follows its slope."""
    opponent = torch.from_numpy(to_opponent(np.eye(len(problem.clean), dtype=np.float32)))
    start, clean = (torch.tensor(np.array([it])) for it in (problem.estimate, problem.clean))
    total, estimate = torch.zeros(()), None

    def mixed(matrix: Tensor, images: Tensor) -> Tensor:
        return torch.einsum("oc,bcyx->boyx", matrix, images)

    for done, error in enumerate(problem.errors(rng)):
        ahead = 1 - done / (STEPS - 1)
        lesson, kept = problem.lesson(error, ahead)
        _, picture, noise, told = tensors(lesson)
        if estimate is not None:
            nudge, kept = estimate - estimate.detach(), torch.from_numpy(kept)
            is_sharp = problem.transfer is None
            passed = kept * nudge if is_sharp else torch.fft.irfft2(kept * torch.fft.rfft2(nudge))
            fresh, moved = (
                functional.pixel_unshuffle(mixed(opponent, it), 2) for it in (passed, nudge - passed)
            )
            picture = picture + fresh
            told = told + functional.pad(moved, (0, 0, 0, 0, 0, told.shape[1] - moved.shape[1]))
        estimate = mixed(opponent.T, functional.pixel_shuffle(network(picture, noise, told), 2))
        total = total + (EARLY if ahead else LAST) * loss(estimate, start, clean)
        problem.advance(estimate[0].detach().numpy())
        estimate, start, clean = (it.flip(2, 3) for it in (estimate, start, clean))
    return total / (LAST + EARLY * (STEPS - 1))


Course = Callable[[Network, Rng], Iterator[Tensor]]


def denoising(subjects: Subjects) -> Course:
    sources = {channels: Denoising(subjects, channels) for channels in CHANNELS}

    def course(network: Network, rng: Rng) -> Iterator[Tensor]:
        for channels, side in [(3, SIDE)] * 4 + [(1, SIDE)] * 3 + [(int(rng.choice(CHANNELS)), WIDE)]:
            clean, picture, *told = tensors(sources[channels].draw(rng, side))
            result = network(picture, *told)
            yield loss(result, picture, clean) + swirls(result, picture, clean)

    return course


def splitting(subjects: Subjects) -> Course:
    def course(network: Network, rng: Rng) -> Iterator[Tensor]:
        for channels in (1, 1, 3, 3):
            problem = Splitting.draw(rng, subjects.crop(rng, SOLVED, channels, 0.15, 0.12))
            yield solved(network, problem, rng)

    return course


@torch.no_grad()
def validated(network: Network, course: Course, count: int = 100) -> str:
    """The mean gain in dB on pictures that are held out."""
    rng = np.random.default_rng(0)
    losses = np.array([[float(it.mean()) for it in course(network, rng)] for _ in range(count)])
    return f"held out: {-10 / np.log(10) * losses.mean():.3f} dB"


if __name__ == "__main__":
    parser = training.parser(__doc__, steps=30000)
    parser.add_argument("name", choices=WIDTHS, help="the network")
    parser.add_argument("--widths", type=int, nargs="+", default=(), help="its features at each size")
    asked = parser.parse_args()
    course_of = denoising if asked.name == "detector" else splitting
    network = Network(asked.name, asked.widths, half=asked.half).to(memory_format=torch.channels_last)
    held_out = Subjects(asked.photographs, asked.science, validation=True)
    training.train(
        network,
        partial(course_of(Subjects(asked.photographs, asked.science)), network),
        asked,
        rates=(0.005, 0.001),
        steepest=STEEPEST,
        validate=lambda mean: validated(mean, course_of(held_out)),
    )
