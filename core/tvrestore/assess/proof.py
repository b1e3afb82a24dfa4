"""A PSF on trial. The data cannot judge what a blur erased, so this goes by how the result looks.

A quick deblurring of a few crops shows signs of a wrong kernel. A fitted law turns those into the share of
the change that is sound: the step from the input towards the result that comes nearest to the scene.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.assess.reading import Reading
from tvrestore.assess.residuals import Audit, audit
from tvrestore.assess.trial import crops
from tvrestore.assess.wishes import Wish
from tvrestore.methods.table import ADAPTIVE, LEARNED
from tvrestore.model.operator import Operator
from tvrestore.options import Options

SIDE, KERNELS = 160, 5  # a crop is so many pixels wide, or so many kernels
CROPS = 3


@dataclass(frozen=True)
class Proof:
    audit: Audit
    change: float
    """The squared change from the blurred scene to the scene."""
    further: float
    """That which blurring once more would make."""
    agreement: float
    """The product of the two. Sharpening goes against blurring, while ripples have nothing to do with it."""

    @property
    def signs(self) -> Floats:
        """In the order of `fitted.SOUND_SHARE`."""
        change, further = self.change + 1e-300, self.further + 1e-300
        cosine = self.agreement / np.sqrt(change) / np.sqrt(further)
        return np.array([1, *self.audit.signs, np.log(change / further), cosine])

    @property
    def share(self) -> float:
        return float(special.expit(self.signs @ list(fitted.SOUND_SHARE)))

    @property
    def gain(self) -> float:
        """The squared error which that share of the change takes away."""
        return self.share**2 * self.change


def proof(reading: Reading, like: Floats | None = None) -> Proof:
    """Of the reading's PSF. The crops are those that suit the kernel `like`, so that rivals have the same."""
    wish = Wish(ADAPTIVE, reading.wish.model, reading.wish.noise, None, reading.given)
    light = "linear" if reading.light(reading.wish.method or LEARNED) else "stored"
    options = Options(spectrum=reading.options.spectrum, light=light, positive=reading.options.positive)
    candidate = replace(reading, wish=wish, options=options, frames=1).candidate(ADAPTIVE, keep=0.0)
    instrument, total, sums = candidate.instrument, Audit(), np.zeros(3)
    assert instrument.kernel is not None
    side = max(SIDE, KERNELS * max((instrument.kernel if like is None else like).shape))
    for crop in crops(reading.source, instrument, side, max(CROPS * SIDE**2, side**2)):
        result, blurred = crop.restored(candidate)
        total += audit(instrument, reading.sensor, crop.seen, (slice(None),), result, blurred)
        blur = Operator(instrument.kernel, blurred.shape[1:])
        change = (np.clip(result, reading.scene.low, reading.scene.high) - blurred) * crop.seen.known
        further = (blurred - blur.forward(blur.extend(blurred.astype(np.float32)))) * crop.seen.known
        sums += np.vdot(change, change), np.vdot(further, further), np.vdot(change, further)
    return Proof(total, *sums.tolist())
