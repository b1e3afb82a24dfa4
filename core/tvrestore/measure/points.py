"""A PSF from the stars or beads in a plane or a stack.

Points are the narrowest things that many agree on. Galaxies and clumps are wider than that, and a cosmic ray
has no company. Those that are left are aligned between samples, and averaged by their signal.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, spatial

from tvrestore.arrays import Flags, Floats
from tvrestore.errors import InputError
from tvrestore.model.operator import Variation
from tvrestore.model.psf.kernel import Psf
from tvrestore.model.psf.measured import without_noise
from tvrestore.operators import kernels
from tvrestore.operators.filling import fill

PEAK = 12.0  # sigmas of the smoothed image, from which a peak is looked at
MOST = {2: 400, 3: 40}  # of the brightest, by the number of axes
FEWEST = {2: 3, 3: 1}
NARROWEST = 0.55  # sigma in pixels: a narrower peak is a hot pixel
ALIKE = 0.07  # the share by which the widths of points may differ
REACH = {2: 4.5, 3: 6.0}  # widths on each side that the PSF covers
VARIES = 0.6  # of the error in predicting a star from the others, for the PSF to be taken as varying
FEWEST_VARYING = 10
WINGS = 0.004  # of the peak, under which a PSF is taken to be smooth
WING_RINGS = 4  # in each width
ERROR = 0.01  # of a PSF that was measured in the very image


@dataclass(frozen=True)
class Peak:
    centre: Floats
    sigmas: Floats
    height: float


def psf_from_points(image: Floats, known: Flags, what: str = "the image") -> Psf:
    """Of two or three axes. Saturated samples count as unknown."""
    known = known & ((image < image[known].max()) | (np.count_nonzero(image == image[known].max()) < 3))
    image = fill((image - np.median(image[known]))[None], known[None])[0].astype(np.float32)
    sigma = float(np.median(np.abs(np.diff(image[..., ::2, :])[known[..., ::2, 1:]]))) / (0.6745 * 2**0.5)
    sigma = max(sigma, 1e-5 * float(image.max()), 1e-30)
    places, heights = _maxima(image, sigma)
    measured = (_measured(image, known, place) for place in places[: MOST[image.ndim]])
    peaks = _alike([peak for peak in measured if peak], image.shape)
    if len(peaks) >= FEWEST[image.ndim]:
        widths = kernels.FWHM * np.median([peak.sigmas for peak in peaks], axis=0)
        others = spatial.KDTree(places / widths)
        peaks = [peak for peak in peaks if _is_alone(peak, others, heights, widths)]
    if len(peaks) < FEWEST[image.ndim]:
        raise InputError(
            f"There are too few lone, unsaturated stars or beads in {what} for a PSF: {len(peaks)}, where "
            f"{FEWEST[image.ndim]} would do. Give a model in its place, such as `psf=moffat:FWHM`."
        )
    reaches = np.minimum(np.ceil(REACH[image.ndim] * widths), np.array(image.shape) // 2).astype(int)
    if image.ndim == 3:  # a cover slip or a medium glows all over the planes at its own depth
        smooth = ndimage.uniform_filter(image, np.ceil(widths[1:]).astype(int).tolist(), axes=(1, 2))
        image = image - np.quantile(smooth, 0.1, axis=(1, 2), keepdims=True)
    stamps, usable = map(
        np.array, zip(*(_stamp(image, known, peak, reaches, others, widths) for peak in peaks), strict=True)
    )
    centres = np.array([peak.centre for peak in peaks]) / (np.array(image.shape) - 1) - 0.5
    kernel, variation, count = _averaged(stamps, usable, centres, sigma, image.shape)
    said = f"The PSF was measured from {count} of the {len(places)} peaks in {what}"
    said += ". It varies over the field." if variation else "."
    return Psf(kernel, None, (said,), variation=variation, error=ERROR)


def _maxima(image: Floats, sigma: float) -> tuple[Floats, Floats]:
    """Brightest first. In a stack, the rings of a bead's haze are fainter than something close by."""
    smooth = ndimage.gaussian_filter(image, 1.0, truncate=3)
    raised = smooth - ndimage.uniform_filter(smooth, 11, axes=(-2, -1))
    noise = sigma / (2 * np.sqrt(np.pi)) ** (image.ndim / 2)
    is_peak = (smooth == ndimage.maximum_filter(smooth, 3 if image.ndim == 2 else 7)) & (
        raised > PEAK / 2 * noise
    )
    order = np.argsort(-raised[is_peak], kind="stable")
    heights = raised[is_peak][order] / noise
    kept = heights > (0 if image.ndim == 2 else 0.1 * heights[:3].min(initial=np.inf))
    return np.argwhere(is_peak)[order][kept].astype(np.float64), heights[kept]


def _measured(image: Floats, known: Flags, place: Floats) -> Peak | None:
    """By moments under a Gaussian window that grows to match (Bernstein and Jarvis, 2002)."""
    centre, sigmas = place, np.full(image.ndim, 1.5)
    for _ in range(12):
        reach = np.ceil(3.5 * sigmas) + 1
        window = tuple(slice(max(int(c - r), 0), int(c + r) + 2) for c, r in zip(centre, reach, strict=True))
        values = image[window]
        offsets = np.ix_(
            *(np.arange(n) + at.start - c for n, at, c in zip(values.shape, window, centre, strict=True))
        )
        squares = np.asarray(
            sum((offset / sigma) ** 2 for offset, sigma in zip(offsets, sigmas, strict=True))
        )
        if not (squares > 9).any():
            return None
        weighted = (values - np.median(values[squares > 9])) * np.exp(-squares / 2)
        if (total := weighted.sum()) <= 0:
            return None
        moves, spreads = (
            np.array([(weighted * offset**power).sum() for offset in offsets]) / total for power in (1, 2)
        )
        centre = centre + np.clip(2 * moves, -1, 1)
        sigmas = np.sqrt(np.clip(2 * (spreads - moves**2), 0.1, 400))
    is_inside = (centre > 2.5 * sigmas).all() and (centre < np.array(image.shape) - 1 - 2.5 * sigmas).all()
    is_whole = (
        is_inside and known[window][squares < 6].all() and (np.abs(centre - place) < 1 + sigmas / 2).all()
    )
    return (
        Peak(centre, sigmas, float(total / np.prod(sigmas)))
        if is_whole and sigmas[-2:].min() > NARROWEST
        else None
    )


def _alike(peaks: list[Peak], shape: tuple[int, ...]) -> list[Peak]:
    """The tight group of the narrowest, which is let to grow wherever the width drifts across the field."""
    if not peaks:
        return peaks
    logs = np.log([peak.sigmas for peak in peaks])
    say = np.sqrt([peak.height for peak in peaks])
    gaps = logs[None] - logs[:, None]
    near = np.abs(gaps).max(axis=2) < ALIKE
    kept = near[np.argmax(near @ say - 2 * (gaps.max(axis=2) < -2 * ALIKE) @ say)]
    places = np.c_[np.ones(len(peaks)), np.array([peak.centre for peak in peaks])[:, -2:] / shape[-2:] - 0.5]
    for _ in range(6 if kept.sum() > 4 else 0):
        weighted = places[kept].T * say[kept] / say[kept].mean()
        plane = np.linalg.solve(weighted @ places[kept] + np.diag([0, 0.01, 0.01]), weighted @ logs[kept])
        again = np.abs(logs - places @ plane).max(axis=1) < ALIKE
        kept = again if again.sum() > 4 else kept
    return [peak for peak, keep in zip(peaks, kept, strict=True) if keep]


def _is_alone(peak: Peak, others: spatial.KDTree, heights: Floats, widths: Floats) -> bool:
    own, *near = sorted(others.query_ball_point(peak.centre / widths, 2.5), key=lambda at: -heights[at]) or [
        0
    ]
    return bool(heights[own] > PEAK and all(heights[at] < 0.03 * heights[own] for at in near))


def _stamp(
    image: Floats, known: Flags, peak: Peak, reaches: Floats, others: spatial.KDTree, widths: Floats
) -> tuple[Floats, Flags]:
    """Centred on the peak and without its background, and where it shows nothing else."""
    whole, spare = np.rint(peak.centre).astype(int), 4
    lines = [c + np.arange(-r - spare, r + spare + 1) for c, r in zip(whole, reaches, strict=True)]
    inside = [np.clip(line, 0, n - 1) for line, n in zip(lines, image.shape, strict=True)]
    core = (slice(spare, -spare),) * image.ndim
    values = ndimage.shift(
        image[np.ix_(*inside)], whole - peak.centre, order=5 if image.ndim == 2 else 3, mode="nearest"
    )[core]
    usable = known[np.ix_(*inside)].copy()
    for line, kept in zip(np.ix_(*lines), np.ix_(*inside), strict=True):
        usable &= line == kept
    for other in others.data[others.query_ball_point(peak.centre / widths, 1.8 * REACH[image.ndim])]:
        if np.linalg.norm(other - peak.centre / widths) > 1.5:
            usable &= (
                sum((at / width - c) ** 2 for at, width, c in zip(np.ix_(*lines), widths, other, strict=True))
                > 2
            )
    usable = usable[core]
    focus = (slice(reaches[0] - 1, reaches[0] + 2),) * (image.ndim - 2)
    rim = usable[focus] & (np.hypot(*np.ix_(*(np.linspace(-1, 1, n) for n in values.shape[-2:]))) > 1)
    return values - (np.median(values[focus][rim]) if rim.any() else 0), usable


def _averaged(
    stamps: Floats, usable: Flags, centres: Floats, sigma: float, frame: tuple[int, ...]
) -> tuple[Floats, Variation | None, int]:
    shape, seen, usable = stamps.shape[1:], stamps.reshape(len(stamps), -1), usable.reshape(len(stamps), -1)
    model = np.median(seen / seen.max(axis=1, keepdims=True), axis=0)[None]
    core = model[0] > 0.03 * model.max()
    # Light within a fixed aperture is the flux, whatever the PSF's shape at that place.
    wide = ndimage.binary_dilation(core.reshape(shape), iterations=2).ravel()
    plane = np.c_[np.ones(len(seen)), centres[:, -2:]]
    trust, varies = usable.astype(np.float64), False
    for _ in range(4):
        fluxes = (trust * seen * model).sum(axis=1) / ((trust * model**2).sum(axis=1) + 1e-30)
        fluxes = np.where(trust > 0, seen, fluxes[:, None] * model)[:, wide].sum(axis=1)
        shapes = seen / np.maximum(fluxes, 1e-30)[:, None]
        model = model / model[:, wide].sum(axis=1, keepdims=True)
        variance = (sigma / np.maximum(fluxes, 1e-30))[:, None] ** 2 + (ERROR * model.mean(axis=0)) ** 2
        fits = [_regressed(plane[:, :terms], shapes, variance, trust) for terms in (1, 3)]
        errors = [(misses**2 / variance * usable)[:, core].mean(axis=1) for _, misses, _ in fits]
        counts = trust.any(axis=1) * np.minimum(fluxes / np.median(fluxes), 3)
        varies = len(shape) == 2 and len(seen) >= FEWEST_VARYING
        varies = varies and bool(counts @ np.log1p(errors[1]) < counts @ np.log1p(VARIES * errors[0]))
        terms, error = fits[varies][0], errors[varies]
        model = plane[:, : len(terms)] @ terms
        is_good = error <= max(4 * np.median(error), 4)
        # A faint neighbour that was missed shows as light which the others do not have.
        excess = (fits[varies][1] / np.sqrt(fits[varies][2])).reshape(stamps.shape)
        strays = ndimage.maximum_filter(
            ndimage.uniform_filter(excess, (1, *[3] * len(shape))) > 1.5, (1, *[5] * len(shape))
        )
        trust = 1.0 * (
            usable
            & is_good[:, None]
            & ~(strays.reshape(seen.shape) & (model.mean(axis=0) < 0.15 * model.max()) & (len(seen) > 2))
        )
    noise = float(sigma / np.sqrt(np.sum(fluxes[is_good] ** 2)))
    kernel = terms[0].reshape(shape)
    kernel = _with_smooth_wings(kernel) if len(shape) == 2 else without_noise(kernel, noise)
    if not varies:
        return kernel / kernel.sum(), None, int(is_good.sum())
    slopes = terms[1:].reshape(2, *shape) * ndimage.gaussian_filter(1.0 * wide.reshape(shape), 1.5)
    nodes = np.array([[kernel + y * slopes[0] + x * slopes[1] for x in (-0.5, 0.5)] for y in (-0.5, 0.5)])
    nodes /= nodes.sum(axis=(2, 3), keepdims=True)
    return kernel / kernel.sum(), Variation(nodes, frame), int(is_good.sum())


def _with_smooth_wings(kernel: Floats) -> Floats:
    """Far out, neighbours and noise outweigh the PSF. There it is the median of each ring, and never
    rises.
    """
    radius = np.hypot(
        *np.ix_(
            *(
                (np.arange(n) - n // 2) * WING_RINGS / width
                for n, width in zip(kernel.shape, kernels.widths(kernel), strict=True)
            )
        )
    )
    rings = np.rint(radius).astype(int)
    steps = np.unique(rings)
    medians = np.minimum.accumulate(np.maximum(ndimage.median(kernel, rings, steps), 0))
    wings = np.interp(radius, ndimage.mean(radius, rings, steps), medians)
    own = np.clip(wings / (WINGS * kernel.max()) - 0.5, 0, 1)
    return np.asarray(np.maximum(wings + own * (kernel - wings), 0))


def _regressed(
    design: Floats, values: Floats, variance: Floats, trust: Floats
) -> tuple[Floats, Floats, Floats]:
    """For each sample, the terms of a weighted fit over the stars. Then by how much each star differs from
    what the others predict, and the variance of that.
    """
    weights = trust / variance
    normal = np.einsum("sp,si,sj->pij", weights, design, design)
    inverse = np.linalg.inv(normal + (1e-6 * normal[:, :1, :1] + 1e-30) * np.eye(design.shape[1]))
    terms = np.einsum("pij,jp->ip", inverse, design.T @ (weights * values))
    spread = np.einsum("si,pij,sj->sp", design, inverse, design, optimize=True)
    others = np.maximum(1 - weights * spread, 1e-3)
    return terms, (values - design @ terms) / others, variance + spread / others
