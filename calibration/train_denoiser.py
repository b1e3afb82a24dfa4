"""Train the network that denoises in one pass. It needs PyTorch, and about four hours of one core.

Most captures go through the product's own estimate of the noise, so the network learns how far to believe
that. With --defocus it goes on from the denoiser, and learns to undo missed focus of any size too.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

import captures
import exporting
import sensors
import training
import unet
from problems import posed
from scenes import Rng, between, field
from subjects import Subjects
from tvrestore.arrays import Floats
from tvrestore.methods.learned.denoising import conditioning
from tvrestore.methods.learned.network import Conditioning, centred
from tvrestore.operators import bands
from tvrestore.operators.blocks import folded
from tvrestore.operators.colour import to_opponent
from tvrestore.physics.measurement import Measurement
from tvrestore.physics.noise import Gaussian
from tvrestore.physics.operator import Operator
from tvrestore.physics.statistics import ImageStatistics

GROUPS = ((96, 7, 0.65), (128, 4, 0.35))  # the pixels across a patch, how many make a group, and how often
ESTIMATED = (128, 192, 192, 256)  # pixels across a capture whose noise is estimated
REUSE, KEPT = 7, 1000  # patches that are cut from each such capture, and how many captures are at hand
GIVEN = 0.15  # the share of patches whose noise is known
ANCHOR, WELL = 0.75, 0.7  # an earlier network's share in the answer, where it leaves so little of the error
FOCUSING = 0.05  # the error that is allowed under --defocus: with less, the fear of sharp pictures stops it
PLANES = {it: 5 * it + 1 + bands.COUNT * min(it, 2) for it in unet.CHANNELS}
NUMBERS = {it: 3 + bands.COUNT * min(it, 2) for it in unet.CHANNELS}


@dataclass(frozen=True)
class Example:
    clean: Floats
    seen: Floats
    conditions: Conditioning

    def patch(self, rng: Rng, side: int) -> tuple[Floats, ...]:
        """The answer and the network's inputs, mirrored and turned. A JPEG's blocks stay aligned."""
        top, left = 8 * rng.integers((len(self.seen[0]) - side) // 8 + 1, size=2)
        down, across, is_transposed = *rng.choice([1, -1], 2), rng.random() < 0.5

        def cut(planes: Floats, step: int) -> Floats:
            planes = planes[:, top // step :, left // step :][:, : side // step, : side // step]
            return planes[:, ::down, ::across].mT if is_transposed else planes[:, ::down, ::across]

        seen, conditions = cut(self.seen, 1), self.conditions
        numbers = np.r_[
            -conditions.numbers[0] if is_transposed else conditions.numbers[0], conditions.numbers[1:]
        ]
        wanted = folded(to_opponent(cut(self.clean, 1) - seen))
        return wanted, folded(centred(seen)), cut(conditions.scale, 2), cut(conditions.planes, 2), numbers


def estimated(rng: Rng, subjects: Subjects, channels: int, *, defocus: bool) -> Example:
    sensor, side = captures.any_sensor(rng, channels), rng.choice(ESTIMATED)
    if defocus:
        clean, capture = out_of_focus(rng, subjects, side, channels)
    else:
        clean, _ = captures.subject_for(rng, sensor, subjects, side, channels)
        if rng.random() < 0.07:
            kernel = rng.choice([captures.out_of_focus, captures.shaken])(rng, between(rng, 3, 10))
            clean = captures.convolved(clean, kernel)
        capture = captures.captured(rng, sensor, clean)
        clean = capture.clean
    pair = np.array([capture.seen, clean], np.float32)
    if capture.tables and rng.random() < 0.06:  # turned upright, a JPEG's blocks may start anywhere
        pair = np.pad(pair, [(0, 0), (0, 0), *((n, 0) for n in rng.integers(8, size=2))], "symmetric")
    problem, answer = posed(*pair[..., :side, :side], tables=capture.tables, defocus=defocus)
    data, spread = problem.data, problem.noise.spread
    if not spread:  # it was taken for outliers
        return estimated(rng, subjects, channels, defocus=defocus)
    if data.noise_error < 0.1 and rng.random() < 0.1:  # as if a user had given that level
        data = replace(data, noise_error=0.0)
    # On pictures that it has not seen, the estimator does a little worse.
    return Example(
        answer, data.guess, conditioning(data, spread**2 * np.exp(rng.normal(0, data.noise_error)))
    )


def given(rng: Rng, subjects: Subjects, side: int, channels: int) -> Example:
    """A user's level or map of the noise."""
    clean = (subjects.scientific if rng.random() < 0.15 else subjects.everyday)(rng, side, channels)
    others = [sensors.resampled, sensors.scanned, sensors.patchy, sensors.deep]
    capture = (sensors.white if rng.random() < 0.72 else rng.choice(others))(rng, clean)
    if not capture.spectrum.all():  # a black crop has no photons
        return given(rng, subjects, side, channels)
    seen, clean, is_white = capture.seen, capture.clean, np.ptp(capture.spectrum) == 0
    if is_clipped := np.ptp(clean) <= 1 and rng.random() < 0.55:
        seen, clean = seen.clip(0, 1), clean.clip(0, 1)
    spectrum = capture.spectrum.reshape(-1, bands.COUNT)
    sigma, low = bands.deviation(spectrum), float(seen.min())
    scene = ImageStatistics(
        low, float(seen.max()), 0, 1, 0.5, 0, is_clipped and low == 0, is_clipped and seen.max() == 1
    )
    smear = 0 if is_white else np.copysign(min(-np.expm1(-2 * abs(capture.smear)), 0.9), capture.smear)
    data = Measurement(
        seen, Operator(None, (side, side)), Gaussian((sigma,)), scene, None, capture.level, spectrum / sigma
    )
    return Example(
        data.reduced(clean), data.guess, conditioning(replace(data, smear=smear * (abs(smear) > 0.3)))
    )


def out_of_focus(rng: Rng, subjects: Subjects, side: int, channels: int) -> tuple[Floats, sensors.Capture]:
    """The blur is even, or slopes across the frame, or differs between things near and far."""
    clean = (
        subjects.everyday(rng, side, channels, 0.1)
        if rng.random() < 0.93
        else subjects.scientific(rng, side, channels, 0)
    )
    radius, kind = between(rng, 0.9, 5) if rng.random() < 0.55 else rng.uniform(2, 13), rng.random()
    depth = field(rng, 2 * side, between(rng, 25, 90))[:side, :side]
    depth = (
        np.clip(0.5 + depth, 0, 1)
        if rng.random() < 0.5
        else ndimage.gaussian_filter(1.0 * (depth > 0), radius / 2)
    )
    radii = (
        []
        if kind < 0.2
        else [radius]
        if kind < 0.62
        else np.linspace(radius * rng.uniform(-0.4, 0.7), radius, 3)
    )
    lens, gamma = rng.integers(2**32), rng.choice([1, 1.8, 2.2, 2.2])
    lit = clean + (rng.random() < 0.3) * between(rng, 0.2, 2) * ((clean - 0.9) * 10).clip(0) ** 2
    layers = [
        captures.convolved(lit, captures.out_of_focus(np.random.default_rng(lens), it), gamma)
        if it > 0.5
        else clean
        for it in radii
    ] or [clean]
    shares = [np.interp(depth * (len(layers) - 1), range(len(layers)), it) for it in np.eye(len(layers))]
    seen = (
        sum(share * layer for share, layer in zip(shares, layers, strict=True)).clip(0, 1).astype(np.float32)
    )
    sensor = rng.choice([sensors.faint, sensors.faint, sensors.resampled, sensors.photons, sensors.arbitrary])
    noise = sensor(rng, seen)
    noise = (noise.seen - noise.clean) / ((noise.seen - noise.clean).std() + 1e-9)
    seen = seen + noise * (between(rng, 0.1, 2) if rng.random() < 0.75 else between(rng, 2, 10)) / 255
    capture = sensors.measured(clean, sensors.stored(seen) if rng.random() < 0.85 else seen)
    if rng.random() < 0.5:
        capture = sensors.saved(rng, capture, (70, 99))
        capture = capture if rng.random() < 0.6 else replace(capture, tables=())
    return clean, capture


def batches(subjects: Subjects, defocus: bool, rng: Rng) -> Iterator[list[list[tuple[Floats, ...]]]]:
    kept: dict[int, list[Example]] = {channels: [] for channels in unet.CHANNELS}

    def patch(channels: int, side: int) -> tuple[Floats, ...]:
        if not defocus and rng.random() < GIVEN:
            return given(rng, subjects, side, channels).patch(rng, side)
        pool = kept[channels]
        if len(pool) < KEPT // 10 or rng.random() < 1 / REUSE:
            pool[:] = [*pool[-KEPT:], estimated(rng, subjects, channels, defocus=defocus)]
        return pool[rng.integers(len(pool))].patch(rng, side)

    while True:
        sizes = rng.choice(len(GROUPS), 2, p=[it[2] for it in GROUPS])
        groups = zip(unet.CHANNELS, (GROUPS[at] for at in sizes), strict=True)
        yield [[patch(channels, side) for _ in range(count)] for channels, (side, count, _) in groups]


def losses(
    network: unet.Network,
    batch: list[list[tuple[Floats, ...]]],
    earlier: unet.Network | None = None,
    allowed: float = unet.ALLOWED,
) -> Iterator[Tensor]:
    """Most of a gradient is noise that no network can predict, so a short run forgets more than it learns.
    Where an `earlier` network does well, and a JPEG has lost less than the noise, its result steadies that.
    """
    for group in batch:
        wanted, *inputs = training.tensors(group, network)
        added, pull = network(*inputs), torch.zeros(())
        if earlier:
            with torch.no_grad():
                known = earlier.to(wanted.device)(*inputs)
            lost, scale = inputs[2][:, -3 * (wanted.shape[1] // 4) - 1], inputs[1]
            left, whole = (it.square().mean(dim=(1, 2, 3)) for it in (known - wanted, wanted))
            is_known = (left < WELL * whole) & (lost.mean(dim=(1, 2)) < 0.7 * scale.mean(dim=(1, 2, 3)))
            pull = ANCHOR * is_known[:, None, None, None] * (known - wanted)
        yield unet.loss(added, wanted, inputs[1], pull, allowed).mean()


@torch.no_grad()
def validated(held_out: list[list[list[tuple[Floats, ...]]]], network: unet.Network) -> str:
    found = np.mean([[float(it) for it in losses(network, batch)] for batch in held_out], axis=0)
    return "held out: grey {:.4f}, colour {:.4f}".format(*found)


if __name__ == "__main__":
    parser = training.parser(__doc__, "denoiser", steps=84000)
    parser.add_argument("--defocus", action="store_true")
    parser.add_argument("--anchor", action="store_true", help="keep what the weights of --start do well")
    asked = parser.parse_args()
    folders = asked.photographs, asked.science
    stream = batches(Subjects(*folders, validation=True), asked.defocus, np.random.default_rng(0))
    validate = partial(validated, [next(stream) for _ in range(100)])
    samples = partial(batches, Subjects(*folders), asked.defocus)
    network = unet.Network(PLANES, NUMBERS, half=asked.half)
    network.grain = 0 if asked.defocus else unet.GRAIN
    earlier = unet.Network(PLANES, NUMBERS, half=asked.half) if asked.anchor else None
    if earlier:
        earlier.to(memory_format=torch.channels_last).load_state_dict(exporting.shipped(earlier, asked.start))
    steadied = partial(losses, earlier=earlier, allowed=FOCUSING if asked.defocus else unet.ALLOWED)
    network = training.train(
        network, samples, steadied, asked, (0.003, 0.001), validate, unet.Network.prepare
    )
    network.export("defocus" if asked.defocus else "denoiser")
