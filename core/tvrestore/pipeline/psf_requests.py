"""From what was given as `psf` (specs, files or arrays) to requests. Every file is read here."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from tvrestore.files import Picture, read_psf_picture
from tvrestore.physics.psf.measured import measured
from tvrestore.physics.psf.specs import Request, named

PsfLike = str | os.PathLike[str] | Picture | ArrayLike | Request


def resolve_psfs(psf: PsfLike | Sequence[PsfLike] | None, *, volume: bool = False) -> list[Request]:
    """One PSF, or one for each channel. A list of rows, or of planes of one size, is a single array."""
    if psf is None:
        return []
    given = psf if _is_several(psf) else [psf]
    return [request for each in given for request in _resolved(each, volume)]  # type: ignore[arg-type]


def _resolved(psf: PsfLike, volume: bool) -> list[Request]:
    """With `volume`, `gaussian` and `box` specs blur along Z too. Of four axes, the first counts channels."""
    source = named(psf, volume) if isinstance(psf, str) else psf
    if isinstance(source, Request):
        return [source]
    what = f"The PSF in {os.fspath(source)}" if isinstance(source, os.PathLike) else "The PSF"
    values = read_psf_picture(source) if isinstance(source, os.PathLike) else source
    if isinstance(values, Picture) and values.axes == "CZYX":
        return [measured(replace(values, pixels=each, axes="ZYX"), what).trimmed() for each in values.pixels]
    if isinstance(values, np.ndarray) and values.ndim == 4:
        return [measured(each, what).trimmed() for each in values]
    return [measured(values, what)]


def _is_several(psf: object) -> TypeGuard[Sequence[PsfLike]]:
    if not isinstance(psf, list | tuple):
        return False
    shapes = {each.shape for each in psf if isinstance(each, np.ndarray) and each.ndim > 1}
    is_named = any(isinstance(each, str | os.PathLike | Picture | Request) for each in psf)
    return is_named or len(shapes) > 1 or any(len(shape) > 2 for shape in shapes)
