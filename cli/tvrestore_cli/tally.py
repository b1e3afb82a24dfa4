"""Tells what became of each job, and sums up."""

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from tvrestore_cli import terminal
from tvrestore_cli.operation import Account, Job, Skipped
from tvrestore_cli.planning import Plan
from tvrestore_cli.status import Failure, Status

Outcome = Account | Failure | Skipped


class Tally:
    """Lines on stderr come as jobs finish. JSON comes in the order of the inputs."""

    def __init__(self, plan: Plan, *, strict: bool, as_json: bool, quiet: bool) -> None:
        self._plan, self._as_json, self._quiet = plan, as_json, quiet
        self._strict = strict
        self._counts: Counter[str] = Counter()
        self._status = Status.DONE
        self._held: dict[int, dict[str, object]] = {}
        self._next = 0
        self._said: set[str] = set()
        self.outcomes: dict[int, Outcome] = {}
        # A program that reads our pipe would print into the live bar, so it is served after the bar has gone.
        self._streams = quiet or not (terminal.is_live() and terminal.is_piped())
        self._started = time.monotonic()

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_error: object) -> None:
        """The records that were held back are due now, also after an interruption."""
        for at in sorted(self._held):
            terminal.record(self._held.pop(at))

    def add(self, at: int, outcome: Outcome) -> None:
        job = self._plan.jobs[at]
        self.outcomes[at] = replace(outcome, fields={}) if isinstance(outcome, Account) else outcome
        fields = {"input": job.source, "output": job.output, **self._tell(job, outcome)}
        if self._as_json:
            self._held[at] = fields
            while self._streams and self._next in self._held:
                terminal.record(self._held.pop(self._next))
                self._next += 1

    def conclude(self) -> Status:
        if self._plan.several and not self._quiet:
            counts = ", ".join(f"{self._counts[kind]} {kind}" for kind in ("written", "skipped", "failed"))
            files = terminal.counted(self._counts.total(), "file")
            terminal.say(f"{files} in {time.monotonic() - self._started:.1f} s: {counts}.")
        return self._status

    def _tell(self, job: Job, outcome: Outcome) -> dict[str, object]:
        if isinstance(outcome, Failure):
            self._counts["failed"] += 1
            self._status = max(self._status, outcome.status)
            for message in self._new([outcome.message]):
                terminal.error(message)
            return {"error": outcome.message}
        if self._strict and outcome.flags:
            self._status = max(self._status, Status.GATE_MISSED)
        if isinstance(outcome, Skipped):
            return self._tell_skipped(job, outcome)
        self._counts["written"] += 1
        for note in self._new(outcome.notes):
            terminal.note(f"{job.source}: {note}" if self._plan.several else note)
        if not self._quiet:
            lines = [*outcome.lines, f"Wrote {', '.join(map(str, job.outputs))}"]
            for line in [f"{job.source} -> {job.output}: {outcome.brief}"] if self._plan.several else lines:
                terminal.say(line)
        return {**job.reads, **job.writes, **outcome.fields, "notes": outcome.notes}

    def _tell_skipped(self, job: Job, outcome: Skipped) -> dict[str, object]:
        self._counts["skipped"] += 1
        if not self._quiet and not self._plan.several:
            terminal.say(f"Skipped {job.source}: {job.output} exists.")
        if not (self._strict and outcome.flags):
            return {"skipped": True}
        terminal.note(
            f"{job.output} exists, but has warnings: {', '.join(outcome.flags)}. Delete it to try again."
        )
        return {"skipped": True, "flags": outcome.flags}

    def _new(self, messages: Sequence[str]) -> Sequence[str]:
        """What holds for a whole film is said once."""
        if not self._plan.is_film:
            return messages
        new = [it for it in messages if it not in self._said]
        self._said.update(new)
        return new
