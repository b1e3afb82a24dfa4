"""Read, work, write: for one file or many, in this process, on a pool or on a cluster."""

import math
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Self

from tvrestore.errors import TvrestoreError
from tvrestore.execution.memory import default_budget, overhead
from tvrestore.execution.workers import Workers
from tvrestore.files import Picture, Staging, check_output, probe, read, read_matching, write
from tvrestore.files.cropping import cropped
from tvrestore.files.safety import is_result
from tvrestore.quantities import parse_count, parse_size
from tvrestore_cli import merging, options, progress, terminal
from tvrestore_cli.flags import with_flags
from tvrestore_cli.forecast import Forecast
from tvrestore_cli.operation import Account, Job, Loaded, Made, Operation, Resources
from tvrestore_cli.planning import Plan
from tvrestore_cli.status import Failure, Status
from tvrestore_cli.tally import Outcome, Tally

Outcomes = Generator[tuple[int, Outcome], None, None]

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


@dataclass(frozen=True)
class Stages:
    """The three stages of a job. Only `work` may run where the files are not."""

    operation: Operation
    max_pixels: int
    resources: Resources

    def load(self, job: Job) -> Loaded:
        loaded = merging.load(job, self._read, self.resources.memory)
        _keep_folders(job)
        like = self.operation.written(loaded.picture)
        check_output(job.output, like=like, dtype=self.operation.conversion.dtype)
        return loaded

    def _read(self, job: Job) -> Loaded:
        picture = read(
            job.source, series=job.series, max_pixels=self.max_pixels, memory=self.resources.memory
        )
        picture = self.operation.seen(picture)
        load = partial(read_matching, max_pixels=self.max_pixels, memory=self.resources.memory)
        companions = {
            key: load(path, job.series if key == "reference" else None) for key, path in job.reads.items()
        }
        for key, name in job.extensions.items():
            # The errors of a second detector's "SCI,2" are "ERR,2".
            is_open = picture.metadata.fits_header and "," not in name and not name.isdecimal()
            companions[key] = replace(
                read(
                    job.source,
                    series=f"{name},{picture.metadata.version}" if is_open else name,
                    max_pixels=self.max_pixels,
                    memory=self.resources.memory,
                ),
                notes=(),
            )
        return Loaded(job, picture, companions)

    def work(self, loaded: Loaded) -> Made | Failure:
        try:
            return self.operation.apply(loaded, self.resources)
        except Exception as error:
            return Failure.of(error, loaded.job.source)

    def save(self, loaded: Loaded, made: Made | Failure) -> Account | Failure:
        if isinstance(made, Failure):
            return made
        job = loaded.job
        notes = [*loaded.picture.notes, *made.account.notes]
        notes += [f"{job.reads[key]}: {note}" for key, it in loaded.companions.items() for note in it.notes]
        try:
            _keep_folders(job)
            like = self.model(loaded.picture, made)
            if isinstance(made.pixels, Staging):
                notes += made.pixels.finish(like)
            else:
                notes += write(job.output, made.pixels, like=like)
            for key, path in job.writes.items():
                notes += made.writers[key](path)
        except Exception as error:
            return Failure.of(error, job.source)
        return replace(made.account, notes=list(dict.fromkeys(map(with_flags, notes))))

    def model(self, picture: Picture, made: Made) -> Picture:
        """The input, with the metadata that the output is to have."""
        factor = self.operation.conversion.factor(picture)
        picture, history = cropped(picture, made.window), (*picture.metadata.history, *made.history)
        return replace(picture, metadata=replace(picture.metadata, history=history, rescaled_by=factor))

    def whole(self, job: Job) -> Account | Failure:
        try:
            loaded = self.load(job)
        except Exception as error:
            return Failure.of(error, job.source)
        return self.save(loaded, self.work(loaded))


def _keep_folders(job: Job) -> None:
    """Under `make -j`, another command may have made an output folder, failed, and removed it again."""
    for path in job.outputs:
        path.parent.mkdir(parents=True, exist_ok=True)


def carry_out(
    operation: Operation,
    plan: Plan,
    limits: Limits,
    *,
    skip_existing: bool,
    as_json: bool,
    quiet: bool,
    strict: bool = False,
    page: Path | None = None,
) -> Status:
    """Do every job, and tell of each. One that fails does not stop the others."""
    tally = Tally(plan, strict=strict, as_json=as_json, quiet=quiet)
    subject = terminal.counted(len(plan.jobs), "file") if plan.several else plan.jobs[0].source.name
    pending = {}
    for at, job in enumerate(plan.jobs):
        if skip_existing and all(map(is_result, job.outputs)):
            tally.add(at, None)
        else:
            pending[at] = job
    forecast = Forecast(_sizes(pending))
    meter = progress.meter(f"{operation.doing} {subject}", forecast, quiet=quiet or not pending)
    with tally, ExitStack() as metering:
        show = metering.enter_context(meter)

        def advance(done: float, total: float) -> None:
            forecast.advance(done / (total or 1))
            show()

        alone = Stages(operation, limits.max_pixels, replace(limits.resources, progress=advance))
        if limits.resources.jobs in (None, 1):
            show()
        with closing(_outcomes(pending, alone)) as outcomes:
            for at, outcome in outcomes:
                forecast.finish(at)
                show()
                if forecast.is_over:
                    metering.close()  # so that no progress follows the last result
                tally.add(at, outcome)
    status = tally.conclude()
    if page:
        _write_page(page, [(job, tally.outcomes[at]) for at, job in enumerate(plan.jobs)], quiet=quiet)
    return status


def _write_page(path: Path, rows: Sequence[tuple[Job, Outcome]], *, quiet: bool) -> None:
    """A run that restored nothing leaves an earlier report as it is."""
    from tvrestore_cli.page import document

    if not any(isinstance(outcome, Account) for _, outcome in rows):
        terminal.note(f"No file was restored, so {path} was not written.")
        return
    document.write(path, rows)
    if not quiet:
        terminal.say(f"Wrote {path}")


def _sizes(jobs: Mapping[int, Job]) -> dict[int, float]:
    """The samples of each input. Among very many files the differences even out, and are not looked up."""
    sizes = dict.fromkeys(jobs, 1.0)
    for at, job in jobs.items() if 1 < len(jobs) <= MOST_PROBED else ():
        with suppress(TvrestoreError):
            sizes[at] = math.prod(probe(job.source, series=job.series).shape) + LEAST_WORK
    return sizes


def _outcomes(jobs: Mapping[int, Job], alone: Stages) -> Outcomes:
    """Files that fit a share of the budget go to the workers side by side. Each larger one has them all.

    Every job is still told the whole budget, which decides its tiles: so its pixels do not depend on --jobs.
    """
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
