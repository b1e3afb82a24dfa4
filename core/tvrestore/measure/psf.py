"""From a request for an unknown PSF to a kernel."""

import numpy as np

from tvrestore import fitted
from tvrestore.arrays import Flags, Floats
from tvrestore.image.transfer import Transfer
from tvrestore.measure.blur import estimate_blur, shaping
from tvrestore.measure.blur.families import built
from tvrestore.model.noise import Noise
from tvrestore.model.operator import Variation
from tvrestore.model.psf.kernel import Psf, UnknownPsf
from tvrestore.model.scene import Scene
from tvrestore.operators import kernels
from tvrestore.operators.filling import fill

REGION = 2048  # pixels on a side, from the middle of the image, in which the blur is looked for
CORE = 0.25  # the share of the light that stays sharp, in the best frames of a night
VARIES = "The blur changes across the frame. `save_psf` and `plot` give the one in the middle."


def estimate_psf(
    values: Floats, known: Flags, request: UnknownPsf, noise: Noise, scene: Scene, transfer: Transfer | None
) -> tuple[Psf | None, str | None]:
    """`values` is `(channels, rows, columns)`; colour is judged by its brightness."""
    guess, measured = noise.first_guess(fill(values, known, scene.typical), known, scene.low, scene.high)
    sigma = noise.deviation(scene.typical) / float(np.sqrt(len(values)))
    if transfer:
        guess, sigma = transfer.to_light(guess), sigma * float(transfer.slope(np.array(scene.typical)))
    # Clipped highlights are left in: the estimator tells them from a white background.
    found = estimate_blur(
        (guess.mean(axis=0) - scene.dark) / scene.span,
        request.family,
        sigma=sigma / scene.span,
        size=request.size,
        valid=np.asarray((known if measured is None else measured).any(axis=0)),
    )
    # No real blur is quite a line, a bell or a disk, so a kernel within such a family is doubted more.
    error = fitted.FAMILY_ERROR if found.spec else fitted.FREE_FORM_ERROR
    if found.kernel is None:
        return None, found.note
    if found.corners is None:
        return Psf(found.kernel, found.spec, error=error), found.note
    variation = Variation(found.corners, values.shape[1:])
    return Psf(found.kernel, None, (VARIES,), variation=variation, error=error), found.note


def narrowed(psf: Psf, scale: float) -> Psf:
    """A kernel that was found, `scale` times as wide."""
    if scale == 1:
        return psf
    if psf.spec is None:
        return Psf(shaping.rescaled(psf.kernel, scale), error=psf.error)
    family, numbers = psf.spec.split(":")
    size, *rest = map(float, numbers.split(","))
    kernel, spec = built(family, (round(max(size * scale, 1 if rest else 0.5), 2), *rest))
    return Psf(kernel, spec, error=psf.error)


def through_air(psf: Psf) -> Psf:
    """As a stack of short exposures has it: a sharp core, in a halo of seeing that is as wide as this bell.

    The halo is what takes a planet's contrast. The core bounds the gain at every frequency, and so the rings.
    """
    kernel = (1 - CORE) * kernels.moffat(float(kernels.widths(psf.kernel).mean()))
    kernel[len(kernel) // 2, len(kernel) // 2] += CORE
    return Psf(kernel, error=psf.error)
