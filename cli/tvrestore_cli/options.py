"""The options that commands share, declared once.

Numbers are taken as text, so that each may be typed 0.02, 2% or 5/255, and the library's parsers judge it.
"""

from collections.abc import Callable
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from tvrestore.errors import InputError
from tvrestore.options import FILES, FIRST, RUNNING, Options
from tvrestore.quantities import parse_count, parse_positive

PSF_FORMS = (
    "gaussian:SIGMA[,SIZE], disk:RADIUS, box:SIZE, motion:LENGTH,DEGREES, moffat:FWHM[,BETA] or airy:RADIUS, "
    "in pixels; widefield, confocal or lightsheet[:KEY=VALUE,...], from the optics; or a file that holds one"
)


def offering(*words: str) -> Callable[[str], list[str]]:
    """Shell completion from a fixed list."""

    def complete(incomplete: str) -> list[str]:
        return [word for word in words if word.startswith(incomplete)]

    return complete


def declared(name: str) -> Any:
    """The flag of one of the library's options."""
    it = Options.described()[name]
    complete = _methods if name == "method" else offering(*it.choices) if it.choices else None
    return Option(
        Options.flag(name),
        metavar=it.metavar,
        help=it.help,
        autocompletion=complete,
        rich_help_panel=it.group,
    )


def with_all_options(command: Callable[..., int]) -> Callable[..., int]:
    """Gives a command every one of them, as keywords beside its own."""
    kinds = {"settings": list[str] | None, "channel_axis": int | None, "positive": bool | None}
    own = [it for it in signature(command).parameters.values() if it.kind is not Parameter.VAR_KEYWORD]
    added = [
        Parameter(
            name,
            Parameter.KEYWORD_ONLY,
            default=False if kind is bool else None,
            annotation=Annotated[kind, declared(name)],
        )
        for name, it in Options.described().items()
        for kind in [kinds.get(name, str | None if it.metavar else bool)]
    ]
    command.__signature__ = Signature([*own, *added])  # type: ignore[attr-defined]
    command.__annotations__ |= {it.name: it.annotation for it in added}
    return command


def _methods(incomplete: str) -> list[str]:
    from tvrestore.methods.table import METHODS

    return offering("auto", *METHODS)(incomplete)


Inputs = Annotated[list[Path], Argument(metavar="IN...", readable=False, hidden=True)]
Output = Annotated[
    str,
    Option(
        "--output",
        "-o",
        metavar="OUT",
        help="A file, whose extension sets the format, or a folder (ending in /). IN may be many files and "
        "folders; those need a folder here.",
        rich_help_panel=FIRST,
    ),
]
Format = Annotated[
    str | None,
    Option(
        "--format",
        metavar="EXT",
        help="The format of files in an output folder. Default: each input's.",
        rich_help_panel=FILES,
    ),
]
Dtype = Annotated[str | None, declared("dtype")]
NoRescale = Annotated[bool, declared("rescale")]
DataRange = Annotated[str | None, declared("data_range")]
ChannelAxis = Annotated[int | None, declared("channel_axis")]
Volume = Annotated[bool, declared("volume")]
Light = Annotated[str, declared("light")]
Spacing = Annotated[str | None, declared("spacing")]
PsfSpacing = Annotated[str | None, declared("psf_spacing")]
Jobs = Annotated[
    str, Option("--jobs", "-j", metavar="N", help="How many processes work at once.", rich_help_panel=RUNNING)
]
SkipExisting = Annotated[
    bool,
    Option(
        "--skip-existing",
        help="Pass over inputs whose output exists, to resume a batch.",
        rich_help_panel=RUNNING,
    ),
]
MaxPixels = Annotated[
    str | None,
    Option(
        "--max-pixels",
        metavar="N",
        help="Refuse larger images before decoding them. Default: 2^30.",
        rich_help_panel=FILES,
    ),
]
Series = Annotated[
    str | None,
    Option(
        "--series",
        "--hdu",
        metavar="N",
        help="Which image of a file that holds several: its number from 0, or its name.",
        rich_help_panel=FILES,
    ),
]
Json = Annotated[
    bool, Option("--json", help="Print one JSON object a line on stdout.", rich_help_panel=RUNNING)
]
Quiet = Annotated[
    bool, Option("--quiet", "-q", help="Keep stderr for errors and notes.", rich_help_panel=RUNNING)
]


def pixel_limit(text: str | None) -> int:
    return 2**30 if text is None else parse_count(text, "--max-pixels")


def full_scale(text: str | None) -> float | None:
    return None if text is None else parse_positive(text, "--data-range")


def one_of(text: str, option: str, choices: tuple[str, ...]) -> str:
    if text not in choices:
        raise InputError(f"{option} {text} is not one of {', '.join(choices)}.")
    return text
