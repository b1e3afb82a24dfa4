"""Formats that are recognised and not read, so that a refusal can name them and say what to do."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Foreign:
    name: str
    suffixes: str
    signature: bytes
    advice: str

    @property
    def ends(self) -> tuple[str, ...]:
        return tuple(f".{end}" for end in self.suffixes.split())

    @property
    def refusal(self) -> str:
        return f"is {self.name}, which is not read. {self.advice}"


_BIO_FORMATS = "Convert it to OME-TIFF with Fiji or Bio-Formats' bfconvert."
_EXPORT = "Export it as TIFF or PNG."
DEVELOP = "Develop it to a 16-bit TIFF first, with no sharpening or noise reduction."

RAW = Foreign(
    "a camera's raw file that is damaged, renamed or unknown to LibRaw",
    "cr2 cr3 crw nef nrw arw sr2 srf raf orf rw2 rwl pef srw x3f 3fr iiq erf dcr kdc mef mos mrw dng",
    rb"II\*\0....CR|....ftypcrx |II\x1a\0\0\0HEAPCCDR|FUJIFILMCCD-RAW|IIR[OS]|MMOR|IIU\0|FOVb|\0MRM",
    DEVELOP,
)
# fmt: off
_FOREIGN = (
    RAW,
    Foreign("a DICOM image", "dcm dicom ima", rb".{128}DICM",
            "Convert it to TIFF, as with Fiji's File > Import > Image Sequence."),
    Foreign("a NIfTI volume", "nii nii.gz", rb".{344}n[+i]1\0|....n[+i]2\0", _BIO_FORMATS),
    Foreign("an HDF5 or Imaris file", "h5 hdf5 ims", rb"\x89HDF\r\n",
            "Save its array as TIFF, NPY or OME-Zarr."),
    Foreign("a microscope maker's file", "oib oif oir vsi dm3 dm4 zvi ics dv", rb"OLYMPUSRAWFORMAT",
            _BIO_FORMATS),
    Foreign("a PixInsight XISF image", "xisf", rb"XISF0100", "Save it as FITS."),
    Foreign("a video", "ser avi mp4 mov mkv", rb"LUCAM-RECORDER|RIFF....AVI |....ftyp(isom|mp4|qt  )",
            "Export its frames as TIFF or FITS."),
    Foreign("an OpenEXR image", "exr", rb"v/1\x01", "Export it as a TIFF of floats."),
    Foreign("a Photoshop document", "psd psb", rb"8BPS", _EXPORT),
    Foreign("a JPEG 2000 image", "jp2 j2k", rb"\xff\x4f\xff\x51|\0\0\0\x0cjP  ", _EXPORT),
)
# fmt: on


def by_content(path: Path) -> Foreign | None:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(512)
            return next((it for it in _FOREIGN if re.match(it.signature, start, re.DOTALL)), None)
    return None


def by_name(path: Path) -> Foreign | None:
    """Many raw files start as any TIFF does."""
    return next((it for it in _FOREIGN if path.name.lower().endswith(it.ends)), None)
