"""What the compact sources leave of the data, as a problem for the method that draws the extended layer."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from tvrestore import fitted
from tvrestore.arrays import Flags, Floats
from tvrestore.methods.points.field import Field
from tvrestore.methods.points.finding import smoothed
from tvrestore.operators.blocks import binned
from tvrestore.physics.noise import Gaussian
from tvrestore.physics.problem import Problem
from tvrestore.physics.statistics import BLOCK, detail_of

NOISY = 1.5  # the mean square that noise alone reaches over a few pixels
COARSE = 10.0  # sigmas of the PSF
LEAST_DETAIL = 1.0  # deviations: a few galaxies on an empty sky have more than their mean shows
UNTRUSTED = 0.008  # of the mean weight
LEAST_TRUST = 1e-4  # of a pixel under a bright star, which is still no hole


@dataclass(frozen=True)
class Remainder:
    problem: Problem
    left: Floats
    """All that the sources left, in fractions of full scale."""
    excused: Floats
    """The share of each pixel that the problem takes for a source's misfit."""
    known: Flags
    sigma: float

    def missed(self, predicted: Floats) -> Floats:
        """The light near the sources that neither they nor the extended layer's `predicted` data hold."""
        return self.excused * self.known * (self.left - predicted)

    def lacking(self, predicted: Floats, declined: Floats) -> Floats:
        """The smooth part of all else that those lack, and of the missed light that no source took.

        At so coarse a scale the PSF does nothing and there is next to no noise, so the data are the answer.
        That keeps the light, whatever the prior has made of the finer scales.
        """
        return self.smoothed((1 - self.excused) * (self.left - predicted) + declined, COARSE)

    def smoothed(self, planes: Floats, sigmas: float) -> Floats:
        """The mean of the known pixels, over about so many sigmas of the PSF."""
        pair = np.array([planes * self.known, self.known], np.float32)
        for _ in range(3):
            pair = ndimage.uniform_filter(pair, 2 * round(sigmas * self.sigma - 0.4) + 1, axes=(2, 3))
        return np.asarray(pair[0] / np.maximum(pair[1], 0.01))


def remainder(problem: Problem, field: Field, light: Floats) -> Remainder:
    """`light` is what the camera sees of the sources.

    The noise is the parabola of the likelihood there, so the remainder keeps the photon noise of the stars.
    """
    data, level, background = problem.data, problem.data.level, field.rough_background()
    targets, precisions = field.data.parabola(light + background)
    precisions = precisions * ~field.is_hot
    is_covered = field.is_clipped & (light > background - background.min())
    rest = np.where((precisions > 0) & ~is_covered, targets - light, background)
    precisions = precisions * np.where(is_covered, np.float32(LEAST_TRUST), 1)
    if data.noise.outliers:  # a nearer target with more weight pulls alike, and is a safer start
        stiffer = np.maximum(precisions, precisions.mean()) * (precisions > 0)
        rest, precisions = background + (rest - background) * precisions / (stiffer + 1e-30), stiffer
    if not data.noise.additive:
        level = np.asarray(data.deviation(background.mean(axis=0, keepdims=True)))
    kept, trust = np.stack(
        [_excused(field, *it) for it in zip(rest, precisions / field.density, light, strict=True)], 1
    )
    weights = trust * precisions
    # The solver starts from these pixels, and is slow to leave those that count for next to nothing.
    wide = partial(ndimage.uniform_filter, size=2 * field.psf.reach + 1, axes=(1, 2))
    around = wide(weights * kept) / np.maximum(wide(weights), 1e-12)
    kept += np.maximum(1 - weights / (UNTRUSTED * weights.mean() + 1e-30), 0) * (around - kept)
    detail = data.unit * max(detail_of(binned(kept, min(BLOCK, *kept.shape[1:])), 1), LEAST_DETAIL)
    extended = replace(
        data,
        observed=data.in_fractions(kept),
        noise=Gaussian((data.unit,)),
        stats=replace(data.stats, clipped_low=False, clipped_high=False, detail=detail),
        weights=(weights if level is None else weights * level**2).astype(np.float32),
        level=level,
        soften=1.0,
    )
    left = data.in_fractions(rest)
    return Remainder(
        replace(problem, data=extended, resolution=None),
        left,
        1 - trust,
        weights > 0,
        field.psf.sigma,
    )


def _excused(field: Field, rest: Floats, precision: Floats, light: Floats) -> tuple[Floats, Floats]:
    """No real star is quite the PSF. What a bright one leaves of itself is noise, and no extended light.

    The share by which each is missed is read at its core, and holds for its wings too. This gives the rest
    without that, and how far each pixel is still trusted.
    """
    psf, law, root = field.psf, fitted.SKY, np.sqrt(precision)
    near, around = (
        partial(ndimage.uniform_filter, size=2 * reach + 1) for reach in (round(psf.sigma), psf.reach)
    )
    misfit = np.sqrt(np.maximum(near((rest - smoothed(psf, rest, precision)) ** 2 * precision) - NOISY, 0))
    glare = near(light).clip(0) * root
    share = np.minimum(law.misfit * around(misfit * glare) / (np.abs(around(glare**2)) + 1), law.most_misfit)
    trust = np.maximum(1 / (1 + (share**2 + field.psf_error**2) * glare**2), LEAST_TRUST)
    most = np.abs(share * near(light))
    excess = np.clip(rest - smoothed(psf, rest, trust * precision), -most, most)
    return rest - (1 - trust) * excess, trust
