"""The keywords of `restore` that can be checked without an image."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

from tvrestore.errors import InputError
from tvrestore.noise import Noise, NoiseSpec, parse_noise
from tvrestore.quantities import parse_count, parse_numbers, parse_positive
from tvrestore.restoration.methods import AUTOMATIC, METHODS
from tvrestore.solvers.base import Method
from tvrestore.solvers.settings import Settings, Value

Number = float | str


@dataclass(frozen=True)
class Options:
    """`weights` and `settings` hold one entry for all channels of a stack, or one for each."""

    method: Method[Any]
    noise: NoiseSpec
    weights: tuple[float, ...]
    strength: float
    settings: tuple[Settings, ...]
    periodic: bool
    positive: bool | None
    max_iter: int
    tol: float

    @classmethod
    def parse(
        cls,
        *,
        noise: str = "auto",
        method: str = "auto",
        weight: Number | Iterable[Number] | None = None,
        strength: Number = 1.0,
        settings: Mapping[str, Value | Iterable[Value]] | None = None,
        boundary: str = "unknown",
        positive: bool | None = None,
        max_iter: int | str | None = None,
        tol: Number | None = None,
    ) -> Self:
        name = str(method).lower()
        if name != "auto" and name not in METHODS:
            raise InputError(f"`method={method!r}` is not a method. Choose from auto, {', '.join(METHODS)}.")
        chosen = METHODS[AUTOMATIC if name == "auto" else name]
        if boundary not in ("unknown", "periodic"):
            raise InputError(f"`boundary` must be unknown or periodic, not {boundary!r}.")
        weights = () if weight is None else parse_numbers(weight, "`weight`")
        options = cls(
            chosen,
            parse_noise(str(noise)),
            tuple(parse_positive(each, "`weight`", or_zero=True) for each in weights),
            parse_positive(strength, "`strength`", or_zero=True),
            _settings(chosen, settings or {}),
            boundary == "periodic",
            positive,
            chosen.max_iter if max_iter is None else parse_count(max_iter, "`max_iter`"),
            chosen.tol if tol is None else parse_positive(tol, "`tol`", or_zero=True),
        )
        if weights and options.strength != 1:
            raise InputError("`strength` multiplies the automatic weight: give it or `weight`, not both.")
        if chosen.weight is None and (weights or options.strength != 1):
            raise InputError(f"{chosen.name} has no weight, so `weight` and `strength` do not apply to it.")
        if options.noise.model:
            options.check_takes(options.noise.model)
        return options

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


def _settings(method: Method[Any], given: Mapping[str, Value | Iterable[Value]]) -> tuple[Settings, ...]:
    lists = {name: _listed(value) for name, value in given.items()}
    channels = max(map(len, lists.values()), default=1)
    if any(len(values) not in (1, channels) for values in lists.values()):
        raise InputError("`settings`: give each setting one value, or one for each channel.")
    return tuple(
        method.settings.parse({name: values[at % len(values)] for name, values in lists.items()}, method.name)
        for at in range(channels)
    )


def _listed(value: Value | Iterable[Value]) -> list[Value]:
    if isinstance(value, str):
        return list(value.split(","))
    return list(value) if isinstance(value, Iterable) else [value]
