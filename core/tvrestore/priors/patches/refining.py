"""Half-quadratic splitting, from a start `x`. Each pass is

    x = x + momentum (x - the x of the pass before)
    u = argmin data(k * u) + tie |u - x|^2 / 2
    z = the patch filter of u, for the variance that this step leaves
    x = x + advance (z - x)

The filter is not the proximal map of any one function, so there is no objective to report.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Floats, Window
from tvrestore.noise import Poisson
from tvrestore.operators.colour import from_opponent, to_opponent
from tvrestore.operators.convolution import Blur
from tvrestore.priors.patches import plans
from tvrestore.priors.patches.anchoring import Deconvolving, Pointwise
from tvrestore.priors.patches.filtering import filtered
from tvrestore.priors.patches.matching import Search
from tvrestore.solvers.base import Problem
from tvrestore.solvers.data_term import Fidelity
from tvrestore.solvers.rules import Situation

SHIFTS = (0, 10, 5, 15, 8, 2, 13, 7)  # of the grid in each pass, so that every pass has new references
DIMMEST = 0.06  # the least local variance of photon noise, as a share of the typical one
HOLE_VARIANCE = 1.8  # of a filled-in pixel, in squares of the survey's detail
HOLE_SIDE = 7  # pixels over which the share of missing ones is taken
# Fitted on simulated fluorescence, at 0.8 and 4 photons a pixel. Each trades specks against texture.
SKEW, GUIDE_SMOOTHING, MANY_PHOTONS = 1.2, 0.7, 10.0
FADE = 1.3  # above 1, the filter round missing pixels turns fine in earlier passes


def frame(blur: Blur) -> Window:
    """Where the image lies within `blur.reach`."""
    pairs = zip(blur.window, blur.reach, strict=True)
    return tuple(slice(window.start - reach.start, window.stop - reach.start) for window, reach in pairs)


def refine(
    problem: Problem, blur: Blur, fidelity: Fidelity, start: Floats, search: Search, strength: float
) -> Iterator[Floats]:
    """The result after each pass. Like `start`, it covers `blur.reach` and is in the engine's units."""
    situation = Situation.of(problem)
    plan = (
        plans.DEBLURRING if not blur.is_identity else plans.FILLING if situation.missing else plans.DENOISING
    )
    usual_tie = plan.tie(situation) * strength**0.5
    data_step = (
        Pointwise(blur, fidelity)
        if blur.is_identity
        else Deconvolving(problem, blur, fidelity, start, usual_tie * plan.second.tie)
    )
    holes = _holes(blur, fidelity) * np.float32(HOLE_VARIANCE * situation.detail**2)
    estimate = previous = start
    for index, step in enumerate(plan):
        # Round missing pixels the filter starts coarse, and comes down to the noise by the last pass.
        variance = _noise_variance(fidelity, estimate) ** np.float32(plan.local)
        variance *= (1 + holes / variance) ** np.float32((1 - index / (plan.count - 1)) ** FADE)
        estimate, previous = estimate + np.float32(plan.momentum) * (estimate - previous), estimate
        tie = usual_tie * step.tie
        fresh = data_step(estimate, np.float32(tie) / variance)
        variance *= np.float32(step.threshold * strength**1.5 * _uncertainty(blur, tie, plan.doubt))
        guide: Floats = estimate + np.float32(step.freshness) * (fresh - estimate)
        if blur.is_identity and isinstance(fidelity.noise, Poisson):
            guide, variance = _for_few_photons(fidelity.noise, guide, variance)
        origin = tuple(span.start + SHIFTS[index % len(SHIFTS)] for span in frame(blur))
        cleaned = from_opponent(filtered(to_opponent(fresh), to_opponent(guide), variance, search, origin))
        estimate = estimate + np.float32(step.advance) * (cleaned - estimate)
        yield estimate + np.float32(plan.kept) * (start - estimate)


def _uncertainty(blur: Blur, tie: float, doubt: float) -> float:
    """The variance of a pixel after the data step: the noise let in, and `doubt` of the anchor's error."""
    power = np.abs(blur.spectrum).astype(np.float64) ** 2
    return float(np.mean((power + doubt * tie) / (power + tie) ** 2))


def _noise_variance(fidelity: Fidelity, estimate: Floats) -> Floats:
    if fidelity.noise.additive:
        return np.ones(estimate.shape[1:], np.float32)
    light = ndimage.uniform_filter(estimate.mean(axis=0), 3)
    return np.maximum(1 / fidelity.noise.precision(light, light), np.float32(DIMMEST))


def _for_few_photons(noise: Poisson, guide: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Skewed noise has stronger components than its variance says, and lone photons match one another."""
    photons = ndimage.uniform_filter(np.maximum((guide.mean(axis=0) + noise.shift) * noise.peak, 0), 5)
    smooth = ndimage.gaussian_filter(guide, GUIDE_SMOOTHING, axes=(-2, -1))
    return guide + (smooth - guide) / (1 + photons / MANY_PHOTONS), variance * (1 + SKEW / (1 + photons))


def _holes(blur: Blur, fidelity: Fidelity) -> Floats:
    """The share of missing pixels round each. A blur spreads their light to others, so there it is 0."""
    if not blur.is_identity:
        return np.zeros(1, np.float32)
    missing = (blur.crop(fidelity.measured) == 0).mean(axis=0, dtype=np.float32)
    return np.asarray(np.maximum(ndimage.uniform_filter(missing, HOLE_SIDE), 0))
