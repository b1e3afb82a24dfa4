"""`tvrestore restore`."""

import re
from pathlib import Path
from typing import Annotated

from typer import Option

from tvrestore.errors import InputError
from tvrestore.quantities import parse_count
from tvrestore_cli import options

BOUNDARIES = ("unknown", "periodic")


def _methods(incomplete: str) -> list[str]:
    from tvrestore.pipeline import METHODS

    return options.offering("auto", *METHODS)(incomplete)


Psf = Annotated[
    list[str] | None,
    Option(
        "--psf",
        metavar="PSF",
        help=f"The blur: {options.PSF_FORMS}. To have it estimated: auto[:SIZE] for any shape; motion, "
        "gaussian or disk; or points[:FILE] from stars or beads. Give one, or one for each channel. "
        "Default: no blur.",
    ),
]
Strength = Annotated[
    str,
    Option("--strength", metavar="X", help="Multiplies the automatic weight: 2 is smoother, 0.5 sharper."),
]
Noise = Annotated[
    str,
    Option(
        "--noise",
        metavar="MODEL[:LEVEL]",
        help=f"One of {options.NOISE_FORMS}. What you leave out is estimated.",
    ),
]
Spectrum = Annotated[
    str | None,
    Option(
        "--spectrum",
        metavar="KIND",
        help=(
            "The noise's: auto, white, or the numbers of a 'Used' line. Default: white if --noise "
            "has a level."
        ),
    ),
]
Variance = Annotated[
    str | None,
    Option(
        "--variance",
        metavar="FILE_OR_HDU",
        help="Each pixel's noise variance. For deviations or weights, put sigma: or ivar: before it.",
    ),
]
Resolution = Annotated[
    str | None,
    Option(
        "--resolution",
        metavar="FWHM",
        help="Show the scene through a round Gaussian PSF this many pixels wide.",
    ),
]
Frames = Annotated[
    str,
    Option(
        "--frames",
        metavar="KIND",
        autocompletion=options.offering("apart", "joint"),
        help="With joint, neighbours in time help each other where nothing moves.",
    ),
]
Strict = Annotated[
    bool, Option("--strict", help="Exit with status 1 if the check of a result leaves a note.")
]
Jobs = Annotated[
    str | None,
    Option(
        "--jobs", "-j", metavar="N", help="How many processes work at once. Default: threads on every core."
    ),
]
Method = Annotated[
    str,
    Option(
        "--method",
        metavar="NAME",
        autocompletion=_methods,
        help="'tvrestore methods' lists them. auto chooses by the image.",
    ),
]
Weight = Annotated[
    str | None,
    Option("--weight", metavar="W", help="How much to smooth: one number, or one a channel. Default: found."),
]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="A setting of the method. May be repeated.")
]
Boundary = Annotated[
    str,
    Option(
        "--boundary",
        metavar="KIND",
        autocompletion=options.offering(*BOUNDARIES),
        help="What lies past the frame: unknown, as in real pictures, or periodic.",
    ),
]
Positive = Annotated[
    bool | None,
    Option(
        "--positive/--signed",
        help="Forbid or allow values below zero. Default: positive for unsigned pixels and Poisson noise.",
    ),
]
Mask = Annotated[
    str | None,
    Option("--mask", metavar="FILE_OR_HDU", help="Non-zero where pixels are missing, to fill them."),
]
MaxIter = Annotated[str | None, Option("--max-iter", metavar="N", help="Stop after N iterations at most.")]
Tol = Annotated[
    str | None, Option("--tol", metavar="T", help="Stop once an iteration changes the image by less than T.")
]
Reference = Annotated[
    Path | None,
    Option(
        "--reference",
        metavar="CLEAN",
        readable=False,
        help="The true image, or a folder of them, for a table of PSNR and SSIM. It never steers the result.",
    ),
]
Plot = Annotated[
    str | None,
    Option("--plot", metavar="FILE", help="Draw input, result, residual and convergence as PNG, PDF or SVG."),
]
SavePsf = Annotated[
    str | None, Option("--save-psf", metavar="FILE", help="Write the PSF, for use on other frames.")
]
Memory = Annotated[
    str | None,
    Option(
        "--memory",
        metavar="SIZE",
        help="A budget such as 2G; larger images are restored in tiles. Default: a share of what is free.",
    ),
]
Scheduler = Annotated[
    str | None,
    Option("--scheduler", metavar="ADDRESS", help="Work on a Dask cluster, such as tcp://127.0.0.1:8786."),
]


def restore(
    inputs: options.Inputs,
    output: options.Output,
    psf: Psf = None,
    strength: Strength = "1",
    noise: Noise = "auto",
    spectrum: Spectrum = None,
    variance: Variance = None,
    light: options.Light = "auto",
    method: Method = "auto",
    weight: Weight = None,
    settings: Settings = None,
    boundary: Boundary = "unknown",
    positive: Positive = None,
    resolution: Resolution = None,
    frames: Frames = "apart",
    mask: Mask = None,
    volume: options.Volume = False,
    spacing: options.Spacing = None,
    psf_spacing: options.PsfSpacing = None,
    max_iter: MaxIter = None,
    tol: Tol = None,
    reference: Reference = None,
    plot: Plot = None,
    save_psf: SavePsf = None,
    channel_axis: options.ChannelAxis = None,
    dtype: options.Dtype = None,
    no_rescale: options.NoRescale = False,
    data_range: options.DataRange = None,
    format_name: options.Format = None,
    jobs: Jobs = None,
    memory: Memory = None,
    scheduler: Scheduler = None,
    skip_existing: options.SkipExisting = False,
    series: options.Series = None,
    max_pixels: options.MaxPixels = None,
    strict: Strict = False,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> int:
    """Take noise and blur out of images.

    \b
      tvrestore restore noisy.png -o clean.png
      tvrestore restore noisy.png -o smoother.png --strength 1.5
      tvrestore restore blurred.png -o sharp.png --psf motion:15,30
      tvrestore restore shaken.jpg -o steady.png --psf auto --save-psf shake.npy
      tvrestore restore frames/ -o restored/ --psf bead.tif --jobs 4
      tvrestore restore cells.nd2 -o cells.ome.tif --psf widefield
      tvrestore restore field.fits -o sharp.fits --psf points

    The noise and the weight are found from the image, and reported as options that you can paste back.
    Intensities are fractions of full scale, typed as 0.02, 2% or 5/255.
    """
    from tvrestore.pipeline.maps import split_kind
    from tvrestore_cli import operation, pipeline, planning, restoring

    conversion = operation.Conversion.parse(dtype, no_rescale, data_range, channel_axis)
    limits = pipeline.Limits.parse(max_pixels, jobs, memory, scheduler)
    choices = restoring.Choices(
        noise=noise,
        spectrum=spectrum,
        light=light,
        method=method,
        weight=weight,
        strength=strength,
        settings=_pairs(settings or []),
        boundary=boundary,
        positive=positive,
        resolution=resolution,
        frames=frames,
        max_iter=None if max_iter is None else parse_count(max_iter, "--max-iter"),
        tol=tol,
    )
    kind, variance = (None, None) if variance is None else split_kind(variance)
    work = restoring.Restore.parse(
        psf or [], choices, restoring.Space(volume, spacing, psf_spacing), conversion, memory, kind
    )
    target = planning.main_target(output, format_name, dtype)
    reads, extensions = {"reference": reference} if reference else {}, {}
    for key, name in {"mask": mask, "variance": variance}.items():
        if name is not None and re.fullmatch(r"[\w -]+(,\d+)?", name) and not Path(name).exists():
            extensions[key] = name
        elif name is not None:
            reads[key] = Path(name)
    writes = work.side_targets(plot, save_psf)
    with planning.planned(
        inputs, target, psfs=psf or [], reads=reads, extensions=extensions, writes=writes, series=series
    ) as plan:
        return pipeline.carry_out(
            work, plan, limits, skip_existing=skip_existing, strict=strict, as_json=as_json, quiet=quiet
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
