"""The figure of `--plot`: pictures, then maps, then curves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from tvrestore import InputError, Progress, Result
from tvrestore.arrays import Floats, Pixels, Window
from tvrestore.files import atomic, check_path
from tvrestore.quantities import as_text
from tvrestore_cli import report
from tvrestore_cli.comparison import Comparison

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff")
COLUMNS = 3
PANEL_INCHES = (4.6, 4.0)
SPACING = {"left": 0.05, "right": 0.93, "bottom": 0.07, "hspace": 0.25}
GAP = 0.3  # between columns, in widths of a panel
TITLE_INCHES = 0.9
DOTS_PER_INCH = 130
LONGEST_SIDE = 1024  # larger pictures are sampled down to this: a panel has fewer dots anyway
ZOOMED, LEAST_ZOOM = 128, 3  # the crop is so many pixels wide, unless that would enlarge it less than this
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
    frame: Window | None = None
    """Marks the crop."""

    def draw(self, figure: "Figure", axes: "Axes") -> None:
        axes.set_title(self.title)
        axes.set_axis_off()
        low, high = self.limits or (None, None)
        if self.kind == "picture" and self.limits:
            shown = np.clip((self.values - self.limits[0]) / np.ptp(self.limits), 0, 1)
            axes.imshow(shown, cmap="gray", vmin=0, vmax=1)
            if self.frame:
                rows, columns = (np.array([it.start, it.stop]) - 0.5 for it in self.frame)
                axes.plot(
                    columns[[0, 1, 1, 0, 0]],
                    rows[[0, 0, 1, 1, 0]],
                    color="orange",
                    scalex=False,
                    scaley=False,
                )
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
        axes.set(title=self.title, xlabel="time (s)")
        axes.grid(alpha=0.3)
        if min(self.values) > 0 and max(self.values) > 20 * min(self.values):
            axes.set_yscale("log")


@dataclass(frozen=True)
class Sheet:
    """All that the figure shows. It is small whatever the image, and only saving it needs matplotlib."""

    title: str
    parts: Sequence[Panel | Curve]

    @classmethod
    def of(cls, pair: Comparison, result: Result) -> Self:
        (crop,) = pair.busiest(min(ZOOMED, math.ceil(max(pair.extent) / LEAST_ZOOM)), 1)
        whole = pair.thinned(LONGEST_SIDE)
        before, after, residual = pair.fractions(whole)
        near_before, near_after, _ = pair.fractions(crop)
        subtracted = "result" if result.psf is None else "blurred result"
        residual = residual.mean(axis=-1)
        limits, reach = _range(after), _range(np.abs(residual))[1]
        frame = tuple(slice(it.start // whole[0].step, it.stop // whole[0].step) for it in crop)
        panels = [
            Panel("Input", before, "picture", limits, frame),
            Panel("Result", after, "picture", limits, frame),
            Panel(f"Residual (input minus {subtracted})", residual, "signed", (-reach, reach)),
            Panel(f"Input, zoomed to {pair.place(crop)}", near_before, "picture", limits),
            Panel("Result, zoomed", near_after, "picture", limits),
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
        if math.prod(pair.planes) > 1:
            title += "\nThe pictures are the middle plane of the first channel"
        return cls(title, [*panels, *maps, *_curves(report.first_part(result.history))])

    def save(self, path: Path, record: str) -> Sequence[str]:
        """Rows of three. Those that are short are spread out, so that no place is empty."""
        from matplotlib.figure import Figure

        rows = np.array_split(np.arange(len(self.parts)), math.ceil(len(self.parts) / COLUMNS))
        figure = Figure((len(rows[0]) * PANEL_INCHES[0], len(rows) * PANEL_INCHES[1]), DOTS_PER_INCH)
        figure.suptitle(self.title, wrap=True)
        grid = figure.add_gridspec(len(rows), 1, **SPACING, top=1 - TITLE_INCHES / figure.get_figheight())
        for band, row in enumerate(rows):
            places = grid[band].subgridspec(1, len(row), wspace=GAP)
            for column, at in enumerate(row):
                self.parts[at].draw(figure, figure.add_subplot(places[column]))
        with atomic(path) as partial:
            figure.savefig(partial, **_recording(path.suffix.lower(), record))
        return ()


def _recording(suffix: str, record: str) -> dict[str, Any]:
    if suffix in (".png", ".svg", ".pdf"):
        return {"metadata": {"Subject" if suffix == ".pdf" else "Description": record}}
    return {"pil_kwargs": {"description" if suffix.startswith(".tif") else "comment": record}}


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
