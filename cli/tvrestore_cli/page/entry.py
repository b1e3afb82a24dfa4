"""What the page shows of one result. It is made where the pixels are, and is small enough to send."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import imagecodecs
import numpy as np

from tvrestore import Result
from tvrestore.arrays import Floats
from tvrestore.assess.score import Score
from tvrestore.execution.paging import blocks
from tvrestore.model.psf import Request, by
from tvrestore.quantities import as_text
from tvrestore_cli import report
from tvrestore_cli.comparison import Comparison
from tvrestore_cli.flags import with_flags
from tvrestore_cli.page import paragraph
from tvrestore_cli.page.views import View, views

PSF_SIDE = 96  # samples; a larger kernel is thinned


@dataclass(frozen=True)
class Run:
    """How a result was asked for."""

    psfs: Sequence[Request]
    command: str
    """Repeats it."""
    record: str
    """The same without folders, as the output has it."""


@dataclass(frozen=True)
class Entry:
    views: Sequence[View]
    facts: Mapping[str, str]
    warnings: Sequence[tuple[str, str]]
    """The name and the words of each."""
    psfs: Mapping[str, str]
    """Pictures as URLs of data, by caption."""
    scores: Sequence[Score]
    command: str
    paragraph: str

    @classmethod
    def of(
        cls, pair: Comparison, result: Result, run: Run, room: int, voxel: tuple[float, ...] | None
    ) -> Self:
        return cls(
            views(pair, room, voxel),
            _facts(pair, result),
            list(zip(result.flags, map(with_flags, result.warnings), strict=True)),
            _psfs(result.psfs),
            result.scores,
            run.command,
            paragraph.paragraph(result, run.psfs, run.record),
        )


def _facts(pair: Comparison, result: Result) -> dict[str, str]:
    left_out = sum(int(np.isnan(block).sum()) for block in blocks(np.asarray(result.residual)))
    noise = f"{result.noise}, {'estimated' if result.noise.estimated else 'as given'}"
    if result.noise.model == "gaussian":
        sigmas = ", ".join(f"{it * pair.scale.source:.3g}" for it in np.ravel(result.noise.level))
        noise += f": a deviation of {sigmas} in the file's units"
    specs = "; ".join(dict.fromkeys(spec or "of free form" for spec in result.psf_specs))
    facts = {
        "Image": f"{by(result.image.shape)}, {result.image.dtype}",
        "Method": result.method + ("" if result.weight is None else f", weight {as_text(result.weight)}"),
        "Noise": noise,
        "Its spectrum": as_text(result.spectrum) if result.spectrum else "white",
        "PSF": (specs or "none") + ", which changes across the frame" * result.psf_varies,
        "Left out": f"{left_out:,} values, which were missing, flawed or no measurements"
        if left_out
        else "none",
        "Solver": report.ending(result),
    }
    if result.frames:
        facts["Frames"] = f"{len(result.frames)}, of which the first is shown as the input"
    return facts if result.psnr is None else facts | {"Score": report.score(result)}


def _psfs(kernels: Sequence[Floats]) -> dict[str, str]:
    is_shared = all(np.array_equal(kernel, kernels[0]) for kernel in kernels)
    pictures = {}
    for at, kernel in enumerate(kernels[:1] if is_shared else kernels):
        caption = f"{'PSF' if is_shared else f'Channel {at}'}, {by(kernel.shape)}"
        if kernel.ndim == 2:
            pictures[caption] = _png(kernel)
        else:
            pictures[caption] = _png(kernel[len(kernel) // 2])
            pictures[f"{caption}, from the side"] = _png(kernel[:, kernel.shape[1] // 2])
    return pictures


def _png(section: Floats) -> str:
    """Its square root, which shows the faint parts."""
    step = -(-max(section.shape) // PSF_SIDE)
    root = np.sqrt(np.maximum(section[::step, ::step], 0))
    encoded = imagecodecs.png_encode(np.rint(255 * root / (root.max() or 1)).astype(np.uint8, order="C"))
    return "data:image/png;base64," + base64.b64encode(encoded).decode()
