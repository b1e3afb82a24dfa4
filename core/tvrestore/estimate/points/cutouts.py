"""Each point's own light, centred on a stamp and without its background or its neighbours."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Flags, Floats
from tvrestore.estimate.photometric import robust_plane
from tvrestore.estimate.points import narrow
from tvrestore.estimate.points.peaks import NEAR, Peaks
from tvrestore.methods.points.field import Field
from tvrestore.methods.points.fitting import Fitter, Free
from tvrestore.methods.points.psf_model import PsfModel
from tvrestore.methods.points.sources import Sources, tree
from tvrestore.operators import kernels
from tvrestore.physics.measurement import Measurement
from tvrestore.physics.noise import Gaussian
from tvrestore.physics.operator import Operator
from tvrestore.physics.statistics import ImageStatistics

SPARE = 4  # pixels round a stamp, for the spline that centres it
DETECT = 5.0  # errors, from which a neighbour is fitted
FIRST_ERROR = 0.03  # of a first PSF
BLEND = 0.05  # of a star's flux: with more than that in a neighbour a width away, it is left out


@dataclass(frozen=True)
class Cutouts:
    values: Floats
    usable: Flags
    centres: Floats
    """Where in the image each was."""


def masked(image: Floats, known: Flags, peaks: Peaks, reaches: Floats) -> Cutouts:
    """Other peaks are left out."""
    values, usable = _windows(image, known, peaks.centres, reaches)
    others, widths = tree(peaks.others / peaks.widths), peaks.widths
    for own, centre in zip(usable, peaks.centres, strict=True):
        lines = np.ix_(*(np.arange(n) - n // 2 + round(c) for n, c in zip(own.shape, centre, strict=True)))
        for other in others.data[others.query_ball_point(centre / widths, 1.8 * max(reaches / widths))]:
            if np.linalg.norm(other - centre / widths) > 1.2:
                own &= sum((at / w - c) ** 2 for at, w, c in zip(lines, widths, other, strict=True)) > 2
    return _centred(values, usable, peaks.centres, peaks.centres - np.rint(peaks.centres))


class Isolated:
    """The stars of a plane, once every source near them has been fitted and taken out."""

    def __init__(self, image: Floats, known: Flags, centres: Floats, kernel: Floats, sigma: float) -> None:
        values, usable = _windows(image, known, centres, np.array(kernel.shape) // 2)
        self.sheet = sheet = _Sheet(len(values), values.shape[1:])
        self.centres, self.usable, self.sigma = centres, usable, sigma
        plane = sheet.of(values - np.median(values, axis=(1, 2), keepdims=True)) / np.float32(sigma)
        field = _fitted(plane, sheet.of(usable), kernel)
        sources, width = field.sources, kernels.FWHM * field.psf.sigma
        expected = sheet.middles + centres - np.rint(centres)
        distances, nearest = map(np.asarray, tree(sources.places).query(expected, [1, 2]))
        own, second = np.r_[sources.fluxes, 0][nearest.T]
        self.kept = (distances[:, 0] < width / 2) & ((distances[:, 1] > width) | (second < BLEND * own))
        self.stars = Sources.at(sources.places[nearest[self.kept, 0]], own[self.kept])
        # Something faint in a star's wings is as likely to be a part of them.
        apart, owners = map(np.asarray, tree(self.stars.places).query(sources.places))
        is_faint = sources.fluxes < BLEND * np.r_[self.stars.fluxes, 0][owners]
        self.plane = plane - field.psf.light(sources[apart > np.where(is_faint, NEAR, 1) * width])
        self.weights = field.weights

    def cutouts(self, kernel: Floats) -> Cutouts:
        """Only what this kernel misses of a star is moved to the centre, since moving smears a little."""
        psf, kept = self._refitted(kernel), self.kept
        left = self.sheet.apart(self.plane - psf.light(self.stars))[kept]
        cut = _centred(left, self.usable[kept], self.centres[kept], self._offsets)
        return replace(cut, values=self.sigma * (cut.values + self.stars.fluxes[:, None, None] * kernel))

    def modelled(self, kernel: Floats) -> Floats:
        """A better kernel than this, for stars that are too narrow to be moved at all."""
        self._refitted(kernel)
        windows, weights = (self.sheet.apart(it)[self.kept] for it in (self.plane, self.weights))
        return narrow.fitted_to(windows, weights, self._offsets, kernel.shape)

    @property
    def _offsets(self) -> Floats:
        return np.asarray(self.stars.places - self.sheet.middles[self.kept])

    def _refitted(self, kernel: Floats) -> PsfModel:
        psf = PsfModel(Operator(kernel, self.plane.shape), kernel)
        left = self.plane - psf.light(self.stars)
        self.stars = Fitter(psf).stepped(self.stars, left, self.weights, Free.PLACE)
        return psf


@dataclass(frozen=True)
class _Sheet:
    """Windows side by side in one plane, with gaps that hold no measurement."""

    count: int
    shape: tuple[int, ...]

    @property
    def columns(self) -> int:
        return math.ceil(math.sqrt(self.count))

    @property
    def cell(self) -> list[int]:
        return [n + n // 6 for n in self.shape]

    @property
    def middles(self) -> Floats:
        corners = np.stack(np.divmod(np.arange(self.count), self.columns), axis=1) * self.cell
        return np.asarray(corners + np.array(self.shape) // 2, np.float64)

    def of(self, windows: Floats | Flags) -> Floats:
        cells = np.pad(windows, [(0, -self.count % self.columns), *((0, n // 6) for n in self.shape)])
        rows = cells.reshape(-1, self.columns, *self.cell).swapaxes(1, 2)
        return np.asarray(rows.reshape(-1, self.columns * self.cell[1]), np.float32)

    def apart(self, plane: Floats) -> Floats:
        cells = plane.reshape(-1, self.cell[0], self.columns, self.cell[1]).swapaxes(1, 2)
        return cells.reshape(-1, *self.cell)[: self.count, : self.shape[0], : self.shape[1]]


def _fitted(plane: Floats, weights: Floats, kernel: Floats) -> Field:
    stats, blur = (
        ImageStatistics(float(plane.min()), float(plane.max()), 0, 1, 0),
        Operator(kernel, plane.shape),
    )
    field = Field(
        Measurement(plane[None], blur, Gaussian((1.0,)), stats, weights[None], psf_error=FIRST_ERROR), DETECT
    )
    for _ in range(2):  # no blend is split, since a star may well be wider than a first PSF
        field.admit()
    return field


def _windows(image: Floats, known: Flags, centres: Floats, reaches: Floats) -> tuple[Floats, Flags]:
    values, usable = [], []
    for centre in np.rint(centres).astype(int):
        lines = [c + np.arange(-r - SPARE, r + SPARE + 1) for c, r in zip(centre, reaches, strict=True)]
        inside = [np.clip(line, 0, n - 1) for line, n in zip(lines, image.shape, strict=True)]
        values.append(image[np.ix_(*inside)])
        usable.append(known[np.ix_(*inside)])
        for line, kept in zip(np.ix_(*lines), np.ix_(*inside), strict=True):
            usable[-1] &= line == kept
    return np.array(values), np.array(usable)


def _centred(values: Floats, usable: Flags, centres: Floats, offsets: Floats) -> Cutouts:
    core = (slice(SPARE, -SPARE),) * offsets.shape[1]
    usable = usable[:, *core]
    moved = (
        ndimage.shift(it, -by, order=5 if len(by) == 2 else 3, mode="nearest")
        for it, by in zip(values, offsets, strict=True)
    )
    levelled = [_levelled(it[core], own) for it, own in zip(moved, usable, strict=True)]
    return Cutouts(np.reshape(levelled, usable.shape), usable, centres)


def _levelled(values: Floats, usable: Flags) -> Floats:
    """Less a plane through the stamp's rim. A stack's rim is taken in focus."""
    focus = (slice(len(values) // 2 - 1, len(values) // 2 + 2),) * (values.ndim - 2)
    rim = usable[focus] & (np.hypot(*np.ix_(*(np.linspace(-1, 1, n) for n in values.shape[-2:]))) > 0.9)
    if not rim.any():
        return values
    # The median of few photons lies below their mean, and in a stack the gap would pass for haze.
    return np.asarray(values - (values[focus][rim].mean() if focus else robust_plane(values, rim)))
