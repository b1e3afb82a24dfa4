"""Numbers as users type them. No NumPy here: the command line parses with this before it loads any."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from types import SimpleNamespace
from typing import cast

from tvrestore.errors import InputError

Number = float | str
Numbers = Number | Iterable[Number]
Value = float | int | bool | str

SIGNIFICANT_DIGITS = 3
MEDIAN_SIZE = 0.6745  # of a Gaussian draw, in sigmas
_SIZE = re.compile(r"(?P<count>\d+\.?\d*|\.\d+)\s*(?:(?P<prefix>[kmgt])i?)?b?", re.IGNORECASE | re.ASCII)


def parse_number(value: str | float, what: str = "a number") -> float:
    """A finite number from `0.02`, `2%` or `5/255`. `what` names it in the error."""
    try:
        if not isinstance(value, str):
            number = float(value)
        elif value.strip().endswith("%"):
            number = float(value.strip()[:-1]) / 100
        else:
            above, slash, below = value.partition("/")
            number = float(above) / float(below) if slash else float(above)
    except (ValueError, TypeError, ArithmeticError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{what}: {value!r} is not a finite number. Write it like 0.02, 2% or 5/255.")
    return number


def parse_numbers(values: str | float | Iterable[str | float], what: str = "a number") -> tuple[float, ...]:
    """One number or several, as a sequence or with commas between them."""
    if isinstance(values, str):
        values = values.split(",")
    elif not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0:
        return (parse_number(cast(float, values), what),)
    return tuple(parse_number(value, what) for value in values)


def parse_count(value: str | float, what: str, least: int = 1) -> int:
    number = parse_number(value, what)
    if number != int(number) or number < least:
        raise InputError(f"{what} must be a whole number from {least} up, not {value}.")
    return int(number)


def parse_positive(value: str | float, what: str, *, or_zero: bool = False) -> float:
    number = parse_number(value, what)
    if number < 0 or (number == 0 and not or_zero):
        raise InputError(f"{what} must be {'zero or more' if or_zero else 'more than zero'}, not {value}.")
    return number


def parse_choice(value: str, name: str, choices: tuple[str, ...]) -> str:
    if value not in choices:
        raise InputError(f"`{name}` must be {', '.join(choices[:-1])} or {choices[-1]}, not {value!r}.")
    return value


def parse_size(value: str | int, what: str = "`memory`") -> int:
    """Bytes from `512M`, `1.5G` or `2GiB`. The prefixes are powers of 1024."""
    match = _SIZE.fullmatch(str(value).strip())
    size = float(match["count"]) * 1024 ** " kmgt".index((match["prefix"] or " ").lower()) if match else 0
    if not 1 <= size < math.inf:
        raise InputError(f"{what}: {value!r} is not a size. Write it like 512M or 4G.")
    return int(size)


def parse_region(given: str | Iterable[slice], name: str) -> str:
    """As `[Z0:Z1,]Y0:Y1,X0:X1`, from such a text or from slices. An end that is left out stays so."""
    text = str(given)
    if isinstance(given, tuple | list) and all(isinstance(it, slice) and not it.step for it in given):
        text = ",".join(f"{it.start or 0}:{'' if it.stop is None else it.stop}" for it in given)
    spans = [re.fullmatch(r" *(\d{0,18}) *: *(\d{0,18}) *", span, re.ASCII) for span in text.split(",")]
    ends = [(int(it[1] or 0), it[2]) for it in spans if it and (not it[2] or int(it[2]) > int(it[1] or 0))]
    if len(ends) != len(spans) or len(ends) not in (2, 3):
        raise InputError(
            f"{name}: {text!r} is not a region. Write it like 100:300,700:1000: rows and then columns, "
            "each from a first up to a last that is left out. Planes may come before them."
        )
    return ",".join(f"{first}:{last}" for first, last in ends)


def rounded(value: float, digits: int = SIGNIFICANT_DIGITS) -> float:
    """An estimate cut to the digits that are reported, so that pasting it back changes nothing."""
    return float(f"{value:.{digits}g}")


def format_number(value: float) -> str:
    """The shortest text that parses back to exactly `value`."""
    return repr(float(value)).removesuffix(".0")


def format_numbers(values: Iterable[float]) -> str:
    return ",".join(map(format_number, values))


def as_text(value: object) -> str:
    """As it would be typed. None, among the values of a stack's channels, is left to be found."""
    if isinstance(value, tuple):
        return ",".join(map(as_text, value))
    if isinstance(value, float):
        return format_number(value)
    return "auto" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def listed(words: Sequence[str]) -> str:
    """As in "Z, Y and X"."""
    return " and ".join(filter(None, (", ".join(words[:-1]), *words[-1:])))


def format_size(size: float) -> str:
    """A size that `parse_size` reads as at least `size` bytes."""
    return f"{math.ceil(size / 2**20)}M" if size < 2**30 else f"{math.ceil(size / 2**30 * 10) / 10:.15g}G"


class Record(SimpleNamespace):
    """Numbers that belong together, each under its own name. They unpack in their order."""

    def __iter__(self) -> Iterator[float]:
        return iter(vars(self).values())
