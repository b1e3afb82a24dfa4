"""What a command's outputs say of how they were made."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from tvrestore import InputError, TvrestoreError
from tvrestore.execution.memory import default_budget
from tvrestore.files import provenance, read_matching
from tvrestore.physics.psf.specs import files_of
from tvrestore.pipeline.maps import split_kind

MAPS = ("--mask", "--variance")


def record(command: str, words: Sequence[str]) -> str:
    return provenance.line(command, bare(words))


def bare(words: Sequence[str]) -> list[str]:
    """Options whose files are named without their folders, which may be private."""
    return [_bare(flag, word) for flag, word in zip(("", *words), words, strict=False)]


def warned(flags: Sequence[str]) -> list[str]:
    """The lines that follow that of a `restore` which left these warnings."""
    return [provenance.line("warned", [flag]) for flag in dict.fromkeys(flags)]


def warnings_in(output: Path, series: str | None, max_pixels: int) -> tuple[str, ...] | None:
    """The flags of the `restore` that made this file. None if it does not say."""
    try:
        metadata = read_matching(output, series, max_pixels=max_pixels, memory=default_budget()).metadata
    except TvrestoreError:
        return ("unreadable",)
    _, *runs = re.split(r"tvrestore \S+ restore ", metadata.fits_header or "\n".join(metadata.history))
    return tuple(re.findall(r"tvrestore \S+ warned ([a-z-]+)", runs[-1])) if runs else None


def bare_psf(spec: str) -> str:
    """A number in a spec may have a slash too. A file that a cluster's worker cannot see is still one."""
    with suppress(InputError):
        if not files_of(spec):
            return spec
    kind, colon, path = spec.partition(":")
    return f"points:{Path(path).name}" if colon and kind.strip().lower() == "points" else Path(spec).name


def _bare(flag: str, word: str) -> str:
    if flag not in MAPS:
        return bare_psf(word) if flag == "--psf" else word
    kind, path = split_kind(word)
    return f"{kind}:" * bool(kind) + Path(path).name
