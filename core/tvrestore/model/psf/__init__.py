"""Point spread functions: specs, models, and the cleaning of a measured one."""

from tvrestore.model.psf.kernel import Psf, UnknownPsf, by
from tvrestore.model.psf.specs import Request
from tvrestore.operators.kernels import widths

__all__ = ["Psf", "Request", "UnknownPsf", "by", "widths"]
