"""Estimating a blur from the blurred picture alone."""

from tvrestore.measure.blur.estimate import FAMILIES, BlurEstimate, estimate_blur

__all__ = ["FAMILIES", "BlurEstimate", "estimate_blur"]
