"""From a piece of the image to what a solver may believe."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from tvrestore.arrays import Flags, Floats
from tvrestore.image.footprint import footprint
from tvrestore.image.source import Piece
from tvrestore.measure.defects import sharper_than
from tvrestore.measure.stripes import line_errors
from tvrestore.model.noise import Gaussian
from tvrestore.model.noise.sensor import Sensor
from tvrestore.model.scene import Scene
from tvrestore.operators import bands
from tvrestore.operators.filling import fill

LINES = ("planes", "rows", "columns")
NOTES = {
    "planes": "The brightness flickers from plane to plane. It was evened out before deblurring.",
    "rows": "The rows have stripes, which no lens made. They were evened out before deblurring.",
    "columns": "The columns have stripes, which no lens made. They were evened out before deblurring.",
    "spots": (
        "{:,} pixels are sharper than the PSF allows, like hot pixels or cosmic rays. They were filled in."
    ),
    "drawn": (
        "{:,} pixels are sharper than the PSF allows, like a caption or a scale bar. They were left alone."
    ),
    "blank": "{:,} pixels are exact zeros in large regions. They were taken as unmeasured, and left alone.",
}


@dataclass(frozen=True)
class Screened:
    stored: Floats
    """The data that the solver is given, in the stored numbers."""
    known: Flags
    variance: Floats | None
    untouched: Flags
    """Pixels that come back as they were."""
    found: dict[str, Flags]
    """By the keys of `NOTES`."""


def screen(piece: Piece, sensor: Sensor, scene: Scene, kernel: Floats | None, *, defects: bool) -> Screened:
    values, known = piece.fractions()
    untouched, found = footprint(piece.blank), {}
    stored, variance = fill(values, known, scene.typical), piece.variance
    if variance is not None:
        variance = fill(variance, known, sensor.usual_variance or 1.0)
    if untouched.any():
        found["blank"] = untouched & (values == 0)
    if kernel is not None and defects and sensor.noise.kinds == Gaussian.kinds:
        stored, spots, drawn = _without_defects(sensor, scene, kernel, stored, known, variance, found)
        known, untouched = known & ~spots & ~drawn, untouched | drawn
        stored = fill(stored, known, scene.typical)
    return Screened(stored, known, variance, untouched, found)


def notes(counts: Counter[str]) -> list[str]:
    return [text.format(counts[key]) for key, text in NOTES.items() if counts[key]]


def _without_defects(
    sensor: Sensor,
    scene: Scene,
    kernel: Floats,
    stored: Floats,
    known: Flags,
    variance: Floats | None,
    found: dict[str, Flags],
) -> tuple[Floats, Flags, Flags]:
    """The data with their lines evened out; the lone spots; and what was drawn on them."""
    kernel = kernel.reshape((1,) * (stored.ndim - 1 - kernel.ndim) + kernel.shape)
    finest = (
        1.0
        if sensor.spectrum is None
        else max(float(sensor.spectrum[0, -2:].max()), 0.5 * bands.deviation(sensor.spectrum))
    )
    seen, usable = stored.mean(axis=0), np.asarray(known.all(axis=0))
    sigma = sensor.noise.deviation(scene.typical)
    for axis, name in enumerate(LINES[-seen.ndim :]):
        if (evened := _evened(kernel, stored, usable, axis, sigma)) is not None:
            stored, seen, found[name] = evened, evened.mean(axis=0), known
    deviation = (
        sensor.levels(stored, variance)[0] if variance is not None or not sensor.noise.additive else sigma
    )
    each = [
        sharper_than(kernel, channel, at, finest * deviation)
        for channel, at in zip(stored, known, strict=True)
    ]
    spots, drawn = (np.broadcast_to(np.any(flags, axis=0), stored.shape) for flags in zip(*each, strict=True))
    found |= {"spots": spots[:1], "drawn": drawn[:1]}
    return stored, spots, drawn


def _evened(kernel: Floats, stored: Floats, known: Flags, axis: int, sigma: float) -> Floats | None:
    """With an offset or a gain taken from each line, whichever leaves it smoother. None if there are none."""
    seen = stored.mean(axis=0)
    offsets = line_errors(kernel, seen, known, axis, sigma)
    if offsets is None:
        return None
    shape = (-1, *[1] * (seen.ndim - 1 - axis))
    tried = [stored - offsets.reshape(shape)]
    if (
        seen.min() > 0
        and (gains := line_errors(kernel, np.log(seen), known, axis, sigma / seen.mean())) is not None
    ):
        tried.append(stored / np.exp(gains).reshape(shape))
    return min(tried, key=lambda each: float(np.abs(np.diff(each, 2, axis + 1)).mean()))
