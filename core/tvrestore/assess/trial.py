"""Candidates are tried on a few crops of a channel, before the whole of it is restored."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from tvrestore.arrays import Floats, Shape
from tvrestore.assess.candidate import Candidate
from tvrestore.image.source import Piece, Source
from tvrestore.measure.instrument import Instrument
from tvrestore.measure.screening import Screened
from tvrestore.operators.blocks import halved
from tvrestore.solvers.driver import drive

GRID = 5  # places along each side, among which the sharpest is looked for


@dataclass(frozen=True)
class Crop:
    seen: Screened
    origin: Shape

    def restored(self, candidate: Candidate) -> tuple[Floats, Floats]:
        """The result, and the data that it predicts, in the stored numbers."""
        instrument = candidate.instrument
        variation = instrument.variation and replace(instrument.variation, origin=self.origin)
        problem = replace(instrument, periodic=False, variation=variation).problem(self.seen)
        with np.errstate(all="ignore"):
            last = drive(
                candidate.iterates(problem), candidate.max_iter, candidate.tol, objectives=False
            ).last
            return candidate.shown(last), candidate.predicted(problem, last)


def crops(
    source: Source, instrument: Instrument, side: int, area: int, *, sharpest: bool = False
) -> list[Crop]:
    """Those that hold measurements. With `sharpest`, one is where a PSF that is too wide does most harm."""
    places = list(source.patches(side, area, fewest=2))
    if sharpest and len(places) > 1 and max(source.extent) > side:
        plane, spans = places[-1][0], [_spans(n, side) for n in source.extent]
        places[-1] = plane, max(itertools.product(*spans), key=lambda it: _steepness(source.read(plane, it)))
    found = [
        Crop(instrument.screened(source.read(plane, window)), tuple(it.start for it in window))
        for plane, window in places
    ]
    return [crop for crop in found if crop.seen.known.all(axis=0).any()]


def _spans(length: int, side: int) -> list[slice]:
    starts = np.linspace(0, max(length - side, 0), min(-(-length // side), GRID)).astype(int).tolist()
    return [slice(start, min(start + side, length)) for start in starts]


def _steepness(piece: Piece) -> float:
    values, known = piece.fractions()
    light = halved(np.where(known, values, np.nan).mean(axis=0))
    return float(np.quantile(np.nan_to_num(np.hypot(*np.gradient(light))), 0.995))
