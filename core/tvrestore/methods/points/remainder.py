"""What the compact sources leave of the data, as a problem for the method that draws the extended layer."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.methods.points.field import Field
from tvrestore.methods.points.search import smoothed
from tvrestore.model.noise import Gaussian
from tvrestore.model.problem import Problem

NOISY = 1.5  # the mean square that noise alone reaches over a few pixels
LEAST_TRUST = 1e-4  # of a pixel under a bright star, which is still no hole


@dataclass(frozen=True)
class Remainder:
    problem: Problem
    left: Floats
    """All that the sources left, in the exposure's own units."""
    excused: Floats
    """The share of each pixel that the problem takes for a source's misfit."""
    sigma: float

    def unclaimed(self, predicted: Floats) -> Floats:
        """The light that neither layer took, which is given back as a glow so that no flux is lost.

        Like the extended layer's `predicted` data, it is in fractions of full scale.
        """
        data = self.problem.data
        missed = self.excused * (self.left - data.reduced(predicted))
        return np.asarray(data.unit * ndimage.gaussian_filter(missed, self.sigma, axes=(1, 2)).clip(0))


def remainder(problem: Problem, field: Field, light: Floats) -> Remainder:
    """`light` is what the camera sees of the sources.

    The noise is the parabola of the likelihood there, so the remainder keeps the photon noise of the stars.
    """
    data, level, ground = problem.data, problem.data.level, field.rough_ground()
    targets, precisions = field.data.parabola(light + ground)
    is_covered = field.is_clipped & (light > ground - ground.min())
    rest = np.where((precisions > 0) & ~is_covered, targets - light, ground)
    precisions = precisions * np.where(is_covered, np.float32(LEAST_TRUST), 1)
    if data.noise.outliers:  # a nearer target with more weight pulls alike, and is a safer start
        stiffer = np.maximum(precisions, precisions.mean()) * (precisions > 0)
        rest, precisions = ground + (rest - ground) * precisions / (stiffer + 1e-30), stiffer
    if not data.noise.additive:
        level = np.asarray(data.deviation(ground.mean(axis=0, keepdims=True)))
    kept, trust = np.stack([_excused(field, *own) for own in zip(rest, precisions, light, strict=True)], 1)
    weights = trust * precisions
    exposure = replace(
        data,
        observed=data.in_fractions(kept),
        noise=Gaussian((data.unit,)),
        scene=replace(data.scene, clipped_low=False, clipped_high=False),
        weights=(weights if level is None else weights * level**2).astype(np.float32),
        level=level,
        soften=1.0,
    )
    return Remainder(
        replace(problem, exposures=(exposure,), resolution=None), rest, 1 - trust, field.lens.sigma
    )


def _excused(field: Field, rest: Floats, precision: Floats, light: Floats) -> tuple[Floats, Floats]:
    """No real star is quite the PSF. What a bright one leaves of itself is noise, and no extended light.

    The share by which each is missed is read at its core, and holds for its wings too. This gives the rest
    without that, and how far each pixel is still trusted.
    """
    lens, law, root = field.lens, fitted.SKY, np.sqrt(precision)
    near, around = (
        partial(ndimage.uniform_filter, size=2 * reach + 1) for reach in (round(lens.sigma), lens.reach)
    )
    misfit = np.sqrt(np.maximum(near((rest - smoothed(lens, rest, precision)) ** 2 * precision) - NOISY, 0))
    glare = near(light).clip(0) * root
    share = np.minimum(law.misfit * around(misfit * glare) / (np.abs(around(glare**2)) + 1), law.most_misfit)
    trust = np.maximum(1 / (1 + (share**2 + field.doubt**2) * glare**2), LEAST_TRUST)
    most = np.abs(share * near(light))
    excess = np.clip(rest - smoothed(lens, rest, trust * precision), -most, most)
    return rest - (1 - trust) * excess, trust
