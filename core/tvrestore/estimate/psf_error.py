"""How far a kernel is to be trusted. No real PSF is exact, and with little noise its error is what rings."""

from tvrestore import fitted
from tvrestore.image.sample import FINEST, Sample
from tvrestore.physics.noise import Noise
from tvrestore.physics.psf.kernel import Psf

ONLY_ROUNDING = 1.25  # times the noise of rounding
ROUNDING_AT_MOST = 0.01  # of the range


def psf_error(psf: Psf, sample: Sample, noise: Noise, typical: float) -> float:
    """A picture with no noise was blurred by a computer, so exactly.

    A good camera's noise can hide under 8-bit rounding, so there a measured kernel is doubted all the same.
    """
    if psf.kernel.ndim == 3:  # most of a volume's blur is haze, which an allowance for error would leave in
        return 0.0
    if psf.error is not None:
        return psf.error
    sigma, span = noise.deviation(typical), sample.high - sample.low
    is_noisy = sigma > ROUNDING_AT_MOST * span or sigma > ONLY_ROUNDING * sample.least_noise
    may_be_real = psf.spec is None and sigma > 2 * FINEST * span and not noise.lost_share
    return fitted.PSF_ERROR if is_noisy or may_be_real else 0.0
