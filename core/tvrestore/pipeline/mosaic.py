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
from tvrestore.estimate.forward_model import LEAST_LEVEL, ForwardModel
from tvrestore.estimate.outliers import hot
from tvrestore.estimate.screening import Screened
from tvrestore.image.source import Piece
from tvrestore.methods.table import LEARNED, POINTS
from tvrestore.operators.despeckle import clamped
from tvrestore.operators.filling import fill
from tvrestore.physics.measurement import Measurement
from tvrestore.physics.noise import Gaussian
from tvrestore.physics.noise.model import smoothed
from tvrestore.physics.operator import Operator
from tvrestore.physics.problem import Problem
from tvrestore.pipeline.plan import Plan
from tvrestore.pipeline.prepare import BAYER, CORNERS, Capture
from tvrestore.pipeline.psfs import stacked
from tvrestore.pipeline.solver import Solver
from tvrestore.solvers.driver import Iterate

HOT = 5.0  # deviations over its second highest neighbour
SITES = [tuple(slice(at, None, 2) for at in corner) for corner in CORNERS]


def as_one_scene(capture: Capture, plan: Plan) -> tuple[Capture, Plan]:
    """The same work with a single channel, if it is a mosaic's that `learned` denoises or `points` fits."""
    first, pattern = plan.solvers[0], capture.picture.metadata.mosaic
    is_alike = all(
        it.method is (LEARNED if it.forward.kernel is None else POINTS)
        and it.forward.noise_model.noise.kinds == Gaussian.kinds
        for it in plan.solvers
    )
    if not (capture.whole and pattern in BAYER and is_alike and first.weight) or plan.is_series:
        return capture, plan
    kernels = [kernel for it in plan.channels if (kernel := it.kernel_on_image()) is not None]
    kernel = stacked(kernels) if kernels else None
    kernel = kernel.mean(axis=0) if kernel is not None and kernel.ndim > 2 else kernel
    weight = statistics.geometric_mean(it.weight or first.weight for it in plan.solvers)
    colours = tuple(it.forward for it in plan.solvers)
    scenes = [it.stored for it in colours]
    low, high = min(scenes, key=lambda it: it.low), max(scenes, key=lambda it: it.high)
    stats = replace(
        high,
        size=3 * sum(it.size for it in scenes),
        low=low.low,
        clipped_low=low.clipped_low,
        dark=min(it.dark for it in scenes),
        typical=statistics.fmean(it.typical for it in scenes),
        sky=min((it.sky for it in scenes if it.sky is not None), default=None),
    )
    forward = Mosaic(
        first.forward.noise_model,
        stats,
        replace(first.forward.units, domain=None),
        first.forward.assumptions,
        kernel=kernel,
        variation=capture.variation,
        periodic=first.forward.periodic,
        positive=first.forward.positive,
        resolution=plan.options.resolution or first.method.finest,
        colours=colours,
        pattern=pattern or "",
        strengths=tuple(it.weight / weight for it in plan.solvers),
    )
    fields: dict[str, Any] = vars(first) | {"forward": forward, "weight": weight}
    own = plan.channels[0].source
    source = replace(capture.whole, saturation=own.saturation, fence=own.fence)
    channels = [replace(plan.channels[0], source=source, corner=None)]
    joined = replace(plan, channels=channels, estimates=plan.estimates[:1], solvers=[Sampled(**fields)])
    return replace(capture, channels=channels, layout=replace(capture.layout, colour=True)), joined


@dataclass(frozen=True)
class Mosaic(ForwardModel):
    """Its own sensor is that of the first colour, and `Screened.factors` lead from there to the others'."""

    colours: tuple[ForwardModel, ...] = ()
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
            / np.maximum(self.noise_model.amplitude * self.noise_model.levels(it.stored, it.variance), 1e-300)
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
                colour.noise_model.levels(usual, None), colour.noise_model.usual(colour.stored.typical)
            )
            raised.append(((own - usual) / deviation).astype(np.float32))
        return known & (hot.excess(_woven(raised), 1.0, HOT) > 0)

    def problem(self, own: Screened) -> Problem:
        assert own.factors is not None
        levels = [
            self.noise_model.levels(
                within(own.stored, site), None if own.variance is None else within(own.variance, site)
            )
            * (strength or 1) ** 0.5
            for site, strength in zip(SITES, self.strengths, strict=True)
        ]
        usual = statistics.fmean(it.noise_model.usual(it.stored.typical) for it in self.colours)
        deviation = np.maximum(self.noise_model.amplitude * _woven(levels) * own.factors / usual, LEAST_LEVEL)
        level, sampling = np.exp(smoothed(np.log(deviation))), self.sampling(own.stored.shape[1:])
        data = Measurement(
            interpolated(own.stored[0], sampling),
            Operator(self.kernel, own.stored.shape[1:], self.periodic, self.variation),
            Gaussian((usual,)),
            self.stored,
            (sampling * own.known * (level / deviation) ** 2).astype(np.float32),
            level.astype(np.float32),
            psf_error=self.assumptions.psf_error,
            clipping=self.assumptions.bounds,
        )
        holes = ~(sampling & own.known)
        return Problem(data, self.positive, self.assumptions.sky, holes=holes, resolution=self.resolution)


@dataclass(frozen=True)
class Sampled(Solver):
    """It solves for three colours, and shows the one that each pixel measured."""

    forward: Mosaic

    def shown(self, iterate: Iterate) -> Floats:
        shown = self._sampled(super().shown(iterate))
        return np.minimum(shown, self.forward.stored.high) if self.forward.kernel is None else shown

    def predicted(self, problem: Problem, iterate: Iterate) -> Floats:
        return self._sampled(iterate.predicted() if iterate.predicted else iterate.picture())

    def _sampled(self, image: Floats) -> Floats:
        return np.asarray((image * self.forward.sampling(image.shape[1:])).sum(axis=0, keepdims=True))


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


def _deviation(colour: ForwardModel, seen: Screened) -> Floats:
    levels = colour.noise_model.amplitude * colour.noise_model.levels(seen.stored, seen.variance)
    return levels if seen.factors is None else levels * seen.factors


def interpolated(mosaic: Floats, sampling: Flags) -> Floats:
    """Green from its four neighbours, and the others by how they differ from green."""
    cross, tent = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4, np.outer([1, 2, 1], [1, 2, 1]) / 4
    green = ndimage.correlate(mosaic * sampling[1], cross, mode="mirror")
    red, blue = (
        green + ndimage.correlate((mosaic - green) * it, tent, mode="mirror") for it in sampling[::2]
    )
    return np.where(sampling, mosaic, [red, green, blue])
