"""The figure of `--plot`: pictures, then maps, then curves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Self

import numpy as np

from tvrestore import InputError, Progress, Result, blur
from tvrestore.arrays import Floats, Pixels
from tvrestore.files import Picture, atomic, check_path
from tvrestore.image.layout import Layout
from tvrestore.image.scale import Scale
from tvrestore.model.psf import Psf
from tvrestore.quantities import as_text
from tvrestore_cli import report
from tvrestore_cli.operation import Conversion

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff")
FEWEST_COLUMNS = 3
PANEL_INCHES = (4.6, 4.0)
SPACING = {"left": 0.05, "right": 0.93, "bottom": 0.07, "wspace": 0.3, "hspace": 0.2}
TITLE_INCHES = 0.9
DOTS_PER_INCH = 130
LONGEST_SIDE = 1024  # larger pictures are sampled down to this: a panel has fewer dots anyway
SHOWN_PERCENT = 99.8  # of the pixels lie within a panel's range, so that a few outliers do not set it


def check(path: Path) -> None:
    """Raise InputError now if no figure could be written to `path`."""
    if find_spec("matplotlib") is None:
        raise InputError(
            "--plot needs matplotlib (the extra 'plot'). Install it with: pip install matplotlib"
        )
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: the name of a plot must end in one of {', '.join(SUFFIXES)}.")
    check_path(path)


@dataclass(frozen=True)
class Panel:
    title: str
    values: Floats
    kind: Literal["picture", "signed", "map"]
    limits: tuple[float, float] | None = None

    def draw(self, figure: "Figure", axes: "Axes") -> None:
        axes.set_title(self.title)
        axes.set_axis_off()
        low, high = self.limits or (None, None)
        if self.kind == "picture" and self.limits:
            shown = np.clip((self.values - self.limits[0]) / np.ptp(self.limits), 0, 1)
            axes.imshow(shown, cmap="gray", vmin=0, vmax=1)
            return
        image = axes.imshow(
            self.values, cmap="RdBu_r" if self.kind == "signed" else "viridis", vmin=low, vmax=high
        )
        figure.colorbar(image, cax=axes.inset_axes((1.02, 0, 0.04, 1)))


@dataclass(frozen=True)
class Curve:
    title: str
    seconds: Sequence[float]
    values: Sequence[float]

    def draw(self, figure: "Figure", axes: "Axes") -> None:
        axes.plot(self.seconds, self.values, marker=".")
        axes.set(title=self.title, xlabel="time (s)", box_aspect=0.8)
        axes.grid(alpha=0.3)
        if min(self.values) > 0 and max(self.values) > 20 * min(self.values):
            axes.set_yscale("log")


@dataclass(frozen=True)
class Sheet:
    """All that the figure shows. It is small whatever the image, and only saving it needs matplotlib."""

    title: str
    parts: Sequence[Panel | Curve]

    @classmethod
    def of(cls, picture: Picture, result: Result, conversion: Conversion, *, periodic: bool) -> Self:
        layout = Layout.of(picture)
        scale = Scale.of(picture.pixels, conversion.data_range, conversion.dtype, conversion.rescale)
        before = _glimpse(picture.pixels, layout) / scale.source
        after = _glimpse(result.image, layout) / scale.target
        residual = before - _glimpse(_predicted(picture, result, periodic), layout) / scale.target
        residual = residual.mean(axis=-1) if layout.colour else residual
        subtracted = "result" if result.psf is None else "blurred result"
        limits, reach = _range(after), _range(np.abs(residual))[1]
        panels = [
            Panel("Input", before, "picture", limits),
            Panel("Result", after, "picture", limits),
            Panel(f"Residual (input minus {subtracted})", residual, "signed", (-reach, reach)),
        ]
        maps = [
            Panel(title[:1].upper() + title[1:], _thin(np.asarray(values, float)), "map")
            for title, values in result.maps.items()
        ]
        if result.psf is not None:
            size = " x ".join(map(str, result.psf.shape))
            flat = result.psf if result.psf.ndim == 2 else result.psf.sum(axis=0)
            # A pause of the hand, or a core, would hide the faint rest.
            limits = min(float(flat.min()), 0.0), float(np.quantile(flat[flat > 0], 0.98))
            title = f"PSF ({size}{', summed over Z' * (result.psf.ndim == 3)})"
            maps.append(Panel(title, _thin(flat), "map", limits))
        title = f"{result.method}, noise {result.noise}"
        if result.weight is not None:
            title += f", weight {as_text(result.weight)}"
        if math.prod(layout.view(picture.pixels).shape[:-2]) > (3 if layout.colour else 1):
            title += "\nThe pictures are the middle plane of the first channel"
        return cls(title, [*panels, *maps, *_curves(report.first_part(result.history))])

    def save(self, path: Path) -> Sequence[str]:
        from matplotlib.figure import Figure

        columns = max(math.ceil(len(self.parts) / 2), min(FEWEST_COLUMNS, len(self.parts)))
        rows = math.ceil(len(self.parts) / columns)
        figure = Figure((columns * PANEL_INCHES[0], rows * PANEL_INCHES[1]), DOTS_PER_INCH)
        figure.suptitle(self.title, wrap=True)
        grid = figure.add_gridspec(rows, columns, **SPACING, top=1 - TITLE_INCHES / figure.get_figheight())
        for at, part in enumerate(self.parts):
            part.draw(figure, figure.add_subplot(grid[at]))
        with atomic(path) as partial:
            figure.savefig(partial)
        return ()


def _predicted(picture: Picture, result: Result, periodic: bool) -> Pixels:
    """What the input would be without its noise, if the result were true. It is on the result's scale."""
    if result.psf is None:
        return result.image
    return blur(
        replace(picture, pixels=result.image),
        [Psf(each) for each in result.psf] if result.psf.ndim > 3 else Psf(result.psf),
        light=result.light,
        boundary="periodic" if periodic else "reflect",
        dtype=np.result_type(result.image.dtype, np.float32),
        rescale=False,
    )


def _glimpse(pixels: Pixels, layout: Layout) -> Floats:
    """The middle plane, small enough to draw, with colour last."""
    planes = layout.view(pixels)
    plane = planes[tuple(length // 2 for length in planes.shape[:-3])]
    values = _thin(np.moveaxis(plane, 0, -1) if layout.colour else plane[0]).astype(np.float64)
    return np.where(np.isfinite(values), values, np.nan)


def _thin(plane: Pixels) -> Pixels:
    stride = math.ceil(max(plane.shape[:2]) / LONGEST_SIDE)
    return np.array(plane[::stride, ::stride])


def _range(values: Floats) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    if not finite.size:
        return 0.0, 1.0
    for low, high in np.percentile(finite, [[100 - SHOWN_PERCENT, SHOWN_PERCENT], [0, 100]]):
        if high > low:
            return float(low), float(high)
    return min(float(low), 0.0), max(float(high), 1.0)


def _curves(steps: Sequence[Progress]) -> list[Curve]:
    """Objective and PSNR. Without a reference, the change stands in for the second."""
    titles = {"objective": "Objective", "psnr": "PSNR (dB)", "change": "Change"}
    curves = []
    for key, title in titles.items():
        points = [(step.seconds, getattr(step, key)) for step in steps]
        if drawn := [(time, value) for time, value in points if value is not None and math.isfinite(value)]:
            curves.append(Curve(title, *zip(*drawn, strict=True)))
    return curves[:2]
