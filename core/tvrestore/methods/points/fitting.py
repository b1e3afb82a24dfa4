"""One step of Gauss and Newton for many sources at once, each against the background on its own stamp.

A source's unknowns are its flux, and that times the changes of its place and of its spread. It is a point,
with no spread, unless the data clearly say otherwise.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tvrestore.arrays import Flags, Floats
from tvrestore.methods.points import background
from tvrestore.methods.points.background import Solution, Stamps
from tvrestore.methods.points.psf_model import PsfModel
from tvrestore.methods.points.sources import Sources, batches, tree

LONGEST_STEP = 0.5  # sigmas of the PSF that a source may move at once
SPREADS = (-0.35, 3.0)  # in variances of the PSF. Anything wider is extended light.
STELLAR = 0.21  # of the PSF's variance: a source up to 10% wider is a star under a PSF that is a little off
STARLIKE = 0.75  # of the PSF's variance: the brightest stars of a real frame are up to a third wider than it
LARGER = 2.33  # errors, which one point in a hundred passes
SWAMPED = 0.99  # of the variance of a flux, from the background and not the noise
MISSHAPEN = 16.3  # chi-square of three terms, which one in a thousand passes
SETTLED = 0.25  # the chi-square of a step that no longer matters
WINGS = 3  # times the usual reach, for a saturated star
PROBES = 32  # sources in a row along a k-d tree, whose errors are solved for apart


class Free(IntEnum):
    """How many of a source's unknowns may change."""

    FLUX = 1
    PLACE = 3
    SPREAD = 6


@dataclass(frozen=True)
class Fitter:
    psf: PsfModel

    @cached_property
    def _modes(self) -> dict[int, Floats]:
        return {}

    def stamps(self, places: Floats, reach: int, plane: Floats, weights: Floats) -> Stamps:
        if reach not in self._modes:
            self._modes[reach] = background.modes(self.psf.kernel, reach)
        return Stamps(self._modes[reach], places, plane, weights)

    def stepped(
        self, sources: Sources, residual: Floats, weights: Floats, free: Free = Free.SPREAD
    ) -> Sources:
        """`residual` is what they leave of the data. They come back with the saturated ones last."""
        parts = [
            self._equations(sources[at], reach, residual, weights, free)
            for at, reach in self.batches(sources)
        ]
        if not parts:
            return sources
        sources = sum((part.sources for part in parts), Sources.none())
        steps, stiffness, errors = _solved(parts, sources.places)
        sources = replace(sources, errors=np.maximum(errors, sources.errors))
        if free is Free.FLUX:
            return replace(sources, fluxes=sources.fluxes + steps[:, 0])
        moved = self.moved(sources, steps, np.concatenate([part.is_wide for part in parts]))
        taken = np.c_[
            moved.fluxes - sources.fluxes,
            np.c_[moved.places - sources.places, _terms(moved.spreads - sources.spreads)]
            * moved.fluxes[:, None],
        ]
        is_moving = (np.vecdot(taken**2, stiffness) > SETTLED) | (moved.is_spread != sources.is_spread)
        return replace(moved, is_moving=is_moving)

    def linearised(
        self, sources: Sources, residual: Floats, weights: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """For each source alone: the step of all six unknowns, its covariance, and the misfit before it.

        That is the root mean square of the residual in deviations, weighted by the source's own light.
        """
        found = np.zeros((len(sources), 6)), np.tile(np.eye(6), (len(sources), 1, 1)), np.zeros(len(sources))
        for at, reach in self.batches(sources):
            stamps, shapes = (
                self.stamps(sources.places[at], reach, residual, weights),
                self.psf.shapes(sources[at], reach),
            )
            solution = stamps.solved(shapes)
            found[0][at], found[1][at] = solution.of(Free.SPREAD)
            light = np.abs(shapes[:, 0]) * (stamps.weights > 0)
            misses = stamps.filters(stamps.values[:, None], solution)[:, 0] * solution.scale[:, None]
            found[2][at] = np.sqrt(
                np.vecdot(light, misses**2 / (stamps.weights + 1e-30)) / (light.sum(axis=1) + 1e-30)
            )
        return found

    def is_one_pixel(self, sources: Sources, residual: Floats, weights: Floats) -> Flags:
        """Whether the pixel under each explains its stamp clearly better than it does: then that is hot."""
        found = np.zeros(len(sources), bool)
        for at, reach in self.batches(sources):
            stamps, shapes = (
                self.stamps(sources.places[at], reach, residual, weights),
                self.psf.shapes(sources[at], reach),
            )
            values = stamps.values + shapes[:, 0] * sources.fluxes[at, None]
            pixel = np.broadcast_to(np.arange(values.shape[1]) == values.shape[1] // 2, shapes[:, :1].shape)
            found[at] = (
                stamps.solved(1.0 * pixel, values).cost < stamps.solved(shapes[:, :1], values).cost - 2
            )
        return found

    def batches(self, sources: Sources) -> Iterator[tuple[NDArray[np.intp], int]]:
        """A few at a time, with the reach of their stamps. The saturated ones come last."""
        for kind, reach in ((False, self.psf.reach), (True, WINGS * self.psf.reach)):
            for at in batches(sources.is_saturated == kind, reach):
                yield at, reach

    def moved(self, sources: Sources, steps: Floats, is_wide: Flags) -> Sources:
        """By `(sources, 6)` steps, as far as those can be believed."""
        sigma, before = self.psf.sigma, sources.fluxes
        fluxes = np.clip(before + steps[:, 0], before / 4, np.where(sources.is_saturated, np.inf, 2 * before))
        changes, most = steps[:, 1:] / np.maximum(fluxes, sources.fluxes)[:, None], LONGEST_STEP * sigma
        spreads = sources.spreads + np.clip(changes[:, [[2, 4], [4, 3]]], -(sigma**2), sigma**2)
        values, vectors = np.linalg.eigh(spreads)
        spreads = vectors * np.clip(values, *np.multiply(SPREADS, sigma**2))[:, None] @ vectors.mT
        places = sources.places + np.clip(changes[:, :2], -most, most)
        return replace(sources, places=places, fluxes=fluxes, spreads=spreads * is_wide[:, None, None])

    def held(self, fluxes: Floats) -> Floats:
        """A step is held back as by a prior of the PSF's size. That tames faint sources and close pairs."""
        sigma = self.psf.sigma
        return np.asarray(np.outer(fluxes, [np.inf, sigma / 2, sigma / 2, *[sigma**2] * 3]) ** -2.0)

    def _equations(self, sources: Sources, reach: int, left: Floats, weights: Floats, free: Free) -> "_Rows":
        stamps = self.stamps(sources.places, reach, left, weights)
        shapes = self.psf.shapes(sources, reach).astype(np.float64)
        solution = stamps.solved(shapes)
        amounts, covariance = solution.of(min(free, Free.PLACE))
        errors, is_new = np.sqrt(np.abs(covariance[:, 0, 0])), sources.significance == 0
        sources = replace(
            sources,
            significance=(sources.fluxes + amounts[:, 0]) / errors,
            confusion=np.clip(1 - stamps.noise(shapes[:, 0]) * solution.normal[:, 0, 0], 0, 1),
            errors=errors,
        )
        is_open, is_wide = np.tile(np.arange(Free.SPREAD) < free, (len(sources), 1)), sources.is_spread
        if free is Free.SPREAD:
            is_wide = self._is_wide(sources, solution, is_new) & ~sources.is_saturated
            is_open[:, 3:] = is_wide[:, None]
        is_seen, held = (stamps.weights > 0)[:, None], self.held(np.abs(sources.fluxes) + 1e-9)
        return _Rows(
            sources,
            is_wide,
            is_open,
            np.broadcast_to(stamps.at[:, None].astype(np.int32), shapes.shape)[is_open],
            (shapes * is_seen)[is_open].astype(np.float32),
            stamps.filters(shapes, solution)[is_open].astype(np.float32),
            solution.right[is_open],
            held[is_open],
        )

    def _is_wide(self, sources: Sources, solution: Solution, is_new: Flags) -> Flags:
        """Whether it is surely no point, or probably too large for one.

        A bright galaxy that starts as a point is its own rough background, which hides its width. So a new
        source that is swamped in that way may try being wide, however little it shows.
        """
        stellar = np.where(is_new & (sources.confusion > SWAMPED), 0, STELLAR * self.psf.variance)
        amounts, covariance = solution.of(Free.SPREAD)
        spreads = amounts[:, 3:] + _terms(sources.spreads) * sources.fluxes[:, None]
        size, error = spreads[:, :2].mean(axis=1), np.sqrt(np.abs(covariance[:, 3:5, 3:5].mean(axis=(1, 2))))
        least = np.maximum(LARGER * error, stellar * (sources.fluxes + amounts[:, 0]))
        shape = np.vecdot(spreads, background.applied(background.inverse(covariance[:, 3:, 3:]), spreads))
        return np.asarray((size > least) | (shape > MISSHAPEN))


@dataclass(frozen=True)
class _Rows:
    """Of the equations. All after `is_open` have a row for each unknown that is."""

    sources: Sources
    is_wide: Flags
    is_open: Flags
    pixels: NDArray[np.int32]
    shapes: Floats
    filters: Floats
    right: Floats
    held: Floats


def _solved(parts: Sequence[_Rows], places: Floats) -> tuple[Floats, Floats, Floats]:
    """Each source's step, the precision of each unknown alone, and the error of its flux.

    Each unknown's filter is to see nothing in what all the sources leave.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    is_open = np.concatenate([part.is_open for part in parts])
    right, held, pixels, shapes, filters = (
        np.concatenate([getattr(part, name).ravel() for part in parts])
        for name in ("right", "held", "pixels", "shapes", "filters")
    )
    starts = np.cumsum(np.concatenate([[0], *([it.pixels.shape[1]] * len(it.pixels) for it in parts)]))
    normal = sparse.csr_array((filters, pixels, starts)) @ sparse.csr_array((shapes, pixels, starts)).T
    diagonal, (steps, stiffness) = np.abs(normal.diagonal()), np.zeros((2, *is_open.shape))
    solver = splu((normal + sparse.diags_array(held + 1e-4 * diagonal + 1e-30)).tocsc())
    steps[is_open], stiffness[is_open] = solver.solve(right), diagonal
    # For the diagonal of the inverse: sources far apart do not touch, so many can share one solution.
    rows, turns = np.cumsum(is_open.sum(axis=1)) - is_open.sum(axis=1), np.zeros(len(places), np.intp)
    turns[tree(places).indices] = np.arange(len(places)) % PROBES
    probes = np.zeros((len(right), PROBES))
    probes[rows, turns] = 1
    return steps, stiffness, np.sqrt(np.abs(solver.solve(probes)[rows, turns]))


def _terms(spreads: Floats) -> Floats:
    return spreads[:, [0, 1, 0], [0, 1, 1]]
