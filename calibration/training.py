"""The training loop that the networks share: seeded and resumable, on one core or on a GPU."""

import argparse
import copy
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils import data

import exporting
from scenes import Rng

WARM_UP, COOLING = 200, 0.6  # steps, and the last share of the run over which the rate falls to zero
SMALLEST = 0.3  # the norm of a filter, under which its steps get no shorter
Batches = Callable[[Rng], Iterator[Any]]


def parser(description: str | None, name: str, steps: int) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("photographs", type=Path, help="the folder of training photographs")
    parser.add_argument("science", type=Path, help="that of the pictures from microscopes and telescopes")
    parser.add_argument("--steps", type=int, default=steps)
    parser.add_argument("--checkpoint", type=Path, default=Path(f"build/{name}.pt"))
    parser.add_argument("--start", help="the shipped network to go on from, in place of random weights")
    parser.add_argument("--keep", type=float, default=0.0, help="the share of those weights in the result")
    parser.add_argument("--rate", type=float, default=1.0, help="a factor on the learning rates")
    parser.add_argument("--device", default="cpu", help="such as cuda")
    parser.add_argument("--workers", type=int, default=0, help="processes that make samples, to feed a GPU")
    parser.add_argument("--half", action="store_true", help="in bfloat16, for a processor that has it")
    parser.add_argument("--export", action="store_true", help="only export the checkpoint as it stands")
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(0)
    return parser


class Muon(torch.optim.Optimizer):
    """Momentum, with each layer's step made orthogonal by Newton-Schulz iterations (Jordan et al. 2024).

    A filter's step is in proportion to its size, which the range of 8 bits sets for each layer.
    """

    def __init__(self, parameters: list[nn.Parameter], rate: float, half: bool) -> None:
        super().__init__(parameters, {"lr": rate})
        self.dtype = torch.bfloat16 if half else torch.float32

    @torch.no_grad()
    def step(self) -> None:
        for group in self.param_groups:
            for weight in (it for it in group["params"] if it.grad is not None):
                momentum = self.state[weight].setdefault("momentum", torch.zeros_like(weight))
                momentum.lerp_(weight.grad, 0.07)
                step = weight.grad.lerp(momentum, 0.93).flatten(1)
                tall = len(step) > step.shape[1]
                step = ((step.T if tall else step) / (step.norm() + 1e-12)).to(self.dtype)
                for _ in range(5):
                    gram = step @ step.T
                    step = step.addmm(gram.addmm(gram, gram, beta=-4.775, alpha=2.0315), step, beta=3.4445)
                sizes = weight.flatten(1).norm(dim=1, keepdim=True).clamp(min=SMALLEST)
                weight.add_((sizes * (step.T if tall else step)).reshape(weight.shape), alpha=-group["lr"])


class _Stream(data.IterableDataset):
    def __init__(self, batches: Batches, seed: int) -> None:
        self.batches, self.seed = batches, seed

    def __iter__(self) -> Iterator[Any]:
        worker = data.get_worker_info()
        return self.batches(np.random.default_rng([self.seed, worker.id if worker else 0]))


def train(
    model: nn.Module,
    batches: Batches,
    losses: Callable[[Any, Any], Iterator[Tensor]],
    asked: argparse.Namespace,
    rates: tuple[float, float],
    validate: Callable[[Any], str],
    prepare: Callable[[Any, float], None] = lambda _model, _share: None,
) -> nn.Module:
    """Returns the running mean of the weights. Muon trains the matrices of `model.body`, and Adam the rest.

    `losses` yields those of one batch in small groups, which stay in the cache. Before each step, `prepare`
    is told what share of the run is done.
    """
    model.to(asked.device, memory_format=torch.channels_last)
    body = [weight for weight in model.body.parameters() if weight.ndim > 1]
    others = [weight for weight in model.parameters() if not any(weight is it for it in body)]
    optimisers = Muon(body, rates[0], asked.half), torch.optim.Adam(others, rates[1], (0.9, 0.99))
    if asked.start:
        _go_on_from(model, exporting.shipped(model, asked.start))
    start, mean, done = copy.deepcopy(model), copy.deepcopy(model), 0
    parts = (model, mean, *optimisers)
    if asked.checkpoint.exists():
        done, states = torch.load(asked.checkpoint, asked.device)
        for part, state in zip(parts, states, strict=True):
            part.load_state_dict(state)
    stream = data.DataLoader(
        _Stream(batches, done), None, num_workers=asked.workers, collate_fn=lambda it: it
    )
    recent, started = [], time.process_time()
    for step, batch in zip(range(done + 1, 0 if asked.export else asked.steps + 1), stream, strict=False):
        prepare(model, step / asked.steps)
        model.zero_grad()
        for loss in losses(model, batch):
            loss.backward()
            recent.append(loss.item())
        if nn.utils.clip_grad_norm_(model.parameters(), 1.0).isfinite():
            share = min(step / WARM_UP, 1, (1 - step / asked.steps) / COOLING + 0.003)
            for optimiser, rate in zip(optimisers, rates, strict=True):
                optimiser.param_groups[0]["lr"] = asked.rate * rate * share
                optimiser.step()
            _follow(mean, model, max(0.004, 5 / (step + 4)))
        if step % 500 == 0 or step == asked.steps:
            checked = validate(mean) if step % 4000 == 0 or step == asked.steps else ""
            print(
                step, f"{time.process_time() - started:.0f} s {np.nanmean(recent):.4f}", checked, flush=True
            )
            recent.clear()
            asked.checkpoint.parent.mkdir(exist_ok=True)
            torch.save((step, [part.state_dict() for part in parts]), asked.checkpoint.with_suffix(".new"))
            asked.checkpoint.with_suffix(".new").replace(asked.checkpoint)
    _follow(mean, start, asked.keep)
    return mean.cpu()


def _go_on_from(model: nn.Module, earlier: dict[str, Tensor]) -> None:
    """A layer may be wider than it was. The earlier features are its first, and the earlier planes its last.
    What is new starts with little effect on what is old.
    """
    for key, own in model.state_dict().items():
        if (old := earlier.get(key)) is None:
            continue
        if key.startswith("ends.numbers") and ".2." in key:  # the finest size's shifts come first
            finest = len(earlier["ends.picture_1.weight"])
            own.zero_()
            own[:finest], own[finest - len(old) :] = old[:finest], old[finest:]
            continue
        own[: len(old)] *= 0.03
        count = min(own.shape[1], old.shape[1]) if own.ndim > 1 else 0
        inputs = np.s_[-count:] if "planes" in key else np.s_[:count]
        own[(slice(len(old)), inputs)[: own.ndim]] = old[(slice(None), inputs)[: own.ndim]]


@torch.no_grad()
def _follow(mean: nn.Module, model: nn.Module, share: float) -> None:
    for average, weight in zip(mean.parameters(), model.parameters(), strict=True):
        average.lerp_(weight, share)


def tensors(rows: list[tuple[Any, ...]], model: nn.Module) -> list[Tensor]:
    """Each column of `rows` as a batch, where the model is."""
    device = next(model.parameters()).device
    return [torch.from_numpy(np.array(it, np.float32)).to(device) for it in zip(*rows, strict=True)]


def convolution(inputs: int, outputs: int, side: int, gain: float = 1.0, stride: int = 1) -> nn.Conv2d:
    layer = nn.Conv2d(inputs, outputs, side, stride, padding=side // 2 * (stride == 1), bias=False)
    nn.init.normal_(layer.weight, std=gain / (inputs * side**2) ** 0.5)
    return layer


def gradients(layer: nn.Conv2d, folded: Tensor) -> Tensor:
    """`layer` on 2 x 2 pixels folded into channels. Its filters are made to sum to zero over each colour,
    so that a constant added to the picture changes nothing.
    """
    filters = layer.weight.reshape(layer.out_channels, layer.in_channels // 4, -1)
    filters = (filters - filters.mean(dim=2, keepdim=True)).reshape(layer.weight.shape)
    folded = nn.functional.pad(folded, (1, 1, 1, 1), "reflect")
    return nn.functional.conv2d(folded.contiguous(memory_format=torch.channels_last), filters)
