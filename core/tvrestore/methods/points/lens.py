"""The planner's names for what is now in `psf_model`."""

from tvrestore.methods.points.psf_model import UNDERSAMPLED_NOTE, is_undersampled

__all__ = ["UNDERSAMPLED_NOTE", "is_undersampled"]
