"""The finished layer of compact sources: a flux in each channel, a table, and a picture."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from tvrestore.arrays import Flags, Floats
from tvrestore.methods.points.field import Field
from tvrestore.methods.points.fitting import STELLAR, Free
from tvrestore.methods.points.sources import Sources, batches
from tvrestore.model.points import Points
from tvrestore.operators import kernels, stamps

STARLIKE = 0.5  # of the PSF's variance: the brightest stars of a real frame are up to a fifth wider than it
CHROMATIC = 50.0  # errors, from which a flux shows a 2% difference between the channels' PSFs


@dataclass(frozen=True)
class Compact:
    """In the exposure's own units."""

    field: Field
    sources: Sources
    channels: list[Sources]
    """The same sources, as each channel saw them."""

    @classmethod
    def of(cls, field: Field) -> Self:
        """A fit is free to move to where the noise helps it, which adds the square of the relative error to
        a flux on average. That is taken off.
        """
        sources = field.sources[np.argsort(field.sources.is_saturated, kind="stable")]  # as the fitter does
        count, fair = len(field.targets), 1 - np.maximum(sources.significance, 2) ** -2.0
        channels = [_in_channel(field, sources, at) for at in range(count)] if count > 1 else [sources]
        return cls(field, sources, [replace(it, fluxes=it.fluxes * fair) for it in channels])

    @cached_property
    def light(self) -> Floats:
        """As the camera sees it."""
        return np.array([self.field.lens.light(it[it.fluxes > 0]) for it in self.channels])

    @cached_property
    def spreads(self) -> Floats:
        """Those with which they are drawn."""
        values, axes = np.linalg.eigh(self.sources.spreads)
        is_wide = self.sources.sizes >= STELLAR * self.field.lens.variance
        return np.asarray(axes * (values.clip(0) * is_wide[:, None])[:, None] @ axes.mT)

    @property
    def is_star(self) -> Flags:
        return self.sources.sizes < STARLIKE * self.field.lens.variance

    def points(self) -> Points:
        unit, sources = self.field.data.unit, self.sources
        fluxes = unit * np.array([it.fluxes for it in self.channels]).T
        errors = unit * np.maximum([it.errors for it in self.channels], sources.errors).T
        widths = kernels.FWHM * np.sqrt(np.trace(self.spreads, 0, 1, 2) / 2)
        return Points(sources.places, fluxes, errors, widths, sources.is_saturated, self.is_star)

    def drawn(self, resolution: float, *, stars: bool) -> Floats:
        """The stars or the other sources, through a Gaussian of this FWHM, in fractions of full scale."""
        covariances = self.spreads + np.eye(2) * (resolution / kernels.FWHM) ** 2
        picture, chosen = np.zeros(self.field.targets.shape), self.is_star == stars
        reach = math.ceil(4.5 * math.sqrt(covariances[chosen].max(initial=0)))
        for at in batches(chosen, reach):
            places = self.sources.places[at]
            bells = stamps.gaussians(places, covariances[at], reach) * self.field.data.unit
            for plane, own in zip(picture, self.channels, strict=True):
                stamps.add(plane, bells * own.fluxes[at, None, None].clip(0), places)
        return picture


def _in_channel(field: Field, sources: Sources, at: int) -> Sources:
    """Each source keeps its place and shape, and takes this channel's flux.

    Only in the brightest does it show that lenses and the air spread each colour in its own way. These are
    fitted freely, so that no coloured fringe is left behind, and are still drawn at their one place.
    """
    target, weights = field.targets[at], field.doubted(field.precisions[at], field.light)
    own = field.fitter.stepped(sources, target - field.light, weights, Free.FLUX)
    is_bright = own.over_noise > CHROMATIC
    for _ in range(2 * is_bright.any()):
        own = own.but(
            is_bright, field.fitter.stepped(own[is_bright], target - field.lens.light(own), weights)
        )
    return own
