"""Candidates are tried on a few crops of a channel, before the whole of it is restored."""

from dataclasses import dataclass, replace

import numpy as np

from tvrestore.arrays import Floats, Shape
from tvrestore.assess.candidate import Candidate
from tvrestore.image.source import Source
from tvrestore.measure.instrument import Instrument
from tvrestore.measure.screening import Screened
from tvrestore.solvers.driver import drive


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


def crops(source: Source, instrument: Instrument, side: int, area: int) -> list[Crop]:
    """Those that hold measurements."""
    found = [
        Crop(instrument.screened(source.read(plane, window)), tuple(it.start for it in window))
        for plane, window in source.patches(side, area, fewest=2)
    ]
    return [crop for crop in found if crop.seen.known.all(axis=0).any()]
