"""What a command's outputs say of how they were made."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from tvrestore import InputError
from tvrestore.files import provenance
from tvrestore.model.psf.specs import files_of
from tvrestore.pipeline.maps import split_kind

MAPS = ("--mask", "--variance")


def record(command: str, words: Sequence[str]) -> str:
    """Files are named without their folders, which may be private."""
    pairs = zip(("", *words), words, strict=False)
    return provenance.line(command, [_bare(flag, word) for flag, word in pairs])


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
