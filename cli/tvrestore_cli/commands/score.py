"""`tvrestore score`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tvrestore.errors import InputError
from tvrestore.quantities import parse_count, parse_number
from tvrestore_cli import options


def score(
    reference: Annotated[Path, Argument(metavar="REFERENCE", readable=False, hidden=True)],
    images: Annotated[list[Path], Argument(metavar="IMAGE...", readable=False, hidden=True)],
    min_psnr: Annotated[
        str | None, Option("--min-psnr", metavar="DB", help="Exit with status 1 if any PSNR is lower.")
    ] = None,
    min_ssim: Annotated[
        str | None, Option("--min-ssim", metavar="S", help="Exit with status 1 if any SSIM is lower.")
    ] = None,
    data_range: options.DataRange = None,
    jobs: options.Jobs = "1",
    series: options.Series = None,
    max_pixels: options.MaxPixels = None,
    as_csv: Annotated[bool, Option("--csv", help="Print CSV, with a heading, on stdout.")] = False,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> int:
    """Measure PSNR and SSIM against a reference.

    \b
      tvrestore score original.png noisy.png restored.png
      tvrestore score original.png restored.png --min-psnr 30 --min-ssim 0.85
      tvrestore score originals/ restored/ --csv

    REFERENCE is the true image, or a folder of them, which are paired with the images by name.
    """
    from tvrestore_cli import scoring

    if as_csv and as_json:
        raise InputError("--csv and --json both go to stdout. Choose one.")
    gates = scoring.Gates(
        None if min_psnr is None else parse_number(min_psnr, "--min-psnr"),
        None if min_ssim is None else parse_number(min_ssim, "--min-ssim"),
    )
    scorer = scoring.Scorer(options.full_scale(data_range), options.pixel_limit(max_pixels), series)
    count = parse_count(jobs, "--jobs")
    pairs = scoring.pair_up(reference, images)
    outcomes = scoring.score_all(scorer, pairs, count, quiet=quiet)
    show = scoring.show_json if as_json else scoring.show_csv if as_csv else scoring.show_table
    show(pairs, outcomes)
    return scoring.conclude(pairs, outcomes, gates, quiet=quiet)
