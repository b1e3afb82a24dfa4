"""What `restore` reports, along the way and at the end."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from tvrestore.arrays import Floats, Pixels, Window
from tvrestore.files import provenance
from tvrestore.options import Options
from tvrestore.physics.noise import MODELS, Noise
from tvrestore.quantities import format_numbers
from tvrestore.solvers.driver import Progress, Stop

Reported = float | int | bool | str | tuple[float | int | bool | str, ...]


@dataclass(frozen=True)
class NoiseReport:
    """The noise that was assumed. As text, it is a value for `noise`."""

    model: str
    """If a stack's channels differ, one for each, with semicolons between them."""
    level: float | tuple[float, ...]
    """Several numbers for `poisson-gaussian`, and for a stack one level after another, channel by channel."""
    estimated: bool

    @classmethod
    def of(cls, noises: Sequence[Noise], estimated: bool) -> Self:
        names, levels = [noise.name for noise in noises], tuple(it for noise in noises for it in noise.level)
        return cls(
            ";".join(names if len(set(names)) > 1 else names[:1]),
            levels if levels[1:] else levels[0],
            estimated,
        )

    def __str__(self) -> str:
        levels, names = (
            iter(self.level if isinstance(self.level, tuple) else [self.level]),
            self.model.split(";"),
        )
        counts = [len(MODELS[name].level_names) if names[1:] else None for name in names]
        return ";".join(
            f"{name}:{format_numbers(itertools.islice(levels, n))}"
            for name, n in zip(names, counts, strict=True)
        )


@dataclass(frozen=True)
class FrameReport:
    """One of the frames that were merged, beside the first. For one that was left out, all is None or 0."""

    shift: tuple[float, ...] | None
    """Of the scene at the frame's middle, in pixels along (z,) y and x."""
    degrees: float | None
    gain: float | None
    weight: float
    """Its share of the merged picture."""


@dataclass(frozen=True)
class Result:
    """A restored image and how it was made. Passing the values back to `restore` gives the same pixels."""

    image: Pixels = field(repr=False)
    method: str
    """If a stack's channels differ, one for each, with commas between them."""
    noise: NoiseReport
    weight: float | tuple[float, ...] | None
    """One for each channel of a stack. None for a method without one."""
    settings: Mapping[str, Reported]
    psf: Floats | None = field(repr=False)
    """The kernel that was used, given or estimated. None for no blur."""
    psf_spec: str | None
    """The same as a spec, where it has one."""
    positive: bool
    iterations: int
    """The most that any part took."""
    stop: Stop
    seconds: float
    parts: int
    """How many planes, channels and tiles were restored one by one."""
    history: tuple[Progress, ...] = field(repr=False)
    psnr: float | None = None
    ssim: float | None = None
    """Of `image` against the reference, if one was given."""
    notes: tuple[str, ...] = ()
    """What the user should be told."""
    maps: Mapping[str, Floats] = field(default_factory=dict, repr=False)
    """With `trace`: 2-D pictures of the solver's last state on the first part, by title."""
    warnings: tuple[str, ...] = ()
    """Those of the notes which the check of the result left."""
    spectrum: tuple[float, ...] | None = None
    """The noise's, as a value for `spectrum`. None for white noise."""
    light: str = "stored"
    """It is "linear" if the blur was removed in linear light."""
    psf_specs: tuple[str | None, ...] = ()
    """`psf_spec` for each channel. Where their kernels differ, `psf` is a stack of them."""
    resolution: float | None = None
    """The FWHM of the Gaussian through which the scene is shown, if it is."""
    psfs: tuple[Floats, ...] = field(default=(), repr=False)
    """`psf` for each channel."""
    psf_varies: bool = False
    """Whether the PSF changes across the frame. `psf` is then that of the middle."""
    flags: tuple[str, ...] = ()
    """A short, stable name for each of `warnings`."""
    options: Options = field(default_factory=Options, repr=False)
    """What acted and was no default. With the same PSF and maps, `**options.given()` repeats the run."""
    frames: tuple[FrameReport, ...] = ()
    """With `frames="merge"`, one for each."""
    region: Window | None = None
    """With `region`: the index of the input at which `image` lies."""
    residual: Floats | None = field(default=None, repr=False)
    """With `trace`: the input minus the blurred result, over full scale. NaN marks a pixel left out."""
    backend: str | None = None
    """What ran the network, if the method has one: "onnxruntime", or on a GPU such as "onnxruntime-cuda"."""
    catalog: Pixels | None = field(default=None, repr=False)
    """If asked for: a structured array with a row for each point, and the columns of `--catalog`."""
    starless: Pixels | None = field(default=None, repr=False)
    """If asked for: `image` without its points."""

    @property
    def record(self) -> str:
        """How it was made, as `write` stores it. A PSF that has no spec is told by its size."""
        specs = self.psf_specs[:1] if len(set(self.psf_specs)) == 1 else self.psf_specs
        size = "x".join(map(str, self.psfs[0].shape)) + "-array" if self.psfs else ""
        psfs = [word for spec in specs for word in ("--psf", spec or size)]
        return provenance.line("restore", [*psfs, *self.options.words()])
