"""Arrays and their metadata, into and out of files. Each codec is imported when a file first needs it."""

from tvrestore.files.calibration import calibrated
from tvrestore.files.psf import check_psf_output, read_psf, read_psf_picture, write_psf
from tvrestore.files.reading import MAX_PIXELS, is_image, probe, read, read_matching
from tvrestore.files.safety import atomic, check_path, together
from tvrestore.files.staging import Staging
from tvrestore.files.table import READ_SUFFIXES, WRITE_SUFFIXES
from tvrestore.files.writing import check_output, holds_floats, is_lossy, keeps_curve, write
from tvrestore.image.picture import Header, Picture

__all__ = [
    "MAX_PIXELS",
    "READ_SUFFIXES",
    "WRITE_SUFFIXES",
    "Header",
    "Picture",
    "Staging",
    "atomic",
    "calibrated",
    "check_output",
    "check_path",
    "check_psf_output",
    "holds_floats",
    "is_image",
    "is_lossy",
    "keeps_curve",
    "probe",
    "read",
    "read_matching",
    "read_psf",
    "read_psf_picture",
    "together",
    "write",
    "write_psf",
]
