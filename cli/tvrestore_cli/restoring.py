"""The work of `restore` on one picture."""

import math
import shlex
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from tvrestore import InputError, Picture, Result, __version__, restore
from tvrestore.arrays import Floats
from tvrestore.estimate.weight_map import INVERSE
from tvrestore.files import Header, calibrated, check_psf_output, holds_floats, write_psf
from tvrestore.files.stores import fingerprint
from tvrestore.files.table import names_store
from tvrestore.image.picture import depth_named
from tvrestore.image.region import window_of
from tvrestore.methods.learned.method import LEARNED
from tvrestore.methods.options import channel_options
from tvrestore.options import Options
from tvrestore.physics.psf import Psf, Request
from tvrestore.physics.psf.optics import Microscope
from tvrestore.pipeline.maps import ambiguity, kind_by_name
from tvrestore.pipeline.psfs import requested, with_depth
from tvrestore.pipeline.store import Store
from tvrestore_cli import history, layers, plot, report
from tvrestore_cli.comparison import Comparison
from tvrestore_cli.operation import Account, Conversion, Job, Loaded, Made, Operation, Resources, Writer
from tvrestore_cli.planning import Target

VARYING = "The PSF varies across the frame. Only that of the middle was saved."


@dataclass(frozen=True)
class Restore(Operation):
    doing = "Restoring"

    psf_texts: list[str]
    psfs: list[Request]
    options: Options
    conversion: Conversion
    variance_kind: str | None
    page_room: int | None = None
    """With `--report`: how many bytes of pixels each result may put on the page."""

    @classmethod
    def parse(cls, psfs: list[str], options: Options, conversion: Conversion, kind: str | None) -> Self:
        channel_options(options)
        requests = requested(psfs or None, volume=options.volume, psf_spacing=options.psf_spacing)
        return cls(psfs, requests, options, conversion, kind)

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
        job, store = loaded.job, None
        if names_store(job.output) and not (self._is_shown(job) or job.skipped):
            inputs = {key: fingerprint(path) for key, path in {"source": job.source, **job.reads}.items()}
            store = Store(job.output, (__version__, inputs, job.series, job.extensions))
        made = self.made(loaded, self.solve(loaded, resources, store))
        return replace(made, pixels=store.staging) if store and store.staging else made

    def solve(self, loaded: Loaded, resources: Resources, store: Store | None) -> Result:
        given: dict[str, Any] = {"image": loaded.picture, **loaded.companions, **loaded.frames}
        options, kind = self.options, loaded.picture.dtype
        if options.dtype is None and kind.kind in "ui" and not holds_floats(loaded.job.output):
            options = replace(options, dtype=kind.name)
        return restore(
            given["image"],
            self.psfs or None,
            variance=(self.variance_kind, given["variance"]) if self.variance_kind else given.get("variance"),
            mask=given.get("mask"),
            reference=loaded.companions.get("reference"),
            jobs=resources.jobs,
            scheduler=resources.scheduler,
            out=store,
            catalog="catalog" in loaded.job.writes,
            starless="starless" in loaded.job.writes,
            progress=resources.progress,
            trace=self._is_shown(loaded.job),
            # The picture and the PSFs have their spacing already.
            **replace(options, spacing=None, psf_spacing=None, memory=resources.memory).given(),
        )

    def made(self, loaded: Loaded, result: Result, *, is_frame: bool = False) -> Made:
        """What is written and told of a result, which may be one frame of a film of several files."""
        job, picture, variance = loaded.job, loaded.picture, loaded.companions.get("variance")
        writers: dict[str, Writer] = {}
        notes = list(result.notes)
        path = job.reads.get("variance")
        is_unnamed = variance and not (
            self.variance_kind or variance.metadata.name or variance.metadata.uncertainty
        )
        if path and is_unnamed and kind_by_name(path.stem) not in (None, "var") and INVERSE not in notes:
            notes.append(ambiguity(str(path)))
        psfs = self._psfs_used(result)
        psf = psfs if psfs[1:] else next(iter(psfs), None)
        blurs, ran, asked = [word for each in psfs for word in ("--psf", each)], result.options, self.options
        ran = replace(
            ran, spacing=asked.spacing, psf_spacing=asked.psf_spacing, memory=asked.memory, dtype=asked.dtype
        )
        found = [*blurs, *Options(method=ran.method, noise=ran.noise, weight=ran.weight).words()]
        used = [*blurs, *ran.words(), *self._maps_used(job)]
        fields = report.fields(result, psf=psf, boundary=asked.boundary, options=used)
        lines = report.lines(result, shlex.join(used))
        record = history.record("restore", used)
        if "plot" in job.writes:
            sheet = plot.Sheet.of(Comparison.of(picture, result, self.conversion), result)
            writers["plot"] = partial(sheet.save, record=record)
        if "saved_psf" in job.writes:
            writers["saved_psf"] = partial(
                write_psf, kernel=_to_save(result, picture), voxel=picture.metadata.voxel, history=[record]
            )
            notes += [VARYING] * result.psf_varies
        writers |= layers.writers(picture, result, self.conversion, record)
        entry = None
        if self.page_room is not None:
            from tvrestore_cli.page.entry import Entry, Run

            run = Run(
                self.psfs,
                _command(job, used, is_frame),
                self.conversion,
                self.page_room,
                bool(variance),
                is_frame,
            )
            entry = partial(Entry.of, run, picture, result)
        account = Account(fields, shlex.join(found), lines, notes, result.flags)
        return Made(
            result.image, account, writers, [record, *history.warned(result.flags)], result.region, entry
        )

    def seen(self, picture: Picture) -> Picture:
        picture = super().seen(picture)
        is_deep = (
            isinstance(it, Microscope) or (isinstance(it, Psf) and it.kernel.ndim == 3) for it in self.psfs
        )
        if self.options.volume or len(self.options.spacing or ()) == 3 or any(is_deep):
            picture = replace(picture, axes=depth_named(picture.axes))
        voxel = with_depth(self.options.spacing, picture)
        if voxel is None:
            return picture
        lost = ("The file's step along Z has no unit, and is dropped. Give it as `spacing=Z,Y,X`.",)
        notes = picture.notes + (lost if picture.spacing and len(voxel) == 2 and "Z" in picture.axes else ())
        picture = calibrated(picture, *(None, *voxel)[-3:])
        return replace(picture, notes=notes, metadata=replace(picture.metadata, voxel=voxel))

    def written(self, picture: Picture) -> Picture:
        region = self.options.region
        return replace(picture, pixels=picture.pixels[window_of(picture, region)]) if region else picture

    def footprint(self, header: Header) -> int:
        kernel = max(
            (psf.kernel.shape for psf in self.psfs if isinstance(psf, Psf)), key=math.prod, default=(1, 1)
        )
        lengths = dict(zip(header.axes, header.shape, strict=True))
        plane = (lengths["Y"] + kernel[-2]) * (lengths["X"] + kernel[-1])
        planes = math.prod(header.shape) // (lengths["Y"] * lengths["X"])
        together = planes + kernel[0] if self.options.volume or len(kernel) == 3 else lengths.get("S", 1)
        each = max((it.method or LEARNED).bytes_per_pixel for it in channel_options(self.options))
        return super().footprint(header) + int(plane * together * each)

    def _is_shown(self, job: Job) -> bool:
        return "plot" in job.writes or self.page_room is not None

    def _psfs_used(self, result: Result) -> list[str]:
        """The values of `--psf` that give this result again. A spec is shown with all that was filled in."""
        if result.psf is None:
            return [
                text for text in self.psf_texts if text.strip().lower() == "defocus"
            ]  # it needs no kernel
        specs = list(result.psf_specs)
        if all(isinstance(psf, Psf) for psf in self.psfs) or None in specs:
            return self.psf_texts
        return [str(spec) for spec in (specs if len(set(specs)) > 1 else specs[:1])]

    def _maps_used(self, job: Job) -> list[str]:
        maps, kind = (
            {**job.reads, **job.extensions, "series": job.series},
            f"{self.variance_kind}:" * bool(self.variance_kind),
        )
        given = (name for name in ("mask", "variance", "series") if maps.get(name) is not None)
        return [
            word for name in given for word in (f"--{name}", kind * (name == "variance") + str(maps[name]))
        ]


def _command(job: Job, used: list[str], is_frame: bool) -> str:
    """Repeats the run in the folder of its files."""
    names = [f"./{it.name}" if it.name.startswith("-") else it.name for it in (*job.sources, job.output)]
    output = "restored/" if is_frame or names[-1] in names[:-1] else names[-1]
    return shlex.join(
        ["tvrestore", "restore", *(["."] if is_frame else names[:-1]), "-o", output, *history.bare(used)]
    )


def _to_save(result: Result, picture: Picture) -> Floats:
    """A stack of PSFs for channels gets a fourth axis where it could be taken for one PSF of a volume."""
    if result.psf is None:
        return np.ones((1, 1))
    is_doubtful = result.psf.ndim == 3 and result.psfs[0].ndim == 2 and len(picture.shape) > 3
    return result.psf[:, None] if is_doubtful else result.psf
