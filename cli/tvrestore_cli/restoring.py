"""The work of `restore` on one picture."""

import math
import shlex
from dataclasses import asdict, dataclass
from functools import partial
from typing import Self, TypedDict

import numpy as np

from tvrestore.errors import InputError
from tvrestore.files import Header, check_psf_output, write_psf
from tvrestore.psf.specs import Psf, UnknownPsf, resolve_psf
from tvrestore.quantities import format_number
from tvrestore.restoration.options import Options
from tvrestore.restoration.restore import restore
from tvrestore.restoration.result import Result
from tvrestore_cli import plot, report
from tvrestore_cli.operation import Account, Conversion, Job, Loaded, Made, Operation, Resources, Writer
from tvrestore_cli.planning import Target


class Choices(TypedDict):
    """The keywords of `restore` that can be checked without an image, as they were typed."""

    noise: str
    method: str
    weight: str | None
    strength: str
    settings: dict[str, str]
    boundary: str
    positive: bool | None
    max_iter: int | None
    tol: str | None


@dataclass(frozen=True)
class Restore(Operation):
    doing = "Restoring"

    psf_text: str | None
    psf: Psf | UnknownPsf | None
    choices: Choices
    volume: bool
    conversion: Conversion
    memory_text: str | None

    @classmethod
    def parse(
        cls, psf: str | None, choices: Choices, volume: bool, conversion: Conversion, memory: str | None
    ) -> Self:
        Options.parse(**choices)
        resolved = None if psf is None else resolve_psf(psf, volume=volume)
        return cls(psf, resolved, choices, volume, conversion, memory)

    def side_targets(self, plot_path: str | None, psf_path: str | None) -> dict[str, Target]:
        targets = {}
        if plot_path is not None:
            targets["plot"] = Target("--plot", plot_path, ".plot.png", plot.check)
        if psf_path is not None:
            if self.psf is None:
                raise InputError("--save-psf has nothing to save. Add --psf auto, or another --psf.")
            targets["saved_psf"] = Target("--save-psf", psf_path, ".psf.tif", check_psf_output)
        return targets

    def apply(self, loaded: Loaded, resources: Resources) -> Made:
        job = loaded.job
        result = restore(
            loaded.picture,
            self.psf,
            mask=loaded.companions.get("mask"),
            reference=loaded.companions.get("reference"),
            volume=self.volume,
            memory=resources.memory,
            jobs=resources.jobs,
            scheduler=resources.scheduler,
            progress=resources.progress,
            trace="plot" in job.writes or "reference" in job.reads,
            **self.choices,
            **asdict(self.conversion),
        )
        writers: dict[str, Writer] = {}
        if "plot" in job.writes:
            periodic = self.choices["boundary"] == "periodic"
            writers["plot"] = plot.Sheet.of(loaded.picture, result, self.conversion, periodic=periodic).save
        if "saved_psf" in job.writes:
            writers["saved_psf"] = partial(
                write_psf, kernel=np.ones((1, 1)) if result.psf is None else result.psf
            )
        psf = self._psf_used(job, result)
        found = [*(["--psf", psf] if psf else []), *report.found_options(result)]
        used = [*found, *report.setting_options(result), *self._given_options(job)]
        fields = report.fields(result, psf=psf, boundary=self.choices["boundary"], options=used)
        lines = report.lines(result, shlex.join(used))
        return Made(result.image, Account(fields, shlex.join(found), lines, result.notes), writers)

    def footprint(self, header: Header) -> int:
        kernel = self.psf.kernel.shape if isinstance(self.psf, Psf) else (1, 1)
        lengths = dict(zip(header.axes, header.shape, strict=True))
        plane = (lengths["Y"] + kernel[-2]) * (lengths["X"] + kernel[-1])
        planes = math.prod(header.shape) // (lengths["Y"] * lengths["X"])
        together = planes + kernel[0] if self.volume or len(kernel) == 3 else lengths.get("S", 1)
        each = Options.parse(**self.choices).method.bytes_per_pixel
        return super().footprint(header) + int(plane * together * each)

    def _psf_used(self, job: Job, result: Result) -> str | None:
        """The value of `--psf` that gives this result again."""
        if not isinstance(self.psf, UnknownPsf):
            return self.psf_text
        if result.psf is None:
            return None
        return result.psf_spec or self.psf_text

    def _given_options(self, job: Job) -> list[str]:
        """The user's other options that bear on the pixels."""
        choices, conversion = self.choices, self.conversion
        valued = {
            "--boundary": None if choices["boundary"] == "unknown" else choices["boundary"],
            "--mask": job.reads.get("mask"),
            "--max-iter": choices["max_iter"],
            "--tol": choices["tol"],
            "--dtype": conversion.dtype,
            "--data-range": conversion.data_range and format_number(conversion.data_range),
            "--memory": self.memory_text,
        }
        flags = {
            "--positive": choices["positive"] is True,
            "--signed": choices["positive"] is False,
            "--volume": self.volume,
            "--no-rescale": not conversion.rescale,
        }
        words = [word for name, value in valued.items() if value is not None for word in (name, str(value))]
        return words + [name for name, given in flags.items() if given]
