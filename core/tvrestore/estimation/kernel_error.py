"""How far a kernel is to be trusted. No real PSF is exact, and with little noise its error is what rings."""

from tvrestore.estimation.noise import FINEST, least_sigma
from tvrestore.estimation.sample import Sample
from tvrestore.noise import Impulse
from tvrestore.psf.specs import Psf
from tvrestore.restoration.recipe import Recipe

# Chosen with exact kernels and with ones 4% off in width, and checked on real shaken photographs.
GIVEN = 0.05
ESTIMATED = 0.07
IDEALISED = 0.12  # for an estimate within a family: no real blur is quite a line, a bell or a disk
ONLY_ROUNDING = 1.25  # times the noise of rounding
ROUNDING_AT_MOST = 0.01  # of the range


def kernel_error(psf: Psf, sample: Sample, recipe: Recipe, *, estimated: bool) -> float:
    """A picture with no noise was blurred by a computer, so exactly.

    A good camera's noise can hide under 8-bit rounding, so there a measured kernel is doubted all the same.
    """
    if estimated:
        return IDEALISED if psf.spec else ESTIMATED
    if len(psf.shape) == 3:  # most of a volume's blur is haze, which an allowance for error would leave in
        return 0.0
    sigma, span = recipe.noise.deviation(recipe.survey.typical), sample.high - sample.low
    if sigma > ROUNDING_AT_MOST * span or sigma > ONLY_ROUNDING * least_sigma(sample):
        return GIVEN
    may_be_real = psf.spec is None and sigma > 2 * FINEST * span and not isinstance(recipe.noise, Impulse)
    return GIVEN if may_be_real else 0.0
