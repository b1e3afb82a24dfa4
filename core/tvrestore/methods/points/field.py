"""The layer of compact sources: they are found, fitted and judged on the mean of the channels."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from tvrestore import fitted
from tvrestore.arrays import Flags, Floats
from tvrestore.methods.points import blends, search
from tvrestore.methods.points.fitting import STELLAR, Fitter, Free
from tvrestore.methods.points.lens import Lens
from tvrestore.methods.points.sources import Sources
from tvrestore.model.exposure import Exposure
from tvrestore.quantities import MEDIAN_SIZE

CLOSEST = 0.5  # sigmas of the PSF: nearer sources are one
ALIASING = 0.04  # of its peak, by which an undersampled star may be missed between pixel centres
STEPS = 4  # of the fit, after each change to the list
PAIR = 0.03  # of the PSF's variance: the size of two equal stars that are as close as that
MOST_SHARED = 2.0  # times the noise that was measured. A residual beyond that is the scene's.


class Field:
    """All is in the exposure's own units."""

    def __init__(self, data: Exposure, detect: float) -> None:
        kernel = data.operator.kernel
        self.lens = Lens(data.operator, np.ones((1, 1)) if kernel is None else kernel)
        # The sources tell where a wrong PSF errs better than the data do.
        self.data = replace(data, psf_error=0.0)
        self.doubt = np.float32(max(data.psf_error, ALIASING * self.lens.is_undersampled))
        self.fitter, self.detect, self.sources = Fitter(self.lens), detect, Sources.none()
        self.least = fitted.SKY.trial * detect
        """The significance that a source needs while it is on trial."""
        is_clipped = data.scene.clipped_high and data.clipping
        self.is_clipped: Flags = (data.observed >= data.scene.high) & is_clipped
        self.light: Floats = np.zeros(data.operator.extent, np.float32)
        self._scores: Floats | None = None
        self.shared = np.float32(1)
        """By how much the noise at the size of a star has been found to exceed its model."""
        self.weigh(data.guess if data.noise.additive else ndimage.uniform_filter(data.guess, 5, axes=(1, 2)))

    @property
    def is_point(self) -> Flags:
        return np.asarray(self.sources.sizes < STELLAR * self.lens.variance)

    def rough_ground(self) -> Floats:
        """What the sources leave of each channel, smoothed."""
        pairs = zip(self.targets, self.precisions, strict=True)
        return np.array([search.smoothed(self.lens, seen - self.light, own) for seen, own in pairs])

    def weigh(self, predicted: Floats) -> None:
        """A saturated pixel counts for nothing, so its star is fitted by the wings."""
        targets, precisions = self.data.parabola(predicted)
        self.targets, self.precisions = targets, np.asarray(precisions * ~self.is_clipped, np.float32)
        self.seen = targets.mean(axis=0)
        self._weights = len(targets) / np.mean(1 / np.maximum(self.precisions, 1e-20), axis=0)
        self._weights *= (self.precisions > 0).all(axis=0)

    def doubted(self, weights: Floats, light: Floats) -> Floats:
        """The weights, allowing for the PSF's own error."""
        return np.asarray(weights / (self.shared**2 + weights * (self.doubt * light) ** 2))

    @property
    def weights(self) -> Floats:
        return self.doubted(self._weights, self.light)

    def grow(self) -> bool:
        """Take in new sources, and split the blends near them. It says whether any stayed."""
        before, new = self.sources, self.admit()
        tried = self.sources.near(new.places, 2 * self.lens.reach)
        tried &= self.sources.sizes > PAIR * self.lens.variance
        parted = blends.split(self.fitter, self.sources, tried, self.seen - self.light, self.weights)
        if len(parted) > len(self.sources):
            self._become(parted)
            self.settle()
        if self.data.spectrum is not None:
            self._measure_noise()
        return not self.sources.near(before.places, self.lens.sigma).all()

    def admit(self) -> Sources:
        """Take in new sources on trial."""
        tried = self._candidates()
        new = search.admitted(self.fitter, tried, self.seen - self.light, self.weights, self.least)
        self._become(self.sources + new)
        self.settle()
        return new

    def judge(self) -> None:
        """End the trial. A blob is kept only if it is so bright that the extended layer would ring round it.

        A point must stand out from all that is no point. The bumps of a real ground have longer tails than
        noise, so more is asked of it there.
        """
        law = fitted.SKY
        for _ in range(2):
            sources, is_point = self.sources, self.is_point
            blobs, points = sources[~is_point], sources[is_point]
            beside = points.near(blobs.places, self.lens.reach)
            if beside.any():
                rest = self.seen - self.light + self.lens.light(blobs)
                again = self.fitter.stepped(points[beside], rest, self.weights, Free.PLACE)
                points = points[~beside] + again
            earned = points.significance > self.detect * (1 + law.on_ground * points.confusion)
            bright = blobs.over_noise > self.detect * law.blob
            gone = points[~earned] + blobs[~bright]
            self._become(
                self._stirred(points[earned] + blobs[bright], np.r_[gone.places, blobs[bright].places])
            )
            self.settle()

    def settle(self) -> None:
        """Fit those that still move, and their neighbours."""
        ground = None if self.data.noise.quadratic else self.rough_ground()
        for _ in range(STEPS):
            sources = self._stirred(self.sources, self.sources.places[self.sources.is_moving])
            if not sources.is_moving.any():
                return
            moved = self.fitter.stepped(sources[sources.is_moving], self.seen - self.light, self.weights)
            kept = (moved.significance > self.least) & self._is_inside(moved.places)
            sources = self._stirred(sources[~sources.is_moving] + moved[kept], moved.places[~kept])
            self._become(sources.merged(CLOSEST * self.lens.sigma))
            if ground is not None:
                self.weigh(self.light + ground)

    def _measure_noise(self) -> None:
        """The coarsest bands of its spectrum are hard to measure among stars, and easy without them."""
        score = search.scores(self.lens, self.seen - self.light, self.weights)[0]
        shared = np.float32(np.clip(self.shared * np.median(np.abs(score)) / MEDIAN_SIZE, 1, MOST_SHARED))
        if abs(shared / self.shared - 1) > 0.05:
            self.shared, self.sources = shared, self._stirred(self.sources, self.sources.places)

    def _candidates(self) -> Sources:
        """A place is tried again only if what is left there has changed."""
        lens, least, before = self.lens, self.least, self._scores
        self._scores, sharper = search.scores(lens, self.seen - self.light, self.weights)
        faint, bright = (
            Sources.at(places, np.zeros(len(places)))
            for places in (search.peaks(lens, self._scores, least), search.peaks(lens, sharper, 2 * least))
        )
        tried = bright + faint[~faint.near(bright.places, 2 * lens.sigma)]
        if before is not None:
            has_changed = ndimage.maximum_filter(np.abs(self._scores - before) > 1, lens.reach + 1)
            return tried[has_changed[*np.rint(tried.places).astype(np.intp).T]]
        is_clipped = np.asarray(self.is_clipped.any(axis=0))
        if not is_clipped.any():
            return tried
        middles = search.plateaus(is_clipped, lens)
        is_rim = tried.near(np.argwhere(is_clipped).astype(float), 3 * lens.sigma)
        return tried[~is_rim] + Sources.at(middles, np.zeros(len(middles)), is_saturated=True)

    def _stirred(self, sources: Sources, places: Floats) -> Sources:
        return replace(sources, is_moving=sources.is_moving | sources.near(places, self.lens.reach))

    def _is_inside(self, places: Floats) -> Flags:
        margin = self.lens.sigma + 0.5
        return np.asarray(((places > -margin) & (places < np.add(self.light.shape, margin - 1))).all(axis=1))

    def _become(self, sources: Sources) -> None:
        self.sources, self.light = sources, self.lens.light(sources)
