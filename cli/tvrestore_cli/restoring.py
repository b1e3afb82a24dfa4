"""The work of `restore` on one picture."""

import math
import shlex
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Self, TypedDict

import numpy as np

from tvrestore import InputError, Picture, Result, __version__, restore
from tvrestore.arrays import Floats
from tvrestore.files import Header, calibrated, check_psf_output, write_psf
from tvrestore.files.stores import fingerprint
from tvrestore.files.table import names_store
from tvrestore.model.psf import Psf, Request
from tvrestore.pipeline import Options, Store, parse_voxel, requested
from tvrestore.pipeline.maps import doubt, kind_by_name
from tvrestore.pipeline.psfs import with_depth
from tvrestore.quantities import format_number
from tvrestore_cli import plot, report
from tvrestore_cli.operation import Account, Conversion, Job, Loaded, Made, Operation, Resources, Writer
from tvrestore_cli.planning import Target

VARYING = "The PSF varies across the frame. Only that of the middle was saved."
HISTORY = "Any variance, error or weight map describes the input, and no longer these pixels."


class Choices(TypedDict):
    """The keywords of `restore` that can be checked without an image, as they were typed."""

    noise: str
    spectrum: str | None
    light: str
    method: str
    weight: str | None
    strength: str
    settings: dict[str, str]
    boundary: str
    positive: bool | None
    resolution: str | None
    frames: str
    max_iter: int | None
    tol: str | None


@dataclass(frozen=True)
class Space:
    """The options about the grid, as they were typed."""

    volume: bool
    spacing: str | None
    psf_spacing: str | None


@dataclass(frozen=True)
class Restore(Operation):
    doing = "Restoring"

    psf_texts: list[str]
    psfs: list[Request]
    choices: Choices
    space: Space
    conversion: Conversion
    memory_text: str | None
    variance_kind: str | None

    @classmethod
    def parse(
        cls,
        psfs: list[str],
        choices: Choices,
        space: Space,
        conversion: Conversion,
        memory: str | None,
        kind: str | None,
    ) -> Self:
        Options.parse(**choices)
        parse_voxel(space.spacing, "spacing")
        requests = requested(psfs or None, volume=space.volume, psf_spacing=space.psf_spacing)
        return cls(psfs, requests, choices, space, conversion, memory, kind)

    def side_targets(self, plot_path: str | None, psf_path: str | None) -> dict[str, Target]:
        targets = {}
        if plot_path is not None:
            targets["plot"] = Target("--plot", plot_path, ".plot.png", plot.check)
        if psf_path is not None:
            if not self.psfs:
                raise InputError("--save-psf has nothing to save. Add --psf auto, or another --psf.")
            targets["saved_psf"] = Target("--save-psf", psf_path, ".psf.tif", check_psf_output)
        return targets

    def apply(self, loaded: Loaded, resources: Resources) -> Made:
        job, picture = loaded.job, loaded.picture
        store = None
        if names_store(job.output) and "plot" not in job.writes:
            inputs = {key: fingerprint(path) for key, path in {"source": job.source, **job.reads}.items()}
            store = Store(job.output, (__version__, inputs, job.series, job.extensions))
        variance = loaded.companions.get("variance")
        result = restore(
            picture,
            self.psfs or None,
            variance=(self.variance_kind, variance) if variance and self.variance_kind else variance,
            mask=loaded.companions.get("mask"),
            reference=loaded.companions.get("reference"),
            volume=self.space.volume,
            memory=resources.memory,
            jobs=resources.jobs,
            scheduler=resources.scheduler,
            out=store,
            progress=resources.progress,
            trace="plot" in job.writes or "reference" in job.reads,
            **self.choices,
            **asdict(self.conversion),
        )
        writers: dict[str, Writer] = {}
        notes = list(result.notes)
        path = job.reads.get("variance")
        is_unnamed = variance and not (
            self.variance_kind or variance.metadata.name or variance.metadata.uncertainty
        )
        if path and is_unnamed and kind_by_name(path.stem) not in (None, "var"):
            notes.append(doubt(str(path)))
        if "plot" in job.writes:
            periodic = self.choices["boundary"] == "periodic"
            writers["plot"] = plot.Sheet.of(loaded.picture, result, self.conversion, periodic=periodic).save
        if "saved_psf" in job.writes:
            writers["saved_psf"] = partial(
                write_psf, kernel=_to_save(result, picture), voxel=picture.metadata.voxel
            )
            notes += [VARYING] * result.psf_varies
        psfs = self._psfs_used(result)
        psf = psfs if psfs[1:] else next(iter(psfs), None)
        found = [*(word for each in psfs for word in ("--psf", each)), *report.found_options(result)]
        used = [*found, *report.setting_options(result), *self._given_options(job)]
        fields = report.fields(result, psf=psf, boundary=self.choices["boundary"], options=used)
        lines = report.lines(result, shlex.join(used))
        history = [f"tvrestore {__version__} restore {shlex.join(used)}", HISTORY]
        return Made(
            (store and store.staging) or result.image,
            Account(fields, shlex.join(found), lines, notes),
            writers,
            history,
        )

    def seen(self, picture: Picture) -> Picture:
        picture = super().seen(picture)
        voxel = with_depth(parse_voxel(self.space.spacing, "spacing"), picture)
        if voxel is None:
            return picture
        lost = ("The file's step along Z has no unit, and is dropped. Give it as `spacing=Z,Y,X`.",)
        notes = picture.notes + (lost if picture.spacing and len(voxel) == 2 and "Z" in picture.axes else ())
        picture = calibrated(picture, *(None, *voxel)[-3:])
        return replace(picture, notes=notes, metadata=replace(picture.metadata, voxel=voxel))

    def footprint(self, header: Header) -> int:
        kernel = max(
            (psf.kernel.shape for psf in self.psfs if isinstance(psf, Psf)), key=math.prod, default=(1, 1)
        )
        lengths = dict(zip(header.axes, header.shape, strict=True))
        plane = (lengths["Y"] + kernel[-2]) * (lengths["X"] + kernel[-1])
        planes = math.prod(header.shape) // (lengths["Y"] * lengths["X"])
        together = planes + kernel[0] if self.space.volume or len(kernel) == 3 else lengths.get("S", 1)
        each = Options.parse(**self.choices).method.bytes_per_pixel
        return super().footprint(header) + int(plane * together * each)

    def _psfs_used(self, result: Result) -> list[str]:
        """The values of `--psf` that give this result again. A spec is shown with all that was filled in."""
        if result.psf is None:
            return []
        specs = list(result.psf_specs)
        if all(isinstance(psf, Psf) for psf in self.psfs) or None in specs:
            return self.psf_texts
        return [str(spec) for spec in (specs if len(set(specs)) > 1 else specs[:1])]

    def _given_options(self, job: Job) -> list[str]:
        """The user's other options that bear on the pixels."""
        choices, conversion, maps = self.choices, self.conversion, {**job.reads, **job.extensions}
        valued = {
            "--boundary": None if choices["boundary"] == "unknown" else choices["boundary"],
            "--mask": maps.get("mask"),
            "--variance": f"{self.variance_kind}:{maps['variance']}"
            if self.variance_kind
            else maps.get("variance"),
            "--channel-axis": conversion.channel_axis,
            "--light": "stored" if choices["light"] == "stored" else None,
            "--frames": None if choices["frames"] == "apart" else choices["frames"],
            "--spacing": self.space.spacing,
            "--psf-spacing": self.space.psf_spacing,
            "--series": job.series,
            "--max-iter": choices["max_iter"],
            "--tol": choices["tol"],
            "--dtype": conversion.dtype,
            "--data-range": conversion.data_range and format_number(conversion.data_range),
            "--memory": self.memory_text,
        }
        flags = {
            "--positive": choices["positive"] is True,
            "--signed": choices["positive"] is False,
            "--volume": self.space.volume,
            "--no-rescale": not conversion.rescale,
        }
        words = [word for name, value in valued.items() if value is not None for word in (name, str(value))]
        return words + [name for name, given in flags.items() if given]


def _to_save(result: Result, picture: Picture) -> Floats:
    """A stack of PSFs for channels gets a fourth axis where it could be taken for one PSF of a volume."""
    if result.psf is None:
        return np.ones((1, 1))
    is_doubtful = result.psf.ndim == 3 and result.psfs[0].ndim == 2 and len(picture.shape) > 3
    return result.psf[:, None] if is_doubtful else result.psf
