"""Richardson-Lucy as a careful user would run it: in float32, with light from outside the frame solved for
(Bertero and Boccacci 2005). Each function yields its iterates, of which the frame is `Lucy.window`.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from pictures import Pixels

FAINTEST = 0.01  # a voxel that sends less of its light into the frame is left out


class Lucy:
    """`counts` are the blurred scene plus a known, positive `background`."""

    def __init__(self, counts: Pixels, psf: Pixels, background: float) -> None:
        self.shape = [
            fft.next_fast_len(n + k // 2, True) for n, k in zip(counts.shape, psf.shape, strict=True)
        ]
        self.window = tuple(map(slice, counts.shape))
        self.counts, self.background = counts.clip(0).astype(np.float32), np.float32(background)
        placed = np.zeros(self.shape, np.float32)
        placed[tuple(map(slice, psf.shape))] = psf
        self.transfer = fft.rfftn(np.roll(placed, [-(k // 2) for k in psf.shape], range(psf.ndim)))
        self.mirrored = self.transfer.conj()
        share = self._filtered(np.ones_like(self.counts), self.mirrored)
        self.scale = (share > FAINTEST) / np.maximum(share, FAINTEST)
        self.start = np.full(self.shape, self.counts.mean(), np.float32)

    def step(self, image: Pixels) -> Pixels:
        predicted = self._filtered(image, self.transfer)[self.window].clip(0) + self.background
        return image * self.scale * self._filtered(self.counts / predicted, self.mirrored).clip(0)

    def _filtered(self, image: Pixels, gain: Pixels) -> Pixels:
        return fft.irfftn(fft.rfftn(image, self.shape) * gain, self.shape)


def plain(lucy: Lucy) -> Iterator[Pixels]:
    image = lucy.start
    while True:
        image = lucy.step(image)
        yield image


def accelerated(lucy: Lucy) -> Iterator[Pixels]:
    """Biggs and Andrews 1997: each step starts further along the last, by how well the last two agree."""
    image = ahead = lucy.start
    last_move = np.zeros_like(image)
    while True:
        previous, image = image, lucy.step(ahead)
        yield image
        move = image - ahead
        agreement = np.vdot(move, last_move) / (np.vdot(last_move, last_move) or 1)
        ahead, last_move = (image + agreement.clip(0, 1) * (image - previous)).clip(0), move
