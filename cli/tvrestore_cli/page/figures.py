"""The page's small figures, as URLs of data by caption: the PSF, and the spectrum of the noise."""

import base64
from collections.abc import Sequence

import imagecodecs
import numpy as np

from tvrestore import Picture, Result
from tvrestore.arrays import Floats
from tvrestore.operators.bands import CENTRES
from tvrestore_cli.page.wording import channel_names, number

SIDE = 144  # pixels, as viewer.css shows a figure
FAINTEST = 0.003  # of a PSF's peak: its square root is about the least that shows
LINES = ("#ffffff", "#ffb000", "#56b4e9", "#cc79a7")
NYQUIST = 0.5  # cycles per pixel


def figures(picture: Picture, result: Result) -> dict[str, str]:
    is_shared = all(np.array_equal(kernel, result.psfs[0]) for kernel in result.psfs)
    names = [f"PSF of {it}" for it in channel_names(picture, len(result.psfs))]
    found: dict[str, str] = {}
    for name, kernel in zip(["PSF"] if is_shared else names, result.psfs, strict=False):
        found |= _sections(name, kernel, picture)
    if result.spectrum:
        curves = np.reshape(result.spectrum, (-1, len(CENTRES)))
        key = ": brightness white, colour orange" * (picture.colour and len(curves) == 2)
        found[f"Noise by frequency, in cycles per pixel{key}. White noise would be 1."] = _spectrum(curves)
    return found


def _sections(name: str, kernel: Floats, picture: Picture) -> dict[str, str]:
    """Through the brightest sample, in true proportions. The square root shows the faint parts."""
    kernel = kernel.reshape(-1, *kernel.shape[-2:])
    voxel = picture.metadata.voxel or ()
    if picture.metadata.fits_header:
        kernel = kernel[:, ::-1]  # as the picture is shown
    z, y, x = voxel if len(voxel) == 3 else picture.spacing or (1, *(voxel or (1, 1)))
    plane, row, _ = np.unravel_index(np.argmax(kernel), kernel.shape)
    cuts = {name: (kernel[plane], (y, x))}
    if len(kernel) > 1:
        cuts[f"{name} from the side"] = kernel[:, row], (z, x)
    found, unit = {}, "\u00b5m" if len(voxel) > 1 + (len(kernel) > 1) else "pixels"
    for title, (section, steps) in cuts.items():
        square, width = _square(section, steps)
        root = np.sqrt(np.maximum(square, 0) / section.max())
        png = imagecodecs.png_encode(np.rint(255 * root).astype(np.uint8, order="C"))
        found[f"{title}, {number(width / (x if unit == 'pixels' else 1))} {unit} across"] = _url(
            "png", bytes(png)
        )
    return found


def _square(section: Floats, steps: Sequence[float]) -> tuple[Floats, float]:
    """Around the centre, as far as there is light; and its width."""
    centre, lit = np.array(section.shape) // 2, np.argwhere(section >= FAINTEST * section.max())
    width = 2 * float(((np.abs(lit - centre).max(axis=0) + 0.5) * steps).max())
    lengths = ((np.arange(SIDE) + 0.5) / SIDE - 0.5) * width
    places = (
        np.rint(middle + lengths / step).astype(int).clip(-1, n) + 1
        for middle, step, n in zip(centre, steps, section.shape, strict=True)
    )
    return np.pad(section, 1)[np.ix_(*places)], width


def _spectrum(curves: Floats) -> str:
    left, right, top, bottom = 26, SIDE - 12, 10, SIDE - 20
    highest = float(np.ceil(max(curves.max(), 1)))

    def place(frequency: float, amplitude: float) -> tuple[float, float]:
        return round(left + (right - left) * frequency / NYQUIST, 1), round(
            bottom - (bottom - top) * amplitude / highest, 1
        )

    axes = f"M{left} {top}V{bottom}H{right}M{left} {place(0, 1)[1]}H{right}"
    parts = [f'<path d="{axes}" fill="none" stroke="#777"/>']
    parts += [f'<text x="{place(it, 0)[0]}" y="{SIDE - 5}">{it:g}</text>' for it in (0, NYQUIST / 2, NYQUIST)]
    parts += [
        f'<text x="{left / 2}" y="{place(0, it)[1] + 4}">{it:g}</text>' for it in sorted({0, 1, highest})
    ]
    for at, curve in enumerate(curves):
        points = " ".join("{},{}".format(*place(*it)) for it in zip(CENTRES, curve, strict=True))
        parts.append(
            f'<polyline points="{points}" fill="none" stroke="{LINES[at % len(LINES)]}" stroke-width="2"/>'
        )
    style = 'fill="#ccc" font-family="sans-serif" font-size="11" text-anchor="middle"'
    svg = (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {SIDE} {SIDE}" {style}>{"".join(parts)}</svg>'
    )
    return _url("svg+xml", svg.encode())


def _url(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
