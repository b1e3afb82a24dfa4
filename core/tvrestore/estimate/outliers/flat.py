"""Regions that carry no noise: padding, bars and frames. Their value does not matter.

Clipping leaves such regions too, but a ramp leads to those, and noise scatters their value round them.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Flags, Floats, Pixels
from tvrestore.image.footprint import IN_PLANE, grown

SMALLEST = 48  # pixels that equal all their neighbours
VALUES = 3  # that are tried, from the commonest
RINGS = 5  # of pixels round a region, of which the last is taken to be past any ramp
STEP = 0.75  # of the last ring's difference, which the second has unless it is on a ramp
SEEN = 0.9  # of the second ring's, under which the first was interpolated with the region
SCATTERED = 0.1  # the share of the rings at the region's value, from which that is a level of clipping
SOLID = 0.6  # the last ring over the first: it is less round specks and strokes, whose background is scene
ROUND = 1.2  # the last ring over the first, round a patch up to 40 pixels across
FALLING = 0.95  # of the next ring's difference: the ramp to a saturated star is steep, but never level
APART = 0.25  # of the step, within which no other pixel comes to a value that marks holes
SHARP = 0.5  # of the miss of a sharp step, which a ring has on average if the PSF cannot have made it
RINGING = 11  # pixels across a step, within which a JPEG rings
MOST, USUAL = 0.25, 0.08  # of the step: how far it rings at most, and in half of a region
GLANCE = 96  # pixels from a corner, in which a border shows


def flat_regions(
    values: Floats, known: Flags, step: float, misses: Floats | None = None
) -> tuple[Flags, Flags]:
    """Of `(channels, planes, rows, columns)` in levels `step` apart: the regions, and the rims that they
    spoil.

    With the `misses` of a PSF's prediction, as heights of the sharp steps that would cause them, a region's
    edge must also be sharper than the PSF allows. Then it need not be quite flat, as in a JPEG it is not.
    """
    found, rims, light = np.zeros_like(known), np.zeros_like(known), values.mean(axis=0)
    proposals = _of_one_colour(values, known, lettered=misses is not None)
    if misses is not None:
        proposals = itertools.chain(proposals, _from_corners(light, known, step, found, rims))
    for it in proposals:
        lit = None if misses is None else (misses * np.sign(light - it.level), np.abs(light - it.level))
        # What passed for the rim of an exact colour may be a JPEG's ringing.
        free = known if rims.any() and not it.is_exact else known & ~found
        region, rim = _stepped(it, free, step, lit, it.is_exact and it.level >= light.max())
        if it.is_exact and region.any():
            is_far = it.distance[~region & ~rim & known] > APART * it.distance[grown(region, 2)].max()
            if is_far.mean() > 0.9:  # the scene comes nowhere near this value, so it marks holes
                region |= it.distance == 0
        found |= region & known
        rims |= rim
    return found, rims & ~found


@dataclass(frozen=True)
class _Proposal:
    """Pixels that may be a flat region, if they end in a step."""

    members: Flags
    cores: Flags
    """Those of them that are surely flat."""
    level: float
    distance: Floats
    """Of every pixel from its colour."""
    is_exact: bool


def _of_one_colour(values: Floats, known: Flags, *, lettered: bool) -> Iterator[_Proposal]:
    cores = _cores(values) & known
    if cores.sum() < SMALLEST or cores.sum() == known.sum():
        return
    colours, counts = np.unique(values[:, cores][:, :: cores.sum() // 4096 + 1], axis=1, return_counts=True)
    for colour in colours.T[np.argsort(-counts)[:VALUES]]:
        distance = np.abs(values - colour[:, None, None, None]).max(axis=0)
        if (own := cores & (distance == 0)).sum() < SMALLEST:
            return
        members = _with_lettering(distance == 0) if lettered else distance == 0
        yield _Proposal(members, own, float(colour.mean()), distance, True)


def _from_corners(light: Floats, known: Flags, step: float, found: Flags, rims: Flags) -> Iterator[_Proposal]:
    """What lies along a side, straight or slanted, takes in a corner. `found` and `rims` grow meanwhile."""
    tried: list[float] = []
    for down, across in itertools.product((1, -1), repeat=2):
        corner = light[:, ::down, ::across][:, :GLANCE, :GLANCE]
        level, is_open = float(np.median(corner[:, :3, :3])), known & (~found | rims.any())
        if not is_open[:, ::down, ::across][:, 0, 0].any() or any(abs(level - it) <= step for it in tried):
            continue
        if np.mean(corner == level) > 0.5 or _surround(np.abs(corner - level), step).any():
            tried.append(level)
            if (members := _surround(distance := np.abs(light - level), step)).any():
                yield _Proposal(members, members, level, distance, False)


def _surround(distance: Floats, step: float) -> Flags:
    """What lies round the solid parts of a picture, if it is calm. Dark places between those are picture."""
    solid = ndimage.minimum_filter(distance, (1, 3, 3))
    height = ndimage.maximum_filter(solid, (1, RINGING, RINGING))
    inside = grown(~grown(distance <= np.maximum(MOST * height, 3 * step), 2), 2)
    for axis in (1, 2, 1):
        before, after = (np.logical_or.accumulate(it, axis) for it in (inside, np.flip(inside, axis)))
        inside = before & np.flip(after, axis)
    inside &= ~(grown(~inside, 1) & (distance < height / 3))  # its own edge rings most
    outside = ~inside & inside.any(axis=(1, 2), keepdims=True)
    # The height must be that of its own edge, and not that of a star within it.
    edge = distance[inside & grown(outside, 2)]
    return outside & bool(edge.size and np.median(distance[outside]) < USUAL * np.median(edge) + step / 2)


def _cores(values: Floats) -> Flags:
    padded = np.pad(values, [(0, 0), (0, 0), (1, 1), (1, 1)], "edge")
    along = (padded[..., 1:] == padded[..., :-1]).all(axis=0)
    along = along[..., 1:] & along[..., :-1]
    down = (padded[:, :, 1:, 1:-1] == padded[:, :, :-1, 1:-1]).all(axis=0)
    return np.asarray(along[:, 2:] & along[:, 1:-1] & along[:, :-2] & down[:, 1:] & down[:, :-1])


def _with_lettering(region: Flags) -> Flags:
    """Thin things that it cuts off from a solid picture go with it. With none, they are the picture."""
    pieces, count = ndimage.label(~region, IN_PLANE)
    solid = ~grown(region, RINGS - 1)
    is_thin = np.bincount(pieces[solid], minlength=count + 1) == 0
    return np.asarray(region | (is_thin[pieces] & solid.any(axis=(1, 2), keepdims=True)))


def _stepped(
    proposal: _Proposal,
    known: Flags,
    step: float,
    lit: tuple[Floats, Floats] | None,
    is_brightest: bool,
) -> tuple[Flags, Flags]:
    """The groups of its members that hold cores and end in a step.

    `lit` is what the PSF's prediction misses of the brightness, and that brightness's own `distance`.
    """
    (labels, count), distance = ndimage.label(proposal.members, IN_PLANE), proposal.distance
    is_large = np.bincount(labels[proposal.cores], minlength=count + 1) >= SMALLEST
    if not is_large.any():
        return np.zeros_like(known), np.zeros_like(known)
    owners, rings = _rings(labels * is_large[labels])
    near = np.flatnonzero((rings > 0) & known)
    owner, ring = owners.ravel()[near], rings.ravel()[near]

    def size(at: int) -> Floats:
        return np.bincount(owner[ring == at], minlength=count + 1).astype(float)

    def mean(of: Floats | Flags, first: int, last: int) -> Floats:
        used = (ring >= first) & (ring <= last)
        sums, sizes = (np.bincount(owner[used], it, count + 1) for it in (of.ravel()[near[used]], None))
        return np.asarray(sums / sizes)

    with np.errstate(invalid="ignore", divide="ignore"):
        inner, second, last = (mean(distance, at, at) for at in (1, 2, RINGS))
        is_step = (second > STEP * last) & (mean(distance > 2.5 * step, 1, 2) > 0.5)
        is_step &= mean(distance == 0, 2, RINGS) < SCATTERED
        is_step &= size(RINGS) > SOLID * size(1)
        is_star = (size(RINGS) > ROUND * size(1)) & (inner < FALLING * second) & (second < FALLING * last)
        is_step &= ~(is_star & is_brightest)
        if lit is not None:
            is_step &= np.maximum(*(np.abs(mean(lit[0], at, at)) for at in (1, 2))) > SHARP * mean(
                lit[1], 2, 2
            )
    # A whole plane has no edge to tell by. It is a dropped frame, unless its value is a level of clipping.
    is_whole = is_large & np.isnan(inner)
    is_step |= is_whole & (is_step | is_whole | ~is_large).all()
    is_step[0] = False
    return is_step[owners] & (rings == 0), (is_step & (inner < SEEN * second))[owners] & (rings <= 1)


def _rings(labels: Pixels) -> tuple[Pixels, Pixels]:
    """The labels, grown by `RINGS` pixels within each plane, and the ring in which each pixel was reached."""
    owners, rings = labels.copy(), np.zeros(labels.shape, np.uint8)
    for ring in range(1, RINGS + 1):
        wider = owners.copy()
        for lines in (wider, wider.mT):
            pairs = np.maximum(lines[:, 1:], lines[:, :-1])
            lines[:, 1:] = pairs
            np.maximum(lines[:, :-1], pairs, out=lines[:, :-1])
        fresh = (owners == 0) & (wider > 0)
        owners[fresh], rings[fresh] = wider[fresh], ring
    return owners, rings


def glare(clipped: Flags, planes: Floats) -> Flags:
    """Clipped patches from which light spills, with their ramps. White that was drawn spills none."""
    labels, count = ndimage.label(clipped, IN_PLANE)
    (owners, rings), levels = _rings(labels), []
    glow = ndimage.grey_opening(planes, (1, 3, 3))  # without the thin strokes of letters nearby
    for ring in (rings == 2, rings == RINGS):
        sums, sizes = (np.bincount(owners[ring], it, count + 1) for it in (glow[ring], None))
        levels.append(planes[clipped].max() - sums / np.maximum(sizes, 1))
    return np.asarray((levels[0] < FALLING * levels[-1])[owners] & (owners > 0))
