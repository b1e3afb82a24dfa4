"""One frame as a measurement of the first one's scene, with its own noise, motion, gain and background."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from tvrestore.arrays import Flags, Floats, Window
from tvrestore.estimate.channel import Estimate
from tvrestore.estimate.sampling import sampled
from tvrestore.image.sample import Sample
from tvrestore.image.source import Plane, Source
from tvrestore.image.transfer import Transfer
from tvrestore.methods.learned.method import LEARNED
from tvrestore.methods.options import ChannelOptions
from tvrestore.operators.blocks import between_tiles
from tvrestore.operators.filling import fill
from tvrestore.operators.motion import Motion
from tvrestore.options import Options
from tvrestore.physics.noise import Gaussian
from tvrestore.physics.noise.model import NoiseModel
from tvrestore.physics.noise.statistics import NoiseStatistics
from tvrestore.physics.psf.kernel import Psf, UnknownPsf
from tvrestore.physics.statistics import ImageStatistics
from tvrestore.pipeline.prepare import Capture

OUTLIER = 4.0  # deviations from the first guess, under noise with heavy tails
BRIGHTER = 1.05  # the gain from which a frame saturates where the first does not
PATCHES = 5
FAINTEST = 0.1  # of the deviation in the darkest places: no pixel is taken to have less


@dataclass(frozen=True)
class Patch:
    """A window of a measurement, as `(channels, *space)`. Its gaps and outliers are filled in."""

    values: Floats
    """In deviations of the noise above the darkest level, which float32 holds whatever the pixels' range."""
    known: Flags
    variance: Floats | None
    """By the user's map."""


@dataclass(frozen=True)
class FrameChannel:
    """One channel of a frame. Once aligned, it shows `gain` times the first frame's, plus `background`."""

    source: Source
    noise_model: NoiseModel
    stats: ImageStatistics
    corner: tuple[int, int] | None
    quantum: float
    """The step between its values: one level, or one photon."""
    psf: Psf | None = None
    """Its own, if the frames differ in that."""
    transfer: Transfer | None = None
    """The curve under which that acts."""
    gain: Floats = field(default_factory=lambda: np.ones(1, np.float32))
    """For each colour."""
    background: Floats | None = None
    block: int = 1
    """The background is in the units of a patch, for each colour and each square of so many pixels across."""
    defects: NDArray[np.intp] | None = None
    """The indices of the sensor's bad pixels, with a row for each axis of the source."""

    def read(self, plane: Plane, window: Window) -> Patch:
        piece, noise, stats = self.source.read(plane, window), self.noise_model.noise, self.stats
        values, known = piece.fractions()
        values = fill(values, known, stats.typical)
        if noise.kinds != Gaussian.kinds:
            guess, spared = noise.first_guess(values, known, stats.low, stats.high)
            is_near = abs(values - guess) < OUTLIER * noise.deviations(guess)
            known = (known if spared is None else spared) & is_near
            values = np.where(known, values, guess)
        variance = piece.variance
        if variance is not None:
            variance = fill(variance, known, self.noise_model.usual_variance or 1.0)
        values = self.reduced(values)
        self._mend(values, known, plane, window)
        return Patch(values, known, variance)

    def _mend(self, values: Floats, known: Flags, plane: Plane, window: Window) -> None:
        """Each defect takes the median of four neighbours, so that no interpolation spreads it."""
        if self.defects is None or not self.defects.size:
            return
        at = self.defects - np.array([*plane, 0, *(it.start for it in window)])[:, None]
        is_inside = ((at >= 0) & (at < np.array([*[1] * len(plane), *values.shape])[:, None])).all(axis=0)
        *others, rows, columns = at[len(plane) :, is_inside]
        padded = np.pad(values, [(0, 0)] * len(others) + [(1, 1)] * 2, "reflect")
        around = [padded[*others, rows + y, columns + x] for y, x in ((0, 1), (2, 1), (1, 0), (1, 2))]
        values[*others, rows, columns], known[*others, rows, columns] = np.median(around, axis=0), False

    def reduced(self, fractions: Floats | float) -> Floats:
        return np.multiply(np.subtract(fractions, self.stats.dark), 1 / self.noise).astype(np.float32)

    @property
    def white(self) -> float:
        """The value from which a patch is saturated."""
        return float(self.reduced(self.stats.high)) if self.stats.clipped_high else np.inf

    def offset(self, window: Window) -> Floats:
        """The background in a window of the first frame."""
        if self.background is None:
            return np.zeros((1,) * (len(window) + 1), np.float32)
        lines = (np.arange(it.start, it.stop, dtype=np.float64) + self.block for it in window[-2:])
        extended = np.pad(self.background, [(0, 0), (1, 1), (1, 1)], "reflect", reflect_type="odd")
        planes = between_tiles(extended, self.block, *lines)
        return np.expand_dims(planes, tuple(range(1, len(window) - 1)))

    def deviation(self, light: Floats, variance: Floats | None) -> Floats:
        """Of a pixel, as `(1, *space)` or one number, where the frame is locally this bright."""
        noise_model, stats = self.noise_model, self.stats
        light = (
            np.zeros((1,) * light.ndim) if noise_model.noise.additive else light.mean(axis=0, keepdims=True)
        )
        light = stats.dark + light * np.float64(self.noise)
        found = noise_model.deviations(
            light, None if variance is None else variance.mean(axis=0, keepdims=True)
        )
        least = FAINTEST * noise_model.usual(stats.dark + stats.span / 100)
        return np.asarray(np.maximum(found * noise_model.amplitude, least) / self.noise, np.float32)

    @cached_property
    def noise(self) -> float:
        """The deviation of a usual pixel."""
        return self.noise_model.usual(self.stats.typical)

    @property
    def coarse_noise(self) -> float:
        """The deviation of white noise that is as strong in the means of blocks, over `noise`."""
        spectrum = self.noise_model.spectrum
        return 1.0 if spectrum is None else float(spectrum[0, 0]) / self.noise_model.amplitude

    @property
    def kernel(self) -> Floats:
        return np.ones((1, 1)) if self.psf is None else self.psf.kernel

    def precision(self, first: Self) -> float:
        """Of a usual pixel, over that of the first frame's."""
        return (float(self.gain.mean()) * first.noise / self.noise) ** 2


@dataclass(frozen=True)
class Frame:
    channels: list[FrameChannel]
    motion: Motion = field(default_factory=Motion)
    sharpness: float = 1.0
    """Its fine detail over the first frame's, at the same exposure."""

    @classmethod
    def of(
        cls,
        capture: Capture,
        channel_options: Sequence[ChannelOptions],
        options: Options,
        notes: list[str],
        own_psf: bool,
    ) -> Self:
        """With its own noise, and perhaps its own PSF."""
        estimates = []
        for channel, specified in zip(capture.channels, channel_options, strict=True):
            source, sample = sampled(channel.source, notes, defects=specified.finds_defects)
            sample = _thinned(sample) if specified.model and not own_psf else sample
            psf = channel.psf if own_psf and isinstance(channel.psf, Psf) else None
            estimates.append(
                Estimate(source, NoiseStatistics(sample), psf, specified, options, capture.picture.transfer)
            )
        if own_psf and any(isinstance(it.psf, UnknownPsf) for it in capture.channels):
            from tvrestore.pipeline.finding import with_found_psfs

            estimates = with_found_psfs(capture.channels, estimates, [])
        return cls(
            [
                FrameChannel(
                    it.source,
                    it.noise_model,
                    it.stats,
                    own.corner,
                    it.noise_stats.sample.quantum,
                    it.psf,
                    it.light(LEARNED),
                )
                for it, own in zip(estimates, capture.channels, strict=True)
            ]
        )

    def with_defects(self, defects: Sequence[NDArray[np.intp]]) -> Self:
        pairs = zip(self.channels, defects, strict=True)
        return replace(self, channels=[replace(it, defects=own) for it, own in pairs])


def _thinned(sample: Sample) -> Sample:
    """A few patches tell the level of a noise of a known kind, and the frames' differences correct that."""
    skip, variance = max(len(sample.values) // PATCHES, 1), sample.variance
    if not sample.known[::skip].any():
        return sample
    variance = None if variance is None else variance[::skip]
    return replace(sample, values=sample.values[::skip], known=sample.known[::skip], variance=variance)
