"""From a layer to the arguments of `restore`, and from its result to a layer that lies on the first."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from napari.components import Dims
from napari.layers import Image
from napari.utils.transforms import CompositeAffine

import tvrestore

Window = tuple[slice, ...]
LETTERS = {"t": "T", "time": "T", "frame": "T", "c": "C", "channel": "C", "z": "Z", "depth": "Z"}


@dataclass(frozen=True)
class Source:
    """All that another thread needs of a layer. Its pixels may still be on disk."""

    data: Any
    axes: str
    space: tuple[int, ...]
    """The axes of rows and columns, after the one that a 3-D PSF would take for depth."""
    spacing: tuple[float, ...] | None

    @classmethod
    def of(cls, layer: Image) -> Self:
        axes = "".join(map(_letter, layer.axis_labels[:-2], layer.units)) + "YX"
        depth = axes.find("Z") if "Z" in axes else axes.rfind("Q")
        space = (*[depth] * (depth >= 0), layer.ndim - 2, layer.ndim - 1)
        steps = [(layer.scale[at], layer.units[at]) for at in space]
        spacing = tuple(_micrometres(*step) for step in steps)
        is_bare = all(step == 1 and not unit.is_compatible_with("um") for step, unit in steps)
        data = layer.data[0] if layer.multiscale else layer.data
        return cls(data, axes + "S" * layer.rgb, space, None if is_bare else spacing)

    def picture(self, window: Window = ()) -> tvrestore.Picture:
        pixels = np.asarray(self.data[window])
        return tvrestore.Picture(pixels, self.axes, alpha=self.axes.endswith("S") and pixels.shape[-1] == 4)

    def restored(
        self,
        psf: "Source | str | None",
        strength: float,
        window: Window,
        progress: Callable[[float, float], None],
    ) -> tvrestore.Result:
        """Space is cut by `region`, so that the result is that of the whole. Other axes are cut at once."""
        return tvrestore.restore(
            self.picture(tuple(slice(None) if at in self.space else span for at, span in enumerate(window))),
            psf.picture() if isinstance(psf, Source) else psf,
            strength=strength,
            region=[window[at] for at in self.space] if window else None,
            spacing=self.spacing,
            psf_spacing=psf.spacing if isinstance(psf, Source) and self.spacing else None,
            progress=progress,
        )


def visible(layer: Image, dims: Dims) -> Window:
    """What is on the screen, in pixels of the full resolution."""
    point = np.rint(layer.world_to_data(dims.point))
    shown = [axis - (dims.ndim - layer.ndim) for axis in dims.displayed]
    corners = (layer.corner_pixels + np.array([[0], [1]])) * layer.downsample_factors[layer.data_level]
    window = []
    for axis, length in enumerate(layer.level_shapes[0]):
        start, stop = corners[:, axis] if axis in shown else (point[axis], point[axis] + 1)
        first = int(np.clip(start, 0, length - 1))
        window.append(slice(first, int(np.clip(np.ceil(stop), first + 1, length))))
    return tuple(window)


def like(layer: Image, window: Window) -> dict[str, Any]:
    """Keywords for a layer of this window, which lies and looks as the layer does."""
    placing = {name: getattr(layer, name) for name in ("scale", "translate", "rotate", "shear")}
    corner = CompositeAffine(**placing)([span.start for span in window] or [0] * layer.ndim)
    looks = ("rgb", "colormap", "contrast_limits", "gamma", "blending", "units", "axis_labels")
    kept = {name: getattr(layer, name) for name in looks}
    return kept | placing | {"translate": corner, "affine": layer.affine.affine_matrix}


def _letter(label: object, unit: Any) -> str:
    """By the label's first word, as in "Time (s)", or else by the unit. Q says nothing of the planes."""
    word = re.split("[^a-z]", str(label).lower())[0].removesuffix("s")
    by_unit = "T" if unit.is_compatible_with("s") else "Z" if unit.is_compatible_with("um") else "Q"
    return LETTERS.get(word, by_unit)


def _micrometres(step: float, unit: Any) -> float:
    """A scale with no unit of length is taken to be in those."""
    return abs(float((step * unit).to("um").magnitude if unit.is_compatible_with("um") else step))
