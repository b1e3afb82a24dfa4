"""Estimating a blur from the blurred picture alone."""

from tvrestore.estimate.blur.estimate import FAMILIES, BlurEstimate, estimate_blur

__all__ = ["FAMILIES", "BlurEstimate", "estimate_blur"]
