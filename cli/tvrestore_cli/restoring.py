"""The work of `restore` on one picture."""

import math
import shlex
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from tvrestore import InputError, Picture, Result, __version__, restore
from tvrestore.arrays import Floats
from tvrestore.assess.wishes import wishes
from tvrestore.files import Header, calibrated, check_psf_output, write_psf
from tvrestore.files.stores import fingerprint
from tvrestore.files.table import names_store
from tvrestore.image.region import window_of
from tvrestore.measure.weight_map import INVERSE
from tvrestore.methods.table import LEARNED
from tvrestore.model.psf import Psf, Request
from tvrestore.options import Options
from tvrestore.pipeline.maps import doubt, kind_by_name
from tvrestore.pipeline.psfs import requested, with_depth
from tvrestore.pipeline.store import Store
from tvrestore_cli import history, layers, plot, report
from tvrestore_cli.comparison import Comparison
from tvrestore_cli.operation import Account, Conversion, Job, Loaded, Made, Operation, Resources, Writer
from tvrestore_cli.page.entry import Entry, Run
from tvrestore_cli.planning import Target

VARYING = "The PSF varies across the frame. Only that of the middle was saved."
STALE_MAPS = "Any variance, error or weight map describes the input, and no longer these pixels."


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
        wishes(options)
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
        job, picture = loaded.job, loaded.picture
        store, is_shown = None, "plot" in job.writes or self.page_room is not None
        if names_store(job.output) and not is_shown:
            inputs = {key: fingerprint(path) for key, path in {"source": job.source, **job.reads}.items()}
            store = Store(job.output, (__version__, inputs, job.series, job.extensions))
        variance = loaded.companions.get("variance")
        given: dict[str, Any] = {"image": picture, **loaded.companions, **loaded.frames}
        result = restore(
            given["image"],
            self.psfs or None,
            variance=(self.variance_kind, given["variance"]) if self.variance_kind else given.get("variance"),
            mask=given.get("mask"),
            reference=loaded.companions.get("reference"),
            jobs=resources.jobs,
            scheduler=resources.scheduler,
            out=store,
            catalog="catalog" in job.writes,
            starless="starless" in job.writes,
            progress=resources.progress,
            trace=is_shown,
            # The picture and the PSFs have their spacing already.
            **replace(self.options, spacing=None, psf_spacing=None, memory=resources.memory).given(),
        )
        writers: dict[str, Writer] = {}
        notes = list(result.notes)
        path = job.reads.get("variance")
        is_unnamed = variance and not (
            self.variance_kind or variance.metadata.name or variance.metadata.uncertainty
        )
        if path and is_unnamed and kind_by_name(path.stem) not in (None, "var") and INVERSE not in notes:
            notes.append(doubt(str(path)))
        psfs = self._psfs_used(result)
        psf = psfs if psfs[1:] else next(iter(psfs), None)
        blurs, ran, asked = [word for each in psfs for word in ("--psf", each)], result.options, self.options
        ran = replace(ran, spacing=asked.spacing, psf_spacing=asked.psf_spacing, memory=asked.memory)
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
        return Made(
            (store and store.staging) or result.image,
            Account(fields, shlex.join(found), lines, notes, self._entry(loaded, result, used, record)),
            writers,
            [record, *[STALE_MAPS] * bool(picture.metadata.fits_header)],
            result.region,
        )

    def seen(self, picture: Picture) -> Picture:
        picture = super().seen(picture)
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
        each = max((wish.method or LEARNED).bytes_per_pixel for wish in wishes(self.options))
        return super().footprint(header) + int(plane * together * each)

    def _entry(self, loaded: Loaded, result: Result, used: list[str], record: str) -> Entry | None:
        if self.page_room is None:
            return None
        job, pair = loaded.job, Comparison.of(loaded.picture, result, self.conversion)
        paths = [f"./{it}" if str(it).startswith("-") else str(it) for it in (*job.sources, job.output)]
        command = shlex.join(["tvrestore", "restore", *paths[:-1], "-o", paths[-1], *used])
        return Entry.of(pair, result, Run(self.psfs, command, record), self.page_room, loaded.picture.spacing)

    def _psfs_used(self, result: Result) -> list[str]:
        """The values of `--psf` that give this result again. A spec is shown with all that was filled in."""
        if result.psf is None:
            return []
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


def _to_save(result: Result, picture: Picture) -> Floats:
    """A stack of PSFs for channels gets a fourth axis where it could be taken for one PSF of a volume."""
    if result.psf is None:
        return np.ones((1, 1))
    is_doubtful = result.psf.ndim == 3 and result.psfs[0].ndim == 2 and len(picture.shape) > 3
    return result.psf[:, None] if is_doubtful else result.psf
