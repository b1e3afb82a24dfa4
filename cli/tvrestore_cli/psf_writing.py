"""The work of `psf`."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tvrestore import InputError, read
from tvrestore.arrays import Floats
from tvrestore.execution.memory import default_budget
from tvrestore.files import check_psf_output, together, write_psf
from tvrestore.physics.psf import by, widths
from tvrestore.physics.psf.specs import files_of
from tvrestore.pipeline.make_psf import described_psf
from tvrestore.quantities import as_text, listed
from tvrestore_cli import history, plot, startup, terminal
from tvrestore_cli.flags import with_flags

LEAST_SAMPLES = 2.0  # across the half maximum, by Nyquist's rule
FAINTEST_SHOWN = 1e-4  # of the peak


@dataclass(frozen=True)
class Asked:
    spec: str
    spacing: str | None
    like: Path | None
    channel: str
    series: str | None
    psf_spacing: str | None
    volume: bool
    jobs: int | None
    max_pixels: int


def write(asked: Asked, output: Path, figure: Path | None, *, as_json: bool, quiet: bool) -> None:
    startup.end()
    inputs = [*files_of(asked.spec), *([asked.like] if asked.like else [])]
    check_psf_output(output, inputs=inputs)
    if figure:
        plot.check(figure)
        if figure.resolve() in [path.resolve() for path in (output, *inputs)]:
            raise InputError(f"{figure}: the plot needs a file of its own.")
    like = None
    if asked.like:
        like = read(asked.like, series=asked.series, max_pixels=asked.max_pixels, memory=default_budget())
    psf = described_psf(
        asked.spec, asked.spacing, like, asked.channel, asked.psf_spacing, asked.volume, asked.jobs
    )
    kernel, across = psf.kernel, widths(psf.kernel)
    voxel = (
        psf.grid.voxel[-kernel.ndim :]
        if len(psf.grid.voxel or ()) >= kernel.ndim and psf.grid.voxel
        else None
    )
    spacing = ["--spacing", as_text(voxel)] if voxel else []
    name = history.bare_psf(psf.spec or asked.spec)
    record = history.record("psf", [name, *spacing])
    with together():
        notes = [with_flags(note) for note in (*psf.notes, *write_psf(output, kernel, voxel, [record]))]
        if figure:
            plot.Sheet(name, _sections(kernel)).save(figure, record)
    lengths = tuple(across * voxel) if voxel else None
    coarse = [
        axis for axis, width in zip("ZYX"[-kernel.ndim :], across, strict=True) if width < LEAST_SAMPLES
    ]
    lines = [
        f"The PSF is {by(kernel.shape)} samples. At half its height it is "
        f"{by(tuple(across.round(2)))} samples wide"
        + (f", or {by(tuple(np.round(lengths, 3)))} micrometres." if lengths else "."),
        f"The sampling is too coarse in {listed(coarse)}, with under {LEAST_SAMPLES:g} "
        f"samples across the peak."
        if coarse
        else "The sampling is fine enough.",
        f"Wrote {output}" + (f", {figure}" if figure else ""),
    ]
    for note in notes:
        terminal.note(note)
    for line in [] if quiet else lines:
        terminal.say(line)
    if as_json:
        sizes = {
            "shape": kernel.shape,
            "spacing": voxel,
            "fwhm": across.tolist(),
            "fwhm_micrometres": lengths,
        }
        terminal.record(
            {"psf": psf.spec or asked.spec, "output": output, **sizes, "sampled": not coarse, "notes": notes}
        )


def _sections(kernel: Floats) -> list[plot.Panel]:
    shown = np.log10(np.maximum(kernel / kernel.max(), FAINTEST_SHOWN))
    cuts = (
        {"XY": shown}
        if shown.ndim == 2
        else {name: shown.take(shown.shape[axis] // 2, axis) for axis, name in enumerate(("XY", "XZ", "YZ"))}
    )
    return [plot.Panel(f"{name}, in powers of ten of the peak", cut, "map") for name, cut in cuts.items()]
