"""From the paths on the command line to jobs that are safe to start."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from tvrestore.errors import InputError
from tvrestore.files import batch, check_output, probe
from tvrestore.physics.psf.specs import files_of
from tvrestore_cli import terminal
from tvrestore_cli.operation import Job


@dataclass(frozen=True)
class Target:
    """An option that names something to write."""

    option: str
    text: str
    suffix: str | None
    """The end of each name in a folder."""
    check: Callable[[Path], None]


@dataclass(frozen=True)
class Plan:
    jobs: Sequence[Job]
    several: bool
    """Whether a batch was asked for, even if its folder holds one image."""
    into_folder: bool
    is_film: bool = False
    """Whether the inputs are the frames of one film, in the order of the jobs."""


def main_target(output: str, format_name: str | None, dtype: str | None) -> Target:
    suffix = None if format_name is None else batch.parse_format(format_name)
    if suffix and not batch.Destination.of(output, "-o", several=False).folder:
        raise InputError("--format is for an output folder. A file takes its format from its extension.")
    return Target("-o", output, suffix, partial(check_output, dtype=dtype))


@contextmanager
def planned(
    inputs: Sequence[Path],
    output: Target,
    *,
    psfs: Sequence[str] = (),
    series: str | None = None,
    reads: Mapping[str, Path] | None = None,
    extensions: Mapping[str, str] | None = None,
    writes: Mapping[str, Target] | None = None,
    merges: bool = False,
    joins: bool = False,
) -> Iterator[Plan]:
    """Check every output, and make its folder. A folder that this made and nothing went into is removed.

    With `merges` there is one job, whose outputs are named after the first input. With `joins`, several
    files are one film, unless each is a film itself.
    """
    several = not merges and (len(inputs) > 1 or any(map(batch.is_folder, inputs)))
    targets = {"output": output, **(writes or {})}
    places = {key: batch.Destination.of(it.text, it.option, several=several) for key, it in targets.items()}
    sources, notes = batch.find_images(inputs)
    is_film = joins and len(sources) > 1 and _are_frames(sources, series)
    sources = sorted(sources, key=batch.numeric_order) if is_film else sources
    partners = {key: batch.partners(sources, path) for key, path in (reads or {}).items()}
    leading = sources[:1] if merges else sources
    paths = {key: [places[key].place(source, it.suffix) for source in leading] for key, it in targets.items()}
    named = [*(reads or {}).values(), *(path for psf in psfs for path in files_of(psf))]
    batch.refuse_overlaps(
        [
            (path, f"the {targets[key].option} of {source}")
            for key in targets
            for source, path in zip(leading, paths[key], strict=True)
        ],
        [*sources, *batch.find_images(named)[0]],
    )
    with contextlib.ExitStack() as folders:
        for place in places.values():
            if place.folder:
                _make_folder(place.path, folders)
        for key, target in targets.items():
            for path in paths[key]:
                target.check(path)
        for note in notes:
            terminal.note(note)
        outputs = paths.pop("output")
        jobs = [
            Job(source, outputs[at], _column(partners, at), _column(paths, at), series, extensions or {})
            for at, source in enumerate(leading)
        ]
        if merges:
            others = [
                replace(jobs[0], source=it, reads=_column(partners, at)) for at, it in enumerate(sources)
            ]
            jobs = [replace(jobs[0], others=others[1:])]
        yield Plan(jobs, several, places["output"].folder, is_film)


def _are_frames(sources: Sequence[Path], series: str | None) -> bool:
    headers = [probe(source, series=series) for source in sources]
    if all("T" in header.axes for header in headers):
        return False
    kinds = [f"{' x '.join(map(str, it.shape))} {it.dtype.name} ({it.axes})" for it in headers]
    for source, kind in zip(sources, kinds, strict=True):
        if kind != kinds[0]:
            raise InputError(
                f"{source} has the shape {kind}, but {sources[0]} has {kinds[0]}. With --frames joint the "
                "files are one film, so they must be alike. Move it away, or leave the option out."
            )
    return True


def _column(table: Mapping[str, Sequence[Path]], at: int) -> dict[str, Path]:
    return {key: row[at] for key, row in table.items()}


def _make_folder(folder: Path, cleanup: contextlib.ExitStack) -> None:
    for path in [*reversed(folder.parents), folder]:
        if batch.is_folder(path):
            continue
        cleanup.callback(_remove_if_empty, path)  # first, since a signal may come right after it is made
        try:
            path.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{folder}: cannot make this folder: {error.strerror}. Choose another place."
            ) from error


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()
