"""The work of `score`, and its three forms of output."""

import csv
import io
import statistics
import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NamedTuple

from tvrestore.execution.memory import default_budget
from tvrestore.execution.workers import Workers
from tvrestore.files import batch, probe, read_matching
from tvrestore.files.reading import check_whole
from tvrestore.image.metrics import Ranges, is_featureless, psnr, ssim
from tvrestore.quantities import format_number
from tvrestore_cli import progress, startup, terminal
from tvrestore_cli.flags import with_flags
from tvrestore_cli.forecast import Forecast
from tvrestore_cli.status import Failure, Status

FEATURELESS = (
    "it is hardly closer to the reference than a flat image, and scores well only since the reference fills "
    "so little of the range {:g}. Give --data-range"
)


class Pair(NamedTuple):
    reference: Path
    image: Path


@dataclass(frozen=True)
class Score:
    psnr: float
    ssim: float
    data_range: float
    notes: tuple[str, ...]
    is_featureless: bool
    """Whether it owes its figures to a range that was only assumed."""


Outcomes = Sequence[Score | Failure]


@dataclass(frozen=True)
class Scorer:
    data_range: float | None
    max_pixels: int
    series: str | None = None

    def __call__(self, pair: Pair) -> Score | Failure:
        try:
            reference, image = (
                read_matching(path, self.series, max_pixels=self.max_pixels, memory=default_budget())
                for path in pair
            )
            check_whole(reference, pair.reference)
            check_whole(image, pair.image)
            decibels = psnr(reference, image, data_range=self.data_range)
            full = Ranges.of(reference, image, self.data_range).reference
            return Score(
                decibels,
                ssim(reference, image, data_range=self.data_range),
                full,
                tuple(
                    f"{path}: {with_flags(note)}"
                    for path, it in zip(pair, (reference, image), strict=True)
                    for note in it.notes
                ),
                self.data_range is None and is_featureless(reference, decibels, full),
            )
        except Exception as error:
            return Failure.of(error, pair.image)


@dataclass(frozen=True)
class Gates:
    psnr: float | None
    ssim: float | None

    def missed(self, score: Score) -> list[str]:
        """A score that is not a number misses its gate."""
        gates = (("PSNR", score.psnr, self.psnr), ("SSIM", score.ssim, self.ssim))
        missed = [
            f"{name} {value:.6g} is under --min-{name.lower()} {least:g}"
            for name, value, least in gates
            if least is not None and not value >= least
        ]
        is_gated = (self.psnr, self.ssim) != (None, None)
        return missed or [FEATURELESS.format(score.data_range)] * (is_gated and score.is_featureless)


def pair_up(reference: Path, images: Sequence[Path]) -> list[Pair]:
    """Between two folders, a file that either lacks still makes a pair: it fails, and no gate passes."""
    if not batch.is_folder(reference):
        probe(reference)
    pairs: list[Pair] = []
    for given in images:
        found, notes = batch.find_images([given])
        for note in notes:
            terminal.note(note)
        partners = batch.partners(found, reference)
        pairs += map(Pair, partners, found)
        if batch.is_folder(reference) and batch.is_folder(given):
            unpaired = sorted(set(batch.find_images([reference])[0]) - set(partners))
            pairs += [Pair(path, given / path.name) for path in unpaired]
    return pairs


def score_all(scorer: Scorer, pairs: Sequence[Pair], jobs: int, *, quiet: bool) -> Outcomes:
    startup.end()
    outcomes = {}
    title = f"Scoring {terminal.counted(len(pairs), 'file')}"
    forecast = Forecast(dict.fromkeys(range(len(pairs)), 1))
    with Workers(min(jobs, len(pairs))) as workers, progress.meter(title, forecast, quiet=quiet) as show:
        show()
        for at, outcome in workers.map(scorer, pairs):
            outcomes[at] = outcome
            forecast.finish(at)
            show()
    return [outcomes[at] for at in range(len(pairs))]


def show_table(pairs: Sequence[Pair], outcomes: Outcomes) -> None:
    rows = [
        (f"{score.psnr:.2f}", f"{score.ssim:.4f}", f"{score.data_range:g}", terminal.printable(pair.image))
        for pair, score in _scored(pairs, outcomes)
    ]
    if rows:
        terminal.result("\n".join(terminal.columns([("PSNR (dB)", "SSIM", "range", "image"), *rows], ">>><")))


def show_json(pairs: Sequence[Pair], outcomes: Outcomes) -> None:
    for pair, outcome in zip(pairs, outcomes, strict=True):
        fields = {"error": outcome.message} if isinstance(outcome, Failure) else asdict(outcome)
        fields.pop("is_featureless", None)
        terminal.record(pair._asdict() | fields)


def show_csv(pairs: Sequence[Pair], outcomes: Outcomes) -> None:
    terminal.result("reference,image,psnr,ssim,data_range")
    for pair, score in _scored(pairs, outcomes):
        numbers = map(format_number, (score.psnr, score.ssim, score.data_range))
        line = io.StringIO()
        csv.writer(line).writerow([*map(_cell, pair), *numbers])
        terminal.result(line.getvalue().removesuffix("\r\n"))


def _cell(path: Path) -> str:
    """A name that a spreadsheet would take for a formula gets `./` before it: text, and the same file."""
    name = f"./{path}" if str(path).startswith(tuple("=+-@ \t\r\n")) else str(path)
    return terminal.printable(name) if sys.stdout and sys.stdout.isatty() else name


def conclude(pairs: Sequence[Pair], outcomes: Outcomes, gates: Gates, *, quiet: bool) -> Status:
    """Say what failed or missed a gate, and sum up a batch."""
    scored = _scored(pairs, outcomes)
    for note in dict.fromkeys(note for _, score in scored for note in score.notes):
        terminal.note(note)
    failures = [outcome for outcome in outcomes if isinstance(outcome, Failure)]
    failures += [
        Failure(f"{pair.image}: {'; '.join(missed)}.", Status.GATE_MISSED)
        for pair, score in scored
        if (missed := gates.missed(score))
    ]
    for failure in failures:
        terminal.error(failure.message)
    if len({pair.reference for pair, _ in scored}) > 1 and not quiet:
        terminal.say(
            f"Mean of {len(scored)} files: PSNR {statistics.fmean(it.psnr for _, it in scored):.2f} dB, "
            f"SSIM {statistics.fmean(it.ssim for _, it in scored):.4f}."
        )
    return max((failure.status for failure in failures), default=Status.DONE)


def _scored(pairs: Sequence[Pair], outcomes: Outcomes) -> list[tuple[Pair, Score]]:
    return [(pair, it) for pair, it in zip(pairs, outcomes, strict=True) if isinstance(it, Score)]
