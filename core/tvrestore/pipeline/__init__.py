"""The steps in order: prepare, estimate, solve, check. These names are the command line's way in."""

from tvrestore.methods.table import METHODS
from tvrestore.options import Options
from tvrestore.pipeline.psfs import parse_voxel, requested
from tvrestore.pipeline.result import Reported
from tvrestore.pipeline.store import Store

__all__ = ["METHODS", "Options", "Reported", "Store", "parse_voxel", "requested"]
