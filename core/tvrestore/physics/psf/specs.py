"""From a PSF as users give it in words to a kernel, to a request for one, or to the path of a file.

A new model in pixels is a function in `operators.kernels` and a line in `MODELS`.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from tvrestore.arrays import Floats
from tvrestore.errors import InputError
from tvrestore.operators import kernels
from tvrestore.physics.psf.kernel import Psf, UnknownPsf
from tvrestore.physics.psf.optics import OWN_KEYS, Microscope
from tvrestore.quantities import parse_count, parse_number, parse_positive

Request = Psf | UnknownPsf | Microscope

ESTIMATED = ("auto", "motion", "gaussian", "disk", "defocus", "points")
WIDEST = {2: 2049, 3: 257}  # of a kernel made from a spec, by its number of axes


@dataclass(frozen=True)
class Model:
    form: str
    make: Callable[..., Floats]
    width: float
    """About how many pixels it covers for each unit of its first number."""
    volumes: bool = False


MODELS = {
    "gaussian": Model("SIGMA[,SIZE]", kernels.gaussian, 2 * kernels.GAUSSIAN_REACH, volumes=True),
    "disk": Model("RADIUS", kernels.disk, 2),
    "box": Model("SIZE", kernels.box, 1, volumes=True),
    "motion": Model("LENGTH,DEGREES", kernels.motion, 1),
    "moffat": Model("FWHM[,BETA]", kernels.moffat, 2 * kernels.WING_REACH),
    "airy": Model("RADIUS", kernels.airy, 2 * kernels.WING_REACH),
}
_PARSERS: dict[str, Callable[[str, str], float]] = {"SIZE": parse_count, "DEGREES": parse_number}


def files_of(spec: str) -> list[Path]:
    """What a later step reads for this spec."""
    request = named(spec, volume=False)
    path = request.file if isinstance(request, UnknownPsf) else request
    return [path] if isinstance(path, Path) else []


def named(spec: str, volume: bool) -> Request | Path:
    name, colon, rest = spec.strip().partition(":")
    name, is_spec = name.lower(), colon or not os.path.isfile(spec)  # noqa: PTH113  (no name can make it raise)
    if not colon and name in ESTIMATED:
        return UnknownPsf(name)
    if name == "auto":
        return UnknownPsf(name, parse_count(rest, "The SIZE of `psf=auto:SIZE`", 3))
    if name == "points":
        return UnknownPsf(name, file=Path(rest))
    if name in OWN_KEYS and is_spec:
        return Microscope.parse(name, rest.lower())
    if name in MODELS and is_spec:
        return Psf(_parametric(name, rest.split(","), 3 if volume else 2), spec.strip())
    if not os.path.lexists(spec):
        forms = ", ".join(
            [*(f"{family}:{model.form}" for family, model in MODELS.items()), *OWN_KEYS, "points"]
        )
        raise InputError(f"`psf={spec!r}` is neither a file nor one of {forms}.")
    return Path(spec)


def _parametric(name: str, texts: list[str], ndim: int) -> Floats:
    model = MODELS[name]
    form, names = f"`psf={name}:{model.form}`", model.form.replace("[", "").replace("]", "").split(",")
    if not len(names) - model.form.count("[") <= len(texts) <= len(names) or not texts[0].strip():
        raise InputError(f"Write this PSF as {form}.")
    numbers = {
        key: _PARSERS.get(key, parse_positive)(text, f"The {key} of {form}")
        for key, text in zip(names, texts, strict=False)
    }
    ndim = ndim if model.volumes else 2
    width = max(numbers.get("SIZE") or numbers[names[0]] * model.width, numbers[names[0]])
    if width > WIDEST[ndim]:
        raise InputError(f"{form}: {width:.4g} pixels is absurdly wide; the most is {WIDEST[ndim]}.")
    return model.make(*numbers.values(), **({"ndim": ndim} if model.volumes else {}))
