"""The finished layer of compact sources: a flux in each channel, a table, and a picture."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Flags, Floats
from tvrestore.methods.points.colours import BRIGHTEST, own_psf
from tvrestore.methods.points.field import Field
from tvrestore.methods.points.fitting import STELLAR, Fitter, Free
from tvrestore.methods.points.psf_model import PsfModel
from tvrestore.methods.points.sources import Sources, at_sources, batches
from tvrestore.operators import kernels, stamps
from tvrestore.physics.points import Points

UNRESOLVED = 1.5  # sigmas of the PSF: a nearer pair may as well be one star that the PSF does not quite fit
CHROMATIC = 50.0  # errors, from which a star shows a 2% difference from its colour's PSF


@dataclass(frozen=True)
class Photometry:
    """In the exposure's own units."""

    field: Field
    sources: Sources
    channels: list[Sources]
    """The same sources, as each channel saw them through its own PSF."""
    psfs: list[PsfModel]

    @classmethod
    def of(cls, field: Field) -> Self:
        """A fit is free to move to where the noise helps it, which adds the square of the relative error to
        a flux on average. That is taken off.
        """
        sources = field.sources[np.argsort(field.sources.is_saturated, kind="stable")]  # as the fitter does
        count, unbiased = len(field.targets), 1 - np.maximum(sources.significance, 2) ** -2.0
        found = (
            [_in_channel(field, sources, at) for at in range(count)] if count > 1 else [(sources, field.psf)]
        )
        return cls(
            field,
            sources,
            [replace(it, fluxes=it.fluxes * unbiased) for it, _ in found],
            [it for _, it in found],
        )

    @cached_property
    def light(self) -> Floats:
        """As the camera sees it."""
        return np.array(
            [psf.light(it[it.fluxes > 0]) for it, psf in zip(self.channels, self.psfs, strict=True)]
        )

    @cached_property
    def spreads(self) -> Floats:
        """Those with which they are drawn."""
        values, axes = np.linalg.eigh(self.sources.spreads)
        return np.asarray(axes * (values.clip(0) * ~self.is_point[:, None])[:, None] @ axes.mT)

    @property
    def is_point(self) -> Flags:
        return self.sources.sizes < STELLAR * self.field.psf.variance

    @cached_property
    def is_star(self) -> Flags:
        return self.field.is_starlike(self.sources)

    def points(self) -> Points:
        field, sources = self.field, self.sources
        fluxes = field.data.unit * np.array([it.fluxes for it in self.channels]).T
        errors = field.data.unit * np.maximum([it.errors for it in self.channels], sources.errors).T
        widths = kernels.FWHM * np.sqrt(np.trace(self.spreads, 0, 1, 2) / 2)
        amounts, _, misfits = field.fitter.linearised(sources, field.seen - field.light, field.weights)
        sharpness = -(sources.sizes + amounts[:, 3:5].mean(axis=1) / sources.fluxes) / field.psf.variance
        found = Points(
            sources.places, fluxes, errors, widths, sharpness, misfits, sources.is_saturated, self.is_star
        )
        return found.combined(sources.owners(UNRESOLVED * field.psf.sigma))

    def share_of(self, chosen: Flags) -> Floats:
        """Of all the sources' light at each pixel, the part that comes from these."""
        field = self.field
        return np.clip(field.psf.light(self.sources[chosen]) / np.maximum(field.light, 1e-9), 0, 1)

    def with_light(self, missed: Floats) -> Self:
        """Each source takes its share of every pixel, as in a step of Richardson-Lucy, unless that is noise.

        In a crowd it is mostly the neighbours' light, and only what the brightest stars agree on is taken.
        """
        field, channels, bright = self.field, [], np.argsort(self.sources.significance)[-BRIGHTEST:]
        missed = missed / (field.density * field.data.unit)
        ratios = missed / np.maximum(self.light, np.abs(missed) + 1e-6)
        for it, psf, own in zip(self.channels, self.psfs, ratios, strict=True):
            shares = at_sources(psf.blur.crop(psf.blur.adjoint(own)), it)
            most = 2 * float(np.median(shares[bright])) if bright.size else 0.0
            usual = np.clip(shares, min(most, 0), max(most, 0))
            shares *= 1 - 1 / np.maximum((shares * it.fluxes / (field.detect * it.errors + 1e-9)) ** 2, 1)
            shares += at_sources(field.crowding, it) * ~it.is_saturated * (usual - shares)
            channels.append(replace(it, fluxes=it.fluxes * (1 + shares)))
        return replace(self, channels=channels)

    def drawn(self, resolution: float, *, stars: bool) -> Floats:
        """The stars or the other sources, through a Gaussian of this FWHM, in fractions of full scale.

        Each has the light that the frame recorded of it: at an edge, and in each colour of a mosaic too.
        """
        field, covariances = self.field, self.spreads + np.eye(2) * (resolution / kernels.FWHM) ** 2
        picture, chosen = np.zeros(field.targets.shape), self.is_star == stars
        sampling = np.ones(picture.shape, bool) if field.sampling is None else field.sampling
        reach, blur = math.ceil(4.5 * math.sqrt(covariances[chosen].max(initial=0))), field.psf.blur
        for at in batches(chosen, reach):
            places = self.sources.places[at]
            bells, (pixels, inside) = (
                stamps.gaussians(places, covariances[at], reach),
                stamps.covered(places, reach, blur.extent),
            )
            on_domain = (places + [it.start for it in blur.window]).T
            recorded = field.data.unit * ndimage.map_coordinates(
                field.psf.recorded, on_domain, order=1, mode="nearest"
            )
            for plane, own, sites in zip(picture, self.channels, sampling, strict=True):
                held = np.sum(bells * (inside & sites.ravel()[pixels]), axis=(1, 2)) / sites[:2, :2].mean()
                fluxes = own.fluxes[at].clip(0) * recorded / np.maximum(held, 1e-6)
                stamps.add(plane, bells * fluxes[:, None, None], places)
        return picture


def _in_channel(field: Field, sources: Sources, at: int) -> tuple[Sources, PsfModel]:
    """Each source keeps its place and shape, and takes this channel's flux.

    The brightest show how the colour's PSF changes over the frame. They are fitted freely, so that no
    coloured fringe is left behind, and are still drawn at their one place.
    """
    target, weights, psf = (
        field.targets[at],
        field.tolerant(field.precisions[at], field.light),
        field.colour_psf,
    )
    own = Fitter(psf).stepped(sources, target - psf.light(sources), weights, Free.FLUX)
    psf = own_psf(psf, own, target, weights)
    fitter = Fitter(psf)
    if psf is not field.colour_psf:
        own = fitter.stepped(own, target - psf.light(own), weights, Free.FLUX)
    bright = np.flatnonzero(own.over_noise > CHROMATIC)
    for _ in range(2 * bool(bright.size)):
        own = own.but(bright, fitter.stepped(own[bright], target - psf.light(own), weights))
    return own, psf
