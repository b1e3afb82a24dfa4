"""From a piece of the image to what a solver may believe."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import ndimage

from tvrestore import fitted
from tvrestore.arrays import Flags, Floats, Shape
from tvrestore.estimate.outliers.flat import flat_regions, glare
from tvrestore.estimate.outliers.stripes import evened
from tvrestore.estimate.outliers.tracks import rays, trails
from tvrestore.estimate.outliers.unexplained import SIGMAS, Predictor, lone, unexplained
from tvrestore.estimate.unevenness import factors
from tvrestore.image.footprint import IN_PLANE, footprint, grown
from tvrestore.image.source import Piece
from tvrestore.operators.filling import fill
from tvrestore.physics.assumptions import Assumptions
from tvrestore.physics.noise import Gaussian
from tvrestore.physics.noise.model import NoiseModel
from tvrestore.physics.saturation import burnt_out
from tvrestore.physics.statistics import ImageStatistics

LINES = ("planes", "rows", "columns")
MARGIN = 3  # pixels round drawn things, in which their backing may hide
SCRAP = 0.1  # of a plane
NOTES = {
    "planes": "The brightness flickers from plane to plane. It was evened out before deblurring.",
    "rows": "The rows have stripes, which no lens made. They were evened out before deblurring.",
    "columns": "The columns have stripes, which no lens made. They were evened out before deblurring.",
    "specks": "{} are sharper than the PSF allows, like hot pixels or cosmic rays. They were filled in.",
    "hot": "{} are hot: each is bright in one colour alone. They were filled in.",
    "rays": "{} lie in thin tracks, like those of cosmic rays. They were filled in.",
    "trails": "{} lie in a satellite's trail, and were filled in. `settings=tracks=false` keeps it.",
    "lines": "{} lie in lines that no lens made, like a dead column. They were filled in.",
    "lone": "{} stand alone, like hot pixels. Only a `psf` could tell them from stars, so they were kept.",
    "drawn": "{} are sharper than the PSF allows, like a caption or a scale bar. They were left alone.",
    "flat": "{} are flat and have no noise, like padding or a border. They were left alone.",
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
    factors: Floats | None = None
    """On the noise's deviation, where that is uneven."""

    def levels(self, noise_model: NoiseModel) -> Floats:
        """The noise's deviation at each pixel, as `(1, *space)`."""
        levels = noise_model.levels(self.stored, self.variance)
        return levels if self.factors is None else levels * self.factors

    @classmethod
    def stacked(cls, frames: Sequence[Self]) -> Self:
        """As a series, without what was found."""
        names = [name for name, it in vars(frames[0]).items() if isinstance(it, np.ndarray)]
        arrays: dict[str, Any] = {
            name: np.stack([getattr(it, name) for it in frames], axis=1) for name in names
        }
        return replace(frames[0], found={}, **arrays)


@dataclass(frozen=True)
class Tally:
    """How many pixels of one kind were found, and the rows and columns between which they lie."""

    count: int = 0
    first: Shape = (2**62, 2**62)
    last: Shape = (0, 0)

    @classmethod
    def of(cls, flags: Flags, corner: Shape) -> Self:
        if not flags.any():
            return cls()
        plane = np.asarray(flags.reshape(-1, *flags.shape[-2:]).any(axis=0))
        spans = [np.flatnonzero(plane.any(axis=1 - axis))[[0, -1]] + corner[axis] for axis in (0, 1)]
        return cls(int(flags.sum()), *map(tuple, np.transpose(spans).tolist()))

    def __add__(self, other: Self) -> Self:
        ends = tuple(map(min, self.first, other.first)), tuple(map(max, self.last, other.last))
        return type(self)(self.count + other.count, *ends)

    def __str__(self) -> str:
        rows, columns = (
            f" {a}" if a == b else f"s {a} to {b}" for a, b in zip(self.first, self.last, strict=True)
        )
        return f"{self.count:,} pixels, in row{rows} and column{columns},"


def screen(
    noise_model: NoiseModel, stats: ImageStatistics, kernel: Floats | None, assumed: Assumptions, piece: Piece
) -> Screened:
    (values, known), defects = piece.fractions(), assumed.defects
    untouched, found = footprint(piece.blank), {}
    stored, variance = fill(values, known, stats.typical), piece.variance
    if variance is not None:
        variance = fill(variance, known, noise_model.usual_variance or 1.0)
    if defects:
        psf = kernel if noise_model.noise.kinds == Gaussian.kinds and min(stored.shape[-2:]) > 8 else None
        found = _foreign(
            stored, np.asarray(known.all(axis=0)), noise_model, stats, psf, variance, assumed.tracks
        )
        untouched = untouched | found["flat"] | found.get("drawn", False)
        known = known & ~np.any(list(found.values()), axis=0)
        stored = fill(stored, known, stats.typical)
    if defects and kernel is None and noise_model.noise.kinds == Gaussian.kinds:
        found["lone"] = lone(
            stored.mean(axis=0), max(stats.span / 2, 2 * SIGMAS * noise_model.usual(stats.bright))
        )
    if defects and psf is not None:
        psf, usable = (
            psf.reshape((1,) * (stored.ndim - 1 - psf.ndim) + psf.shape),
            np.asarray(known.all(axis=0)),
        )
        for axis, name in enumerate(LINES[-usable.ndim :]):
            if (
                even := evened(psf, stored, usable, axis, noise_model.noise.deviation(stats.typical))
            ) is not None:
                stored, found[name] = even, usable
    uneven = factors(stored, known, noise_model.noise, stats) if assumed.uneven else None
    return Screened(stored, known, variance, untouched, found, uneven)


def summed(tallies: Iterable[Mapping[str, Tally]]) -> dict[str, Tally]:
    each = list(tallies)
    return {kind: sum((it[kind] for it in each if kind in it), Tally()) for kind in NOTES}


def notes(tallies: Iterable[Mapping[str, Tally]]) -> list[str]:
    return [NOTES[kind].format(total) for kind, total in summed(tallies).items() if total.count]


def _foreign(
    stored: Floats,
    known: Flags,
    noise_model: NoiseModel,
    stats: ImageStatistics,
    kernel: Floats | None,
    variance: Floats | None,
    tracks: bool,
) -> dict[str, Flags]:
    """By kind, each in the shape of one channel."""
    shape, extent = known.shape, known.shape[-2:]
    values, known = stored.reshape(len(stored), -1, *extent), known.reshape(-1, *extent)
    if kernel is None:
        return {"flat": flat_regions(values, known, stats.step)[0].reshape(shape)}
    sigma, brightness = noise_model.usual(stats.typical), values.mean(axis=0)
    predictor, light = Predictor(kernel, extent, sigma / stats.span), (brightness - stats.dark) / stats.span
    misses = stats.span / predictor.of_a_step * predictor.crop(predictor.filtered(predictor.laid_out(light)))
    flat, rims = flat_regions(values, known, stats.step, misses)
    known = known & ~flat & ~rims
    level = np.maximum(noise_model.levels(stored, variance).reshape(known.shape) / sigma, fitted.DIMMEST)
    clipped = (values == stats.high).any(axis=0) & stats.clipped_high
    finest = 1 if noise_model.spectrum is None else float(noise_model.spectrum[0, -1]) / noise_model.amplitude
    finest *= sigma / stats.span / len(values) ** 0.5
    light = fill(light[None], known[None])[0]
    specks, drawn, lines = unexplained(predictor, light, known, clipped, level, finest)
    if (tracks or stats.sky is not None) and (drawn | specks).any():  # among stars, some may be saturated
        is_light = grown(
            np.array([burnt_out(it, kernel.reshape(-1, *kernel.shape[-2:]).max(axis=0)) for it in light]),
            MARGIN,
        )
        if (clipped & grown(drawn | specks, 1)).any():
            is_light |= glare(clipped, light)
        specks, drawn = specks & ~is_light, drawn & ~is_light
    if kernel.ndim == 3:  # nobody draws in a volume, so what is that large is the specimen
        lines, specks, drawn = (
            lines & ~grown(drawn, MARGIN),
            specks & ~grown(drawn, MARGIN),
            np.zeros_like(drawn),
        )
    crossed = {}
    if tracks:
        crossed["rays"] = rays(drawn, light, sigma / stats.span)
        crossed["trails"] = np.array([trails(plane, kernel, sigma / stats.span) for plane in light]) & known
        drawn &= ~crossed["rays"] & ~crossed["trails"]
    # Lines side by side are the edge of something.
    drawn |= grown(ndimage.minimum_filter(lines, (1, 3, 3)), 1) if lines.any() else lines
    if drawn.any():
        drawn |= (lines | specks) & grown(drawn, MARGIN)
        # What lies between drawn things and flat regions goes with them, and so do scraps that they cut off.
        walls = grown(drawn, 1) | (flat & grown(drawn, 4 * MARGIN))
        drawn = ~grown(~grown(walls, MARGIN), MARGIN) & known
        pieces, _ = ndimage.label(known & ~grown(drawn, MARGIN), IN_PLANE)
        is_large = np.bincount(pieces.ravel()) > SCRAP * known[0].size
        drawn |= known & ~grown(is_large[pieces] & (pieces > 0), MARGIN) & grown(drawn, 5 * MARGIN)
    kinds = {
        "flat": flat,
        "rims": rims,
        "drawn": drawn,
        "specks": specks & ~drawn,
        "lines": lines & known & ~drawn,
    }
    return {kind: flags.reshape(shape) for kind, flags in (kinds | crossed).items()}
