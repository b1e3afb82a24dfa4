"""The steps in order: prepare, estimate, solve, check. These names are the command line's way in."""

from tvrestore.restoration.methods import METHODS
from tvrestore.restoration.options import Options
from tvrestore.restoration.psfs import parse_voxel, requested
from tvrestore.restoration.result import Reported
from tvrestore.restoration.storing import Store

__all__ = ["METHODS", "Options", "Reported", "Store", "parse_voxel", "requested"]
