"""`tvrestore psf`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tvrestore.quantities import parse_count
from tvrestore_cli import options


def psf(
    spec: Annotated[str, Argument(metavar="SPEC", hidden=True)],
    output: Annotated[
        Path, Option("--output", "-o", metavar="OUT", help="The PSF's file. A TIFF keeps its voxel size.")
    ],
    spacing: options.Spacing = None,
    like: Annotated[
        Path | None,
        Option(
            "--like", metavar="IMAGE", readable=False, help="Take the voxel and the optics from this image."
        ),
    ] = None,
    channel: Annotated[str, Option("--channel", metavar="N", help="Which channel of --like, from 0.")] = "0",
    series: options.Series = None,
    psf_spacing: options.PsfSpacing = None,
    volume: Annotated[bool, Option("--volume", help="Give gaussian and box three axes.")] = False,
    plot: Annotated[
        Path | None, Option("--plot", metavar="FILE", help="Draw the central sections as PNG, PDF or SVG.")
    ] = None,
    jobs: Annotated[
        str | None, Option("--jobs", "-j", metavar="N", help="How many cores to use. Default: all.")
    ] = None,
    max_pixels: options.MaxPixels = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Write a PSF, and say how wide it is.

    \b
      tvrestore psf widefield --like cells.nd2 -o psf.tif --plot psf.png
      tvrestore psf confocal:na=1.4,nm=520,immersion=1.515 --spacing 0.15,0.05,0.05 -o psf.tif
      tvrestore psf points:beads.tif -o psf.tif
      tvrestore psf points --like field.fits -o psf.fits

    SPEC is anything that 'restore --psf' takes. The keys of widefield, confocal and lightsheet are na, nm
    (emission), immersion and sample (refractive indices), depth (micrometres), excitation (nm), pinhole
    (Airy units) and sheet (thickness, micrometres).
    """
    from tvrestore_cli import psf_writing

    asked = psf_writing.Asked(
        spec,
        spacing,
        like,
        channel,
        series,
        psf_spacing,
        volume,
        None if jobs is None else parse_count(jobs, "--jobs"),
        options.pixel_limit(max_pixels),
    )
    psf_writing.write(asked, output, plot, as_json=as_json, quiet=quiet)
