"""A run of one job or many: in this process, on a pool or on a cluster."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from tvrestore.errors import TvrestoreError
from tvrestore.execution.memory import default_budget, overhead
from tvrestore.execution.workers import Workers
from tvrestore.files import probe
from tvrestore.files.safety import is_result
from tvrestore.quantities import parse_count, parse_size
from tvrestore_cli import history, options, progress, startup, terminal
from tvrestore_cli.forecast import Forecast
from tvrestore_cli.operation import Account, Job, Loaded, Operation, Resources, Skipped
from tvrestore_cli.planning import Plan
from tvrestore_cli.stages import Outcomes, Stages
from tvrestore_cli.status import Failure, Status
from tvrestore_cli.tally import Outcome, Tally

if TYPE_CHECKING:
    from tvrestore_cli.page.document import Page

MOST_PROBED = 200  # files
LEAST_WORK = 2**18  # samples, whose solve takes about as long as measuring a picture does


@dataclass(frozen=True)
class Limits:
    max_pixels: int
    resources: Resources

    @classmethod
    def parse(
        cls, max_pixels: str | None, jobs: str | None, memory: str | None = None, scheduler: str | None = None
    ) -> Self:
        budget = default_budget() if memory is None else parse_size(memory)
        return cls(
            options.pixel_limit(max_pixels),
            Resources(budget, None if jobs is None else parse_count(jobs, "--jobs"), scheduler),
        )


def carry_out(
    operation: Operation,
    plan: Plan,
    limits: Limits,
    *,
    skip_existing: bool,
    as_json: bool,
    quiet: bool,
    strict: bool = False,
    page: "Page | None" = None,
) -> Status:
    """Do every job, and tell of each. One that fails does not stop the others."""
    startup.end()
    tally = Tally(plan, strict=strict, as_json=as_json, quiet=quiet)
    subject = terminal.counted(len(plan.jobs), "file") if plan.several else plan.jobs[0].source.name
    pending = dict(enumerate(plan.jobs))
    if skip_existing:
        pending = _without_existing(plan, tally, limits, strict=strict, has_page=page is not None)
    forecast = Forecast({at: float(not at) for at in pending} if plan.is_film else _sizes(pending))
    meter = progress.meter(f"{operation.doing} {subject}", forecast, quiet=quiet or not pending)
    with tally, ExitStack() as metering:
        show = metering.enter_context(meter)

        def advance(done: float, total: float) -> None:
            forecast.advance(done / (total or 1))
            show()

        resources = replace(limits.resources, progress=advance)
        alone = Stages(
            operation, limits.max_pixels, resources, page.write if page and not plan.several else None
        )
        if limits.resources.jobs in (None, 1) or plan.is_film:
            show()
        with closing(_outcomes(pending, alone, is_film=plan.is_film)) as outcomes:
            for at, outcome in outcomes:
                forecast.finish(at)
                show()
                if forecast.is_over:
                    metering.close()  # so that no progress follows the last result
                tally.add(at, outcome)
    status = tally.conclude()
    if page:
        _close_page(page, plan, tally, quiet=quiet)
    return status


def _without_existing(
    plan: Plan, tally: Tally, limits: Limits, *, strict: bool, has_page: bool
) -> dict[int, Job]:
    """The jobs that are left. If an output does not say whether it had warnings, `strict` checks its work."""
    is_done = [all(map(is_result, job.outputs)) for job in plan.jobs]
    jobs, pending = dict(enumerate(plan.jobs)), set()
    for at, job in jobs.items():
        flags = (
            history.warnings_in(job.output, job.series, limits.max_pixels)
            if is_done[at] and (strict or has_page)
            else ()
        )
        jobs[at] = replace(job, skipped=Skipped(flags or ()) if is_done[at] else None)
        if not is_done[at] or (strict and flags is None):
            pending.add(at)
    if plan.is_film and pending:
        return jobs
    for at, job in jobs.items():
        if job.skipped and at not in pending:
            tally.add(at, job.skipped)
    return {at: jobs[at] for at in sorted(pending)}


def _close_page(page: "Page", plan: Plan, tally: Tally, *, quiet: bool) -> None:
    """A run that restored nothing leaves an earlier report as it is."""
    if not any(isinstance(outcome, Account) for outcome in tally.outcomes.values()):
        terminal.note(f"No file was restored, so {page.path} was not written.")
        return
    if plan.several:
        page.write([(job, tally.outcomes[at]) for at, job in enumerate(plan.jobs)])
    if not quiet:
        terminal.say(f"Wrote {page.path}")


def _sizes(jobs: Mapping[int, Job]) -> dict[int, float]:
    """The samples of each input. Among very many files the differences even out, and are not looked up."""
    sizes = dict.fromkeys(jobs, 1.0)
    for at, job in jobs.items() if 1 < len(jobs) <= MOST_PROBED else ():
        with suppress(TvrestoreError):
            sizes[at] = math.prod(probe(job.source, series=job.series).shape) + LEAST_WORK
    return sizes


def _outcomes(jobs: Mapping[int, Job], alone: Stages, *, is_film: bool) -> Outcomes:
    """Files that fit a share of the budget go to the workers side by side. Each larger one has them all.

    Every job is still told the whole budget, which decides its tiles: so its pixels do not depend on --jobs.
    """
    if is_film and jobs:
        from tvrestore_cli import films

        yield from films.outcomes(jobs, alone)
        return
    resources = alone.resources
    count = min(resources.jobs or 1, len(jobs))
    shared: list[int] = []
    if len(jobs) > 1 and (count > 1 or resources.scheduler):
        share = resources.memory // (1 if resources.scheduler else count)
        shared = [at for at, job in jobs.items() if _fits(alone.operation, job, share)]
    if shared:
        spread = _on_cluster if resources.scheduler else _on_pool
        stages = replace(alone, resources=Resources(resources.memory))
        with Workers(count, resources.scheduler) as workers:
            if resources.progress:
                resources.progress(0, 1)
            for turn, outcome in spread([jobs[at] for at in shared], stages, workers):
                yield shared[turn], outcome
    for at in sorted(jobs.keys() - shared):
        yield at, alone.whole(jobs[at])


def _fits(operation: Operation, job: Job, memory: int) -> bool:
    try:
        return operation.footprint(probe(job.source, series=job.series)) + overhead(memory) <= memory
    except TvrestoreError:
        return True  # reading it will say what is wrong


def _on_pool(jobs: Sequence[Job], stages: Stages, workers: Workers) -> Outcomes:
    yield from workers.map(stages.whole, jobs)


def _on_cluster(jobs: Sequence[Job], stages: Stages, workers: Workers) -> Outcomes:
    """Files are read here as the workers ask for more, and written here as their pixels come back."""
    in_flight: dict[int, tuple[int, Loaded]] = {}
    unread: list[tuple[int, Outcome]] = []

    def pictures() -> Iterator[Loaded]:
        for at, job in enumerate(jobs):
            try:
                loaded = stages.load(job)
            except Exception as error:
                unread.append((at, Failure.of(error, job.source)))
            else:
                in_flight[at - len(unread)] = at, loaded
                yield loaded

    for turn, made in workers.map(stages.work, pictures()):
        at, loaded = in_flight.pop(turn)
        yield at, stages.save(loaded, made)
    yield from unread
