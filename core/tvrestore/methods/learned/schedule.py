"""The error that each step of splitting allows the estimate. The network was trained on about these."""

import numpy as np

from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.methods.rules import DETAIL_RANGE

STEPS = 4


def schedule(kind: str, detail: float) -> Floats:
    """In deviations of the noise, as is the scene's `detail`. `kind` is DEBLURRING, FILLING or OUTLIERS."""
    law, detail = getattr(fitted, f"LEARNED_{kind}"), float(np.clip(np.hypot(detail, 0.5), *DETAIL_RANGE))
    return np.geomspace(law.first * detail**law.first_power, law.last * detail**law.last_power, STEPS)
