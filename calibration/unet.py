"""The U-Net of `learned`, with residual blocks at four sizes. `tvrestore.methods.learned.network` runs it.

The first layer takes the picture's gradients, and divides them by the error to expect. A network misses a
little of any contrast, which beside a bright point would dwarf the noise. So what it sees is bounded, and its
error stays of the noise's size.

The three coarser sizes, which hold most of the work, are in 8 bits and are trained so: their features are
whole numbers throughout, and towards the end their weights are too. At the finest size that would cost
0.1 dB more.

Its rounding would leave a grain of 2% of the noise on an empty ground, which a hard stretch shows. So where
it only denoises, its last layer passes the finest detail only where that is stronger.
"""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

import exporting
import freshness
import training
from training import convolution

WIDTHS = (32, 64, 96, 128)  # features at each size
APART = 2  # of the finest sizes, where the time goes, have filters of their own for grey and for colour
CHANNELS = (1, 3)
GAIN, STEPS = 6.0, 20.0  # for each unit of error: in the first features, and in the result
STEEPEST = 180.0  # of the first features
GRAIN = 0.085  # of the noise: detail that is as faint as this is halved
LARGEST_WEIGHT = 63  # 7 bits, whose sums cannot overflow on a processor without VNNI
ALLOWED = 0.004  # of the expected variance
POWER = 0.25
ROUNDED_SHARE = 0.1  # of the training, at its end, in which the weights are whole numbers


class _Stored(torch.autograd.Function):
    """Weights as whole numbers, with a step for each filter."""

    @staticmethod
    def forward(_context: Any, whole: Tensor, steps: Tensor, _zeros: Tensor) -> Tensor:
        return whole * steps[:, None, None, None]

    @staticmethod
    def symbolic(graph: Any, *inputs: Any) -> Any:
        return graph.op("DequantizeLinear", *inputs, axis_i=0)


def quantised(features: Tensor, *, rectify: bool = False) -> Tensor:
    least = 0 if rectify else -128
    if torch.onnx.is_in_onnx_export():
        return torch.fake_quantize_per_tensor_affine(features, 1.0, -least, 0, 255)
    features = functional.hardtanh(features, least, least + 255)
    features.data.round_()
    return features


class Layer(nn.Module):
    def __init__(self, *shape: Any, rectify: bool = False, exact: bool = False, **more: Any) -> None:
        """If it is `exact`, it works in floats."""
        super().__init__()
        plain = convolution(*shape, **more)
        self.weight, self.stride, self.padding = plain.weight, plain.stride, plain.padding
        self.rectify, self.exact, self.is_rounded, self.stored = rectify, exact, False, ()

    def rounded(self) -> tuple[Tensor, Tensor]:
        steps = self.weight.detach().abs().amax(dim=(1, 2, 3)) / LARGEST_WEIGHT + 1e-12
        return (self.weight.detach() / steps[:, None, None, None]).round(), steps

    def forward(self, features: Tensor) -> Tensor:
        weight = _Stored.apply(*self.stored) if self.stored else self.weight
        if self.is_rounded and not self.stored:
            whole, steps = self.rounded()
            weight = weight + (whole * steps[:, None, None, None] - weight.detach())
        features = functional.conv2d(features, weight.to(features.dtype), None, self.stride, self.padding)
        if self.exact:
            return features.relu() if self.rectify else features
        return quantised(features, rectify=self.rectify)


class Network(nn.Module):
    def __init__(
        self,
        planes: dict[int, int],
        numbers: dict[int, int],
        *,
        half: bool = False,
        fine: int = 0,
        more: int = 0,
    ) -> None:
        """It is conditioned on so many `planes` and `numbers`, for each count of channels. The first planes
        may be so many `fine` pictures, which get wider filters. The finest size may have `more` features.
        """
        super().__init__()
        self.dtype, self.channels = torch.bfloat16 if half else torch.float32, 0
        self.grain = 0.0
        self.given, self.widths = planes, (first := WIDTHS[0] + more, *WIDTHS[1:])
        self.body, self.ends = nn.ModuleDict(), nn.ModuleDict()
        for size, (width, hidden) in enumerate(zip(self.widths, WIDTHS, strict=True)):
            for suffix in [f"_{it}" for it in planes] if size < APART else [""]:
                for block in (f"in{size}{suffix}", f"out{size}{suffix}"):
                    inner = Layer(width, hidden, 3, 1.4, rectify=True, exact=not size)
                    self.body[block] = nn.Sequential(inner, Layer(hidden, width, 3, 0.3, exact=not size))
                if size:
                    finer = self.widths[size - 1]
                    self.body[f"down{size}{suffix}"] = Layer(finer, width, 2, stride=2, exact=size == 1)
                    self.body[f"up{size}{suffix}"] = Layer(width, 4 * finer, 1, 0.5, exact=size == 1)
        for channels in planes:
            self.ends[f"picture_{channels}"] = convolution(4 * channels, first, 3)
            self.ends[f"planes_{channels}"] = convolution(planes[channels], first, 1, 0.5)
            if fine:
                self.ends[f"fine_{channels}"] = convolution(4 * fine * channels, first, 3, 0.5)
            layers = nn.Linear(numbers[channels], 64), nn.SiLU(), nn.Linear(64, sum(self.widths))
            self.ends[f"numbers_{channels}"] = nn.Sequential(*layers)
            self.ends[f"result_{channels}"] = Layer(first, 4 * channels, 3, 0.1, exact=True)

    def forward(self, picture: Tensor, scale: Tensor, planes: Tensor, numbers: Tensor) -> Tensor:
        """What to add to the picture. All are at half size."""
        count = self.channels or picture.shape[1] // 4
        own = {name.removesuffix(f"_{count}"): it for name, it in (*self.body.items(), *self.ends.items())}
        shifts = (GAIN * own["numbers"](numbers))[..., None, None].split(self.widths, dim=1)

        def through(size: int, features: Tensor) -> Tensor:
            stored = quantised if size else nn.Identity()
            features = stored(features + own[f"in{size}"](features))
            if size + 1 < len(WIDTHS):
                coarser = own[f"down{size + 1}"](features) + stored(shifts[size + 1]).to(self.dtype)
                finer = functional.pixel_shuffle(
                    own[f"up{size + 1}"](through(size + 1, quantised(coarser))), 2
                )
                features = stored(features + (stored(finer) if torch.onnx.is_in_onnx_export() else finer))
            return stored(features + own[f"out{size}"](features))

        features = training.gradients(own["picture"], picture) + own["planes"](planes)
        if "fine" in own:
            features = features + own["fine"](planes[:, : own["fine"].in_channels])
        features = (features * (GAIN / scale) + shifts[0]).clamp(-STEEPEST, STEEPEST).to(self.dtype)
        added = own["result"](through(0, features)).float() * (scale / STEPS)
        return added - _grain(picture + added, self.grain * scale, count) if self.grain else added

    def layers(self) -> list[Layer]:
        """Those in 8 bits."""
        return [it for it in self.modules() if isinstance(it, Layer) and not it.exact]

    def prepare(self, share: float) -> None:
        for layer in self.layers():
            layer.is_rounded = share > 1 - ROUNDED_SHARE

    def export(self, name: str) -> None:
        self.dtype = torch.float32
        for layer in self.layers():
            whole, steps = layer.rounded()
            layer.stored = whole.to(torch.int8).contiguous(), steps, torch.zeros(len(steps), dtype=torch.int8)
        for channels in self.given:
            self.channels = channels
            numbers = self.ends[f"numbers_{channels}"]
            depths = {"picture": 4 * self.channels, "scale": 1, "planes": self.given[channels]}
            example = {key: torch.rand(1, depth, 16, 24) + 1 for key, depth in depths.items()}
            example["numbers"] = torch.rand(1, numbers[0].in_features)
            exporting.export(self, f"{name}_{self.channels}", example, ["added"])
        freshness.record(name)


def _grain(folded: Tensor, faint: Tensor, count: int) -> Tensor:
    """Each pixel less a mean over 10 x 10 that passes any plane, wherever that is faint."""
    taps = torch.tensor([[0.13, 0.27, 0.36, 0.2, 0.04], [0.04, 0.2, 0.36, 0.27, 0.13]], device=folded.device)
    filters = torch.einsum("ay,bx->abyx", taps, taps).reshape(4, 1, 5, 5).repeat(count, 1, 1, 1)
    pixels = folded.unflatten(1, (count, 4))
    means = functional.conv2d(functional.pad(pixels.mean(dim=2), [2] * 4, "replicate"), filters, groups=count)
    detail = pixels - means.unflatten(1, (count, 4))
    power = functional.avg_pool2d((detail * detail).mean(dim=2) / faint**2, 5, 1, 2).detach()
    return (detail / (1 + power * power)[:, :, None]).flatten(1, 2)


def gain(before: Tensor, after: Tensor, allowed: Tensor) -> Tensor:
    """A low power of the share of the squared error that is left, so that faint noise counts as much as
    strong noise. An error that is `allowed` is as good as none, so blank patches do not take over.
    """
    return (((after + allowed) / (before + allowed)) ** POWER - 1) / POWER


def loss(
    added: Tensor, wanted: Tensor, scale: Tensor, pull: Tensor | float = 0.0, allowed: float = ALLOWED
) -> Tensor:
    """Of each patch, after one pass. `pull` moves the answer for the gradient alone."""
    before, after, expected = (it.square().mean(dim=(1, 2, 3)) for it in (wanted, added - wanted, scale))
    pulled = (added - wanted - pull).square().mean(dim=(1, 2, 3))
    return gain(before, pulled + (after - pulled).detach(), allowed * expected)
