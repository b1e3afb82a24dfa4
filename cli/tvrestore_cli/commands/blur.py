"""`tvrestore blur`."""

from typing import Annotated

from typer import Option

from tvrestore_cli import options

BOUNDARIES = ("reflect", "periodic", "valid")


def blur(
    inputs: options.Inputs,
    output: options.Output,
    psf: Annotated[str, Option("--psf", metavar="PSF", help=f"The blur: {options.PSF_FORMS}.")],
    boundary: Annotated[
        str,
        Option(
            "--boundary",
            metavar="KIND",
            autocompletion=options.offering(*BOUNDARIES),
            help="What lies past the frame: reflect, periodic, or valid (crop to where it does not matter).",
        ),
    ] = "reflect",
    light: options.Light = "auto",
    volume: options.Volume = False,
    spacing: options.Spacing = None,
    channel_axis: options.ChannelAxis = None,
    dtype: options.Dtype = None,
    no_rescale: options.NoRescale = False,
    data_range: options.DataRange = None,
    format_name: options.Format = None,
    jobs: options.Jobs = "1",
    skip_existing: options.SkipExisting = False,
    series: options.Series = None,
    max_pixels: options.MaxPixels = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> int:
    """Blur images with a PSF, to make test cases.

    \b
      tvrestore blur sharp.png -o blurred.png --psf motion:15,30
      tvrestore blur photos/ -o blurred/ --psf gaussian:2 --format tif --dtype float32
    """
    from tvrestore_cli import degrading, operation, pipeline, planning

    conversion = operation.Conversion.parse(dtype, no_rescale, data_range, channel_axis)
    limits = pipeline.Limits.parse(max_pixels, jobs)
    work = degrading.Blur.parse(
        psf, options.one_of(boundary, "--boundary", BOUNDARIES), light, volume, spacing, conversion
    )
    with planning.planned(
        inputs, planning.main_target(output, format_name, dtype), psfs=[psf], series=series
    ) as plan:
        return pipeline.carry_out(
            work, plan, limits, skip_existing=skip_existing, as_json=as_json, quiet=quiet
        )
