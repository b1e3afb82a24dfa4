"""A small network that tells noise from texture, cell by cell. calibration/train_noise.py makes its weights.

Three convolutions describe each cell by its mean responses. These are divided by their own size, so units do
not matter, and two dense layers read off the noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from tvrestore.arrays import Floats
from tvrestore.operators import layers
from tvrestore.operators.colour import to_opponent

CELL = 16
KINDS = ("white", "correlated", "laplace", "cauchy", "impulse", "random-impulse")
BLANK = 1e-5  # the mean response of a cell with nothing in it, in a picture whose range is about 1


@dataclass(frozen=True)
class Cells:
    """A row for each cell."""

    amplitudes: Floats
    """The logarithm of the noise's amplitude in each band: for brightness, then for colour if there is
    any.
    """
    sureness: Floats
    """One over the square of the expected error in each of those."""
    say: Floats
    """How much the cell's `share` and `votes` count."""
    share: Floats
    """The logarithm of the share of impulses."""
    smear: Floats
    """The logarithm of the noise's roughness down the columns, over that along the rows."""
    clarity: Floats
    """How much that counts."""
    votes: Floats
    """A logit for each of `KINDS`."""


def read(picture: Floats, extremes: Floats) -> Cells:
    """Of `(channels, rows, columns)`, in whole cells.

    `extremes` is `(2, rows, columns)`: the share of each pixel's channels at the least and the greatest
    value.
    """
    weights, channels = layers.weights("noise"), len(picture)
    folded = np.moveaxis(layers.folded(to_opponent(picture)), 0, -1)
    slopes = np.abs(layers.slopes(folded, weights[f"picture{channels}"]))
    fine = layers.convolved(slopes, weights["fine"], rectify=True)
    coarse = layers.convolved(
        layers.halved(fine, weights["down"], rectify=True), weights["coarse"], rectify=True
    )
    means = [layers.pooled(layer, CELL // step) for layer, step in ((slopes, 2), (fine, 2), (coarse, 4))]
    scale = means[0].mean(axis=2, keepdims=True) + np.float32(1e-7)
    shares = layers.pooled(np.moveaxis(extremes, 0, -1), CELL)
    logs = [
        np.log(np.concatenate(means, axis=2) / scale + 0.003),
        np.log1p(256 * shares),
        np.ones_like(scale),
    ]
    hidden = np.concatenate(logs, axis=2).reshape(scale.size, -1)
    for name in ("first", "second"):
        hidden = np.maximum(hidden @ weights[name][0, 0], 0)
    amplitudes, sureness = np.split(hidden @ weights[f"result{channels}"][0, 0], 2, axis=1)
    say, share, smear, clarity, votes = np.split(hidden @ weights["kind"][0, 0], [1, 2, 3, 4], axis=1)
    scale = scale.reshape(-1, 1)
    return Cells(
        amplitudes + np.log(scale),
        np.exp(np.clip(sureness, -12, 8)) * (scale > BLANK),
        (special.expit(say) + 1e-3) * (scale > BLANK),
        share,
        smear,
        (special.expit(clarity) + 1e-3) * (scale > BLANK),
        10 * np.tanh(votes / 10),
    )
