"""Point spread functions: specs, models, and the cleaning of a measured one."""

from tvrestore.operators.kernels import widths
from tvrestore.physics.psf.kernel import Psf, UnknownPsf, by
from tvrestore.physics.psf.specs import Request

__all__ = ["Psf", "Request", "UnknownPsf", "by", "widths"]
