"""What the page shows of one result. It is small enough to keep for every file of a batch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from tvrestore import Picture, Result
from tvrestore.physics.psf import Request
from tvrestore_cli import report
from tvrestore_cli.comparison import Comparison
from tvrestore_cli.flags import with_flags
from tvrestore_cli.operation import Conversion
from tvrestore_cli.page.figures import figures
from tvrestore_cli.page.paragraph import paragraph
from tvrestore_cli.page.views import View, display, views
from tvrestore_cli.page.wording import Wording


@dataclass(frozen=True)
class Run:
    """How a result was asked for."""

    psfs: Sequence[Request]
    command: str
    """Repeats it."""
    conversion: Conversion
    room: int
    """How many bytes of pixels it may put on the page."""
    has_variance: bool
    is_frame: bool


@dataclass(frozen=True)
class Entry:
    views: Sequence[View]
    display: Mapping[str, object]
    facts: Mapping[str, str]
    warnings: Sequence[tuple[str, str]]
    """The name and the words of each."""
    figures: Mapping[str, str]
    command: str
    paragraph: str

    @classmethod
    def of(cls, run: Run, picture: Picture, result: Result, saved: Picture | None) -> Self:
        pair = Comparison.of(picture, result, run.conversion)
        pair = pair if saved is None else pair.with_saved(saved)
        words = Wording(picture, result, run.psfs, pair.scale.source, run.has_variance, run.is_frame)
        facts = words.facts(pair.after.dtype) | {"Solver": report.ending(result)}
        return cls(
            views(pair, run.room),
            display(picture, pair, result),
            facts if result.psnr is None else facts | {"Score": report.score(result)},
            list(zip(result.flags, map(with_flags, result.warnings), strict=True)),
            figures(picture, result),
            run.command,
            paragraph(words),
        )
