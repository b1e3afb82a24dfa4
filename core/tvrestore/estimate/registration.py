"""How one frame moved against another.

A correlation finds the shift and the turn roughly. Gauss-Newton steps (Lucas and Kanade, 1981) then refine
an affine motion from coarse to fine, and after that a shift for each tile. A step is taken only as far as it
stands out from the noise, since a frame that is fitted to the first one's noise would keep that noise.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Self

import numpy as np
from scipy import fft, ndimage

from tvrestore.arrays import Flags, Floats, Shape, Window
from tvrestore.operators.blocks import between_tiles, halved
from tvrestore.operators.despeckle import neighbours
from tvrestore.operators.filling import fill
from tvrestore.operators.motion import Motion, centres, evaluated, inside, spline

SMALLEST = 24  # pixels across the coarsest level
FINEST = 400  # pixels across: a larger frame is aligned at half its size
SEARCHED = 320**2  # pixels in the largest level on which the whole range of shifts is tried
TURNED = 160**2  # and the whole range of turns
BAND = (0.8, 3.0)  # the Gaussians, in pixels of a level, whose difference is compared
GRAIN = 8  # pixels of that band to one independent sample: about 4 pi times the narrower one's variance
TILE = 4  # pixels of a level: two halvings
SURE = 6.0  # deviations of a correlation that no search among shifts and turns reaches by chance
PEAK = 2.0  # in a level, where noise and texture have a deviation under a half
FEW_PEAKS = 6
STEPS = 6
SETTLED = 0.02  # pixels of a level


@dataclass(frozen=True, eq=False)
class Level:
    """One band of a frame, with its contrast evened out so that no bright thing decides alone."""

    values: Floats
    known: Flags
    pitch: int
    """The frame's pixels from one of these to the next."""

    @classmethod
    def of(cls, plane: Floats, known: Flags, pitch: int) -> Self:
        band = np.subtract(*(ndimage.gaussian_filter(plane, width, truncate=3) for width in BAND)) * known
        power = np.abs(ndimage.uniform_filter(band**2, 15))
        return cls(
            band / np.sqrt(power + 4 * np.median(power[::3, ::3]) + power.mean() / 1000 + 1e-30), known, pitch
        )

    @cached_property
    def spline(self) -> Floats:
        return spline(self.values)

    def seen(self, motion: Motion) -> tuple[Floats, Flags]:
        """From the first frame."""
        places = motion.places(*(centres(n, self.pitch) for n in self.values.shape))
        places = (places + 0.5) / self.pitch - 0.5
        known = inside(places, self.values.shape)
        if not self.known.all():
            known &= evaluated(self.known.astype(np.float32), places, 0) > 0
        return evaluated(self.spline, places), known


Pair = tuple[Level, Level]


def pyramid(plane: Floats, known: Flags, pitch: int = 1) -> list[Level]:
    """From coarse to fine. It is empty for a frame that is too small to align."""
    levels, plane = [], fill(plane[None], known[None])[0]
    plane = _without_specks(((plane - plane.mean()) / (plane.std() or 1)).astype(np.float32))
    is_large = pitch == 1 and plane.size > FINEST**2 and min(plane.shape) >= 2 * SMALLEST
    while min(plane.shape) >= SMALLEST:
        if not is_large:
            levels.append(Level.of(plane, known, pitch))
        plane, known = (
            halved(ndimage.gaussian_filter(plane, 0.7)),
            halved(known.astype(np.float32)) > 0.4,
        )
        pitch, is_large = 2 * pitch, False
    return levels[::-1]


def registered(first: Sequence[Level], other: Sequence[Level], start: Motion | None = None) -> Motion | None:
    """None if the frames show nothing in common. `start` is what their headers say."""
    pairs = list(zip(first, other, strict=True))
    if not pairs or not (rough := _roughly(pairs, start)):
        return None
    motion, useful = _refined(pairs, *rough)
    for a, b in useful:
        motion = _by_tiles(a, b, motion)
    return motion


def _refined(pairs: Sequence[Pair], motion: Motion, pitch: int) -> tuple[Motion, Sequence[Pair]]:
    """The affine motion from the level of this `pitch` on, and the levels that are more than noise."""
    best = 0.0
    for at, (a, b) in enumerate(pairs):
        if a.pitch <= pitch:
            moved, likeness = _affine(a, b, motion)
            precision = math.atanh(np.clip(likeness, 0, 0.9)) * math.sqrt(a.values.size) / a.pitch
            if precision < best:
                return motion, pairs[:at]
            motion, best = moved, precision
    return motion, pairs


def depth_between(first: Floats, other: Floats) -> float:
    """The shift along Z between two volumes whose planes are aligned."""
    count = len(first)
    a, b = (
        np.subtract(*(ndimage.gaussian_filter(it, w, axes=(1, 2)) for w in BAND)) for it in (first, other)
    )
    products = a.reshape(count, -1) @ b.reshape(count, -1).T
    powers = [np.square(it).sum(axis=(1, 2)) for it in (a, b)]
    lags = range(-(count // 2), count // 2 + 1)
    spans = [
        (slice(max(-lag, 0), count - max(lag, 0)), slice(max(lag, 0), count + min(lag, 0))) for lag in lags
    ]
    norms = np.sqrt([powers[0][own].sum() * powers[1][its].sum() + 1e-30 for own, its in spans])
    scores = np.array([np.trace(products, lag) for lag in lags]) / norms
    at = int(scores.argmax())
    if not 0 < at < len(lags) - 1 or scores[at] * math.sqrt(a.size / GRAIN) < SURE:
        return 0.0
    before, peak, after = scores[at - 1 : at + 2]
    return float(lags[at] + (after - before) / (2 * (2 * peak - before - after) + 1e-30))


def _without_specks(plane: Floats) -> Floats:
    """Hot and cold pixels stay where they are while the scene moves."""
    if min(plane.shape) < 2:
        return plane
    around, slack = neighbours(plane), np.quantile(np.abs(np.diff(plane[::4], axis=1)), 0.95)
    return np.asarray(np.clip(plane, reduce(np.minimum, around) - slack, reduce(np.maximum, around) + slack))


@dataclass(frozen=True)
class _Match:
    motion: Motion
    pitch: int
    sureness: float
    partnered: float


def _roughly(pairs: Sequence[Pair], start: Motion | None) -> tuple[Motion, int] | None:
    """A motion, and the pitch of the level on which it is right to about a pixel.

    Quarter turns are always tried, as a scene may be nearly symmetric. All others are, unless one is plain.
    """
    searched = [(a, b) for a, b in pairs if a.values.size <= SEARCHED] or pairs[:1]
    small = ([(a, b) for a, b in searched if a.values.size <= TURNED] or searched[:1])[-1]
    shape = small[0].values.shape

    def best(starts: Iterable[Motion], among: Sequence[Pair]) -> _Match:
        return max((_match(a, b, it) for it in starts for a, b in among), key=lambda it: it.sureness)

    found = best([start, Motion()] if start else [Motion()], searched)
    # From one turn to the next of the many, the frame's edge moves by the width of the band's detail.
    for count in (4, 4 * math.ceil(max(shape) / 6)):
        angles = np.linspace(0, 360, count, endpoint=False)
        turned = best((Motion.turn(it, tuple(n * small[0].pitch for n in shape)) for it in angles), [small])
        if abs(turned.motion.degrees) > 1e-6:
            turned = best([turned.motion if count == 4 else _affine(*small, turned.motion)[0]], searched)
            found = turned if turned.sureness > 1.1 * found.sureness else found
        if found.sureness > 2 * SURE:
            break
    if SURE < found.sureness < 4 * SURE:
        # Among all turns, one lays a few stars of any field on those of any other.
        least = 0.5 if abs(math.remainder(found.motion.degrees, 90)) < 1 else 0.75
        is_same = best([_affine(*small, found.motion)[0]], searched[-1:]).partnered > least
        return (found.motion, found.pitch) if is_same else None
    return (found.motion, found.pitch) if found.sureness > SURE else None


def _match(first: Level, other: Level, start: Motion) -> _Match:
    """The best shift from `start`, among those that leave half of each side in common."""
    values, known = other.seen(start)
    a, b = first.values, values * known
    shape = [fft.next_fast_len(3 * n // 2, real=True) for n in a.shape]
    products = fft.irfft2(fft.rfft2(a, shape).conj() * fft.rfft2(b, shape), shape)
    lags = [np.arange(-(n // 2), n // 2) for n in a.shape]
    products = products[np.ix_(*lags)]
    peak = np.unravel_index(products.argmax(), products.shape)
    lag = [int(each[at]) for each, at in zip(lags, peak, strict=True)]
    own, its = (
        tuple(
            slice(max(sign * step, 0), n + min(sign * step, 0)) for step, n in zip(lag, a.shape, strict=True)
        )
        for sign in (-1, 1)
    )
    both = first.known[own] & known[its]
    likeness = _likeness(a[own] * both, b[its] * both)
    # Where a few things hold all the contrast, they are all the evidence that there is.
    count = min(both.sum() / GRAIN, max(np.sum(it) ** 2 / (np.sum(it**2) + 1e-30) for it in (a * a, b * b)))
    # One bright star can be laid on any other. Then the rest find no partner.
    partnered = _partnered(a, b, own, its, both)
    count *= min(2 * partnered, 1) ** 2
    motion = start.after(np.column_stack([np.zeros((2, 2)), np.multiply(lag, first.pitch)]))
    return _Match(motion, first.pitch, math.atanh(np.clip(likeness, 0, 0.999)) * math.sqrt(count), partnered)


def _partnered(a: Floats, b: Floats, own: Window, its: Window, both: Flags) -> float:
    """The share of one frame's peaks that the other has too. A few must lie in the overlap."""
    peaks = [it > reduce(np.maximum, neighbours(it)).clip(PEAK) for it in (a, b)]
    partners = [b[its][peaks[0][own] & both] > PEAK / 3, a[own][peaks[1][its] & both] > PEAK / 3]
    fewest = min(peaks[0].sum(), FEW_PEAKS)
    return max(float((it.sum() + 0.5) / (max(it.size, fewest) + 0.5)) for it in partners)


def _likeness(a: Floats, b: Floats) -> float:
    return float(np.vdot(a, b) / math.sqrt(float(np.vdot(a, a)) * float(np.vdot(b, b)) + 1e-30))


@dataclass(frozen=True)
class _Equations:
    """For each tile, `curvature @ shift = pull`. The noise of `pull` has the covariance `misfit * spread`."""

    curvature: Floats
    spread: Floats
    pull: Floats
    misfit: Floats
    share: Floats
    """Of its pixels that both frames have."""
    likeness: float

    @classmethod
    def of(cls, first: Level, other: Level, motion: Motion) -> Self:
        b, known = other.seen(motion)
        a, known = first.values, _eroded(known & first.known)
        own, its = (np.array(np.gradient(it)) * known for it in (a, b))
        slope, difference = (own + its) / 2, (a - b) * known

        def tiles(values: Floats) -> Floats:
            return np.moveaxis(halved(halved(values)).astype(np.float64) * TILE**2, (-2, -1), (0, 1))

        # Noise adds to the square of a slope, but not to the product of the two frames' slopes.
        curvature, spread = tiles(own[:, None] * its), tiles(slope[:, None] * slope)
        return cls(
            (curvature + curvature.swapaxes(-1, -2)) / 2,
            spread * GRAIN / TILE**2,
            tiles(slope * difference),
            tiles(difference**2),
            tiles(known.astype(np.float32)) / TILE**2,
            _likeness(a * known, b * known),
        )


def _eroded(known: Flags) -> Flags:
    """By two pixels, and from the frame's edge too."""
    for _ in range(2):
        padded = np.pad(known, [(2, 2), (0, 0)])
        known = reduce(np.logical_and, (padded[at : at + len(known)] for at in range(5))).T
    return known


def _around(values: Floats) -> Floats:
    """The sums over each tile and those near it, which overlap as Hasinoff et al. (2016) have them."""
    for axis in (0, 1):
        values = ndimage.correlate1d(values, [0.5, 1, 1, 1, 0.5], axis, mode="constant")
    return values


def _affine(first: Level, other: Level, motion: Motion) -> tuple[Motion, float]:
    """Tiles that fit badly count for little, so the motion is that of most of the scene."""
    extent: Shape = tuple(n * first.pitch for n in first.values.shape)
    grid = np.meshgrid(*(centres(n // TILE, TILE * first.pitch) for n in first.values.shape), indexing="ij")
    to_terms = np.array([[0, 0, 1], [2 / extent[0], 0, -1], [0, 2 / extent[1], -1]])
    terms = np.stack([*grid, np.ones_like(grid[0])], axis=-1).reshape(-1, 3) @ to_terms.T
    pairs = (terms[:, :, None] * terms[:, None]).reshape(-1, 9)
    for _ in range(STEPS):
        found = _Equations.of(first, other, motion)
        if not found.share.any():
            break
        misfit = (_around(found.misfit) / (_around(found.share) + 1e-9)).ravel()
        weights = 1 / (misfit + np.median(misfit[found.share.ravel() > 0]) + 1e-9)
        curvature, spread = (
            (pairs.T @ (by[:, None] * it.reshape(-1, 4))).reshape(3, 3, 2, 2).swapaxes(1, 2).reshape(6, 6)
            for it, by in ((found.curvature, weights), (found.spread, weights**2 * misfit))
        )
        pull = (terms.T @ (weights[:, None] * found.pull.reshape(-1, 2))).ravel()
        step = _affine_step(curvature, spread, pull)
        motion = motion.after(first.pitch * step.reshape(3, 2).T @ to_terms)
        if np.abs(step).max() < SETTLED:
            break
    return motion, found.likeness


def _affine_step(curvature: Floats, spread: Floats, pull: Floats) -> Floats:
    """The shift, and as much of the turn and the stretch as the noise leaves of them (James and Stein)."""
    sizes, directions = np.linalg.eigh(curvature)
    curvature = directions * np.maximum(sizes, 1e-3 * abs(sizes).max() + 1e-30) @ directions.T
    inverse = np.linalg.inv(curvature)
    full, shift = inverse @ pull, np.append(np.linalg.solve(curvature[:2, :2], pull[:2]), np.zeros(4))
    chi_squared = full[2:] @ np.linalg.pinv((inverse @ spread @ inverse)[2:, 2:]) @ full[2:]
    step = shift + _beyond_chance(chi_squared, 4) * (full - shift)
    return np.asarray(step / max(np.abs(step).max() / 2, 1))


def _by_tiles(first: Level, other: Level, motion: Motion) -> Motion:
    """Each tile keeps the shift that the coarser level gave it only if it then fits clearly better."""
    tile, rigid = TILE * first.pitch, replace(motion, local=None)
    found = plain = _Equations.of(first, other, rigid)
    local: Floats = np.zeros((2, *plain.misfit.shape))
    if motion.local is not None:
        local = between_tiles(motion.local, motion.tile, *(centres(n, tile) for n in plain.misfit.shape))
        found = _Equations.of(first, other, motion)
    for _ in range(STEPS // 2):
        step = _tile_steps(found)
        if np.sqrt(np.mean(step**2)) < SETTLED:
            break
        local = local + first.pitch * np.tensordot(motion.matrix[:, :2], step, 1)
        local = ndimage.median_filter(local, (1, 3, 3), mode="nearest")
        found = _Equations.of(first, other, replace(motion, local=local, tile=tile))
    before, after = (_around(it.misfit) / (_around(it.share) + 1e-9) for it in (plain, found))
    chi_squared = (before - after) / (after + 1e-9) * _around(found.share) * TILE**2 / GRAIN
    local = local * np.where(_around(plain.share) > 1, _beyond_chance(chi_squared, 2) > 0, 1)
    return replace(motion, local=local.astype(np.float32), tile=tile) if local.any() else rigid


def _tile_steps(found: _Equations) -> Floats:
    """`(2, rows, columns)`. Along an edge, and on an empty background, the step is none."""
    curvature, spread, pull = map(_around, (found.curvature, found.spread, found.pull))
    misfit = _around(found.misfit) / (_around(found.share) + 1e-9)
    sizes, directions = np.linalg.eigh(curvature)
    along = np.einsum("...ik,...i->...k", directions, pull)
    noise = misfit[..., None] * np.einsum("...ik,...ij,...jk->...k", directions, spread, directions)
    steps = along / (np.maximum(sizes, 0) + np.sqrt(np.abs(noise)) + 1e-9)
    steps *= _beyond_chance(along**2 / (noise + 1e-30), 1)
    return np.asarray(np.einsum("...ik,...k->i...", directions, np.clip(steps, -1.5, 1.5)))


def _beyond_chance(chi_squared: Floats | float, freedom: int) -> Floats:
    """The share of a step to take, from its chi-squared. It is none up to three deviations over the mean."""
    return np.asarray(1 - 1 / np.maximum(chi_squared / (freedom + 3 * math.sqrt(2 * freedom)), 1))
