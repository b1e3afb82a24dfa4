"""A PSF on trial. The data cannot judge what a blur erased, so this goes by how the result looks.

A quick deblurring of a few crops shows signs of a wrong kernel. A small network turns those into the share of
the change that is sound: the step from the input towards the result that comes nearest to the scene.
calibration/soundness.py trains it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Floats
from tvrestore.assess.reading import Reading
from tvrestore.assess.residuals import Audit, audit
from tvrestore.assess.trial import crops
from tvrestore.assess.wishes import Wish
from tvrestore.execution.threads import mapped
from tvrestore.image.source import Source
from tvrestore.measure.blur import shaping
from tvrestore.measure.instrument import Instrument
from tvrestore.measure.screening import Screened
from tvrestore.methods.table import ADAPTIVE, LEARNED
from tvrestore.model.noise.evidence import Evidence
from tvrestore.model.operator import Operator, Variation
from tvrestore.operators import kernels, layers
from tvrestore.operators.blocks import binned
from tvrestore.options import Options

SIDE, KERNELS = 160, 5  # a crop is so many pixels wide, or so many kernels
CROPS = 4
LEAST = 32  # pixels across
WIDEST, FIELD = 30, 500  # a kernel wider than those of the training is tried on so many binned pixels


@dataclass(frozen=True)
class Proof:
    audit: Audit
    signs: Floats
    change: float
    """The mean square of what the deblurring changed."""

    @classmethod
    def of(cls, instrument: Instrument, tried: Sequence[tuple[Screened, Floats, Floats]]) -> Self:
        """From each crop with its result, and the blur of that."""
        scene, kernel, total, rows = instrument.stored, instrument.kernel, Audit(), []
        assert kernel is not None
        for seen, result, blurred in tried:
            total += audit(instrument, instrument.sensor, seen, (slice(None),), result, blurred)
            blur, inside = Operator(kernel, blurred.shape[1:]), np.clip(result, scene.low, scene.high)
            again = blur.forward(blur.extend(blurred.astype(np.float32)))
            smooth = ndimage.gaussian_filter(np.array([seen.stored, blurred]), 1, axes=(2, 3))
            slopes = np.hypot(*np.gradient(smooth[0], axis=(1, 2)))
            maps = inside - blurred, blurred - again, result - inside, smooth[0] - smooth[1], slopes
            rows.append(np.mean(maps, axis=1)[:, seen.known.all(axis=0)] / scene.span)
        change, further, _, left, slopes = values = np.hstack(rows)
        sizes = np.sqrt(np.mean(values**2, axis=1)) + 1e-9
        # The sensor's own noise, without the allowance for what a JPEG lost.
        noise = instrument.sensor.noise.deviation(scene.typical) / scene.span
        spread = kernels.spread(kernel) + 0.1
        ratios = [
            sizes[0] / sizes[1],
            sizes[2] / sizes[0] + 0.01,  # the overshoot
            sizes[3] / noise,
            sizes[0] / noise,
            sizes[0],
            spread,
            np.abs(change).mean() / sizes[0],  # edges are rare, and ripples are everywhere
            np.abs(left).mean() / sizes[3],
            np.quantile(slopes, 0.998) * spread,  # the blur allows only so steep an edge
        ]
        # Sharpening goes against blurring, while ripples have nothing to do with it.
        agreement = np.mean(change * further) / sizes[0] / sizes[1]
        return cls(total, np.array([*total.signs, agreement, *np.log(np.add(ratios, 1e-9))]), sizes[0] ** 2)

    @property
    def share(self) -> float:
        return layers.share("soundness", self.signs)

    @property
    def gain(self) -> float:
        """The squared error which that share of the change takes away."""
        return self.share**2 * self.change


def proof(reading: Reading, like: Floats | None = None) -> Proof | None:
    """Of the reading's PSF. The crops are those that suit the kernel `like`, so that rivals have the same.

    None if there is too little to try it on.
    """
    assert reading.psf
    like = reading.psf.kernel if like is None else like
    factor = math.ceil(shaping.width(like) / WIDEST)
    if factor > 1 and min(reading.source.extent) >= factor * LEAST:
        reading, like = _binned(reading, factor), shaping.rescaled(like, 1 / factor)
    wish = Wish(ADAPTIVE, reading.wish.model, reading.wish.noise, None, reading.given)
    light = "linear" if reading.light(reading.wish.method or LEARNED) else "stored"
    options = Options(spectrum=reading.options.spectrum, light=light, positive=reading.options.positive)
    candidate = replace(reading, wish=wish, options=options, frames=1).candidate(ADAPTIVE, keep=0.0)
    instrument = candidate.instrument
    side = max(SIDE, KERNELS * max(like.shape))
    tried = (
        crops(reading.source, instrument, side, CROPS * SIDE**2, sharpest=True)
        if min(reading.source.extent) >= LEAST
        else []
    )
    results = mapped(lambda it: (it.seen, *it.restored(candidate)), tried)
    return Proof.of(instrument, results) if tried else None


def _binned(reading: Reading, factor: int) -> Reading:
    """The middle of the channel in larger pixels, with its noise measured afresh."""
    values, known = reading.source.middle(factor * FIELD).fractions()
    pixels, missing = binned(np.where(known, values, 0), factor), binned(1.0 * ~known, factor)
    source, psf = Source(pixels, 1.0, pixels.shape[1:], missing=missing), reading.psf
    if not (psf and (sample := source.sample())):
        return reading
    variation = psf.variation
    if variation:
        nodes = np.array([[shaping.rescaled(it, 1 / factor) for it in row] for row in variation.nodes])
        variation = Variation(nodes, source.extent)
    psf = replace(psf, kernel=shaping.rescaled(psf.kernel, 1 / factor), variation=variation)
    wish, options = replace(reading.wish, noise=None), replace(reading.options, spectrum=None)
    return Reading(source, Evidence(sample), psf, wish, options, reading.transfer)
