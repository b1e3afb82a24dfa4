"""The options of `restore` that bear on the pixels, declared once.

The flags and the `Used` line come from here. No NumPy: the command line reads this to print its help.
"""

# ruff: noqa: RUF009  (`_option` returns a `field`)

from collections.abc import Callable, Iterable, Mapping
from copy import copy
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, Self

from tvrestore.errors import InputError
from tvrestore.quantities import (
    Numbers,
    Value,
    as_text,
    parse_choice,
    parse_count,
    parse_numbers,
    parse_positive,
    parse_region,
    parse_size,
)

LIGHTS = ("auto", "linear", "stored")
DTYPES = ("uint8", "uint16", "float32", "float64")
NOISE_FORMS = (
    "gaussian:SIGMA, poisson:PEAK, poisson-gaussian:PEAK,SIGMA, impulse:FRACTION, random-impulse:FRACTION, "
    "laplace:SCALE, cauchy:SCALE, speckle:LOOKS or camera:LOW,HIGH,S1,S2,S3,S4"
)
FIRST, CAPTURE, SOLVING, FILES, RUNNING = "Most often needed", "The capture", "The method", "Files", "Running"


@dataclass(frozen=True)
class Option:
    group: str
    metavar: str | None
    """None for a switch."""
    help: str
    parse: Callable[[Any, str], Any] = lambda value, _name: value
    choices: tuple[str, ...] = ()
    flag: str = ""
    """If it is not the keyword with dashes. A switch may have one for on and one for off."""


def _option(default: object, *described: Any, **more: Any) -> Any:
    return field(default_factory=lambda: copy(default), metadata={"option": Option(*described, **more)})


def _choice(group: str, choices: tuple[str, ...], help: str) -> Any:
    return _option(
        choices[0], group, "KIND", help, lambda it, name: parse_choice(it, name.strip("`"), choices), choices
    )


def _each(given: Value | Iterable[Value]) -> tuple[Value, ...]:
    if isinstance(given, str):
        return tuple(given.split(","))
    return tuple(given) if isinstance(given, Iterable) else (given,)


def _weights(given: Numbers, name: str) -> tuple[float, ...]:
    return tuple(parse_positive(each, name, or_zero=True) for each in parse_numbers(given, name))


def _spectrum(given: Numbers, name: str) -> str | tuple[float, ...]:
    if isinstance(given, str) and given.strip().lower() in ("auto", "white"):
        return given.strip().lower()
    return tuple(parse_positive(each, name) for each in parse_numbers(given, name))


def _size(given: int | str, name: str) -> int | str:
    parse_size(given, name)
    return given


def parse_voxel(spacing: Numbers | None, name: str) -> tuple[float, ...] | None:
    if spacing is None:
        return None
    lengths = tuple(parse_positive(length, name) for length in parse_numbers(spacing, name))
    if len(lengths) not in (2, 3):
        raise InputError(f"{name} must be three lengths, (z, y, x), or two, (y, x), not {spacing}.")
    return lengths


_from_zero = partial(parse_positive, or_zero=True)


@dataclass(frozen=True)
class Options:
    """`method`, `weight` and each of `settings` hold one entry for all channels, or one for each."""

    method: tuple[str, ...] = _option(
        ("auto",),
        SOLVING,
        "NAME",
        "'tvrestore methods' lists them. auto chooses for each channel.",
        lambda given, _name: tuple(str(each).strip().lower() for each in _each(given)),
    )
    noise: str = _option(
        "auto",
        CAPTURE,
        "MODEL[:LEVEL]",
        f"One of {NOISE_FORMS}. What you leave out is estimated.",
        lambda it, _: str(it),
    )
    spectrum: str | tuple[float, ...] | None = _option(
        None,
        CAPTURE,
        "KIND",
        "The noise's: auto, white, or the numbers of a 'Used' line. Default: white if --noise has a level.",
        _spectrum,
    )
    light: str = _choice(
        CAPTURE,
        LIGHTS,
        "Where the blur acts: in linear light, or on the stored numbers. auto follows the file's curve.",
    )
    resolution: float | None = _option(
        None,
        SOLVING,
        "FWHM",
        "Show the scene through a round Gaussian PSF this many pixels wide.",
        parse_positive,
    )
    weight: tuple[float, ...] = _option(
        (), SOLVING, "W", "How much to smooth: one number, or one a channel. Default: found.", _weights
    )
    strength: float = _option(
        1.0, FIRST, "X", "Multiplies the automatic weight: 2 is smoother, 0.5 sharper.", _from_zero
    )
    region: str | None = _option(
        None,
        FIRST,
        "Y0:Y1,X0:X1",
        "Restore and write only this part, as it would come out in the whole. Z0:Z1 may come first.",
        parse_region,
    )
    settings: Mapping[str, tuple[Value, ...]] = _option(
        {},
        SOLVING,
        "NAME=VALUE",
        "A setting of the method. May be repeated.",
        lambda given, _name: {key: _each(value) for key, value in given.items()},
        flag="--set",
    )
    boundary: str = _choice(
        CAPTURE,
        ("unknown", "periodic"),
        "What lies past the frame: unknown, as in real pictures, or periodic.",
    )
    positive: bool | None = _option(
        None,
        CAPTURE,
        None,
        "Forbid or allow values below zero. Default: positive for unsigned pixels and Poisson noise.",
        flag="--positive/--signed",
    )
    frames: str = _choice(
        CAPTURE,
        ("auto", "apart", "joint", "merge"),
        "With joint, neighbouring planes help each other, as auto has them do along Z or T. With merge, all "
        "inputs give one picture.",
    )
    volume: bool = _option(False, CAPTURE, None, "Treat a Z stack as one volume. A 3-D PSF implies this.")
    spacing: tuple[float, ...] | None = _option(
        None, CAPTURE, "[Z,]Y,X", "The image's voxel in micrometres. Default: from its file.", parse_voxel
    )
    psf_spacing: tuple[float, ...] | None = _option(
        None, CAPTURE, "[Z,]Y,X", "The steps of a PSF's file, which is resampled to --spacing.", parse_voxel
    )
    max_iter: int | None = _option(None, SOLVING, "N", "Stop after N iterations at most.", parse_count)
    tol: float | None = _option(
        None, SOLVING, "T", "Stop once an iteration changes the image by less than T.", _from_zero
    )
    channel_axis: int | None = _option(
        None, FILES, "N", "The axis of channels or bands, if the file does not say. -1 is the last."
    )
    dtype: Any = _option(
        None,
        FILES,
        "TYPE",
        f"The output's pixel type: {', '.join(DTYPES)}. Default: the input's, or float32 "
        "where that would lose light.",
        choices=DTYPES,
    )
    rescale: bool = _option(
        True,
        FILES,
        None,
        "With --dtype, keep the numbers instead of mapping full scale.",
        flag="--no-rescale",
    )
    data_range: float | None = _option(
        None,
        FILES,
        "R",
        "Full scale, such as 4095 for 12 bits. Default: an integer type's maximum, and 1 for floats.",
        parse_positive,
    )
    memory: int | str | None = _option(
        None,
        RUNNING,
        "SIZE",
        "A budget such as 2G; larger images are restored in tiles. Default: a share of what is free.",
        _size,
    )

    @classmethod
    def described(cls) -> dict[str, Option]:
        return {each.name: each.metadata["option"] for each in fields(cls)}

    @classmethod
    def flag(cls, name: str) -> str:
        return cls.described()[name].flag or "--" + name.replace("_", "-")

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Self:
        """From those of `given` that are options. None is the default."""
        pairs = ((name, it) for name, it in cls.described().items() if given.get(name) is not None)
        options = cls(**{name: it.parse(given[name], f"`{name}`") for name, it in pairs})
        if options.weight and options.strength != 1:
            raise InputError("`strength` multiplies the automatic weight: give it or `weight`, not both.")
        return options

    @property
    def periodic(self) -> bool:
        return self.boundary == "periodic"

    @property
    def joint(self) -> bool:
        return self.frames == "joint"

    def given(self) -> dict[str, Any]:
        """Those that are not at their defaults, as keywords of `restore`."""
        defaults = vars(Options())
        return {name: value for name, value in vars(self).items() if value != defaults[name]}

    def words(self) -> list[str]:
        """The same as flags."""
        words = []
        for name, value in self.given().items():
            flag = self.flag(name)
            if isinstance(value, Mapping):
                words += [word for key, each in value.items() for word in (flag, f"{key}={as_text(each)}")]
            elif self.described()[name].metavar:
                words += [flag, as_text(value)]
            else:
                words.append(flag.split("/")[0 if value else -1])
        return words
