"""The layer of compact sources: they are found, fitted and pruned on the mean of the channels."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from tvrestore import fitted
from tvrestore.arrays import Flags, Floats
from tvrestore.methods.points import blends, colours, finding
from tvrestore.methods.points.fitting import STARLIKE, STELLAR, Fitter, Free
from tvrestore.methods.points.psf_model import PsfModel
from tvrestore.methods.points.sources import Sources, at_sources
from tvrestore.operators import stamps
from tvrestore.physics.measurement import Measurement
from tvrestore.physics.saturation import burnt_out
from tvrestore.quantities import MEDIAN_SIZE

CLOSEST = 0.8  # sigmas of the PSF: nearer sources are one
ALIASING = 0.04  # of its peak, by which an undersampled star may be missed between pixel centres
CROWD = 15  # times the root of the PSF's area: the side of a square in which stars are counted
CONFUSED = 0.05  # stars to that area, from which they are a crowd
LOPSIDED = 0.3  # and the skewness of what they leave
STEPS = 4  # of the fit, after each change to the list
PAIR = 0.03  # of the PSF's variance: the size of two equal stars that are as close as that
SHARED = (0.7, 2.0)  # times the noise that was measured. A residual beyond that is the scene's.


class Field:
    """All is in the exposure's own units."""

    def __init__(self, data: Measurement, detect: float) -> None:
        kernel = data.operator.kernel
        self.psf = self.colour_psf = PsfModel(data.operator, np.ones((1, 1)) if kernel is None else kernel)
        self.sampling = colours.sampling_of(data)
        self.density: Floats = np.ones((1, 1, 1), np.float32)
        """The share of the pixels that each channel has."""
        if self.sampling is not None:
            self.density = self.sampling[:, :2, :2].mean(axis=(1, 2), keepdims=True, dtype=np.float32)
            self.psf = self.psf.filtered(colours.without_pattern)
        # The sources tell where a wrong PSF errs better than the data do.
        self.data = replace(data, psf_error=0.0)
        self.psf_error = np.float32(max(data.psf_error, ALIASING * self.psf.is_undersampled))
        self.fitter, self.detect, self.sources = Fitter(self.psf), detect, Sources.none()
        self.crowding: Floats = np.zeros(data.operator.extent, np.float32)
        is_clipped = data.stats.clipped_high and data.clipping
        self.is_clipped: Flags = (data.observed >= data.stats.high) & is_clipped
        for plane, is_burnt in zip(data.observed, self.is_clipped, strict=True):
            if data.clipping and plane.max() > (data.stats.typical + data.stats.high) / 2:
                is_burnt |= burnt_out(plane, self.psf.kernel)
        self.is_hot: Flags = np.zeros(data.operator.extent, bool)
        self.light: Floats = np.zeros(data.operator.extent, np.float32)
        self._scores: Floats | None = None
        self.shared = np.float32(1)
        """By how much the noise at the size of a star has been found to differ from its model."""
        self.weigh(data.guess if data.noise.additive else ndimage.uniform_filter(data.guess, 5, axes=(1, 2)))

    @property
    def is_point(self) -> Flags:
        return np.asarray(self.sources.sizes < STELLAR * self.psf.variance)

    def is_starlike(self, sources: Sources) -> Flags:
        """In a crowd, something wider may well be stars that could not be parted."""
        widest = np.linalg.eigvalsh(sources.spreads)[:, 1]
        return widest < STARLIKE * self.psf.variance * (1 + 2 * at_sources(self.crowding, sources))

    def rough_background(self) -> Floats:
        """What the sources leave of each channel, smoothed."""
        pairs = zip(self.targets, self.precisions, strict=True)
        return np.array([finding.smoothed(self.psf, seen - self.light, own) for seen, own in pairs])

    def weigh(self, predicted: Floats) -> None:
        """A saturated pixel counts for nothing, so its star is fitted by the wings."""
        targets, precisions = self.data.parabola(predicted)
        self.targets = targets
        self.precisions = np.asarray(precisions * ~(self.is_clipped | self.is_hot), np.float32)
        self.seen, self._weights = colours.brightness(targets, self.precisions, self.sampling)

    def tolerant(self, weights: Floats, light: Floats) -> Floats:
        """The weights, allowing for the PSF's own error."""
        # A crowd of faint stars passes for noise that neighbours share, but leaves the finest band alone.
        finest = 1.0 if self.data.spectrum is None else np.clip(self.data.spectrum[0, -1], 1 / 3, 1)
        shared = self.shared * (1 - self.crowding * np.float32(1 - finest))
        return np.asarray(weights / (shared**2 + weights * (self.psf_error * light) ** 2))

    @property
    def weights(self) -> Floats:
        return self.tolerant(self._weights, self.light)

    def grow(self) -> bool:
        """Take in new sources, and split the blends near them. It says whether any stayed."""
        before, new = self.sources, self.admit()
        tried = self.sources.near(new.places, 2 * self.psf.reach)
        tried &= self.sources.sizes > PAIR * self.psf.variance
        parted = blends.split(self.fitter, self.sources, tried, self.seen - self.light, self.weights)
        if len(parted) > len(self.sources):
            self._become(parted)
            self.settle()
        self._measure_crowding()
        if self.data.spectrum is not None and not self.crowding.any():
            self._measure_noise()
        return not self.sources.near(before.places, self.psf.sigma).all()

    def admit(self) -> Sources:
        """Take in new sources on trial."""
        tried = self._candidates()
        new = finding.admitted(self.fitter, tried, self.seen - self.light, self.weights, self._least(tried))
        self._become(self.sources + new)
        self.settle()
        return new

    def prune(self) -> None:
        """End the trial. A blob stays if the extended layer would ring round it, or if it is starlike."""
        self._set_hot_pixels_aside()
        for _ in range(2):
            sources, is_point = self.sources, self.is_point
            blobs, points = sources[~is_point], sources[is_point]
            beside = points.near(blobs.places, self.psf.reach) & (at_sources(self.crowding, points) < 0.5)
            if beside.any():
                rest = self.seen - self.light + self.psf.light(blobs)
                points = points[~beside] + self.fitter.stepped(points[beside], rest, self.weights, Free.PLACE)
            is_blend = at_sources(self.crowding, blobs) > 0.5
            stays = (
                is_blend
                | (self.is_starlike(blobs) & self._is_sure(blobs, 2))
                | (blobs.over_noise > self.detect * fitted.SKY.blob)
            )
            is_sure = self._is_sure(points)
            changed = np.r_[points.places[~is_sure], blobs.places]
            self._become(self._stirred(points[is_sure] + blobs[stays], changed))
            self.settle()

    def settle(self) -> None:
        """Fit those that still move, and their neighbours."""
        background = None if self.data.noise.quadratic else self.rough_background()
        for _ in range(STEPS):
            sources = self._stirred(self.sources, self.sources.places[self.sources.is_moving])
            if not sources.is_moving.any():
                return
            moved = self.fitter.stepped(sources[sources.is_moving], self.seen - self.light, self.weights)
            kept = (moved.significance > self._least(moved)) & self._is_inside(moved.places)
            sources = self._stirred(sources[~sources.is_moving] + moved[kept], moved.places[~kept])
            self._become(sources.merged(CLOSEST * self.psf.sigma))
            if background is not None:
                self.weigh(self.light + background)

    def _least(self, sources: Sources) -> Floats:
        """The significance that each needs. In a crowd, the roughness that lowers it is itself stars."""
        crowded = at_sources(self.crowding, sources) * sources.confusion
        return np.asarray(self.detect / (1 + fitted.SKY.in_crowd * crowded))

    def _is_sure(self, sources: Sources, times: float = 1) -> Flags:
        """The bumps of a real background have longer tails than noise, so more is asked of a source there."""
        rough = sources.confusion * (1 - at_sources(self.crowding, sources))
        least = times * self._least(sources) * (1 + fitted.SKY.on_background * rough)
        return np.asarray(sources.significance > least)

    def _measure_crowding(self) -> None:
        """From 0 to 1. In a crowd there are many stars to the PSF's area, and what they leave is lopsided.

        Fainter stars only add light, whereas noise and clouds go both ways.
        """
        sources, area = self.sources, 1 / np.sum(self.psf.kernel**2)
        around = partial(ndimage.uniform_filter, size=round(CROWD * math.sqrt(area)))
        sure = sources[self.is_point & (sources.significance > self.detect * (1 + fitted.SKY.on_background))]
        counts = np.zeros(self.light.shape, np.float32)
        stamps.add(counts, np.full((len(sure), 1, 1), area), sure.places)
        if (density := np.clip(around(counts) / CONFUSED - 1, 0, 1)).any():
            score = finding.scores(self.psf, self.seen - self.light, self.weights)[0]
            score -= around(score)
            score = np.clip(score / np.sqrt(np.abs(around(score * score)) + 1e-9), -4, 4)
            skew = np.average(score * score * score, weights=density)
            self.crowding = np.maximum(self.crowding, density * np.clip(skew / LOPSIDED - 1, 0, 1))

    def _set_hot_pixels_aside(self) -> None:
        sources = self.sources
        is_hot = self.fitter.is_one_pixel(sources, self.seen - self.light, self.weights)
        if is_hot.any():
            self.is_hot.flat[stamps.covered(sources.places[is_hot], 0, self.is_hot.shape)[0]] = True
            self._become(self._stirred(sources[~is_hot], sources.places[is_hot]))
            self.weigh(self.light + self.rough_background())

    def _measure_noise(self) -> None:
        """The coarsest bands of its spectrum are hard to measure among stars, and easy without them."""
        score = finding.scores(self.psf, self.seen - self.light, self.weights)[0]
        shared = np.float32(np.clip(self.shared * np.median(np.abs(score)) / MEDIAN_SIZE, *SHARED))
        if abs(shared / self.shared - 1) > 0.05:
            self.shared, self.sources = shared, self._stirred(self.sources, self.sources.places)

    def _candidates(self) -> Sources:
        """A place is tried again only if what is left there has changed."""
        psf, least, before = self.psf, self.detect, self._scores
        self._scores, sharper = finding.scores(psf, self.seen - self.light, self.weights)
        faint, bright = (
            Sources.at(places, np.zeros(len(places)))
            for places in (
                finding.peaks(self._scores, least),
                finding.peaks(sharper, (2 - self.crowding) * least),
            )
        )
        tried = bright + faint[~faint.near(bright.places, 2 * psf.sigma)]
        is_clipped = np.asarray(self.is_clipped.any(axis=0))
        tried = tried[~tried.near(np.argwhere(is_clipped).astype(float), 3 * psf.sigma)]
        if before is not None:
            has_changed = ndimage.maximum_filter(np.abs(self._scores - before) > 1, psf.reach + 1)
            return tried[has_changed[*np.rint(tried.places).astype(np.intp).T]]
        middles = finding.plateaus(is_clipped, psf)
        return tried + Sources.at(middles, np.zeros(len(middles)), is_saturated=True)

    def _stirred(self, sources: Sources, places: Floats) -> Sources:
        return replace(sources, is_moving=sources.is_moving | sources.near(places, self.psf.reach))

    def _is_inside(self, places: Floats) -> Flags:
        margin = self.psf.sigma + 0.5
        return np.asarray(((places > -margin) & (places < np.add(self.light.shape, margin - 1))).all(axis=1))

    def _become(self, sources: Sources) -> None:
        self.sources, self.light = sources, self.psf.light(sources)
