"""One pass of a U-Net, and what it is conditioned on. calibration/unet.py describes it.

It works at half size, on 2 x 2 pixels folded into features. It sees the picture's gradients over the error
that is expected at each place, and what it adds is a multiple of that error. So units do not matter.
"""

from dataclasses import dataclass

import numpy as np

from tvrestore import networks
from tvrestore.arrays import Floats
from tvrestore.operators import blocks
from tvrestore.operators.colour import from_opponent, to_opponent

MULTIPLE = 16  # of the sides, for four halvings


@dataclass(frozen=True)
class Conditioning:
    scale: Floats
    """The error to expect in the picture, as one plane that `halved` has made."""
    planes: Floats
    """Maps of that size, in the picture's units."""
    numbers: Floats
    """What holds for the whole picture. They have no unit."""


def denoised(network: str, picture: Floats, conditioning: Conditioning) -> Floats:
    """Of `(channels, rows, columns)`."""
    count, rows, columns = picture.shape
    inputs = {name: it[None] for name, it in vars(conditioning).items()}
    (added,) = networks.run(f"{network}_{count}", picture=folded(centred(picture))[None], **inputs)
    return picture + from_opponent(blocks.unfolded(added[0]))[:, :rows, :columns]


def centred(picture: Floats) -> Floats:
    """The first layer would take a constant off too, but only after rounding has lost the detail."""
    return to_opponent(picture - picture[:, ::8, ::8].mean(axis=(1, 2), keepdims=True))


def folded(planes: Floats) -> Floats:
    return blocks.folded(_padded(planes))


def halved(planes: Floats) -> Floats:
    return blocks.halved(_padded(planes.astype(np.float32, copy=False)))


def _padded(planes: Floats) -> Floats:
    margins = [(0, 0), *((0, -n % MULTIPLE) for n in planes.shape[1:])]
    return np.pad(planes, margins, "symmetric") if np.any(margins) else planes
