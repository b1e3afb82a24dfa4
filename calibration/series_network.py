"""The network for stacks and films: a weighted mean of the frames, and the U-Net on that.

Each mean of other frames starts with the inverse of its squared error as its weight: its noise, and the bias
that shows in its difference from the frame. A small network corrects those weights.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

import train_denoiser
import unet
from tvrestore.methods.learned.series import SPANS

MEANS, WIDTH = len(SPANS), 32
MORE = 16  # features of the U-Net, for what the other frames show
# Tests of agreement: the half-size pixels across which a difference is averaged, and then its square; the
# band of the noise that this passes; and the factor on the square that chance may give.
TESTS = ((1, 7, 2, 1.3), (3, 9, 0, 1.6))
CAUTION = 25.0  # on the square of a bias: the U-Net takes out noise, but keeps that
LEAST = 0.04  # of a frame's variance, which is added to the U-Net's scale, so that it can restore events


def averaged(planes: Tensor, side: int) -> Tensor:
    if side == 1:
        return planes
    planes = functional.pad(planes, [side // 2] * 4, "replicate")
    return functional.avg_pool2d(functional.avg_pool2d(planes, (side, 1), 1), (1, side), 1)


class Network(unet.Network):
    def __init__(self, *, half: bool = False) -> None:
        planes, numbers = train_denoiser.PLANES[1], train_denoiser.NUMBERS[1]
        super().__init__({1: 4 * MEANS + 6 + planes}, {1: MEANS + numbers}, half=half, more=MORE)
        self.given, self.grain = {1: 4 * MEANS + planes}, unet.GRAIN
        first, second = (nn.Conv2d(it, WIDTH, 3, padding=1) for it in (3 * MEANS + 1, WIDTH))
        self.weigh = nn.Sequential(first, nn.ReLU(), second, nn.ReLU(), nn.Conv2d(WIDTH, MEANS + 1, 1))
        for it in self.weigh[-1].parameters():
            nn.init.zeros_(it)

    def forward(self, picture: Tensor, scale: Tensor, planes: Tensor, numbers: Tensor) -> Tensor:
        differences, own = planes[:, : 4 * MEANS].unflatten(1, (MEANS, 4)), planes[:, 4 * MEANS :]
        counts = numbers[:, -MEANS:, None, None]
        shares, left = self.shares(picture, differences, own / scale, scale, counts)
        mean = (shares[:, :, None] * differences).sum(dim=1)
        # Each difference from the mean is brought to about the U-Net's scale.
        factors = (counts * (left.detach() + LEAST)).clamp(max=1).sqrt()
        others = ((differences - mean[:, None]) * factors[:, :, None]).flatten(1, 2)
        itself, root = 1 - shares.sum(dim=1, keepdim=True), (left.detach() + LEAST).sqrt()
        planes = torch.cat([others, -mean * root, itself * scale, scale / 4, own * left.sqrt()], dim=1)
        numbers = torch.cat([numbers[:, :-MEANS], numbers[:, -MEANS:].log1p() / 2], dim=1)
        return mean + super().forward(picture + mean, scale * root, planes, numbers)

    def shares(
        self, picture: Tensor, differences: Tensor, own: Tensor, scale: Tensor, counts: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Of each mean, and the share of a frame's variance that is left in their sum."""
        coarse, variances = differences.mean(dim=2) / scale, 1 / counts.clamp(min=1)
        bias = torch.zeros_like(coarse)
        for side, wider, band, chance in TESTS:
            expected = chance / (2 * side) ** 2 * own[:, band : band + 1] ** 2 * (1 + variances)
            bias = bias.maximum(averaged(averaged(coarse, side) ** 2, wider) - expected)
        doubts = (CAUTION * counts * bias).log1p()
        # Noise that is fixed to the sensor stays in the mean of all.
        overall = picture + (counts[..., None] * differences).sum(dim=1) / (
            1 + counts.sum(dim=1, keepdim=True)
        )
        corner = (overall[:, :1] - overall[:, 1:2] - overall[:, 2:3] + overall[:, 3:]) / (2 * scale)
        signs = [(3 * averaged(coarse, 3)).tanh(), doubts / 2, (counts.log1p() / 2).expand_as(doubts)]
        signs.append((averaged(corner**2, 9) + 0.01).log() / 2)
        found = self.weigh(functional.avg_pool2d(torch.cat(signs, dim=1), 2))
        found = functional.interpolate(4 * found, scale_factor=2, mode="bilinear")
        precisions = counts * (found[:, 1:].clamp(max=8) - doubts).exp()
        total = 1 + precisions.sum(dim=1, keepdim=True)
        left = (1 + (precisions**2 * variances).sum(dim=1, keepdim=True)) / total**2
        return precisions / total, left + (1 - left) * (found[:, :1] - 4).sigmoid()
