"""The options that commands share, declared once.

Numbers are taken as text, so that each may be typed 0.02, 2% or 5/255, and the library's parsers judge it.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tvrestore.errors import InputError
from tvrestore.quantities import parse_count, parse_positive

DTYPES = ("uint8", "uint16", "float32", "float64")
PSF_FORMS = (
    "gaussian:SIGMA[,SIZE], disk:RADIUS, box:SIZE, motion:LENGTH,DEGREES, moffat:FWHM[,BETA] or airy:RADIUS, "
    "in pixels; widefield, confocal or lightsheet[:KEY=VALUE,...], from the optics; or a file that holds one"
)
NOISE_FORMS = (
    "gaussian:SIGMA, poisson:PEAK, poisson-gaussian:PEAK,SIGMA, impulse:FRACTION, random-impulse:FRACTION, "
    "laplace:SCALE, cauchy:SCALE, speckle:LOOKS or camera:LOW,HIGH,S1,S2,S3,S4"
)


def offering(*words: str) -> Callable[[str], list[str]]:
    """Shell completion from a fixed list."""

    def complete(incomplete: str) -> list[str]:
        return [word for word in words if word.startswith(incomplete)]

    return complete


Inputs = Annotated[list[Path], Argument(metavar="IN...", readable=False, hidden=True)]
Output = Annotated[
    str,
    Option(
        "--output",
        "-o",
        metavar="OUT",
        help="A file, whose extension sets the format, or a folder (ending in /). IN may be many files and "
        "folders; those need a folder here.",
    ),
]
Format = Annotated[
    str | None,
    Option("--format", metavar="EXT", help="The format of files in an output folder. Default: each input's."),
]
Dtype = Annotated[
    str | None,
    Option(
        "--dtype",
        metavar="TYPE",
        autocompletion=offering(*DTYPES),
        help=f"The output's pixel type: {', '.join(DTYPES)}. Default: the input's.",
    ),
]
NoRescale = Annotated[
    bool, Option("--no-rescale", help="With --dtype, keep the numbers instead of mapping full scale.")
]
DataRange = Annotated[
    str | None,
    Option(
        "--data-range",
        metavar="R",
        help="Full scale, such as 4095 for 12 bits. Default: an integer type's maximum, and 1 for floats.",
    ),
]
ChannelAxis = Annotated[
    int | None,
    Option(
        "--channel-axis",
        metavar="N",
        help="The axis of channels or bands, if the file does not say. -1 is the last.",
    ),
]
Volume = Annotated[bool, Option("--volume", help="Treat a Z stack as one volume. A 3-D PSF implies this.")]
Light = Annotated[
    str,
    Option(
        "--light",
        metavar="KIND",
        autocompletion=offering("auto", "linear", "stored"),
        help="Where the blur acts: in linear light, or on the stored numbers. auto follows the file's curve.",
    ),
]
Spacing = Annotated[
    str | None,
    Option("--spacing", metavar="[Z,]Y,X", help="The image's voxel in micrometres. Default: from its file."),
]
PsfSpacing = Annotated[
    str | None,
    Option(
        "--psf-spacing",
        metavar="[Z,]Y,X",
        help="The steps of a PSF's file, which is resampled to --spacing.",
    ),
]
Jobs = Annotated[str, Option("--jobs", "-j", metavar="N", help="How many processes work at once.")]
SkipExisting = Annotated[
    bool, Option("--skip-existing", help="Pass over inputs whose output exists, to resume a batch.")
]
MaxPixels = Annotated[
    str | None,
    Option("--max-pixels", metavar="N", help="Refuse larger images before decoding them. Default: 2^30."),
]
Series = Annotated[
    str | None,
    Option(
        "--series",
        "--hdu",
        metavar="N",
        help="Which image of a file that holds several: its number from 0, or its name. Default: the first.",
    ),
]
Json = Annotated[bool, Option("--json", help="Print one JSON object a line on stdout.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Keep stderr for errors and notes.")]


def pixel_limit(text: str | None) -> int:
    return 2**30 if text is None else parse_count(text, "--max-pixels")


def full_scale(text: str | None) -> float | None:
    return None if text is None else parse_positive(text, "--data-range")


def one_of(text: str, option: str, choices: tuple[str, ...]) -> str:
    if text not in choices:
        raise InputError(f"{option} {text} is not one of {', '.join(choices)}.")
    return text
