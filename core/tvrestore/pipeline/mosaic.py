"""A Bayer mosaic as one colour scene, of which each pixel has sampled one colour.

Each of its four colours is measured as a channel of its own. They are joined only to be solved.
"""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Flags, Floats, Pixels, Shape, within
from tvrestore.assess.candidate import Candidate
from tvrestore.image.source import Piece
from tvrestore.measure.instrument import LEAST_LEVEL, Instrument
from tvrestore.measure.screening import Screened
from tvrestore.methods.table import LEARNED
from tvrestore.model.exposure import Exposure
from tvrestore.model.noise import Gaussian
from tvrestore.model.noise.sensor import smoothed
from tvrestore.model.operator import Operator
from tvrestore.model.problem import Problem
from tvrestore.pipeline.plan import Plan
from tvrestore.pipeline.prepare import BAYER, CORNERS, Capture
from tvrestore.solvers.driver import Iterate

SITES = [tuple(slice(at, None, 2) for at in corner) for corner in CORNERS]


def as_one_scene(capture: Capture, plan: Plan) -> tuple[Capture, Plan]:
    """The same work with a single channel, if it is a mosaic's and `learned` denoises each colour alike."""
    first, pattern = plan.candidates[0], capture.picture.metadata.mosaic
    is_plain = all(
        it.method is LEARNED
        and it.instrument.sensor.noise.kinds == Gaussian.kinds
        and it.instrument.kernel is None
        for it in plan.candidates
    )
    if not (capture.whole and pattern in BAYER and is_plain and first.weight) or plan.options.joint:
        return capture, plan
    weight = statistics.geometric_mean(it.weight or first.weight for it in plan.candidates)
    colours = tuple(it.instrument for it in plan.candidates)
    scenes = [it.stored for it in colours]
    low, high = min(scenes, key=lambda it: it.low), max(scenes, key=lambda it: it.high)
    scene = replace(
        high,
        low=low.low,
        clipped_low=low.clipped_low,
        dark=min(it.dark for it in scenes),
        typical=statistics.fmean(it.typical for it in scenes),
        pixels=sum(it.pixels for it in scenes),
        sky=None,
    )
    instrument = Mosaic(
        first.instrument.sensor,
        scene,
        replace(first.instrument.working, domain=None),
        first.instrument.assumptions,
        positive=first.instrument.positive,
        resolution=plan.options.resolution,
        colours=colours,
        pattern=pattern or "",
        strengths=tuple(it.weight / weight for it in plan.candidates),
    )
    blend = replace(first.blend, keep=statistics.fmean(it.blend.keep for it in plan.candidates), linear=0.0)
    candidate = Sampled(instrument, first.name, weight, first.settings, first.max_iter, first.tol, blend)
    own = plan.channels[0].source
    source = replace(capture.whole, saturation=own.saturation, fence=own.fence)
    channels = [replace(plan.channels[0], source=source, corner=None)]
    joined = replace(plan, channels=channels, readings=plan.readings[:1], candidates=[candidate])
    return replace(capture, channels=channels, layout=replace(capture.layout, colour=True)), joined


@dataclass(frozen=True)
class Mosaic(Instrument):
    """Its own sensor is that of the first colour, and `Screened.factors` lead from there to the others'."""

    colours: tuple[Instrument, ...] = ()
    pattern: str = ""
    strengths: tuple[float, ...] = ()

    def sampling(self, extent: Shape) -> Flags:
        """`(3, rows, columns)`: true where a colour was measured."""
        sampling = np.zeros((3, *extent), bool)
        for site, colour in zip(SITES, self.pattern, strict=True):
            sampling["RGB".index(colour)][site] = True
        return sampling

    def screened(self, piece: Piece) -> Screened:
        parts = [it.screened(_colour(piece, site)) for it, site in zip(self.colours, SITES, strict=True)]
        stored, known = _woven([it.stored for it in parts]), _woven([it.known for it in parts])
        factors = [
            _deviation(colour, it)
            / np.maximum(self.sensor.amplitude * self.sensor.levels(it.stored, it.variance), 1e-300)
            for colour, it in zip(self.colours, parts, strict=True)
        ]
        # An editor knows a blown highlight by its value, and LibRaw scales all by the highest.
        is_blown = known & (stored >= self.stored.high)
        return Screened(
            stored,
            known,
            None if piece.variance is None else _woven([it.variance for it in parts]),
            _woven([it.untouched for it in parts]) | is_blown,
            {
                kind: _woven([it.found[kind] for it in parts])
                for kind in parts[0].found
                if all(kind in it.found for it in parts)
            },
            _woven(factors),
        )

    def problem(self, own: Screened, neighbours: Sequence[Piece] = ()) -> Problem:
        assert own.factors is not None
        levels = [
            self.sensor.levels(
                within(own.stored, site), None if own.variance is None else within(own.variance, site)
            )
            * (strength or 1) ** 0.5
            for site, strength in zip(SITES, self.strengths, strict=True)
        ]
        usual = statistics.fmean(it.sensor.usual(it.stored.typical) for it in self.colours)
        deviation = np.maximum(self.sensor.amplitude * _woven(levels) * own.factors / usual, LEAST_LEVEL)
        level, sampling = np.exp(smoothed(np.log(deviation))), self.sampling(own.stored.shape[1:])
        exposure = Exposure(
            _interpolated(own.stored[0], sampling),
            Operator(None, own.stored.shape[1:]),
            Gaussian((usual,)),
            self.stored,
            (sampling * own.known * (level / deviation) ** 2).astype(np.float32),
            level.astype(np.float32),
            clipping=self.assumptions.bounds,
        )
        return Problem((exposure,), self.positive, holes=~(sampling & own.known))


@dataclass(frozen=True)
class Sampled(Candidate):
    """It solves for three colours, and shows the one that each pixel measured."""

    instrument: Mosaic

    def shown(self, iterate: Iterate) -> Floats:
        return np.minimum(self._sampled(super().shown(iterate)), self.instrument.stored.high)

    def predicted(self, problem: Problem, iterate: Iterate) -> Floats:
        return self._sampled(iterate.picture())

    def _sampled(self, scene: Floats) -> Floats:
        return np.asarray((scene * self.instrument.sampling(scene.shape[1:])).sum(axis=0, keepdims=True))


def _colour(piece: Piece, site: tuple[slice, ...]) -> Piece:
    arrays: dict[str, Any] = {
        name: within(it, site) for name, it in vars(piece).items() if isinstance(it, np.ndarray)
    }
    return replace(piece, **arrays)


def _woven(colours: Sequence[Any]) -> Pixels:
    """Four colours, each on its own sites."""
    first, last = colours[0], colours[-1]
    mosaic = np.empty((*first.shape[:-2], *np.add(first.shape[-2:], last.shape[-2:])), first.dtype)
    for site, colour in zip(SITES, colours, strict=True):
        within(mosaic, site)[...] = colour
    return mosaic


def _deviation(colour: Instrument, seen: Screened) -> Floats:
    levels = colour.sensor.amplitude * colour.sensor.levels(seen.stored, seen.variance)
    return levels if seen.factors is None else levels * seen.factors


def _interpolated(mosaic: Floats, sampling: Flags) -> Floats:
    """Green from its four neighbours, and the others by how they differ from green."""
    cross, tent = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4, np.outer([1, 2, 1], [1, 2, 1]) / 4
    green = ndimage.correlate(mosaic * sampling[1], cross, mode="mirror")
    red, blue = (
        green + ndimage.correlate((mosaic - green) * it, tent, mode="mirror") for it in sampling[::2]
    )
    return np.where(sampling, mosaic, [red, green, blue])
