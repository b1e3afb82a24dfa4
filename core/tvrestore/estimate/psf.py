"""From a request for an unknown PSF to a kernel."""

import numpy as np

from tvrestore import fitted
from tvrestore.arrays import Flags, Floats
from tvrestore.estimate.blur import estimate_blur
from tvrestore.image.transfer import Transfer
from tvrestore.operators import kernels
from tvrestore.operators.filling import fill
from tvrestore.physics.noise import Noise
from tvrestore.physics.operator import Variation
from tvrestore.physics.psf.kernel import Psf, UnknownPsf
from tvrestore.physics.statistics import ImageStatistics

REGION = 2048  # pixels on a side, from the middle of the image, in which the blur is looked for
CORE = 0.25  # the share of the light that stays sharp, in the best frames of a night
SEEING = "The scene lies on a level sky, so its blur was given the sharp core and the wide halo of seeing."
VARIES = "The blur changes across the frame. `save_psf` and `plot` give the one in the middle."


def estimate_psf(
    values: Floats,
    known: Flags,
    request: UnknownPsf,
    noise: Noise,
    stats: ImageStatistics,
    transfer: Transfer | None,
) -> tuple[Psf | None, str | None]:
    """`values` is `(channels, rows, columns)`; colour is judged by its brightness."""
    guess, measured = noise.first_guess(fill(values, known, stats.typical), known, stats.low, stats.high)
    sigma = noise.deviation(stats.typical) / float(np.sqrt(len(values)))
    if transfer:
        guess, sigma = transfer.to_light(guess), sigma * float(transfer.slope(np.array(stats.typical)))
    # Clipped highlights are left in: the estimator tells them from a white background.
    found = estimate_blur(
        (guess.mean(axis=0) - stats.dark) / stats.span,
        request.family,
        sigma=sigma / stats.span,
        size=request.size,
        valid=np.asarray((known if measured is None else measured).any(axis=0)),
    )
    # No real blur is quite a line, a bell or a disk, so a kernel within such a family is doubted more.
    error = fitted.FAMILY_ERROR if found.spec else fitted.FREE_FORM_ERROR
    if found.kernel is None:
        return None, found.note
    if request.family == "gaussian" and stats.sky is not None:
        return Psf(_through_air(found.kernel), None, (SEEING,), error=error), found.note
    if found.corners is None:
        return Psf(found.kernel, found.spec, error=error), found.note
    variation = Variation(found.corners, values.shape[1:])
    return Psf(found.kernel, None, (VARIES,), variation=variation, error=error), found.note


def _through_air(bell: Floats) -> Floats:
    """As a stack of short exposures has it: a sharp core, in a halo of seeing that is as wide as this bell.

    The halo is what takes a planet's contrast. The core bounds the gain at every frequency, and so the rings.
    """
    kernel = (1 - CORE) * kernels.moffat(float(kernels.widths(bell).mean()))
    kernel[len(kernel) // 2, len(kernel) // 2] += CORE
    return kernel
