"""Which peaks are points: the narrowest things that many agree on.

Galaxies and clumps are wider than that, and a cosmic ray has no company.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Flags, Floats
from tvrestore.methods.points import finding
from tvrestore.methods.points.sources import tree
from tvrestore.operators import kernels

PEAK = 10.0  # deviations of the smoothed image, from which a peak may be a star. Half that is a neighbour.
MOST = {2: 300, 3: 40}  # of the brightest, by the number of axes
SOFTENING = {2: 0.7, 3: 0.0}  # sigma, so that the moments of a narrow star do not depend on where it falls
NARROWEST = {2: 0.38, 3: 0.55}  # sigma in pixels: a narrower peak is a hot pixel
ALIKE = 0.07  # the share by which the widths of points may differ, beside their noise
NEAR = 2.5  # widths, within which another peak is a neighbour
FAINT_NEIGHBOUR = {2: 0.3, 3: 0.03}  # of a point's own height. In a plane, neighbours are fitted later.


@dataclass(frozen=True)
class Peaks:
    centres: Floats
    """Of the points that can give the PSF, brightest first."""
    widths: Floats
    """Their usual FWHM along each axis."""
    others: Floats
    """The places of all peaks."""


def found(image: Floats, known: Flags, scale: float) -> Peaks:
    """Among the maxima that are left under a Gaussian of this sigma."""
    places, heights = candidates(image, scale)
    soft = SOFTENING[image.ndim] * scale
    smooth, bright = ndimage.gaussian_filter(image, soft), np.flatnonzero(heights > PEAK)[: MOST[image.ndim]]
    moments = {at: it for at in bright if (it := _moments(smooth, known, places[at], scale))}
    at = np.array(list(moments), np.intp)
    centres, sigmas = np.reshape(list(moments.values()), (-1, 2, image.ndim)).swapaxes(0, 1)
    kept = sigmas[:, -2:].min(axis=1) > np.hypot(NARROWEST[image.ndim], soft)
    if not kept.any():
        return Peaks(centres[kept], np.ones(image.ndim), places)
    kept[kept] = _alike(centres[kept, -2:] / image.shape[-2:] - 0.5, np.log(sigmas[kept]), heights[at[kept]])
    widths = kernels.FWHM * np.sqrt(np.median(sigmas[kept], axis=0) ** 2 - soft**2)
    near = tree(places / widths).query_ball_point(centres[kept] / widths, NEAR)
    kept[kept] = [
        all(heights[other] < FAINT_NEIGHBOUR[image.ndim] * heights[own] for other in others if other != own)
        for own, others in zip(at[kept], near, strict=True)
    ]
    return Peaks(centres[kept], widths, places)


def candidates(image: Floats, scale: float) -> tuple[Floats, Floats]:
    """Brightest first, with their heights. The noise is read at their own scale, so it may be correlated.

    In a stack, the rings of a bead's haze are fainter than something close by.
    """
    smooth = ndimage.gaussian_filter(image, scale, truncate=3)
    raised = smooth - ndimage.uniform_filter(smooth, 2 * round(5 * scale) + 1, axes=(-2, -1))
    # A second difference has about the deviation of `raised`, and little of the stars' wings.
    step = round(2 * scale)
    rows = smooth[..., ::3, :]
    bends = np.abs(rows[..., 2 * step :] - 2 * rows[..., step:-step] + rows[..., : -2 * step])
    noise = max(float(np.quantile(bends, 0.25)) / 0.6 if bends.size else 0, 1e-6 * float(raised.max()), 1e-30)
    at = finding.maxima(raised, PEAK / 2 * noise, 2 * round(scale) + 1 if image.ndim == 2 else 7)
    heights = raised[*at.T] / noise
    kept = heights > (0 if image.ndim == 2 else 0.1 * heights[:3].min(initial=np.inf))
    return at[kept].astype(np.float64), heights[kept]


def _moments(image: Floats, known: Flags, place: Floats, scale: float) -> tuple[Floats, Floats] | None:
    """The centre and the sigmas, under a Gaussian window that grows to match (Bernstein and Jarvis, 2002)."""
    centre, sigmas = place, np.full(image.ndim, 1.5 * scale)
    for _ in range(12):
        reach = np.ceil(3.5 * sigmas) + 1
        window = tuple(slice(max(int(c - r), 0), int(c + r) + 2) for c, r in zip(centre, reach, strict=True))
        values = image[window]
        offsets = np.ix_(
            *(np.arange(n) + at.start - c for n, at, c in zip(values.shape, window, centre, strict=True))
        )
        squares = np.asarray(sum((it / sigma) ** 2 for it, sigma in zip(offsets, sigmas, strict=True)))
        if not (squares > 9).any():
            return None
        weighted = (values - np.median(values[squares > 9])) * np.exp(-squares / 2)
        if (total := weighted.sum()) <= 0:
            return None
        moves, spreads = (
            np.array([(weighted * offset**power).sum() for offset in offsets]) / total for power in (1, 2)
        )
        centre, before = centre + np.clip(2 * moves, -scale, scale), sigmas
        sigmas = np.sqrt(np.clip(2 * (spreads - moves**2), 0.1, 400 * scale))
        if np.abs(np.r_[moves, sigmas - before]).max() < 0.01:
            break
    is_inside = (centre > 2.5 * sigmas).all() and (centre < np.array(image.shape) - 1 - 2.5 * sigmas).all()
    is_whole = known[window][squares < 6].all() and (np.abs(centre - place) < 1 + sigmas / 2).all()
    return (centre, sigmas) if is_inside and is_whole else None


def _alike(places: Floats, logs: Floats, heights: Floats) -> Flags:
    """The tight group of the narrowest, which is let to grow wherever the width drifts across the field."""
    weights, slack = np.sqrt(heights), np.hypot(ALIKE, 1.5 / heights)
    gaps = logs[None] - logs[:, None]
    near = np.abs(gaps).max(axis=2) < slack
    kept: Flags = near[np.argmax(near @ weights - 2 * (gaps.max(axis=2) < -2 * slack) @ weights)]
    design = np.c_[np.ones(len(places)), places, np.square(places).sum(axis=1)]
    for _ in range(6 if kept.sum() > 4 else 0):
        weighted = design[kept].T * weights[kept] / weights[kept].mean()
        trend = np.linalg.solve(
            weighted @ design[kept] + np.diag([0, 0.01, 0.01, 0.01]), weighted @ logs[kept]
        )
        again = np.abs(logs - design @ trend).max(axis=1) < slack
        kept = again if again.sum() > 4 else kept
    return kept
