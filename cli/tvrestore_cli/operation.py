"""What a command that makes images hands to the pipeline. All of it can be sent to another process."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Self

from tvrestore.arrays import Pixels, Window
from tvrestore.files import Header, Picture, Staging
from tvrestore.image.layout import with_channel_axis
from tvrestore.image.scale import Scale, full_scale
from tvrestore.options import DTYPES, Options
from tvrestore_cli import options

if TYPE_CHECKING:
    from tvrestore_cli.page.entry import Entry

FILE_COPIES = 8  # of the pixels: as decoded, as the result, and in the codecs' buffers

Writer = Callable[[Path], Sequence[str]]
"""Writes one file, and returns its notes."""


@dataclass(frozen=True)
class Job:
    """One input and its output, with the other files that it reads and writes, by their JSON keys."""

    source: Path
    output: Path
    reads: Mapping[str, Path] = field(default_factory=dict)
    writes: Mapping[str, Path] = field(default_factory=dict)
    series: str | None = None
    extensions: Mapping[str, str] = field(default_factory=dict)
    """Other images of the input's own file that it reads."""
    others: "Sequence[Job] | None" = None
    """If frames are merged: the further files, if any."""
    skipped: "Skipped | None" = None
    """If the outputs stay as they are, and the work is done only to be checked or to help other frames."""

    @property
    def sources(self) -> list[Path]:
        return [job.source for job in (self, *(self.others or ()))]

    @property
    def inputs(self) -> list[Path]:
        return [*self.sources, *(path for job in (self, *(self.others or ())) for path in job.reads.values())]

    @property
    def outputs(self) -> list[Path]:
        return [self.output, *self.writes.values()]


@dataclass(frozen=True)
class Loaded:
    """A job with its pictures read."""

    job: Job
    picture: Picture
    companions: Mapping[str, Picture]
    frames: Mapping[str, Picture | list[Picture]] = field(default_factory=dict)
    """If frames are merged: all of the "image", and of each map that differs between them."""


@dataclass(frozen=True)
class Resources:
    """What one job may use."""

    memory: int
    jobs: int | None = 1
    """None for threads on every core."""
    scheduler: str | None = None
    progress: Callable[[float, float], None] | None = None


@dataclass(frozen=True)
class Account:
    """What there is to tell of a job."""

    fields: Mapping[str, object]
    """For `--json`."""
    brief: str
    """For its line in a batch."""
    lines: Sequence[str] = ()
    """For when it is the only job."""
    notes: Sequence[str] = ()
    flags: Sequence[str] = ()
    """The names of the warnings among them."""
    entry: "Entry | None" = None
    """For `--report`."""


@dataclass(frozen=True)
class Skipped:
    """A job whose outputs were there already."""

    flags: Sequence[str] = ()
    """The names of their warnings, where those were looked up."""


@dataclass(frozen=True)
class Made:
    """A job's result, before it is written. There is a writer for each of `Job.writes`."""

    pixels: Pixels | Staging
    """The values, or the unfinished store into which workers have written them."""
    account: Account
    writers: Mapping[str, Writer] = field(default_factory=dict)
    history: Sequence[str] = ()
    """What was done, for a format that records it."""
    window: Window | None = None
    """Where in the input the pixels lie, if they are only a part of it."""
    entry: "Callable[[Picture | None], Entry] | None" = None
    """For `--report`. It is given the output as it reads back, if its format may have changed the pixels."""


@dataclass(frozen=True)
class Conversion:
    """The keywords about type, scale and axes that `blur`, `add_noise` and `restore` share."""

    dtype: str | None
    rescale: bool
    data_range: float | None
    channel_axis: int | None = None

    @classmethod
    def parse(
        cls, dtype: str | None, no_rescale: bool, data_range: str | None, channel_axis: int | None
    ) -> Self:
        kind = None if dtype is None else options.one_of(dtype, "--dtype", DTYPES)
        return cls(kind, not no_rescale, options.full_scale(data_range), channel_axis)

    def words(self) -> list[str]:
        return Options(**asdict(self)).words()

    def notes(self, picture: Picture) -> tuple[str, ...]:
        return Scale.of(picture.pixels, self.data_range, self.dtype, self.rescale).notes

    def factor(self, picture: Picture) -> float:
        """What the picture's numbers are multiplied by."""
        if self.dtype in (None, picture.dtype.name) or not self.rescale:
            return 1.0
        return full_scale(self.dtype) / (self.data_range or picture.full_scale or full_scale(picture.dtype))


class Operation(ABC):
    """The work on one picture. It touches no file, since a cluster's workers may have none of them."""

    doing: ClassVar[str]
    conversion: Conversion

    @abstractmethod
    def apply(self, loaded: Loaded, resources: Resources) -> Made: ...

    def seen(self, picture: Picture) -> Picture:
        """The input, with whatever the options say in place of its file."""
        axis = self.conversion.channel_axis
        return picture if axis is None else with_channel_axis(picture, axis)

    def written(self, picture: Picture) -> Picture:
        """The part of the input that the output stands for."""
        return picture

    def footprint(self, header: Header) -> int:
        """About how many bytes a job takes, to tell how many fit in the budget side by side."""
        return FILE_COPIES * header.nbytes
