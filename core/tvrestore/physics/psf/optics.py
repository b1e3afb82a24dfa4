"""A microscope's PSF from its optics, by the scalar Debye integral. Lengths are in micrometres.

    amplitude(r, z) = integral over the aperture of  sqrt(cos a) sin a  J0(k n r sin a)  exp(i k path)
    path = depth n' cos a' - z n cos a

The lens's medium has the index `n` and the sample `n'`, with `n sin a = n' sin a'`. Their mismatch gives the
spherical aberration of Gibson and Lanni (1992). Polarisation is left out, which makes the peak a few percent
too narrow at the highest apertures; that errs towards sharpening too little.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np
from scipy import fft, special

from tvrestore.arrays import Floats, Shape
from tvrestore.errors import InputError
from tvrestore.operators import kernels
from tvrestore.physics.operator import wrapped
from tvrestore.physics.psf.kernel import Grid, Psf, by
from tvrestore.quantities import format_number, listed, parse_number

KEYS = {
    "na": "the numerical aperture",
    "nm": "the emission wavelength",
    "immersion": "the refractive index of the immersion medium",
    "sample": "the refractive index of the sample",
    "depth": "the depth in micrometres",
    "excitation": "the excitation wavelength",
    "pinhole": "the pinhole in Airy units",
    "sheet": "the light sheet's thickness in micrometres",
}
OWN_KEYS = {"widefield": (), "confocal": ("excitation", "pinhole"), "lightsheet": ("sheet",)}
WAVELENGTHS = (150, 2500)  # nanometres
STOKES = 0.93  # the usual excitation wavelength, as a share of the emission's
HAZE_DEPTHS = {"widefield": 8, "confocal": 3, "lightsheet": 4}  # focal depths each way, if no stack says more
STEEPEST = math.radians(60)  # the cone is held to this angle: what is steeper is spread too thin to matter
WIDEST = 128  # pixels each way


@dataclass(frozen=True)
class Microscope:
    """A kind of microscope, and those of its optics that were given."""

    kind: str
    given: Mapping[str, float]

    @classmethod
    def parse(cls, kind: str, text: str) -> Self:
        allowed, given = [*list(KEYS)[:5], *OWN_KEYS[kind]], {}
        for pair in filter(str.strip, text.split(",")):
            key, equals, value = (part.strip() for part in pair.partition("="))
            if not equals or key not in allowed:
                raise InputError(
                    f"`psf={kind}`: write {pair!r} as KEY=VALUE. The keys are {', '.join(allowed)}."
                )
            given[key] = parse_number(value, f"{key} in `psf={kind}`")
        return cls(kind, given)

    def psf(self, grid: Grid, *, volume: bool) -> Psf:
        """For a plane, the PSF is that of the focal plane; for a side view, the section along the axis."""
        if grid.side_view and grid.voxel:
            (z, x), (planes, columns) = grid.voxel[-2:], (grid.extent or (2 * WIDEST,) * 2)[-2:]
            stack = replace(grid, voxel=(z, x, x), extent=(planes, columns, columns), side_view=False)
            whole = self.psf(stack, volume=True)
            section = whole.kernel[:, whole.kernel.shape[1] // 2]
            return replace(whole, kernel=section / section.sum(), grid=grid)
        optics, notes = self._optics(grid, volume)
        if not grid.voxel or (volume and len(grid.voxel) < 3):
            axes = "Z,Y,X" if volume else "Y,X"
            raise InputError(f"`psf={self.kind}` needs the voxel size in micrometres: give `spacing={axes}`.")
        voxel = grid.voxel if volume else (1.0, *grid.voxel[-2:])
        finest = nyquist(optics, self.kind)
        if coarse := [
            axis for axis, step, most in zip("ZYX", voxel, finest, strict=True) if step > 1.5 * most
        ][not volume and voxel[0] > 1.5 * finest[0] :]:
            notes.append(
                f"The sampling is too coarse in {listed(coarse)}: these optics pass detail that needs "
                f"{by(finest[not volume :])} micrometres or finer. The finest detail cannot be restored."
            )
        kernel = _kernel(self.kind, optics, voxel, _reaches(self.kind, optics, voxel, grid.extent, volume))
        spec = f"{self.kind}:" + ",".join(f"{key}={format_number(value)}" for key, value in optics.items())
        return Psf(kernel if volume else kernel[0], spec, tuple(notes), grid)

    def _optics(self, grid: Grid, volume: bool) -> tuple[dict[str, float], list[str]]:
        keys = [*list(KEYS)[:5], *OWN_KEYS[self.kind]]
        known = {key: round(value, 4) for key, value in asdict(grid.optics).items() if key in keys and value}
        known |= self.given
        # In the focal plane neither the medium nor the sheet matters much.
        needed = ["na", "nm", *(key for key in ("immersion", "sheet") if volume and key in keys)]
        if missing := [key for key in needed if key not in known]:
            raise InputError(
                f"`psf={self.kind}` needs "
                f"{listed([f'{key} ({KEYS[key]})' for key in missing])}, which the "
                f"image does not give. Write `psf={self.kind}:{','.join(f'{key}=VALUE' for key in missing)}`."
            )
        immersion = known.get("immersion", 1.0 if known["na"] < 1 else 1.515)
        usual = {"immersion": immersion, "sample": immersion, "depth": 0.0, "sheet": 1e3, "pinhole": 1.0}
        usual["excitation"] = round(STOKES * known["nm"])
        widest = None if "pinhole" in known or "pinhole" not in keys else grid.optics.widest_pinhole
        usual["pinhole"] = round(min(widest or 1, 1), 2)
        optics = {key: float((usual | known)[key]) for key in keys}
        _check(optics)
        guessed = [
            f"{key}={optics[key]:g}" for key in ("excitation", "pinhole") if key in keys and key not in known
        ]
        notes = (
            [f"The image does not give all the optics, so the PSF assumes {listed(guessed)}."]
            if guessed
            else []
        )
        if widest:
            notes.append(
                f"The file has the pinhole's physical size, which is {widest:.2g} Airy units or less, "
                "by how much the scan head magnifies. If you know it, write `psf=confocal:pinhole=SIZE`."
            )
        return optics, notes


def nyquist(optics: Mapping[str, float], kind: str) -> tuple[float, float, float]:
    """The longest steps in Z, Y and X that hold all the detail of the emitted light.

    A confocal microscope passes up to twice as much, but faintly unless its pinhole is nearly shut.
    """
    lateral, shut = optics["nm"] / 4000 / optics["na"], kind == "confocal" and optics["pinhole"] < 0.5
    return _focal_depth(optics) / (2 + 2 * shut), lateral / (1 + shut), lateral / (1 + shut)


def _check(optics: Mapping[str, float]) -> None:
    for key, value in optics.items():
        least, most = WAVELENGTHS if key in ("nm", "excitation") else (1e-3, 1e3)
        least, most = {"immersion": (1, 3), "sample": (1, 3), "depth": (-1e3, 1e3)}.get(key, (least, most))
        if not least <= value <= most:
            raise InputError(
                f"In `psf`, {key} ({KEYS[key]}) must lie between {least:g} and {most:g}, not {value:g}."
            )
    if optics["na"] >= optics["immersion"]:
        raise InputError(
            f"In `psf`, na={optics['na']:g} must be less than immersion={optics['immersion']:g}."
        )


def _focal_depth(optics: Mapping[str, float]) -> float:
    index = optics["immersion"]
    return optics["nm"] / 1000 / (index - math.sqrt(index**2 - optics["na"] ** 2))


def _reaches(
    kind: str, optics: Mapping[str, float], voxel: tuple[float, ...], extent: Shape | None, volume: bool
) -> Shape:
    """Samples on each side of the middle: enough for the cone, as far as the image goes.

    Every plane of a widefield PSF holds the same light, so it reaches from each end of a stack to the other.
    """
    depth = min(HAZE_DEPTHS[kind] * _focal_depth(optics), 1.5 * optics.get("sheet", math.inf)) * volume
    lengths = (1,) * (3 - len(extent)) + extent if extent else (2 * WIDEST,) * 3
    planes = lengths[0] if kind == "widefield" and extent and volume else math.ceil(depth / voxel[0])
    planes = min(planes, lengths[0] - 1, WIDEST)
    slope = math.tan(min(math.asin(optics["na"] / optics["immersion"]), STEEPEST))
    radius = (
        planes * voxel[0] * slope * (kind != "confocal")
        + (3 if volume else 5) * optics["nm"] / 1000 / optics["na"]
    )
    return planes, *(
        min(math.ceil(radius / step), n - 1 if volume else n // 2, WIDEST)
        for step, n in zip(voxel[1:], lengths[1:], strict=True)
    )


def _kernel(kind: str, optics: Mapping[str, float], voxel: tuple[float, ...], reaches: Shape) -> Floats:
    """Each plane is drawn finely enough to hold all its detail, and then summed over each pixel."""
    fine = min(2 * math.ceil(max(voxel[1:]) / nyquist(optics, kind)[1]) + 1, 15)
    y, x = (
        np.arange(-r * fine - fine // 2, r * fine + fine // 2 + 1) * step / fine
        for r, step in zip(reaches[1:], voxel[1:], strict=True)
    )
    z, radius = voxel[0] * np.arange(-reaches[0], reaches[0] + 1), np.hypot(y[:, None], x)
    emitted = _intensity(optics, optics["nm"], z, radius)
    if kind == "confocal":
        exciting = _intensity(optics, optics["excitation"], z, radius)
        hole = kernels.disk(
            min(optics["pinhole"] * 0.61e-3 * optics["nm"] / optics["na"] * fine / voxel[2], len(x))
        )
        passed = fft.rfft2(wrapped(hole, radius.shape))
    planes = []
    for at, height in enumerate(z):
        plane = emitted(at)
        if kind == "confocal":
            plane = exciting(at) * np.maximum(fft.irfft2(fft.rfft2(plane) * passed, radius.shape), 0)
        plane *= math.exp(-4 * math.log(2) * (height / optics.get("sheet", math.inf)) ** 2)
        planes.append(plane.reshape(-1, fine, len(x) // fine, fine).sum(axis=(1, 3)))
    return np.asarray(np.array(planes) / np.sum(planes))


def _intensity(optics: Mapping[str, float], nm: float, z: Floats, radius: Floats) -> Callable[[int], Floats]:
    """The plane at each `z`, which is measured from the brightest point of the axis and into the sample.

    A negative depth stands for a stack that runs towards the cover glass.
    """
    index, depth, k = optics["immersion"], abs(optics["depth"]), 2000 * math.pi / nm
    turns = k * (optics["na"] * radius.max() + index * (np.abs(z).max() + depth)) / (2 * math.pi)
    count = min(int(8 * turns) + 100, 4000)
    angle = (np.arange(count) + 0.5) / count * math.asin(optics["na"] / index)
    across, along = index * np.sin(angle), index * np.cos(angle)
    pupil = np.sqrt(along) * across * np.exp(1j * k * depth * np.sqrt(optics["sample"] ** 2 - across**2 + 0j))
    tried = np.linspace(0.4 * depth, 2 * depth, 1 + min(int(40 * depth), 2000))
    focus = tried[np.abs(np.exp(-1j * k * np.outer(tried, along)) @ pupil).argmax()]
    line = np.linspace(0, radius.max(), min(int(16 * k * optics["na"] * radius.max() / math.pi), 4000) + 2)
    waves = pupil * np.exp(-1j * k * np.outer(focus + math.copysign(1, optics["depth"]) * z, along))
    profiles = np.abs(waves @ special.j0(k * np.outer(across, line))) ** 2
    place = np.minimum(radius / (line[1] or 1), len(line) - 1.001)
    below, part = place.astype(np.intp), place % 1
    return lambda at: profiles[at][below] + part * np.diff(profiles[at])[below]
