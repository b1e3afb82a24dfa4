"""Take blur and noise out of images, with no tuning.

The names in `__all__` are the whole public interface; the submodules are internal.
Names load on first use, so that importing the package (and `tvrestore --help`) does not import NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from tvrestore.errors import InputError, TvrestoreError, WorkError

if TYPE_CHECKING:
    from tvrestore.files import Picture, read, write
    from tvrestore.image.metrics import psnr, ssim
    from tvrestore.restoration.degrade import add_noise, blur
    from tvrestore.restoration.making import make_psf
    from tvrestore.restoration.result import Result
    from tvrestore.restoration.steps import restore
    from tvrestore.solvers.driver import Progress

__version__ = "0.1.0"

__all__ = [
    "InputError",
    "Picture",
    "Progress",
    "Result",
    "TvrestoreError",
    "WorkError",
    "add_noise",
    "blur",
    "make_psf",
    "psnr",
    "read",
    "restore",
    "ssim",
    "write",
]

_HOMES = {
    "Picture": "image.picture",
    "Progress": "solvers.driver",
    "Result": "restoration.result",
    "add_noise": "restoration.degrade",
    "blur": "restoration.degrade",
    "make_psf": "restoration.making",
    "psnr": "image.metrics",
    "read": "files",
    "restore": "restoration.steps",
    "ssim": "image.metrics",
    "write": "files",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'tvrestore' has no attribute {name!r}")
        return getattr(import_module(f"tvrestore.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
