"""A U-Net of three sizes with six residual blocks. calibration/train_prior.py makes its weights.

It has no biases, so scaling the picture and its noise scales the result, and its first layer ignores a
constant. It works at half size, on 2 x 2 pixels folded into features, and predicts what to add.
"""

from dataclasses import dataclass

import numpy as np

from tvrestore.arrays import Floats
from tvrestore.operators import layers
from tvrestore.operators.colour import from_opponent, to_opponent

MULTIPLE = 8  # of the sides, for three halvings


@dataclass(frozen=True)
class Errors:
    """An error's amplitude in each band, as a sum of products: `(terms, bands)` and `(terms, rows,
    columns)`.
    """

    spectra: Floats
    maps: Floats


@dataclass(frozen=True)
class Step:
    """What a data step did to an estimate, and what it could not put right."""

    moved: Floats
    """The estimate, less the picture that the step made of it."""
    left: Floats
    """At each pixel of each channel, the deviation of the estimate's own error that is left."""
    lack: Errors
    """The same, by band."""


def denoised(picture: Floats, noise: Errors, step: Step | None = None, turn: int = 0) -> Floats:
    """Of `(channels, rows, columns)`, seen in one of its eight turns and mirrorings."""
    weights, (channels, rows, columns) = layers.weights("prior"), picture.shape
    flips = np.s_[:, :: -1 if turn & 2 else 1, :: -1 if turn & 4 else 1]

    def turned(planes: Floats) -> Floats:
        planes = np.pad(planes, [(0, 0), (0, -rows % MULTIPLE), (0, -columns % MULTIPLE)], "symmetric")[flips]
        return np.asarray(planes.swapaxes(1, 2) if turn & 1 else planes, np.float32)

    def halved(errors: Errors) -> Floats:
        return layers.pooled(np.moveaxis(turned(errors.maps), 0, -1), 2)

    features = layers.slopes(turned(to_opponent(picture)), weights[f"picture{channels}"])
    by_band = noise.spectra.astype(np.float32) @ weights[f"noise{channels}"]
    features = layers.convolved(halved(noise), by_band, plus=features)
    if step:
        told = [layers.folded(turned(planes)) for planes in (to_opponent(step.moved), step.left)]
        told.append(halved(step.lack) @ step.lack.spectra.astype(np.float32))
        features = layers.convolved(np.concatenate(told, axis=2), weights[f"step{channels}"], plus=features)
    added = layers.unfolded(layers.convolved(_body(features, weights), weights[f"result{channels}"]))
    return picture + from_opponent((added.swapaxes(1, 2) if turn & 1 else added)[flips][:, :rows, :columns])


def _body(features: Floats, weights: dict[str, Floats]) -> Floats:
    def block(at: int, given: Floats) -> Floats:
        hidden = layers.convolved(given, weights[f"{at}a"], rectify=True)
        return layers.convolved(hidden, weights[f"{at}b"], plus=given)

    fine = block(0, features)
    middle = block(1, layers.halved(fine, weights["down1"]))
    coarse = block(3, block(2, layers.halved(middle, weights["down2"])))
    middle = block(4, layers.doubled(coarse, weights["up2"], middle))
    return block(5, layers.doubled(middle, weights["up1"], fine))
