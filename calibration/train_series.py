"""Train the network for stacks and films, from the denoiser. It needs PyTorch, and two hours of one core."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

import films
import sensors
import series_network
import training
import unet
from problems import posed
from scenes import Rng, between
from subjects import Subjects
from tvrestore.arrays import Floats
from tvrestore.methods.learned.network import centred, folded
from tvrestore.methods.learned.series import Series
from tvrestore.operators.drift import drift

SIDE, GROUP, KEPT = 80, 8, 150  # pixels across a frame, frames in a group, and series at hand
REUSE = 28  # frames that are drawn for each new series
# The error along an event counts this much more, which keeps its height. It must be PLAIN, in deviations.
EVENTS, PLAIN = 6.0, 4.0
SENSORS = {
    sensors.photons: 10,
    sensors.amplified: 3,
    sensors.white: 3,
    sensors.scanned: 3,
    sensors.restless: 1,
    sensors.counted: 1,
    sensors.spread: 1,
    sensors.resampled: 1,
}


def captured(rng: Rng, clean: Floats) -> tuple[Floats, Floats]:
    """The sensor sees the frames as one tall picture. Some of its noise may be the same in every frame."""
    sensor = rng.choice(list(SENSORS), p=np.divide(list(SENSORS.values()), sum(SENSORS.values())))
    capture = sensor(rng, clean.reshape(1, -1, SIDE))
    capture = (
        sensors.saved(rng, capture, (60, 98)) if sensor is sensors.white and rng.random() < 0.15 else capture
    )
    seen, clean = (it.reshape(1, *clean.shape) for it in (capture.seen, capture.clean))
    if rng.random() < 0.25 and sensor is not sensors.counted:
        pattern = rng.standard_normal((SIDE, SIDE)) + rng.standard_normal(SIDE) * rng.uniform(0, 0.5)
        law = clean / clean.mean() if rng.random() < 0.3 else 1
        seen = seen + between(rng, 0.08, 0.6) * np.median(abs(seen - clean)) / 0.67 * pattern * law
    return seen.astype(np.float32), clean.astype(np.float32)


def sample(rng: Rng, subjects: Subjects, science: Path) -> tuple[Series, Floats, Floats]:
    moves = rng.random() < 0.55
    count = int(between(rng, 2, 10) if rng.random() < 0.15 else between(rng, 9, 100 if moves else 45))
    shape = (count, SIDE, SIDE)
    clean, events = (
        films.film(rng, shape, subjects, science)
        if moves
        else (films.stack(rng, shape, subjects, science), np.zeros(shape))
    )
    seen, truth = captured(rng, clean)
    problem, answer = posed(seen, truth)
    data = problem.data
    if problem.noise.spread != 1 or not np.ptp(clean):
        return sample(rng, subjects, science)
    shifts = drift(data.guess[0])
    events = events * np.float32(answer.std() / clean.std())
    return Series(data, shifts), answer, (events - events.mean(axis=0)).astype(np.float32)


def batches(subjects: Subjects, science: Path, rng: Rng) -> Iterator[list[list[tuple[Floats, ...]]]]:
    pool: list[tuple[Series, Floats, Floats]] = []

    def patch() -> tuple[Floats, ...]:
        if len(pool) < KEPT // 5 or rng.random() < 1 / REUSE:
            pool[:] = [*pool[-KEPT:], sample(rng, subjects, science)]
        series, answer, events = pool[rng.integers(len(pool))]
        at = rng.integers(len(events))
        seen, conditions = series.inputs(at)
        return (
            folded(answer[:, at] - seen),
            folded(events[at : at + 1]),
            folded(centred(seen)),
            *vars(conditions).values(),
        )

    while True:
        yield [[patch() for _ in range(GROUP)] for _ in range(2)]


def losses(network: unet.Network, batch: list[list[tuple[Floats, ...]]]) -> Iterator[Tensor]:
    for group in batch:
        wanted, events, *inputs = training.tensors(group, network)
        errors, scale = network(*inputs) - wanted, inputs[1]
        along, energy, variance = (
            functional.avg_pool2d(it.mean(dim=1), 8, 4) for it in (errors * events, events**2, scale**2)
        )
        is_plain = 16**2 * energy > PLAIN**2 * variance
        lost = (is_plain * along**2 / (energy + 1e-12)).mean(dim=(1, 2))
        before, after, expected = (it.square().mean(dim=(1, 2, 3)) for it in (wanted, errors, scale))
        yield unet.gain(before, after + EVENTS * lost, unet.ALLOWED / 4 * expected).mean()


@torch.no_grad()
def validated(held_out: list[list[list[tuple[Floats, ...]]]], network: unet.Network) -> str:
    return f"held out: {np.mean([float(it) for batch in held_out for it in losses(network, batch)]):.4f}"


if __name__ == "__main__":
    asked = training.parser(__doc__, "series", steps=36000).parse_args()
    folders = asked.photographs, asked.science
    stream = batches(Subjects(*folders, validation=True), asked.science, np.random.default_rng(0))
    validate = partial(validated, [next(stream) for _ in range(60)])
    samples = partial(batches, Subjects(*folders), asked.science)
    network = series_network.Network(half=asked.half)
    training.train(network, samples, losses, asked, (0.003, 0.002), validate, unet.Network.prepare).export(
        "series"
    )
