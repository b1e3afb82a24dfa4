"""The page's HTML. Every text passes through `_text`, so a name or a note can never be markup."""

import base64
import hashlib
import html
import json
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple, Self

from tvrestore import InputError
from tvrestore.files import atomic, batch, check_path
from tvrestore.files.provenance import PROGRAM
from tvrestore.physics.psf.specs import files_of
from tvrestore_cli import terminal
from tvrestore_cli.operation import Account, Job, Skipped
from tvrestore_cli.page.entry import Entry
from tvrestore_cli.page.paragraph import references
from tvrestore_cli.planning import Plan
from tvrestore_cli.status import Failure
from tvrestore_cli.tally import Outcome

ROOM = 14_000_000  # bytes of pixels in all, which as text are at most 19 MB
KINDS = ("failed", "with warnings", "with no warnings", "skipped")  # in the order that they are listed
# A resumed batch takes rows from the earlier page. No text in one can hold a comment's marks.
_ROW = re.compile(r"<!--row 1 (\w+) ([0-3])-->(.*?)<!--end-->", re.DOTALL)


class Row(NamedTuple):
    kind: int
    html: str


@dataclass(frozen=True)
class Page:
    path: Path
    folders: re.Pattern[str]
    """Those of the run's files. The page is for sharing, so it names none."""
    is_resumed: bool

    @classmethod
    def of(cls, path: Path, plan: Plan, psfs: Sequence[str], *, is_resumed: bool) -> Self:
        """Raises InputError now if the page could not be written, or would replace a file of the run."""
        if path.suffix.lower() not in (".html", ".htm"):
            raise InputError(
                f"{path}: the name of a report must end in .html. A batch has one for all its files."
            )
        outputs = [(it, f"an output of {job.source}") for job in plan.jobs for it in job.outputs]
        inputs = [it for job in plan.jobs for it in job.inputs] + [it for psf in psfs for it in files_of(psf)]
        batch.refuse_overlaps([*outputs, (path, "the --report")], inputs)
        check_path(path)
        parents = {it.parent for it in (*inputs, *dict(outputs))}
        names = {str(it) for it in parents | {it.resolve() for it in parents} if it.name}
        known = (
            re.escape(it) + (r"[/\\]?" if Path(it).is_absolute() else r"[/\\]")
            for it in sorted(names, key=len)[::-1]
        )
        return cls(path, re.compile(rf"(?<!\w)(?:{'|'.join([*known, '(?<![)])(?:/[^/ ]+)+/'])})"), is_resumed)

    def write(self, outcomes: Sequence[tuple[Job, Outcome]]) -> None:
        rows = self._earlier_rows() if self.is_resumed else {}
        for job, outcome in outcomes:
            key = os.fsencode(job.output.name).hex()
            if not (isinstance(outcome, Skipped) and key in rows and KINDS[rows[key].kind] != "failed"):
                rows[key] = self._row(job, outcome)
        with atomic(self.path) as partial, partial.open("w", encoding="utf-8", newline="\n") as file:
            file.writelines(f"{piece}\n" for piece in _page(rows, self._text(outcomes[0][0].source.name)))

    def _earlier_rows(self) -> dict[str, Row]:
        with suppress(FileNotFoundError):
            found = _ROW.findall(self.path.read_text("utf-8", "replace"))
            return {key: Row(int(kind), body) for key, kind, body in found}
        return {}

    def _row(self, job: Job, outcome: Outcome) -> Row:
        if isinstance(outcome, Failure):
            kind, verdict, body = 0, "failed", f"<p>{self._text(outcome.message)}</p>"
        else:
            kind = 1 if outcome.flags else 2 if isinstance(outcome, Account) else 3
            verdict = ", ".join(dict.fromkeys(outcome.flags)) or KINDS[kind].removeprefix("with ")
            body = "<p>Its output exists, and was left as it is.</p>"
        if isinstance(outcome, Account) and outcome.entry:
            body = "\n".join(self._section(outcome.entry, outcome.notes))
        label = f'<span class="{"flag" if kind < 2 else "quiet"}">{verdict}</span>'
        return Row(kind, f"<summary><strong>{self._text(job.source.name)}</strong> {label}</summary>\n{body}")

    def _section(self, entry: Entry, notes: Sequence[str]) -> Iterator[str]:
        for flag, words in entry.warnings:
            yield f'<p class="warning"><span class="flag">{flag}</span> {self._text(words)}</p>'
        if entry.views:
            data = json.dumps(entry.views).replace("<", "\\u003c")
            yield f'<div class="viewer" data-display="{html.escape(json.dumps(entry.display))}">'
            yield f'<script type="application/json">{data}</script>'
            yield "<noscript>The pictures need JavaScript.</noscript></div>"
        else:
            yield "<p>There is no room for pictures of so many files.</p>"
        facts = "".join(f"<dt>{name}</dt><dd>{self._text(value)}</dd>" for name, value in entry.facts.items())
        yield f'<h2>What was done</h2><div class="beside"><dl>{facts}</dl>'
        for caption, url in entry.figures.items():
            yield f'<figure><img alt="" src="{url}"><figcaption>{self._text(caption)}</figcaption></figure>'
        yield "</div>"
        if others := [it for it in notes if it not in (words for _, words in entry.warnings)]:
            yield f"<h2>Notes</h2>{self._list(others)}"
        command = html.escape(terminal.printable(entry.command))
        yield _copyable("To repeat it", "the command", f"<pre>{command}</pre>")
        yield '<p class="quiet">Files are named without their folders.</p>'
        paragraph = f"<p>{self._text(entry.paragraph)}</p>{self._list(references(entry.paragraph))}"
        yield _copyable("Methods", "the paragraph", f'<div class="methods">{paragraph}</div>')

    def _list(self, items: Iterable[str]) -> str:
        return f"<ul>{''.join(f'<li>{self._text(item)}</li>' for item in items)}</ul>"

    def _text(self, text: str) -> str:
        return html.escape(terminal.printable(self.folders.sub("", text)))


def _copyable(title: str, what: str, body: str) -> str:
    return f'<h2>{title}</h2><button type="button" class="copy">Copy {what}</button>{body}'


def _page(rows: dict[str, Row], name: str) -> Iterator[str]:
    script, style, viewer = (
        files(__package__).joinpath(f"viewer.{kind}").read_text("utf-8") for kind in ("js", "css", "html")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    title = name if len(rows) == 1 else _heading([row.kind for row in rows.values()])
    yield '<!doctype html><html lang="en"><head><meta charset="utf-8">'
    yield f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
    yield '<meta name="viewport" content="width=device-width, initial-scale=1">'
    yield f"<title>{title}: {PROGRAM}</title><style>{style}</style></head><body><main>"
    yield f'<h1>{title}</h1><p class="quiet">Restored by {PROGRAM}</p>'
    opening = '<details class="only" open>' if len(rows) == 1 else '<details name="file">'
    for key, row in sorted(rows.items(), key=lambda it: it[1].kind):
        yield f"{opening}<!--row 1 {key} {row.kind}-->{row.html}<!--end--></details>"
    yield f"</main>{viewer}<script>{script}</script></body></html>"


def _heading(kinds: Sequence[int]) -> str:
    counts = [
        f"{kinds.count(at)} {words}" for at, words in enumerate(KINDS) if at < 2 or (at == 3 and at in kinds)
    ]
    return f"{len(kinds)} files: {', '.join(counts)}"
