"""`tvrestore restore`."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from tvrestore.errors import InputError
from tvrestore.options import CAPTURE, FILES, FIRST, RUNNING, Options
from tvrestore_cli import options

Psf = Annotated[
    list[str] | None,
    Option(
        "--psf",
        metavar="PSF",
        help=f"The blur: {options.PSF_FORMS}. To have it estimated: auto[:SIZE] for any shape; motion, "
        "gaussian or disk; defocus for missed focus; or points[:FILE] from stars or beads. Give one, or one "
        "for each channel. Default: no blur.",
        rich_help_panel=FIRST,
    ),
]
Variance = Annotated[
    str | None,
    Option(
        "--variance",
        metavar="FILE_OR_HDU",
        help="Each pixel's noise variance. For deviations or weights, put sigma: or ivar: before it.",
        rich_help_panel=CAPTURE,
    ),
]
Strict = Annotated[
    bool,
    Option(
        "--strict", help="Exit with status 1 if the check of a result leaves a note.", rich_help_panel=RUNNING
    ),
]
Jobs = Annotated[
    str | None,
    Option(
        "--jobs",
        "-j",
        metavar="N",
        help="How many processes work at once. Default: threads on every core.",
        rich_help_panel=RUNNING,
    ),
]
Mask = Annotated[
    str | None,
    Option(
        "--mask",
        metavar="FILE_OR_HDU",
        help="Non-zero where pixels are missing, to fill them.",
        rich_help_panel=CAPTURE,
    ),
]
Reference = Annotated[
    Path | None,
    Option(
        "--reference",
        metavar="CLEAN",
        readable=False,
        help="The true image, or a folder of them, for a table of PSNR and SSIM. It never steers the result.",
        rich_help_panel=FILES,
    ),
]
Plot = Annotated[
    str | None,
    Option(
        "--plot",
        metavar="FILE",
        help="Draw input, result, a zoomed crop, residual and convergence as PNG, PDF or SVG.",
        rich_help_panel=FILES,
    ),
]
Report = Annotated[
    Path | None,
    Option(
        "--report",
        metavar="FILE.html",
        readable=False,
        help="One page to look at the result, with its warnings and how it was made.",
        rich_help_panel=FIRST,
    ),
]
SavePsf = Annotated[
    str | None,
    Option(
        "--save-psf", metavar="FILE", help="Write the PSF, for use on other frames.", rich_help_panel=FILES
    ),
]
Catalog = Annotated[
    str | None,
    Option(
        "--catalog",
        metavar="FILE",
        help="List the stars or beads, as CSV, ECSV or FITS.",
        rich_help_panel=FILES,
    ),
]
Starless = Annotated[
    str | None,
    Option("--starless", metavar="FILE", help="Also write the result without them.", rich_help_panel=FILES),
]
Scheduler = Annotated[
    str | None,
    Option(
        "--scheduler",
        metavar="ADDRESS",
        help="Work on a Dask cluster, such as tcp://127.0.0.1:8786.",
        rich_help_panel=RUNNING,
    ),
]


@options.with_all_options
def restore(
    inputs: options.Inputs,
    output: options.Output,
    psf: Psf = None,
    variance: Variance = None,
    mask: Mask = None,
    reference: Reference = None,
    report: Report = None,
    plot: Plot = None,
    save_psf: SavePsf = None,
    catalog: Catalog = None,
    starless: Starless = None,
    format_name: options.Format = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    skip_existing: options.SkipExisting = False,
    series: options.Series = None,
    max_pixels: options.MaxPixels = None,
    strict: Strict = False,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
    **typed: Any,
) -> int:
    """Take noise and blur out of images.

    \b
      tvrestore restore noisy.png -o clean.png
      tvrestore restore noisy.png -o part.png --region 0:200,100:400 --strength 1.5
      tvrestore restore blurred.png -o sharp.png --psf motion:15,30 --report sharp.html
      tvrestore restore shaken.jpg -o steady.png --psf auto --save-psf shake.npy
      tvrestore restore frames/ -o restored/ --psf bead.tif --jobs 4
      tvrestore restore burst/ -o merged.png --frames merge
      tvrestore restore cells.nd2 -o cells.ome.tif --psf widefield
      tvrestore restore field.fits -o sharp.fits --psf points

    The noise and the weight are found from the image, and reported as options that you can paste back.
    Intensities are fractions of full scale, typed as 0.02, 2% or 5/255.
    """
    from tvrestore.pipeline.maps import split_kind
    from tvrestore_cli import layers, operation, pipeline, planning, restoring

    asked = Options.parse(
        typed | {"settings": _pairs(typed["settings"] or []), "rescale": not typed["rescale"]}
    )
    conversion = operation.Conversion.parse(
        asked.dtype, not asked.rescale, typed["data_range"], asked.channel_axis
    )
    limits = pipeline.Limits.parse(max_pixels, jobs, typed["memory"], scheduler)
    kind, variance = (None, None) if variance is None else split_kind(variance)
    work = restoring.Restore.parse(psf or [], asked, conversion, kind)
    target = planning.main_target(output, format_name, asked.dtype)
    reads, extensions = {"reference": reference} if reference else {}, {}
    for key, name in {"mask": mask, "variance": variance}.items():
        if name is not None and re.fullmatch(r"[\w -]+(,\d+)?", name) and not Path(name).exists():
            extensions[key] = name
        elif name is not None:
            reads[key] = Path(name)
    writes = work.side_targets(plot, save_psf)
    writes |= layers.targets(catalog, starless, asked, has_psf=bool(psf))
    with planning.planned(
        inputs,
        target,
        psfs=psf or [],
        reads=reads,
        extensions=extensions,
        writes=writes,
        series=series,
        merges=asked.frames == "merge",
        joins=asked.frames == "joint",
    ) as plan:
        if plan.is_film and catalog:
            raise InputError("--catalog takes each file by itself. Leave out --frames joint.")
        page = None
        if report:
            from tvrestore_cli.page import document

            page = document.Page.of(report, plan, psf or [], is_resumed=skip_existing)
            work = replace(work, page_room=document.ROOM // len(plan.jobs))
        return pipeline.carry_out(
            work,
            plan,
            limits,
            skip_existing=skip_existing,
            strict=strict,
            as_json=as_json,
            quiet=quiet,
            page=page,
        )


def _pairs(settings: list[str]) -> dict[str, str]:
    """As with other options, the last of several wins."""
    pairs = {}
    for setting in settings:
        name, equals, value = setting.partition("=")
        if not (name.strip() and equals):
            raise InputError(f"--set {setting}: write it as NAME=VALUE. 'tvrestore methods' lists the names.")
        pairs[name.strip()] = value
    return pairs
