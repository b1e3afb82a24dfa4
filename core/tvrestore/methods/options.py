"""What the user fixed for each channel. Each option acts, or is refused, or gets a note."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from tvrestore.errors import InputError
from tvrestore.methods.learned.method import LEARNED
from tvrestore.methods.method import Feature, Method
from tvrestore.methods.table import METHODS
from tvrestore.operators import bands
from tvrestore.options import Options
from tvrestore.physics.assumptions import Assumptions
from tvrestore.physics.noise import Gaussian, Noise, parse_noise
from tvrestore.physics.problem import Problem
from tvrestore.quantities import Value

T = TypeVar("T")
USUAL = ("learned", "points", "emission")


@dataclass(frozen=True)
class ChannelOptions:
    """None is left to be found."""

    method: Method[Any] | None
    model: type[Noise] | None
    noise: Noise | None
    weight: float | None
    settings: Mapping[str, Value]

    @property
    def finds_defects(self) -> bool:
        method = self.method or LEARNED
        given = Assumptions.parse(self.settings).with_defaults(**method.assumes(Gaussian((1.0,))))
        return given.with_defaults(defects=bool(method.assumptions)).defects


def channel_options(options: Options, channels: int | None = None) -> list[ChannelOptions]:
    """For so many channels. With none, this checks all that can be checked without an image."""
    spec = parse_noise(options.noise)
    lists: list[Sequence[object]] = [options.method, options.weight, spec.levels, *options.settings.values()]
    count = channels or max(map(len, lists))
    if len({len(values) for values in options.settings.values()} - {1}) > 1:
        raise InputError("`settings`: give each setting one value, or one for each channel.")
    if isinstance(options.spectrum, tuple) and len(options.spectrum) % bands.COUNT:
        raise InputError(
            f"`spectrum` is auto, white, or {bands.COUNT} amplitudes from coarse to fine: for each channel, "
            "or for brightness and then colour."
        )

    def entry(values: Sequence[T], at: int, what: str) -> T | None:
        if channels and len(values) not in (0, 1, count):
            raise InputError(
                f"{what} gives {len(values)} values, but the image has {count} separate channel(s)."
            )
        return values[at % len(values)] if values else None

    found = []
    for at in range(count):
        typed = {name: entry(values, at, "`settings`") for name, values in options.settings.items()}
        settings = {name: it for name, it in typed.items() if it is not None and it != "auto"}
        noise = entry(spec.per_channel(count) if channels else spec.levels, at, "`noise`")
        method = _method(str(entry(options.method, at, "`method`")))
        found.append(
            ChannelOptions(
                method,
                type(noise) if noise else spec.model,
                noise,
                entry(options.weight, at, "`weight`"),
                settings,
            )
        )
        _check(found[-1], options)
    return found


def require(method: Method[Any], feature: Feature) -> None:
    _refuse(method, feature.value, lambda each: feature in each.supports)


def require_noise(method: Method[Any], model: type[Noise]) -> None:
    _refuse(method, f"handle {model.name} noise", lambda each: model.name in each.noises)


def unmet(specified: ChannelOptions, method: Method[Any], problem: Problem, options: Options) -> list[str]:
    """A note for each thing that was asked for, and has no effect."""
    is_asked = {
        Feature.JOINT: options.joint,
        Feature.BLUR: problem.kernel is not None,
        Feature.NO_BLUR: problem.kernel is None,
        Feature.VARYING_PSF: problem.data.operator.variation is not None,
        Feature.PERIODIC: options.periodic,
        Feature.SIGNED: options.positive is False,
        Feature.STEPS: options.max_iter is not None or options.tol is not None,
    }
    notes = [
        f"{method.name} cannot {it.value}."
        for it, asked in is_asked.items()
        if asked and it not in method.supports
    ]
    for name in specified.settings:
        setting = method.described().get(name)
        if setting is None:
            notes.append(f"{method.name} was chosen, which has no use for `settings={name}`.")
        elif setting.needs and not setting.needs.is_met(problem):
            notes.append(f"`settings={name}` acts only {setting.needs.words}, so it was not used.")
    return notes


def _method(name: str) -> Method[Any] | None:
    if name not in ("auto", *METHODS):
        raise InputError(f"`method={name!r}` is not a method. Choose from auto, {', '.join(METHODS)}.")
    return METHODS.get(name)


def _check(specified: ChannelOptions, options: Options) -> None:
    method = specified.method
    Assumptions.parse(specified.settings)
    if method is None:
        for name in specified.settings:
            _check_automatic(name, specified.settings)
        return
    for name in specified.settings.keys() - method.described().keys():
        known = f"Its settings are {', '.join(method.described())}." if method.described() else "It has none."
        raise InputError(f"{method.name} has no setting {name!r}. {known}")
    method.settings.parse(specified.settings)
    if method.weight is None and (len(options.weight) == 1 or specified.weight or options.strength != 1):
        raise InputError(f"{method.name} has no weight, so `weight` and `strength` do not apply to it.")
    if specified.model:
        require_noise(method, specified.model)
    if isinstance(options.spectrum, tuple):
        require(method, Feature.SPECTRUM)


def _check_automatic(name: str, settings: Mapping[str, Value]) -> None:
    """A setting never chooses the method, so it must belong to one of those that `auto` usually picks."""
    for method in map(METHODS.__getitem__, USUAL):
        if name in method.described():
            method.settings.parse(settings)
            return
    owners = [it.name for it in METHODS.values() if name in it.described()]
    raise InputError(
        f"`settings={name}` belongs to {', '.join(owners)}. Name the method, as in `method={owners[0]}`."
        if owners
        else f"No method has a setting {name!r}. 'tvrestore methods' lists them."
    )


def _refuse(method: Method[Any], words: str, is_able: Callable[[Method[Any]], bool]) -> None:
    if not is_able(method):
        able = ", ".join(name for name, each in METHODS.items() if is_able(each))
        raise InputError(f"{method.name} cannot {words}. These methods can: {able}.")
