"""A PSF from the stars or beads in a plane or a stack."""

from tvrestore.estimate.points.estimate import psf_from_points

__all__ = ["psf_from_points"]
