"""The page's HTML. Every text passes through `_text`, so a name or a note can never be markup."""

import base64
import hashlib
import html
import json
from collections.abc import Iterable, Iterator, Sequence
from importlib.resources import files
from pathlib import Path

from tvrestore import InputError
from tvrestore.files import atomic, batch, check_path
from tvrestore.files.provenance import PROGRAM
from tvrestore.model.psf.specs import files_of
from tvrestore_cli import terminal
from tvrestore_cli.operation import Account, Job
from tvrestore_cli.page.entry import Entry
from tvrestore_cli.page.paragraph import references
from tvrestore_cli.status import Failure
from tvrestore_cli.tally import Outcome

ROOM = 14_000_000  # bytes of pixels in all, which as text are at most 19 MB
NO_RIVALS = "There were no rivals: the method was given, or follows from the kind of image."

Row = tuple[Job, Outcome]


def check(path: Path, jobs: Sequence[Job], psfs: Sequence[str]) -> None:
    """Raise InputError now if the page could not be written, or would replace a file of the run."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"{path}: the name of a report must end in .html. A batch has one for all its files."
        )
    outputs = [(it, f"an output of {job.source}") for job in jobs for it in job.outputs]
    inputs = [it for job in jobs for it in job.inputs] + [it for psf in psfs for it in files_of(psf)]
    batch.refuse_overlaps([*outputs, (path, "the --report")], inputs)
    check_path(path)


def write(path: Path, rows: Sequence[Row]) -> None:
    with atomic(path) as partial, partial.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(f"{piece}\n" for piece in _page(sorted(rows, key=_urgency)))


def _page(rows: Sequence[Row]) -> Iterator[str]:
    script, style, viewer = (
        files(__package__).joinpath(f"viewer.{kind}").read_text("utf-8") for kind in ("js", "css", "html")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    title = _text(terminal.counted(len(rows), "file") if rows[1:] else rows[0][0].source.name)
    yield '<!doctype html><html lang="en"><head><meta charset="utf-8">'
    yield f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
    yield '<meta name="viewport" content="width=device-width, initial-scale=1">'
    yield f"<title>{title}: {PROGRAM}</title><style>{style}</style></head><body><main>"
    yield f'<h1>{title}</h1><p class="quiet">Restored by {PROGRAM}</p>'
    yield from _batch(rows) if rows[1:] else _section(rows[0][1])
    yield f"</main>{viewer}<script>{script}</script></body></html>"


def _entry(outcome: Outcome) -> Entry | None:
    return outcome.entry if isinstance(outcome, Account) else None


def _urgency(row: Row) -> tuple[bool, int, bool]:
    """Failures, then by warnings, and skipped files last."""
    entry = _entry(row[1])
    return not isinstance(row[1], Failure), -len(entry.warnings) if entry else 0, row[1] is None


def _batch(rows: Sequence[Row]) -> Iterator[str]:
    """A row for each file, which opens."""
    for job, outcome in rows:
        entry, kind, verdict = _entry(outcome), "quiet", "skipped" if outcome is None else "no warnings"
        if isinstance(outcome, Failure) or (entry and entry.warnings):
            kind, verdict = "flag", ", ".join(flag for flag, _ in entry.warnings) if entry else "failed"
        brief = _text(outcome.brief if isinstance(outcome, Account) else "")
        yield f'<details name="file"><summary><strong>{_text(job.source.name)}</strong> '
        yield f'<span class="{kind}">{verdict}</span> <code class="quiet">{brief}</code></summary>'
        yield from _section(outcome)
        yield "</details>"


def _section(outcome: Outcome) -> Iterator[str]:
    if not isinstance(outcome, Account) or not (entry := outcome.entry):
        said = (
            outcome.message if isinstance(outcome, Failure) else "Its output exists, and was left as it is."
        )
        yield f"<p>{_text(said)}</p>"
        return
    for flag, words in entry.warnings:
        yield f'<p class="warning"><span class="flag">{flag}</span> {_text(words)}</p>'
    if entry.views:
        data = json.dumps(entry.views).replace("<", "\\u003c")
        yield f'<div class="viewer"><script type="application/json">{data}</script>'
        yield "<noscript>The pictures need JavaScript.</noscript></div>"
    else:
        yield "<p>There is no room for pictures of so many files.</p>"
    facts = "".join(f"<dt>{name}</dt><dd>{_text(value)}</dd>" for name, value in entry.facts.items())
    yield f'<h2>What was used</h2><div class="beside"><dl>{facts}</dl>'
    for caption, url in entry.psfs.items():
        yield f'<figure><img alt="" src="{url}"><figcaption>{_text(caption)}</figcaption></figure>'
    yield "</div>"
    if notes := [it for it in outcome.notes if it not in (words for _, words in entry.warnings)]:
        yield f"<h2>Notes</h2>{_list(notes)}"
    yield f"<h2>Candidates</h2>{_scores(entry) if entry.scores else f'<p>{NO_RIVALS}</p>'}"
    yield f"<h2>To repeat it</h2><pre>{_text(entry.command)}</pre>"
    yield f'<h2>Methods</h2><p class="methods">{_text(entry.paragraph)}</p>'
    yield _list(references(entry.paragraph))


def _scores(entry: Entry) -> str:
    has_channels, rows = any(score.channel for score in entry.scores), []
    for measure in dict.fromkeys(score.measure for score in entry.scores):
        rows.append(f"<tr><th>Candidate</th><th>{_text(measure.capitalize())}</th><th>Used</th></tr>")
        rows += [
            f"<tr><td>{f'Channel {it.channel}: ' * has_channels}{_text(it.candidate)}</td>"
            f"<td>{it.value:.2f}</td><td>{'yes' * it.is_used}</td></tr>"
            for it in entry.scores
            if it.measure == measure
        ]
    caution = (
        "Scores are estimates from a few crops. A rival is used only if it wins by more than their error."
    )
    return f'<table>{"".join(rows)}</table><p class="quiet">{caution}</p>'


def _list(items: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{_text(item)}</li>' for item in items)}</ul>"


def _text(text: object) -> str:
    return html.escape(terminal.printable(text))
