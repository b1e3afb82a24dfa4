"""A Bayer mosaic as one colour scene, of which each pixel has sampled one colour.

Each of its four colours is estimated as a channel of its own. They are joined only to be solved.
"""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tvrestore.arrays import Flags, within
from tvrestore.estimate.forward_model import ForwardModel, SolverUnits
from tvrestore.estimate.outliers import hot
from tvrestore.estimate.screening import Screened
from tvrestore.image.source import Piece
from tvrestore.operators.bayer import PATTERNS, SITES, woven
from tvrestore.operators.despeckle import clamped
from tvrestore.operators.filling import fill
from tvrestore.physics.noise import Gaussian
from tvrestore.physics.noise.model import NoiseModel
from tvrestore.physics.statistics import ImageStatistics
from tvrestore.pipeline.plan import Plan
from tvrestore.pipeline.prepare import Capture
from tvrestore.pipeline.psfs import stacked

HOT = 5.0  # deviations over its second highest neighbour


def as_one_scene(capture: Capture, plan: Plan) -> tuple[Capture, Plan]:
    """The same work with a single channel, if `learned` denoises the mosaic or `points` fits it."""
    first, pattern = plan.solvers[0], capture.picture.metadata.mosaic
    colours = [it.forward for it in plan.solvers]
    is_alike = all(
        it.name == ("learned" if it.forward.kernel is None else "points")
        and it.forward.noise_model.noise.kinds == Gaussian.kinds
        for it in plan.solvers
    )
    if not (capture.whole and pattern in PATTERNS and is_alike and first.weight) or plan.is_series:
        return capture, plan
    kernels = [kernel for it in plan.channels if (kernel := it.kernel_on_image()) is not None]
    kernel = stacked(kernels) if kernels else None
    weight = statistics.geometric_mean(it.weight or first.weight for it in plan.solvers)
    usual = statistics.fmean(it.noise_model.usual(it.stored.typical) for it in colours)
    noise, stats = Gaussian((usual,)), _joint([it.stored for it in colours])
    forward = ForwardModel(
        NoiseModel(noise, usual_variance=usual**2),
        stats,
        SolverUnits(None, noise, stats, None, usual),
        first.forward.assumptions,
        _ByColour(colours, [it.weight / weight or 1 for it in plan.solvers]),
        kernel.mean(axis=0) if kernel is not None and kernel.ndim > 2 else kernel,
        capture.variation,
        first.forward.periodic,
        first.forward.positive,
        resolution=plan.options.resolution or first.method.finest,
        mosaic=pattern,
    )
    own = plan.channels[0].source
    source = replace(capture.whole, saturation=own.saturation, fence=own.fence)
    channels = [replace(plan.channels[0], source=source, corner=None)]
    solver = replace(first, forward=forward, measured=forward.noise_model, weight=weight)
    joined = replace(plan, channels=channels, solvers=[solver])
    return replace(capture, channels=channels, layout=replace(capture.layout, colour=True)), joined


def _joint(colours: Sequence[ImageStatistics]) -> ImageStatistics:
    low, high = min(colours, key=lambda it: it.low), max(colours, key=lambda it: it.high)
    return replace(
        high,
        size=3 * sum(it.size for it in colours),
        low=low.low,
        clipped_low=low.clipped_low,
        dark=min(it.dark for it in colours),
        typical=statistics.fmean(it.typical for it in colours),
        sky=min((it.sky for it in colours if it.sky is not None), default=None),
    )


@dataclass(frozen=True)
class _ByColour:
    """Screens each colour under its own noise model, which becomes its part of one map of the variance."""

    colours: Sequence[ForwardModel]
    strengths: Sequence[float]

    def __call__(self, piece: Piece) -> Screened:
        first = self.colours[0]
        is_hot = self._hot(piece) if first.assumptions.defects else np.zeros_like(piece.masked)
        piece = replace(piece, masked=piece.masked | is_hot)
        parts = [it.screened(piece[:, *site]) for it, site in zip(self.colours, SITES, strict=True)]
        variances = [
            strength * it.noise_model.amplitude**2 * own.levels(it.noise_model) ** 2
            for it, own, strength in zip(self.colours, parts, self.strengths, strict=True)
        ]
        stored, known = woven([it.stored for it in parts]), woven([it.known for it in parts])
        # An editor knows a blown highlight by its value, and LibRaw scales all by the highest.
        is_blown = known & (stored >= max(it.stored.high for it in self.colours)) & (first.kernel is None)
        kinds = [kind for kind in parts[0].found if kind != "lone" and all(kind in it.found for it in parts)]
        found = {kind: woven([it.found[kind] for it in parts]) for kind in kinds} | {"hot": is_hot[0]}
        return Screened(
            stored, known, woven(variances), woven([it.untouched for it in parts]) | is_blown, found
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
        return known & (hot.excess(woven(raised), 1.0, HOT) > 0)
