"""One job: read, work, write."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from functools import partial

from tvrestore.files import Picture, Staging, check_output, holds_floats, read, read_matching, together, write
from tvrestore.files.cropping import cropped
from tvrestore.files.reading import check_whole
from tvrestore_cli import merging
from tvrestore_cli.flags import with_flags
from tvrestore_cli.operation import Job, Loaded, Made, Operation, Resources, Skipped
from tvrestore_cli.status import Failure
from tvrestore_cli.tally import Outcome

Outcomes = Generator[tuple[int, Outcome], None, None]


@dataclass(frozen=True)
class Stages:
    """The three stages of a job. Only `work` may run where the files are not."""

    operation: Operation
    max_pixels: int
    resources: Resources
    write_page: Callable[[list[tuple[Job, Outcome]]], None] | None = None
    """For the only job of a run, whose report is one of its outputs."""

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
        check_whole(picture, job.source)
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

    def save(self, loaded: Loaded, made: Made | Failure) -> Outcome:
        """All of a job's outputs are replaced, or none."""
        job = loaded.job
        if isinstance(made, Failure):
            return made
        if job.skipped:
            return Skipped(list(dict.fromkeys([*job.skipped.flags, *made.account.flags])))
        try:
            _keep_folders(job)
            with together() as waiting:
                account = replace(made.account, notes=self._write(loaded, made))
                if made.entry:
                    saved = (
                        None
                        if holds_floats(job.output)
                        else read(waiting[job.output.resolve()], max_pixels=self.max_pixels)
                    )
                    account = replace(account, entry=made.entry(saved))
                if self.write_page:
                    self.write_page([(job, account)])
        except Exception as error:
            return Failure.of(error, job.source)
        return account

    def _write(self, loaded: Loaded, made: Made) -> list[str]:
        """Returns all the notes. A store comes last, so that its chunks outlast a failure of the others."""
        job, like = loaded.job, self.model(loaded.picture, made)
        notes = [*loaded.picture.notes, *made.account.notes]
        notes += [f"{job.reads[key]}: {note}" for key, it in loaded.companions.items() for note in it.notes]
        notes += [note for key, path in job.writes.items() for note in made.writers[key](path)]
        if isinstance(made.pixels, Staging):
            notes += made.pixels.finish(like)
        else:
            notes += write(job.output, made.pixels, like=like)
        return list(dict.fromkeys(map(with_flags, notes)))

    def model(self, picture: Picture, made: Made) -> Picture:
        """The input, with the metadata that the output is to have."""
        factor = self.operation.conversion.factor(picture)
        picture, history = cropped(picture, made.window), (*picture.metadata.history, *made.history)
        return replace(picture, metadata=replace(picture.metadata, history=history, rescaled_by=factor))

    def whole(self, job: Job) -> Outcome:
        try:
            loaded = self.load(job)
        except Exception as error:
            return Failure.of(error, job.source)
        return self.save(loaded, self.work(loaded))


def _keep_folders(job: Job) -> None:
    """Under `make -j`, another command may have made an output folder, failed, and removed it again."""
    for path in job.outputs:
        path.parent.mkdir(parents=True, exist_ok=True)
