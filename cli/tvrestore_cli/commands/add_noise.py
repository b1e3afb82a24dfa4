"""`tvrestore add-noise`."""

from dataclasses import replace
from typing import Annotated

from typer import Option

from tvrestore.options import NOISE_FORMS
from tvrestore_cli import options


def add_noise(
    inputs: options.Inputs,
    output: options.Output,
    noise: Annotated[str, Option("--noise", metavar="MODEL:LEVEL", help=f"One of {NOISE_FORMS}.")],
    seed: Annotated[
        str | None,
        Option(
            "--seed", metavar="N", help="The same seed gives the same file. Default: drawn, and reported."
        ),
    ] = None,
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
    """Add noise to images, to make test cases.

    \b
      tvrestore add-noise clean.png -o noisy.png --noise gaussian:10/255 --seed 1
      tvrestore add-noise clean.png -o noisy.tif --noise cauchy:2% --dtype float32
      tvrestore add-noise frames/ -o noisy/ --noise poisson:100 --seed 1

    Levels are fractions of full scale, typed as 0.02, 2% or 5/255; PEAK is the photons at full scale.
    In an output folder, each file gets its own noise.
    """
    from tvrestore_cli import degrading, operation, pipeline, planning

    conversion = operation.Conversion.parse(dtype, no_rescale, data_range, channel_axis)
    limits = pipeline.Limits.parse(max_pixels, jobs)
    work = degrading.AddNoise.parse(noise, seed, conversion)
    with planning.planned(inputs, planning.main_target(output, format_name, dtype), series=series) as plan:
        work = replace(work, by_name=plan.into_folder)
        return pipeline.carry_out(
            work, plan, limits, skip_existing=skip_existing, as_json=as_json, quiet=quiet
        )
