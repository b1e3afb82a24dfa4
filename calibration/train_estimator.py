"""Train the network that tells noise from texture. It needs PyTorch, and about two hours of one core.

For each cell of a picture it gives the noise's amplitude in each band, and how sure that is. For the whole
picture it gives the kind of noise, the error to expect in its level, and whether the scene is blurred. In
one cell, grass looks just like noise, so each cell is also shown summaries of all the others.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from scipy import fft
from torch import Tensor, nn
from torch.nn import functional

import captures
import exporting
import flaws
import freshness
import sensors
import training
from scenes import Rng, between, cut
from subjects import Subjects
from training import convolution
from tvrestore.arrays import Floats
from tvrestore.image.sample import FINEST, Sample
from tvrestore.operators import bands, kernels
from tvrestore.operators.colour import to_opponent
from tvrestore.physics.noise.estimator import BLANK, BLURS, CELL, KINDS, OUTPUTS, inputs
from tvrestore.physics.noise.statistics import LIGHT_TAILED

FIRST, FINE, COARSE, HIDDEN = 48, 32, 64, 160
ROUNDS, HEADS, SUMMARY = 3, 8, 16  # of attention; and the features that each head gathers
# The pixels across a sample, how many are in a step, and their share of the steps.
SIZES = ((48, 24, 0.05), (64, 20, 0.12), (96, 10, 0.33), (128, 6, 0.27), (176, 4, 0.15), (256, 2, 0.08))
LEAST_BLUR = 1.5  # pixels, as a standard deviation
REUSE = 3  # times that each capture is seen, turned another way
GROSS, REGRET = 0.25, 1.5  # the costs of a gross error in the level, and of what a denoiser loses by it
BLOCK = 8  # pixels across, in which the scene's power is measured
LEFT = 0.05  # the share of the noise's variance that even a true level leaves


class Attention(nn.Module):
    """Each head is a weighted mean over all the cells, so the cost is linear in their number."""

    def __init__(self) -> None:
        super().__init__()
        self.gather = nn.Linear(HIDDEN, HEADS * (1 + SUMMARY))
        self.own, self.shared = nn.Linear(HIDDEN, 2 * HIDDEN), nn.Linear(HEADS * SUMMARY, 2 * HIDDEN)
        self.back = nn.Linear(2 * HIDDEN, HIDDEN)

    def forward(self, cells: Tensor, used: Tensor) -> Tensor:
        """`(pictures, cells, features)`, and 1 for the cells that count."""
        keys, values = self.gather(cells).float().split([HEADS, HEADS * SUMMARY], dim=2)
        weights = (keys + 50 * (used - 1)).softmax(dim=1)
        summary = (weights[..., None] * values.unflatten(2, (HEADS, SUMMARY))).sum(dim=1).flatten(1)
        return cells + self.back((self.own(cells) + self.shared(summary)[:, None]).relu())


class Network(nn.Module):
    def __init__(self, *, half: bool = False) -> None:
        super().__init__()
        self.is_half, self.ends, self.channels = half, nn.ModuleDict(), 0  # which is set for exporting
        self.body = nn.ModuleDict(
            {
                "fine": convolution(FIRST, FINE, 3, 1.4),
                "down1": convolution(FINE, COARSE, 2, 1.4, stride=2),
                "coarse1": convolution(COARSE, COARSE, 3, 1.4),
                "down2": convolution(COARSE, COARSE, 2, 1.4, stride=2),
                "coarse2": convolution(COARSE, COARSE, 3, 1.4),
                "cell": convolution(2 * FIRST + FINE + 2 * COARSE + 9, HIDDEN, 1, 1.4),
                "own": convolution(HIDDEN, HIDDEN, 1),
                "near": convolution(HIDDEN, HIDDEN, 1, 0.3),
                "rounds": nn.ModuleList(Attention() for _ in range(ROUNDS)),
            }
        )
        for channels in (1, 3):
            self.ends[f"picture{channels}"] = convolution(4 * channels, FIRST, 3)
            self.ends[f"cells{channels}"] = nn.Linear(HIDDEN, 2 * bands.COUNT * min(channels, 2))
        self.ends["whole"] = nn.Linear(HIDDEN, 4 + len(KINDS) + len(BLURS))

    def forward(self, patches: Tensor, facts: Tensor) -> tuple[Tensor, ...]:
        """The outputs and inputs are those of `tvrestore.physics.noise.estimator`. In use all the
        patches are of one picture, and in training each is a picture of its own.
        """
        channels, pictures = (self.channels, 1) if self.channels else (patches.shape[1], len(patches))
        features, scale = self._cells(patches, channels)
        known, step, marks = facts.split([1, 1, 4], dim=1)
        used = (known * (scale > BLANK)).reshape(pictures, -1, 1)
        level = scale.log()
        usual = (level.reshape(pictures, -1, 1) * used).sum(dim=1) / (used.sum(dim=1) + 1e-3)
        count = (used.sum(dim=1).clamp(4, 256) / 32).log()[..., None, None]
        relative = level - usual[..., None, None]
        more = [level / 2 + 2, relative, (step / scale + 0.01).log() / 2, count + 0 * level, 1 + 0 * level]
        with torch.autocast(patches.device.type, torch.bfloat16, self.is_half):
            cells = self.body["cell"](torch.cat([features, marks, *more], dim=1)).relu()
            near = functional.avg_pool2d(cells, 3, 1, 1, count_include_pad=False)
            cells = self.body["own"](cells).float() + self.body["near"](near)
            cells = cells.permute(0, 2, 3, 1).reshape(pictures, -1, HIDDEN)
            for attention in self.body["rounds"]:
                cells = attention(cells, used)
        amplitudes, precisions = self.ends[f"cells{channels}"](cells).chunk(2, dim=2)
        weight, whole = self.ends["whole"](cells).split([1, 3 + len(KINDS) + len(BLURS)], dim=2)
        whole = ((weight + 50 * (used - 1)).softmax(dim=1) * whole).sum(dim=1)
        share, smear, error, kinds, blurs = whole.split([1, 1, 1, len(KINDS), len(BLURS)], dim=1)
        amplitudes = amplitudes + level.reshape(pictures, -1, 1)
        return amplitudes, precisions.clamp(-12, 8).exp() * used, share, smear, error - 2, kinds, blurs

    def _cells(self, patches: Tensor, channels: int) -> tuple[Tensor, Tensor]:
        """Mean responses over their own size, so that units do not matter; and that size."""
        body = self.body
        first = training.gradients(self.ends[f"picture{channels}"], functional.pixel_unshuffle(patches, 2))
        with torch.autocast(patches.device.type, torch.bfloat16, self.is_half):
            first = (first.bfloat16() if self.is_half else first).abs()
            fine = body["fine"](first).relu()
            middle = body["coarse1"](body["down1"](fine).relu()).relu()
            coarse = body["coarse2"](body["down2"](middle).relu()).relu()
            quarters, fine = (functional.avg_pool2d(it, 2) for it in (first, fine))
        layers = ((quarters, CELL // 4), (fine, CELL // 4), (middle, CELL // 4), (coarse, CELL // 8))
        means = torch.cat([functional.avg_pool2d(it.float(), side) for it, side in layers], dim=1)
        scale = means[:, :FIRST].mean(dim=1, keepdim=True) + 1e-7
        # A geometric mean shows calm places, such as those between lines of print. Noise leaves none.
        calm = (
            functional.avg_pool2d((quarters.float() + 1e-6).log(), CELL // 4)
            - (means[:, :FIRST] + 1e-6).log()
        )
        return torch.cat([(means / scale + 0.003).log(), 3 * calm.clamp(min=-1.5)], dim=1), scale


def heavy_tailed(rng: Rng, clean: Floats) -> tuple[str, sensors.Capture, float]:
    """The amplitude is the scale of Laplace or Cauchy noise, or that of the pixels which impulses spare."""
    kind, share = KINDS[rng.integers(2, len(KINDS))], 0.0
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


def blurred(rng: Rng, clean: Floats, is_everyday: bool) -> tuple[Floats, int]:
    """And its entry in `BLURS`. A slight blur has none, and nor has that of a specimen or of a small crop."""
    is_judged = clean.shape[-1] > 90
    if rng.random() > (0.35 if is_everyday else 0.15):
        return clean, 0 if is_judged else -1
    is_round, gamma = rng.random() < 0.5, rng.choice([1, 2.2])
    size = between(rng, 1, 12) if is_round else between(rng, 7, 33)
    kernel = captures.out_of_focus(rng, size) if is_round else captures.shaken(rng, size)
    is_judged = is_judged and is_everyday and kernels.spread(kernel) > LEAST_BLUR
    return captures.convolved(clean, kernel, gamma), BLURS.index(
        "defocus" if is_round else "shake"
    ) if is_judged else -1


def sample(rng: Rng, subjects: Subjects, side: int, channels: int) -> tuple[Floats, tuple[object, ...]]:
    """The picture, its scene and its level of noise, and what else is true of it."""
    sensor, share = captures.any_sensor(rng, channels), 0.0
    clean, is_everyday = captures.subject_for(rng, sensor, subjects, side, channels)
    if is_heavy := rng.random() < 0.17:  # on drawings, the kinds are hardest to tell apart
        clean = subjects.everyday(rng, side, channels, drawn=1) if rng.random() < 0.3 else clean
    clean, blur = blurred(rng, clean, is_everyday)
    if is_heavy:
        kind, capture, share = heavy_tailed(rng, clean)
    else:
        capture = captures.captured(rng, sensor, clean)
        kind = "correlated" if capture.tables else sensor.kind
    smear = capture.smear * (kind == "correlated")
    if not (is_heavy or capture.tables) and rng.random() < 0.1:  # hot pixels, or stars of one pixel
        hot = rng.random(clean.shape[1:]) < between(rng, 1e-4, 4e-3)
        seen = capture.seen + hot * between(rng, 0.1, 3) * rng.random(clean.shape[1:])
        capture = replace(capture, seen=sensors.stored(seen) if capture.seen.max() == 1 else seen)
    seen, level = capture.seen.astype(np.float32), capture.level.astype(np.float32)
    if side > 90 and rng.random() < 0.08:  # what was added to the file has no noise
        level = np.where(rng.choice(flaws.FLAWS[:3])(rng, seen), np.nan, level)
    truth = capture.spectrum, KINDS.index(kind), share, blur, smear
    return np.concatenate([seen, capture.clean.astype(np.float32), level]), truth


def viewed(rng: Rng, planes: Floats, truth: tuple[object, ...]) -> tuple[object, ...]:
    """Mirrored and turned, as the network is given it."""
    turned = cut(rng, planes, planes.shape[-1])
    is_transposed = abs(turned.strides[1]) != abs(planes.strides[1])
    values, scene = np.split(turned[None, :-1], 2, axis=1)
    known = np.ones(values.shape, bool)
    patches, facts, span = inputs(Sample(values, known, values.min(), values.max()), values, known)
    spectrum, *rest, smear = truth
    planes = patches[0], facts[0], to_opponent(scene[0]) / span, turned[-1:]
    return *planes, spectrum / span, *rest, -smear if is_transposed else smear


def batches(subjects: Subjects, rng: Rng) -> Iterator[list[list[tuple[object, ...]]]]:
    """Each has a group in grey and one in colour."""
    kept: dict[tuple[int, int], list] = {}
    while True:
        batch = []
        for channels in (1, 3):
            side, count, _ = SIZES[rng.choice(len(SIZES), p=[it[2] for it in SIZES])]
            pool = kept.setdefault((channels, side), [])
            fresh = rng.binomial(count, 1 / REUSE) if len(pool) > 20 * count else count
            pool[:] = [*pool[-150 * count :], *(sample(rng, subjects, side, channels) for _ in range(fresh))]
            batch.append([viewed(rng, *pool[at]) for at in rng.choice(len(pool), count, replace=False)])
        yield batch


def regret(scenes: Tensor, true: Tensor, found: Tensor, counted: Tensor) -> Tensor:
    """What an empirical Wiener filter loses by the `found` variances of each cell and band, as the logarithm
    of a ratio of squared errors. Amid texture a level that is too low costs next to nothing, and one that is
    too high wipes out detail. In a calm picture it is the other way round.
    """
    cosines = torch.from_numpy(fft.dct(np.eye(BLOCK, dtype=np.float32), axis=0, norm="ortho")).to(scenes)
    blocks = scenes.unfold(2, BLOCK, BLOCK).unfold(3, BLOCK, BLOCK)
    power = (cosines @ blocks @ cosines.T).square().flatten(4)[..., 1:]
    power = power.unflatten(3, (-1, CELL // BLOCK)).unflatten(2, (-1, CELL // BLOCK)).mean(dim=(3, 5))
    power = power.flatten(2, 3).transpose(1, 2)  # pictures, cells, channels, frequencies
    cycles = np.hypot(*np.indices((BLOCK, BLOCK))).ravel()[1:] / (2 * BLOCK)
    hats = torch.tensor(np.array([np.interp(cycles, bands.CENTRES, it) for it in np.eye(bands.COUNT)]))
    rows = [0, 1, 1][: scenes.shape[1]]
    true, found = (it.unflatten(2, (-1, bands.COUNT))[:, :, rows] @ hats.to(scenes) for it in (true, found))

    def error(variance: Tensor) -> Tensor:
        taken = (variance / (power + true)).clamp(max=1)
        each = taken**2 * power + ((1 - taken) ** 2 + LEFT) * true
        return (each.mean(dim=(2, 3)) * counted).sum(dim=1) + 1e-20

    return (error(found) / error(true)).log()


def errors(network: Network, group: list[tuple[object, ...]]) -> dict[str, Tensor]:
    patches, facts, scenes, levels, spectra, kinds, shares, blurs, smears = training.tensors(group, network)
    found, precisions, share, smear, error, kind, blur = network(patches, facts)
    variances = functional.avg_pool2d(levels**2, CELL).flatten(1)[..., None] * spectra[:, None] ** 2
    counted = (precisions > 0) & variances.isfinite()
    variances = variances.nan_to_num() + FINEST**2
    misses = (found - variances.log() / 2) * counted
    precisions = precisions + 1e-12
    each = ((misses.abs() * precisions.sqrt() - precisions.log() / 2) * counted).mean()
    pooled = (misses * precisions).sum(dim=1) / precisions.sum(dim=1)
    gross = GROSS * (pooled.abs() - 0.15).clamp(0, 2)  # which the logarithm hardly minds
    lost = regret(scenes, variances, variances * (2 * pooled[:, None].clamp(-4, 4)).exp(), counted[..., 0])
    missed = pooled.detach()[:, : bands.COUNT].mean(dim=1).abs() + 0.01
    return {
        "each": 0.5 * each,
        "level": ((pooled.abs() + 0.06).log() + gross).mean(),
        "regret": REGRET * (lost * (kinds < LIGHT_TAILED)).mean(),
        "error": 0.1 * (missed / error[:, 0].exp() + error[:, 0]).mean(),
        "kind": functional.cross_entropy(kind, kinds.long(), label_smoothing=0.002),
        "share": ((share[:, 0] - (shares + 1e-9).log()).abs() * (shares > 0)).mean(),
        "smear": 10 * (smear[:, 0] - smears.clamp(-1.5, 1.5)).square().mean(),
        "blur": 2 * functional.cross_entropy(blur, blurs.long(), ignore_index=-1, reduction="none").mean(),
    }


def losses(network: Network, batch: list[list[tuple[object, ...]]]) -> Iterator[Tensor]:
    return (sum(errors(network, group).values()) for group in batch)


@torch.no_grad()
def validated(held_out: list[list[tuple[object, ...]]], network: Network) -> str:
    found = [errors(network, group) for group in held_out]
    return "held out: " + " ".join(
        f"{key} {np.mean([float(it[key]) for it in found]):.3f}" for key in found[0]
    )


def export(network: Network) -> None:
    for network.channels in (1, 3):
        network.is_half, example = False, (torch.rand(2, network.channels, 32, 48), torch.rand(2, 6, 2, 3))
        given = dict(zip(("patches", "facts"), example, strict=True))
        exporting.export(network, f"estimator_{network.channels}", given, OUTPUTS)
    freshness.record("estimator")


if __name__ == "__main__":
    asked = training.parser(__doc__, "estimator", steps=76000).parse_args()
    folders = asked.photographs, asked.science
    stream = batches(Subjects(*folders, validation=True), np.random.default_rng(0))
    held_out = [group for _ in range(100) for group in next(stream)]
    samples = partial(batches, Subjects(*folders))
    export(
        training.train(
            Network(half=asked.half), samples, losses, asked, (0.01, 0.002), partial(validated, held_out)
        )
    )
