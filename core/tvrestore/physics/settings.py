"""The settings of a method or of the model: frozen, validated, and reachable by name."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from tvrestore.errors import InputError
from tvrestore.quantities import SIGNIFICANT_DIGITS, Value, parse_number, rounded

if TYPE_CHECKING:
    from tvrestore.physics.problem import Problem

_SWITCH = {
    "true": True,
    "yes": True,
    "on": True,
    "1": True,
    "false": False,
    "no": False,
    "off": False,
    "0": False,
}


@dataclass(frozen=True)
class Need:
    """When a setting acts."""

    words: str
    is_met: Callable[["Problem"], bool]


@dataclass(frozen=True)
class Setting:
    """One `settings` name. `rule` says in words how a default that depends on the image is found."""

    help: str
    kind: type[Value]
    default: Value | None
    rule: str | None
    least: float
    most: float
    choices: tuple[str, ...]
    needs: Need | None
    digits: int

    def parse(self, name: str, given: Value) -> Value:
        text = str(given).strip().lower()
        if self.kind is bool or self.kind is str:
            allowed: Mapping[str, Value] = {word: word for word in self.choices} or _SWITCH
            if text not in allowed:
                raise InputError(
                    f"`settings={name}` must be {' or '.join(self.choices or ('true', 'false'))}."
                )
            return allowed[text]
        number = parse_number(given, f"`settings={name}`")
        if self.kind is int and number != int(number):
            raise InputError(f"`settings={name}` must be a whole number, not {given}.")
        if not self.least <= number <= self.most:
            limits = f"at least {self.least:g}" + (
                f" and at most {self.most:g}" if self.most < math.inf else ""
            )
            raise InputError(f"`settings={name}` must be {limits}, not {given}.")
        return self.kind(number)


def setting(
    help: str,
    default: Value | None = None,
    *,
    rule: str | None = None,
    kind: type[Value] = float,
    least: float = 0,
    most: float = math.inf,
    choices: tuple[str, ...] = (),
    needs: Need | None = None,
    digits: int = SIGNIFICANT_DIGITS,
) -> Any:
    """Declare a field of a `Settings` class, with a fixed `default` or a `rule`.

    A field with a rule holds None until the method's `complete` fills it in, before any solver sees it.
    """
    described = Setting(
        help, kind if default is None else type(default), default, rule, least, most, choices, needs, digits
    )
    return dataclasses.field(default=default, metadata={"setting": described})


@dataclass(frozen=True)
class Settings:
    """The base of each method's settings."""

    @classmethod
    def described(cls) -> dict[str, Setting]:
        """By the name that users type: a field `lambda_` is `lambda`."""
        return {field.name.rstrip("_"): field.metadata["setting"] for field in dataclasses.fields(cls)}

    @classmethod
    def parse(cls, given: Mapping[str, Value]) -> Self:
        """From those of `given` that are its own."""
        pairs = zip(cls.described().items(), dataclasses.fields(cls), strict=True)
        return cls(
            **{field.name: it.parse(name, given[name]) for (name, it), field in pairs if name in given}
        )

    def values(self) -> dict[str, Value]:
        return {field.name.rstrip("_"): getattr(self, field.name) for field in dataclasses.fields(self)}

    def completed_from(self, complete: Self) -> Self:
        """These settings, with what was left open taken from `complete` to the digits that are reported."""
        found = {}
        for field in dataclasses.fields(self):
            value, digits = getattr(complete, field.name), field.metadata["setting"].digits
            found[field.name] = rounded(value, digits) if isinstance(value, float) else value
        return self.with_defaults(**found)

    def with_defaults(self, **defaults: Value) -> Self:
        """These settings, with each field that is still None taken from `defaults`."""
        unset = {name: value for name, value in defaults.items() if getattr(self, name) is None}
        return dataclasses.replace(self, **unset)
