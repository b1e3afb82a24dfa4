"""The training loop that the convolutional networks share: seeded, resumable, on one core."""

import argparse
import copy
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from scenes import Rng

WEIGHTS = Path(__file__).resolve().parent.parent / "core" / "tvrestore" / "weights"
WARM_UP, COOLING = 200, 0.6  # steps, and the last share of the run over which the rate falls to zero


def parser(description: str | None, steps: int) -> argparse.ArgumentParser:
    """The caller adds the network's `name`."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("photographs", type=Path, help="the folder of training photographs")
    parser.add_argument("science", type=Path, help="that of the pictures from microscopes and telescopes")
    parser.add_argument("--steps", type=int, default=steps)
    parser.add_argument("--checkpoint", type=Path, help="by default in build/")
    parser.add_argument("--start", type=Path, help="weights to go on from, in place of random ones")
    parser.add_argument("--rate", type=float, default=1.0, help="a factor on the learning rates")
    parser.add_argument("--half", action="store_true", help="in bfloat16, for a processor that has it")
    parser.add_argument("--output", type=Path, help="by default the weights in the package")
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(0)
    return parser


class Muon(torch.optim.Optimizer):
    """Momentum, with each layer's step made orthogonal by Newton-Schulz iterations (Jordan et al. 2024)."""

    def __init__(self, parameters: list[nn.Parameter], rate: float, half: bool) -> None:
        super().__init__(parameters, {"lr": rate})
        self.dtype = torch.bfloat16 if half else torch.float32

    @torch.no_grad()
    def step(self) -> None:
        for group in self.param_groups:
            for weight in group["params"]:
                momentum = self.state[weight].setdefault("momentum", torch.zeros_like(weight))
                momentum.lerp_(weight.grad, 0.07)
                step = weight.grad.lerp(momentum, 0.93).flatten(1)
                tall = len(step) > step.shape[1]
                step = ((step.T if tall else step) / (step.norm() + 1e-12)).to(self.dtype)
                for _ in range(5):
                    gram = step @ step.T
                    step = step.addmm(gram.addmm(gram, gram, beta=-4.775, alpha=2.0315), step, beta=3.4445)
                weight.mul_(1 - 0.01 * group["lr"])
                weight.add_((step.T if tall else step).reshape(weight.shape), alpha=-group["lr"])


def train(
    model: nn.Module,
    losses: Callable[[Rng], Iterable[Tensor]],
    asked: argparse.Namespace,
    rates: tuple[float, float],
    validate: Callable[[Any], str] = lambda _mean: "",
    steepest: float = np.inf,
) -> None:
    """Muon trains `model.body` and Adam the rest. A running mean of the weights is what gets written.

    The losses of a step come in small groups, which stay in the cache. No group's slope counts for more than
    `steepest`: a few patches have thirty times the usual one, and would drown out the rest.
    """
    body = list(model.body.parameters())
    others = [weight for name, weight in model.named_parameters() if not name.startswith("body.")]
    optimisers = Muon(body, rates[0], asked.half), torch.optim.Adam(others, rates[1], (0.9, 0.99))
    checkpoint = asked.checkpoint or Path(f"build/{asked.name}.pt")
    output = asked.output or WEIGHTS / f"{asked.name}.npz"
    if asked.start:
        loaded(model, asked.start)
    for weight in model.parameters():
        weight.grad = torch.zeros_like(weight)
    mean, done = copy.deepcopy(model), 0
    parts = (model, mean, *optimisers)
    if checkpoint.exists():
        done, states = torch.load(checkpoint)
        for part, state in zip(parts, states, strict=True):
            part.load_state_dict(state)
    print(validate(mean), flush=True)
    rng, recent, started = np.random.default_rng(done), [], time.monotonic()
    for step in range(done + 1, asked.steps + 1):
        model.zero_grad(set_to_none=False)
        groups = [_add_slope(model, loss, steepest) for loss in losses(rng)]
        if not nn.utils.clip_grad_norm_(model.parameters(), 1.0).isfinite():
            continue
        share = min(step / WARM_UP, 1, (1 - step / asked.steps) / COOLING + 0.003)
        for optimiser, rate in zip(optimisers, rates, strict=True):
            optimiser.param_groups[0]["lr"] = asked.rate * rate * share
            optimiser.step()
        with torch.no_grad():
            for average, weight in zip(mean.parameters(), model.parameters(), strict=True):
                average.lerp_(weight, max(0.004, 5 / (step + 4)))
        recent.append(groups)
        if step % 4000 == 0 or step == asked.steps:
            print(validate(mean), flush=True)
        if step % 250 == 0 or step == asked.steps:
            print(step, f"{time.monotonic() - started:.0f} s", f"{np.mean(recent):.4f}", flush=True)
            recent.clear()
            checkpoint.parent.mkdir(exist_ok=True)
            torch.save((step, [part.state_dict() for part in parts]), checkpoint.with_suffix(".new"))
            checkpoint.with_suffix(".new").replace(checkpoint)
            np.savez(output, **{name: _for_numpy(it) for name, it in mean.state_dict().items()})


def _add_slope(model: nn.Module, loss: Tensor, steepest: float) -> float:
    weights = list(model.parameters())
    slopes = torch.autograd.grad(loss.sum(), weights, allow_unused=True)
    size = float(nn.utils.get_total_norm([it for it in slopes if it is not None]))
    for weight, slope in zip(weights, slopes, strict=True):
        if slope is not None:
            weight.grad.add_(slope, alpha=min(steepest / (size + 1e-12), 1))
    return loss.mean().item()


def loaded(network: nn.Module, path: Path) -> nn.Module:
    """The weights may be those of a narrower network. What is new then starts out with no effect."""
    own = network.state_dict()
    with np.load(path) as stored:
        for key, it in stored.items():
            inputs, outputs = it.shape[2:]
            own[key][:outputs] = 0
            own[key][:outputs, :inputs] = torch.from_numpy(it).float().permute(3, 2, 0, 1)
    return network


def _for_numpy(weight: Tensor) -> np.ndarray:
    """A convolution as `(rows, columns, inputs, outputs)`, in half precision."""
    return (weight.permute(2, 3, 1, 0) if weight.ndim == 4 else weight).contiguous().half().numpy()


def convolution(inputs: int, outputs: int, side: int, gain: float = 1.0, stride: int = 1) -> nn.Conv2d:
    layer = nn.Conv2d(inputs, outputs, side, stride, padding=side // 2 * (stride == 1), bias=False)
    nn.init.normal_(layer.weight, std=gain / (inputs * side**2) ** 0.5)
    return layer


def slopes(layer: nn.Conv2d, folded: Tensor) -> Tensor:
    """`layer` on 2 x 2 pixels folded into channels. Its filters are made to sum to zero over each colour,
    so that a constant added to the picture changes nothing.
    """
    filters = layer.weight.reshape(len(layer.weight), folded.shape[1] // 4, -1)
    filters = (filters - filters.mean(dim=2, keepdim=True)).reshape(layer.weight.shape)
    folded = nn.functional.pad(folded, (1, 1, 1, 1), "reflect")
    return nn.functional.conv2d(folded.contiguous(memory_format=torch.channels_last), filters)
