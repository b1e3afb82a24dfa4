"""Take blur and noise out of images, with no tuning.

The names in `__all__` are the whole public interface; the submodules are internal.
Names load on first use, so that importing the package (and `tvrestore --help`) does not import NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from tvrestore.errors import InputError, TvrestoreError, WorkError

if TYPE_CHECKING:
    from tvrestore.api import restore
    from tvrestore.files import Picture, read, write
    from tvrestore.image.metrics import psnr, ssim
    from tvrestore.pipeline.degrade import add_noise, blur
    from tvrestore.pipeline.make_psf import make_psf
    from tvrestore.pipeline.result import Result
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
    "Result": "pipeline.result",
    "add_noise": "pipeline.degrade",
    "blur": "pipeline.degrade",
    "make_psf": "pipeline.make_psf",
    "psnr": "image.metrics",
    "read": "files",
    "restore": "api",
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
