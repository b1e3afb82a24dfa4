"""The keywords of `restore` that can be checked without an image."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from tvrestore.errors import InputError
from tvrestore.methods.table import ADAPTIVE, EMISSION, LEARNED, METHODS, POINTS
from tvrestore.model.noise import Noise, NoiseSpec, parse_noise
from tvrestore.operators import bands
from tvrestore.quantities import parse_choice, parse_count, parse_numbers, parse_positive
from tvrestore.solvers.data_term import DataSettings
from tvrestore.solvers.problem import Method
from tvrestore.solvers.settings import Settings, Value

Number = float | str
Numbers = Number | Iterable[Number]

LIGHTS = ("auto", "linear", "stored")


@dataclass(frozen=True)
class Options:
    """`weights` and `settings` hold one entry for all channels of a stack, or one for each."""

    method: Method[Any]
    automatic: bool
    """Whether the image may still decide on another method."""
    noise: NoiseSpec
    spectrum: tuple[float, ...] | None
    """Empty for white noise, and None to have it estimated."""
    light: str
    weights: tuple[float, ...]
    strength: float
    typed_settings: Mapping[str, list[Value]]
    periodic: bool
    positive: bool | None
    resolution: float | None
    joint: bool
    max_iter: int | None
    tol: float | None

    @classmethod
    def parse(
        cls,
        *,
        noise: str = "auto",
        spectrum: Numbers | None = None,
        light: str = "auto",
        method: str = "auto",
        weight: Numbers | None = None,
        strength: Number = 1.0,
        settings: Mapping[str, Value | Iterable[Value]] | None = None,
        boundary: str = "unknown",
        positive: bool | None = None,
        resolution: Number | None = None,
        frames: str = "apart",
        max_iter: int | str | None = None,
        tol: Number | None = None,
    ) -> Self:
        name = str(method).lower()
        if name != "auto" and name not in METHODS:
            raise InputError(f"`method={method!r}` is not a method. Choose from auto, {', '.join(METHODS)}.")
        weights = () if weight is None else parse_numbers(weight, "`weight`")
        typed = {key: _listed(value) for key, value in (settings or {}).items()}
        # With no method named, a weight or a setting is that of the first of these which has the settings.
        owners = [
            it
            for it in (ADAPTIVE, LEARNED, POINTS, EMISSION)
            if typed.keys() <= it.settings.described().keys()
        ]
        automatic = name == "auto" and not weights and typed.keys() <= DataSettings.described().keys()
        spec = parse_noise(str(noise))
        options = cls(
            METHODS.get(name, LEARNED if automatic else [*owners, ADAPTIVE][0]),
            automatic,
            spec,
            _spectrum(spectrum, spec),
            parse_choice(light, "light", LIGHTS),
            tuple(parse_positive(each, "`weight`", or_zero=True) for each in weights),
            parse_positive(strength, "`strength`", or_zero=True),
            typed,
            parse_choice(boundary, "boundary", ("unknown", "periodic")) == "periodic",
            positive,
            None if resolution is None else parse_positive(resolution, "`resolution`"),
            parse_choice(frames, "frames", ("apart", "joint")) == "joint",
            None if max_iter is None else parse_count(max_iter, "`max_iter`"),
            None if tol is None else parse_positive(tol, "`tol`", or_zero=True),
        )
        options._check()
        return options

    @cached_property
    def settings(self) -> tuple[Settings, ...]:
        lists, method = self.typed_settings, self.method
        channels = max(map(len, lists.values()), default=1)
        if any(len(values) not in (1, channels) for values in lists.values()):
            raise InputError("`settings`: give each setting one value, or one for each channel.")
        return tuple(
            method.settings.parse(
                {key: values[at % len(values)] for key, values in lists.items()}, method.name
            )
            for at in range(channels)
        )

    def check_takes(self, model: type[Noise]) -> None:
        if model.name not in self.method.noises:
            able = ", ".join(name for name, method in METHODS.items() if model.name in method.noises)
            raise InputError(
                f"{self.method.name} cannot handle {model.name} noise. These methods can: {able}."
            )

    def check_volume(self) -> None:
        if not self.method.volumes:
            able = ", ".join(name for name, method in METHODS.items() if method.volumes)
            raise InputError(f"{self.method.name} cannot restore a volume. These methods can: {able}.")

    def check_channels(self, channels: int) -> None:
        for what, count in (("`weight`", len(self.weights)), ("`settings`", len(self.settings))):
            if count not in (0, 1, channels):
                raise InputError(
                    f"{what} gives {count} values, but the image has {channels} separate channel(s)."
                )
        self.noise.per_channel(channels)

    def check_models_capture(self, option: str) -> None:
        if not self.method.models_capture:
            able = ", ".join(name for name, method in METHODS.items() if method.models_capture)
            raise InputError(f"{self.method.name} has no use for {option}. These methods have: {able}.")

    def _check(self) -> None:
        self.settings  # noqa: B018  (parsing them checks them)
        if self.weights and self.strength != 1:
            raise InputError("`strength` multiplies the automatic weight: give it or `weight`, not both.")
        if self.method.weight is None and (self.weights or self.strength != 1):
            raise InputError(
                f"{self.method.name} has no weight, so `weight` and `strength` do not apply to it."
            )
        if self.noise.model:
            self.check_takes(self.noise.model)
        if self.spectrum:
            self.check_models_capture("`spectrum`")
        if self.joint:
            self.check_models_capture("`frames=joint`")


def _spectrum(given: Numbers | None, noise: NoiseSpec) -> tuple[float, ...] | None:
    word = given.strip().lower() if isinstance(given, str) else None
    if given is None or word in ("auto", "white"):
        return () if word == "white" or (given is None and noise.levels) else None
    numbers = tuple(parse_positive(each, "`spectrum`") for each in parse_numbers(given, "`spectrum`"))
    if len(numbers) % bands.COUNT:
        raise InputError(
            f"`spectrum` is auto, white, or {bands.COUNT} amplitudes from coarse to fine: for each channel, "
            "or for brightness and then colour."
        )
    return numbers


def _listed(value: Value | Iterable[Value]) -> list[Value]:
    if isinstance(value, str):
        return list(value.split(","))
    return list(value) if isinstance(value, Iterable) else [value]
