"""Pixels with what their file said about them."""

# ruff: noqa: RUF009  (`_called` returns a `field`)

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from tvrestore.image.transfer import Transfer

Spacing = tuple[float, float, float]
Chunk = tuple[bytes, bytes]
Tag = tuple[int, int, int, Any]


class Resolution(NamedTuple):
    """Pixels per unit of length. With no unit, only the ratio means something."""

    x: float
    y: float
    unit: Literal["inch", "cm"] | None

    def per_inch(self) -> tuple[float, float]:
        factor = 2.54 if self.unit == "cm" else 1
        return self.x * factor, self.y * factor


@dataclass(frozen=True)
class Optics:
    """What a microscope's file says of one channel. The names are the keys of a PSF's spec."""

    name: str | None = None
    na: float | None = None
    nm: float | None = None
    """The emission wavelength."""
    excitation: float | None = None
    immersion: float | None = None
    sample: float | None = None
    """Refractive indices."""
    pinhole: float | None = None
    """In Airy units."""
    widest_pinhole: float | None = field(default=None, compare=False)
    """The most that it can be, where a file has its physical size but not all the magnification."""


def _called(name: str) -> Any:
    return field(default=None, metadata={"name": name})


@dataclass(frozen=True, repr=False)
class Metadata:
    """All that a file holds beside pixels. A format lists the fields it keeps; the rest is reported."""

    icc: bytes | None = _called("ICC profile")
    exif: bytes | None = _called("EXIF")
    xmp: bytes | None = _called("XMP")
    iptc: bytes | None = _called("IPTC")
    photoshop: bytes | None = _called("IPTC and Photoshop data")
    resolution: Resolution | None = _called("resolution")
    comment: str | None = _called("description")
    premultiplied: bool | None = _called("mark that alpha is premultiplied")
    durations: tuple[float, ...] | None = _called("frame timing")
    white: int | None = _called("white level")
    png_colour: tuple[Chunk, ...] | None = _called("gamma and colour space")
    png_text: tuple[Chunk, ...] | None = _called("PNG text")
    tiff_tags: tuple[Tag, ...] | None = _called("TIFF tags")
    dng_tags: tuple[Tag, ...] | None = _called("levels and colours for a raw editor")
    dng_masks: tuple[tuple[NDArray[Any], tuple[Tag, ...]], ...] | None = _called("masks and depth map")
    gain_map: bytes | None = _called("HDR gain map")
    """A JPEG of its own, which lies as the picture does."""
    video: bytes | None = _called("the motion photo's video")
    tiff_json: dict[str, Any] | None = _called("JSON description")
    imagej: dict[str, Any] | None = _called("ImageJ metadata")
    ome: str | None = _called("OME metadata")
    fits_header: str | None = _called("FITS header")
    fits_others: tuple[NDArray[np.uint8], NDArray[np.uint8]] | None = _called("other FITS extensions")
    ngff: dict[str, Any] | None = _called("OME-Zarr metadata")
    mrc_header: bytes | None = _called("MRC header")
    optics: tuple[Optics, ...] = field(default=(), metadata={"name": "channel names and optics"})
    """One for each channel."""
    interval: float | None = _called("time between frames")
    """In seconds."""
    voxel: tuple[float, ...] | None = None
    """The size of a pixel as (y, x), or of a voxel as (z, y, x), in micrometres."""
    arcseconds: tuple[float, float] | None = None
    """The size of a pixel on the sky, as (y, x)."""
    oversampling: float | None = None
    """For a PSF: its samples for each pixel of the detector."""
    checksum: int | None = None
    """Of the pixels as they were read, where other parts of the file describe them."""
    name: str | None = None
    """What the file calls this one of its images, such as a FITS extension's name."""
    version: int = 1
    """Tells FITS extensions of one name apart: the errors of "SCI,2" are the series "ERR,2"."""
    uncertainty: str | None = None
    """For a map of errors: its kind, as astropy's UTYPE names it."""
    saturation: float | None = None
    """The value from which on a pixel is saturated."""
    side_view: bool = False
    """Whether the rows are depths, as in a scan along X and Z."""
    compressed: bool = False
    """Whether the source was a compressed TIFF."""
    rescaled_by: float | None = None
    """What the numbers have been multiplied by since they were read, if that is known."""
    history: tuple[str, ...] = ()
    """How the picture was made, a line for each step. FITS and MRC keep their earlier lines in the header."""
    no_data: float | None = None
    """The value in `pixels` that marks a pixel as unmeasured. It may be NaN."""
    mosaic: str | None = None
    """The colours of a Bayer mosaic's first 2 x 2 pixels, such as "RGGB"."""
    quantisation: tuple[tuple[int, ...], ...] = ()
    """A JPEG's steps for brightness and then colour: 64 each, row by row, in levels of 255."""
    plays: int = 0
    """How often an animation runs; 0 is for ever."""
    anchored_to: tuple[int, ...] | None = None
    """The shape of the array on which map or sky coordinates were defined."""
    frame: tuple[int, int] | None = None
    """The rows and columns of the picture that any thumbnails show."""
    others: str | None = None
    """If the file holds further images and none was chosen: how to get at them."""
    unkept: tuple[str, ...] = ()
    """Names of things in the file that no output can be given."""


@dataclass(frozen=True, eq=False)
class Picture:
    """An image as its file holds it. Make an output with `dataclasses.replace(picture, pixels=new)`.

    Attributes:
        pixels: In the file's own type and scale, in native byte order, upright.
        axes: A letter for each axis: Y and X; S for colour samples, always last; C for scientific channels;
            Z or T where the file says that planes lie in depth or in time; Q or others for any other planes.
            Guessed from the shape if left out.
        alpha: Whether the last sample of S is opacity.
        spacing: The size of a voxel along (z, y, x), all in one unit, if the file gives it.
        metadata: Opaque; `write` stores what the output format can hold.
        notes: What the user should be told about how the file was read.
        transfer: The curve from light to the stored numbers, if the file states one.
        full_scale: The value of white, if it is not the type's maximum (1 for floats).
        missing: Non-zero at pixels that were not measured, in the shape of `pixels`.
    """

    pixels: NDArray[Any] = field(repr=False)
    axes: str = ""
    alpha: bool = False
    spacing: Spacing | None = None
    metadata: Metadata = field(default_factory=Metadata, repr=False)
    notes: tuple[str, ...] = ()
    transfer: Transfer | None = None
    full_scale: float | None = None
    missing: NDArray[Any] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not self.axes:
            axes = guess_axes(self.shape)
            rgba = axes.endswith("S") and self.shape[-1] == 4 and self.dtype.kind == "u"
            object.__setattr__(self, "axes", depth_named(axes) if self.spacing else axes)
            object.__setattr__(self, "alpha", self.alpha or rgba)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.pixels.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.pixels.dtype

    @property
    def samples(self) -> int:
        """The length of S, alpha included; 1 if there is no such axis."""
        return self.shape[-1] if self.axes.endswith("S") else 1

    @property
    def frame(self) -> tuple[int, int]:
        """The number of rows and of columns."""
        return self.shape[self.axes.index("Y")], self.shape[self.axes.index("X")]

    @property
    def colour(self) -> bool:
        """Whether the samples are RGB or RGBA."""
        return self.samples - self.alpha == 3

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.pixels, dtype=dtype, copy=copy)


@dataclass(frozen=True)
class Header:
    """What `read` would give, known without decoding."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    axes: str

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    @property
    def pixel_count(self) -> int:
        """Over all planes and channels; the colour samples of a pixel count once."""
        return math.prod(self.shape[:-1] if self.axes.endswith("S") else self.shape)


def guess_axes(shape: tuple[int, ...]) -> str:
    """Axes for a bare array: a last axis of 3 or 4 is colour, and the axes before Y and X are planes."""
    plane = "YXS" if len(shape) > 2 and shape[-1] in (3, 4) else "YX"
    return stack_axes(len(shape) - len(plane)) + plane


def stack_axes(count: int) -> str:
    """Letters for plane axes that the file does not name. Such planes may be unrelated."""
    return "Q" * count


def depth_named(axes: str) -> str:
    """If there is no Z, the innermost of the unnamed axes becomes it."""
    return axes if "Z" in axes else "Z".join(axes.rsplit("Q", 1))


def planes_first(picture: Picture) -> Picture:
    """A view with Y and X as the last two axes."""
    order = sorted(range(len(picture.axes)), key=lambda index: "YX".find(picture.axes[index]))
    return transposed(picture, order)


def transposed(picture: Picture, order: Sequence[int]) -> Picture:
    """A view with the axes in this order."""
    return replace(
        picture,
        pixels=picture.pixels.transpose(order),
        axes="".join(picture.axes[at] for at in order),
        missing=None if picture.missing is None else picture.missing.transpose(order),
    )


def raster_header(frames: int, height: int, width: int, samples: int, dtype: DTypeLike) -> Header:
    """The header of an everyday picture or animation, which has no axes of length 1 beside Y and X."""
    lengths = {"T": frames, "Y": height, "X": width, "S": samples}
    axes = "".join(axis for axis, length in lengths.items() if length > 1 or axis in "YX")
    return Header(tuple(lengths[axis] for axis in axes), np.dtype(dtype), axes)
