"""`tvrestore methods`."""

import shutil
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from tvrestore.errors import InputError
from tvrestore.quantities import as_text
from tvrestore_cli import options, terminal

if TYPE_CHECKING:
    from tvrestore.methods.method import Feature, Method

WIDEST_LINE = 110
AUTO = (
    "The default. For a plane it picks learned, or points if there is a PSF and the image is mostly stars or "
    "beads. For a volume it picks emission, or learned if there is no PSF. "
    "What it picks may improve between releases."
)


def methods(
    names: Annotated[list[str] | None, Argument(metavar="[NAME]...", hidden=True)] = None,
    table: Annotated[bool, Option("--table", help="Show which supports what, as a Markdown table.")] = False,
    as_json: options.Json = False,
) -> None:
    """List the methods, their noise models and settings.

    \b
      tvrestore methods
      tvrestore methods --table
      tvrestore methods htvam
      tvrestore restore noisy.png -o clean.png --method htvam --set alpha=0.15
    """
    from tvrestore.methods.table import METHODS

    chosen = [options.one_of(name, "The method", ("auto", *METHODS)) for name in names or ("auto", *METHODS)]
    if table and as_json:
        raise InputError("Give --table or --json, not both.")
    if as_json:
        for name in chosen:
            terminal.record({"name": name, "summary": AUTO} if name == "auto" else _fields(METHODS[name]))
        return
    if table:
        terminal.result("\n".join(_table([METHODS[name] for name in chosen if name != "auto"])))
        return
    blocks = [
        _wrap(f"auto: {AUTO}") if name == "auto" else "\n".join(_lines(METHODS[name])) for name in chosen
    ]
    terminal.result("\n\n".join(blocks))


def _name(feature: "Feature") -> str:
    return feature.name.lower().replace("_", "-")


def _supported(method: "Method[Any]") -> list[str]:
    return sorted(map(_name, method.supports))


def _table(methods: list["Method[Any]"]) -> list[str]:
    from tvrestore.methods.method import Feature

    rows = [["method", *map(_name, Feature), "noise"]]
    rows += [[it.name, *("yes" * (each in it.supports) for each in Feature), _noises(it)] for it in methods]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return [f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows]


def _noises(method: "Method[Any]") -> str:
    from tvrestore.physics.noise import MODELS

    others = [name for name in MODELS if name not in method.noises]
    if len(others) >= len(method.noises):
        return ", ".join(method.noises)
    return f"all but {', '.join(others)}" if others else "all"


def _fields(method: "Method[Any]") -> dict[str, object]:
    settings = {
        name: {"help": setting.help, "default": setting.default, "rule": setting.rule}
        for name, setting in method.described().items()
    }
    return {
        "name": method.name,
        "summary": method.summary,
        "noises": method.noises,
        "volumes": "volumes" in _supported(method),
        "supports": _supported(method),
        "max_iter": method.max_iter,
        "tol": method.tol,
        "settings": settings,
    }


def _lines(method: "Method[Any]") -> Iterator[str]:
    yield _wrap(f"{method.name}: {method.summary}")
    rows = {
        "noise": ", ".join(method.noises),
        "stops": f"--max-iter {method.max_iter} --tol {method.tol:g}",
        "supports": ", ".join(_supported(method)),
    }
    for name, setting in method.described().items():
        default = setting.rule if setting.default is None else as_text(setting.default)
        choices = f" One of {', '.join(setting.choices)}." if setting.choices else ""
        needs = f" It acts {setting.needs.words}." if setting.needs else ""
        rows[f"--set {name}"] = f"{setting.help.rstrip('.')}.{needs}{choices} Default: {default}."
    width = max(map(len, rows)) + 4
    for label, text in rows.items():
        yield _wrap(f"  {label}".ljust(width) + text, width)


def _wrap(text: str, indent: int = 2) -> str:
    width = min(shutil.get_terminal_size((WIDEST_LINE, 0)).columns, WIDEST_LINE)
    return textwrap.fill(
        text, max(width, indent + 20), subsequent_indent=" " * indent, break_on_hyphens=False
    )
