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
from tvrestore.measure.inliers import hot
from tvrestore.measure.instrument import LEAST_LEVEL, Instrument
from tvrestore.measure.screening import Screened
from tvrestore.methods.table import LEARNED, POINTS
from tvrestore.model.exposure import Exposure
from tvrestore.model.noise import Gaussian
from tvrestore.model.noise.sensor import smoothed
from tvrestore.model.operator import Operator
from tvrestore.model.problem import Problem
from tvrestore.operators.despeckle import clamped
from tvrestore.operators.filling import fill
from tvrestore.pipeline.plan import Plan
from tvrestore.pipeline.prepare import BAYER, CORNERS, Capture
from tvrestore.pipeline.psfs import stacked
from tvrestore.solvers.driver import Iterate

HOT = 5.0  # deviations over its second highest neighbour
SITES = [tuple(slice(at, None, 2) for at in corner) for corner in CORNERS]


def as_one_scene(capture: Capture, plan: Plan) -> tuple[Capture, Plan]:
    """The same work with a single channel, if it is a mosaic's that `learned` denoises or `points` fits."""
    first, pattern = plan.candidates[0], capture.picture.metadata.mosaic
    is_alike = all(
        it.method is (LEARNED if it.instrument.kernel is None else POINTS)
        and it.instrument.sensor.noise.kinds == Gaussian.kinds
        for it in plan.candidates
    )
    if not (capture.whole and pattern in BAYER and is_alike and first.weight) or plan.options.joint:
        return capture, plan
    kernels = [kernel for it in plan.channels if (kernel := it.kernel_on_image()) is not None]
    kernel = stacked(kernels) if kernels else None
    kernel = kernel.mean(axis=0) if kernel is not None and kernel.ndim > 2 else kernel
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
        sky=min((it.sky for it in scenes if it.sky is not None), default=None),
    )
    instrument = Mosaic(
        first.instrument.sensor,
        scene,
        replace(first.instrument.working, domain=None),
        first.instrument.assumptions,
        kernel=kernel,
        variation=capture.variation,
        periodic=first.instrument.periodic,
        positive=first.instrument.positive,
        resolution=plan.options.resolution or first.method.finest,
        colours=colours,
        pattern=pattern or "",
        strengths=tuple(it.weight / weight for it in plan.candidates),
    )
    fields: dict[str, Any] = vars(first) | {"instrument": instrument, "weight": weight}
    own = plan.channels[0].source
    source = replace(capture.whole, saturation=own.saturation, fence=own.fence)
    channels = [replace(plan.channels[0], source=source, corner=None)]
    joined = replace(plan, channels=channels, readings=plan.readings[:1], candidates=[Sampled(**fields)])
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
        is_hot = self._hot(piece) if self.assumptions.defects else np.zeros_like(piece.masked)
        piece = replace(piece, masked=piece.masked | is_hot)
        parts = [it.screened(_colour(piece, site)) for it, site in zip(self.colours, SITES, strict=True)]
        stored, known = _woven([it.stored for it in parts]), _woven([it.known for it in parts])
        factors = [
            _deviation(colour, it)
            / np.maximum(self.sensor.amplitude * self.sensor.levels(it.stored, it.variance), 1e-300)
            for colour, it in zip(self.colours, parts, strict=True)
        ]
        # An editor knows a blown highlight by its value, and LibRaw scales all by the highest.
        is_blown = known & (stored >= self.stored.high) & (self.kernel is None)
        return Screened(
            stored,
            known,
            None if piece.variance is None else _woven([it.variance for it in parts]),
            _woven([it.untouched for it in parts]) | is_blown,
            {
                kind: _woven([it.found[kind] for it in parts])
                for kind in parts[0].found
                if kind != "lone" and all(kind in it.found for it in parts)
            }
            | {"hot": is_hot[0]},
            _woven(factors),
        )

    def _hot(self, piece: Piece) -> Flags:
        """Light that falls on one pixel spills into the other colours round it."""
        values, known = piece.fractions()
        raised = []
        for colour, site in zip(self.colours, SITES, strict=True):
            own = fill(within(values, site), within(known, site), colour.stored.typical)
            usual = clamped(own, 4)
            deviation = np.maximum(
                colour.sensor.levels(usual, None), colour.sensor.usual(colour.stored.typical)
            )
            raised.append(((own - usual) / deviation).astype(np.float32))
        return known & (hot.excess(_woven(raised), 1.0, HOT) > 0)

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
            Operator(self.kernel, own.stored.shape[1:], self.periodic, self.variation),
            Gaussian((usual,)),
            self.stored,
            (sampling * own.known * (level / deviation) ** 2).astype(np.float32),
            level.astype(np.float32),
            psf_error=self.assumptions.psf_error,
            clipping=self.assumptions.bounds,
        )
        holes = ~(sampling & own.known)
        return Problem(
            (exposure,), self.positive, self.assumptions.sky, holes=holes, resolution=self.resolution
        )


@dataclass(frozen=True)
class Sampled(Candidate):
    """It solves for three colours, and shows the one that each pixel measured."""

    instrument: Mosaic

    def shown(self, iterate: Iterate) -> Floats:
        shown = self._sampled(super().shown(iterate))
        return np.minimum(shown, self.instrument.stored.high) if self.instrument.kernel is None else shown

    def predicted(self, problem: Problem, iterate: Iterate) -> Floats:
        return self._sampled(iterate.predicted() if iterate.predicted else iterate.picture())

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
