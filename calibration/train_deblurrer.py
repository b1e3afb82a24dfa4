"""Train the network that is the prior of splitting. It needs PyTorch, and about three hours of one core.

Each sample is a problem as the product poses it: with its frame, its estimate of the noise, its start and its
data steps. The steps are trained as one, from the start to the result. Often the PSF that is given is not the
one that blurred the picture, and the network is told only how large an error to expect.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor
from torch.nn import functional

import captures
import sensors
import training
import unet
from problems import posed
from scenes import Rng, between, field, mismeasured, shake
from subjects import Subjects
from tvrestore.arrays import Flags, Floats
from tvrestore.image.transfer import SRGB
from tvrestore.methods.learned.network import centred, folded
from tvrestore.methods.learned.splitting import STEPS, Splitting
from tvrestore.operators import bands, kernels
from tvrestore.operators.bayer import interpolated
from tvrestore.operators.colour import to_opponent
from tvrestore.physics.noise import Cauchy, Impulse, RandomImpulse
from tvrestore.physics.noise.laplace import Laplace
from tvrestore.physics.problem import Problem
from tvrestore.physics.psf.kernel import Psf

SIDE, RIM = 96, 16  # of the frame, and of the scene round it
LIGHT = 20.0  # how much more an error in the mean counts
EARLY = 0.04  # how much each step but the last counts
PLANES = {it: 12 * it + bands.COUNT * (min(it, 2) + 1) + 2 for it in unet.CHANNELS}
NUMBERS = dict.fromkeys(unet.CHANNELS, 2)
FINE = 2  # the first pictures among the planes, whose detail matters: what the step moved, and what it left


def any_kernel(rng: Rng) -> tuple[Floats, bool]:
    """And whether it is round."""
    kind = rng.random()
    if kind < 0.55:
        return (
            shake(rng, 2 * int(rng.integers(4, 16)) + 1)
            if kind < 0.38
            else kernels.motion(rng.uniform(4, 30), rng.uniform(0, 180))
        ), False
    if kind < 0.93:
        return (
            kernels.disk(between(rng, 1.3, 9)) if kind < 0.73 else kernels.gaussian(between(rng, 0.7, 3.2))
        ), True
    return kernels.cropped(kernels.moffat(between(rng, 2, 6), rng.uniform(2.5, 4.5)), 12), True


def scaled(kernel: Floats, factor: float) -> Floats:
    places = (np.indices(np.add(kernel.shape, 8)) - np.add(kernel.shape, 8)[:, None, None] // 2) / factor
    places += np.array(kernel.shape)[:, None, None] // 2
    other = ndimage.map_coordinates(ndimage.gaussian_filter(kernel, 0.3 / factor), places, order=1)
    return other / other.sum() if other.any() else np.ones((1, 1))


def unlike(rng: Rng, kernel: Floats, is_round: bool, error: float) -> Floats:
    """The true blur, of which `kernel` is an estimate with about this `error`."""
    other = mismeasured(rng, scaled(kernel, np.exp(rng.normal(0, 0.6 * error))), error)
    if is_round and rng.random() < 4 * error:
        return captures.out_of_focus(rng, 2 * kernels.spread(other))
    if rng.random() < 4 * error:  # an estimate misses the faint parts of a path
        tail = shake(rng, len(other) | 1)[: len(other), : other.shape[1]]
        other[: len(tail), : tail.shape[1]] += rng.uniform(0, 1.2 * error) * tail
    return other / other.sum()


def blurred(rng: Rng, scene: Floats, gamma: float) -> tuple[Floats, Psf]:
    """The errors that the PSF is said to have are those of `tvrestore.estimate.psf_error`."""
    (kernel, is_round), kind = any_kernel(rng), rng.random()
    said = 0.0 if kind < 0.1 else 0.05 if kind < 0.55 else between(rng, 0.02, 0.4)
    psf = Psf(kernel / kernel.sum(), error=said)
    if not said or rng.random() < (0.65 if said <= 0.05 else 0.1):
        return captures.convolved(scene, psf.kernel, gamma), psf
    error = min(said * np.exp(rng.normal(0.2, 0.6)), 0.5)
    light = captures.convolved(
        scene, unlike(rng, kernel, is_round, error), gamma * np.exp(rng.normal(0, error))
    )
    if rng.random() < min(3 * error, 0.7):  # it changes across the frame, or with the depth
        is_apart = rng.random() < error * (2.5 if is_round else 0.7)
        other = scaled(kernel, rng.uniform(0.1, 0.8)) if is_apart else unlike(rng, kernel, is_round, error)
        share = (0.5 + field(rng, 2 * len(scene[0]), 50) * (3 if is_apart else 0.5)).clip(0, 1)
        light += share[: len(scene[0]), : len(scene[0])] * (captures.convolved(scene, other, gamma) - light)
    return light, psf


def deblurring(rng: Rng, scene: Floats) -> tuple[Problem, Floats]:
    is_linear, frame = rng.random() < 0.25, np.s_[:, RIM:-RIM, RIM:-RIM]
    lights = (rng.random() < 0.1) * between(rng, 0.3, 3) * ((scene - 0.9) * 10).clip(0) ** 2
    light, psf = blurred(rng, scene + np.float32(lights), 2.2 if is_linear else 1)
    light, clean, kind = light[frame].clip(0, 1), scene[frame], rng.random()
    pose = partial(posed, clean=clean, psf=psf, transfer=SRGB if is_linear else None)
    sigma = between(rng, 0.25 if rng.random() < 0.45 else 1.5, 12) / 255
    seen = light + sigma * rng.standard_normal(light.shape, np.float32)
    if kind < 0.45:
        seen, sigma = (
            (sensors.stored(seen), np.hypot(sigma, sensors.ROUNDING)) if rng.random() < 0.7 else (seen, sigma)
        )
        return pose(seen, noise=f"gaussian:{sigma * np.exp(rng.normal(0, 0.04))}")
    if kind < 0.58:
        peak = between(rng, 20, 5000)
        return pose(rng.poisson(peak * light) / peak, noise=f"poisson-gaussian:{peak},{0.3 / peak}")
    if kind < 0.65:
        return with_outliers(rng, light, pose)
    noisy = rng.choice([sensors.white, sensors.resampled, sensors.scanned, sensors.scanned, sensors.camera])(
        rng, light
    )
    noise = noisy.seen - noisy.clean
    capture = sensors.measured(light, sensors.stored(light + noise * (sigma / (noise.std() + 1e-9))))
    capture = sensors.saved(rng, capture, (65, 99)) if rng.random() < 0.5 else capture
    return pose(capture.seen, tables=capture.tables)


def with_outliers(rng: Rng, light: Floats, pose: partial) -> tuple[Problem, Floats]:
    model = rng.choice([Cauchy, Cauchy, Impulse, Impulse, RandomImpulse, Laplace])
    level = (
        rng.uniform(0.03, 0.7 if model is Impulse else 0.4)
        if issubclass(model, Impulse)
        else between(rng, 0.006, 0.07)
    )
    grain = issubclass(model, Impulse) * (rng.random() < 0.4) * between(rng, 0.004, 0.04)
    seen = model((level,)).sample(light + grain * rng.standard_normal(light.shape), rng)
    return pose(sensors.stored(seen), noise=f"{model.name}:{level}")


def missing(rng: Rng, shape: tuple[int, ...]) -> Flags:
    """At random or in blots, or all but one colour of each pixel, as in a Bayer mosaic."""
    if shape[0] == 3 and rng.random() < 0.75:
        down, across = (np.indices(shape[1:]) + rng.integers(2, size=(2, 1, 1))) % 2
        return down + across != np.arange(3)[:, None, None]
    if rng.random() < 0.35:
        return np.broadcast_to(field(rng, shape[1], between(rng, 0.7, 3)) > rng.uniform(0.8, 2.3), shape)
    return np.broadcast_to(rng.random(shape[1:]) < between(rng, 0.01, 0.8), shape)


def sample(rng: Rng, subjects: Subjects, channels: int) -> tuple[Problem, Floats]:
    side, kind = SIDE + 2 * RIM, rng.random()
    scene = (
        subjects.scientific(rng, side, channels, 0.3)
        if rng.random() < 0.17
        else subjects.everyday(rng, side, channels, 0.1)
    )
    if rng.random() < 0.08:  # on a black ground
        scene = (scene - np.quantile(scene[:, ::4, ::4], rng.uniform(0.2, 0.8))).clip(0)
        scene = scene * np.float32(rng.uniform(0.6, 1) / (scene.max() + 0.05))
    if kind < 0.74:
        return deblurring(rng, scene)
    clean = scene[:, RIM:-RIM, RIM:-RIM]
    if kind < (0.92 if channels == 1 else 0.81):
        return with_outliers(rng, clean, partial(posed, clean=clean))
    mask, sigma = missing(rng, clean.shape), between(rng, 0.5, 30) / 255
    problem, answer = posed(rng.normal(clean, sigma), clean, mask=mask, noise=f"gaussian:{sigma}")
    if mask.mean(axis=0).std() == 0:  # a mosaic's own start
        data = problem.data
        problem = replace(
            problem, data=replace(data, observed=interpolated((data.observed * ~mask).sum(axis=0), ~mask))
        )
    return problem, answer


def batches(subjects: Subjects, rng: Rng) -> Iterator[list[tuple[Splitting, Floats]]]:
    while True:
        problems = [sample(rng, subjects, channels) for channels in (1, 1, 1, 3, 3)]
        yield [(Splitting(problem, np.exp(rng.normal(0, 0.05))), answer) for problem, answer in problems]


def solved(network: unet.Network, splitting: Splitting, answer: Floats) -> Tensor:
    """The product takes each data step, and PyTorch follows the gradient of a linear one that is like it."""
    data_step, count = splitting.data_step, len(answer)
    (opponent,), (clean,), (start,) = training.tensors(
        [(to_opponent(np.eye(count)), answer, data_step.start)], network
    )
    estimate, total, (rows, columns) = start, torch.zeros((), device=start.device), start.shape[1:]
    before = (start[data_step.frame] - clean).square().mean()

    def turned(image: Tensor) -> Tensor:
        return image.flip(1, 2) if done % 2 else image

    def as_input(image: Tensor) -> Tensor:
        padded = functional.pad(
            torch.einsum("oc,cyx->oyx", opponent, turned(image)), (0, -columns % 16, 0, -rows % 16)
        )
        return functional.pixel_unshuffle(padded[None], 2)

    for done in range(STEPS):
        last = estimate.detach().cpu().numpy()
        fresh, conditions = splitting.step(done, last)
        row = fresh, 1 / (1 + splitting.gains(done, last)), folded(centred(fresh)), *vars(conditions).values()
        (fresh,), (kept,), picture, scale, planes, numbers = training.tensors([row], network)
        nudge, shape = estimate - estimate.detach(), data_step.blur.shape
        if splitting.data.is_pointwise:
            passed = kept * nudge
        else:
            passed = torch.fft.irfft2(kept[:1] * torch.fft.rfft2(nudge, shape), shape)[:, :rows, :columns]
        planes = planes + functional.pad(
            as_input(nudge - passed), (0, 0, 0, 0, 0, planes.shape[1] - 4 * count)
        )
        added = functional.pixel_shuffle(network(picture + as_input(passed), scale, planes, numbers), 2)
        estimate = passed + turned(
            fresh + torch.einsum("co,cyx->oyx", opponent, added[0, :, :rows, :columns])
        )
        errors = estimate[data_step.frame] - clean
        after = errors.square().mean() + LIGHT * errors.mean().square()
        total = total + (EARLY if done < STEPS - 1 else 1) * unet.gain(before, after, 0.02 * before + 0.002)
    return total


def losses(network: unet.Network, batch: list[tuple[Splitting, Floats]]) -> Iterator[Tensor]:
    return (solved(network, *it) / 2 for it in batch)


@torch.no_grad()
def validated(subjects: Subjects, network: unet.Network) -> str:
    stream = batches(subjects, np.random.default_rng(0))
    return f"held out: {np.mean([float(it) for _ in range(60) for it in losses(network, next(stream))]):.4f}"


if __name__ == "__main__":
    asked = training.parser(__doc__, "deblurrer", steps=30000).parse_args()
    folders = asked.photographs, asked.science
    samples, validate = (
        partial(batches, Subjects(*folders)),
        partial(validated, Subjects(*folders, validation=True)),
    )
    network = unet.Network(PLANES, NUMBERS, half=asked.half, fine=FINE)
    training.train(network, samples, losses, asked, (0.003, 0.001), validate, unet.Network.prepare).export(
        "deblurrer"
    )
