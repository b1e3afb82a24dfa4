"""A small network that tells noise from texture. calibration/train_estimator.py describes and trains it."""

from dataclasses import dataclass

import numpy as np

from tvrestore import networks
from tvrestore.arrays import Flags, Floats
from tvrestore.image.sample import Sample
from tvrestore.operators.blocks import binned
from tvrestore.operators.colour import to_opponent
from tvrestore.operators.filling import fill

CELL = 16
KINDS = ("white", "correlated", "laplace", "cauchy", "impulse", "random-impulse")
BLURS = ("none", "defocus", "shake")
OUTPUTS = ("amplitudes", "precisions", "share", "smear", "error", "kinds", "blurs")
BLANK = 1e-5  # the mean response of a cell with nothing in it, in a picture whose range is about 1
MOST_MISSING = 0.05  # of a cell's pixels: those that were filled in have no noise
FARTHEST = 1e3  # ranges of the scene: an outlier further off tells no more


@dataclass(frozen=True)
class Cells:
    amplitudes: Floats
    """A row for each cell: the logarithm of the noise's amplitude in each band, for brightness and then for
    colour if there is any."""
    precisions: Floats
    """One over the square of the expected error in each of those. It is 0 in a blank or a broken cell."""
    share: float
    """The logarithm of the share of impulses."""
    smear: float
    """The logarithm of the noise's roughness down the columns, over that along the rows."""
    error: float
    """The logarithm of the error to expect in the logarithm of the noise's level."""
    kinds: Floats
    blurs: Floats
    """A logit for each of `KINDS`, and of `BLURS`."""


def read(sample: Sample, values: Floats, known: Flags) -> Cells:
    """`values` and `known` are the sample's, in whole cells."""
    patches, facts, span = inputs(sample, values, known)
    found = networks.run(f"estimator_{patches.shape[1]}", patches=patches, facts=facts)
    amplitudes, precisions, *numbers, kinds, blurs = (it[0].astype(np.float64) for it in found)
    share, smear, error = (float(it[0]) for it in numbers)
    return Cells(amplitudes + np.log(span), precisions, share, smear, error, kinds, blurs)


def inputs(sample: Sample, values: Floats, known: Flags) -> tuple[Floats, Floats, float]:
    """The patches in a range of about 1, some facts of each cell, and that range."""
    span = sample.span or (sample.high - sample.low) or 1.0
    middle = float(np.median(values.ravel()[:: values.size // 2000 | 1]))
    filled = np.array([fill(*pair, middle) for pair in zip(values, known, strict=True)])
    patches = np.clip((filled - middle) / span, -FARTHEST, FARTHEST).astype(np.float32)
    missing, low, high = (
        binned(it.mean(axis=1, dtype=np.float32), CELL)
        for it in (~known, (values == sample.low) & known, (values == sample.high) & known)
    )
    light = binned(patches, CELL) + np.float32((middle - sample.low) / span)
    facts = [
        missing <= max(MOST_MISSING, missing.min()),
        np.full_like(missing, sample.least_noise / span),
        *np.log1p(CELL**2 * np.array([low, high])) / 2,
        *np.log(np.clip([light.mean(axis=1), light.min(axis=1)], 0.01, 10)),
    ]
    return np.array([to_opponent(it) for it in patches]), np.stack(facts, axis=1, dtype=np.float32), span
