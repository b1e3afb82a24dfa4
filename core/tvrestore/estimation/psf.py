"""From a request for an unknown PSF to a kernel."""

import numpy as np

from tvrestore.arrays import Flags, Floats
from tvrestore.estimation.blur import BlurEstimate, estimate_blur
from tvrestore.noise import Noise
from tvrestore.noise.start import first_guess
from tvrestore.operators.filling import fill
from tvrestore.solvers.base import Survey

REGION = 2048  # pixels on a side, from the middle of the image, in which the blur is looked for


def estimate_psf(
    values: Floats, known: Flags, family: str, size: int | None, noise: Noise, survey: Survey
) -> BlurEstimate:
    """`values` is `(channels, rows, columns)`; colour is judged by its brightness."""
    guess, measured = first_guess(fill(values, known, survey.typical), known, noise, survey.low, survey.high)
    # Clipped highlights are left in: the estimator tells them from a white background.
    return estimate_blur(
        (guess.mean(axis=0) - survey.dark) / survey.span,
        family,
        sigma=noise.deviation(survey.typical) / survey.span / float(np.sqrt(len(values))),
        size=size,
        valid=np.asarray((known if measured is None else measured).any(axis=0)),
    )
