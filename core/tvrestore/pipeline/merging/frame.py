"""One frame of many: its noise, its place and its brightness, beside those of the first."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from tvrestore.arrays import Flags, Floats, Window
from tvrestore.assess.reading import Reading
from tvrestore.assess.wishes import Wish
from tvrestore.files.sky import pixel_matrix
from tvrestore.image.source import Plane, Source
from tvrestore.image.transfer import Transfer
from tvrestore.measure.registration import FINEST, Level, depth_between, pyramid, registered
from tvrestore.measure.sampling import sampled as sample_of
from tvrestore.measure.screening import screen
from tvrestore.methods.table import LEARNED
from tvrestore.model.agreement import BLOCK, exposure_ratio
from tvrestore.model.coadding import sharpened, turned
from tvrestore.model.noise import Gaussian
from tvrestore.model.noise.evidence import Evidence
from tvrestore.model.noise.sensor import Sensor
from tvrestore.model.psf.kernel import Psf, UnknownPsf
from tvrestore.model.psf.resampling import resampled
from tvrestore.model.scene import Scene
from tvrestore.operators.blocks import binned
from tvrestore.operators.filling import fill
from tvrestore.operators.motion import Motion, centres, covered, sampled
from tvrestore.options import Options
from tvrestore.pipeline.prepare import Capture

OUTLIER = 4.0  # deviations from the first guess, under noise with heavy tails
OVERVIEW = 2**21  # samples of a frame by which it is aligned
OVERVIEW_BYTES = 250  # for each of them
STRIP = 2**19  # pixels
STILL = 1.5  # times their noise, by which two frames with nothing to align them by may differ


@dataclass(frozen=True)
class View:
    """One channel of a frame. It shows `gain` times what the first frame does, plus `offset`."""

    source: Source
    sensor: Sensor
    scene: Scene
    corner: tuple[int, int] | None
    psf: Psf | None = None
    """Its own, if the frames differ in that."""
    light: Transfer | None = None
    """The curve under which that acts."""
    gain: Floats = field(default_factory=lambda: np.ones(1))
    offset: Floats = field(default_factory=lambda: np.zeros(1))

    def read(self, plane: Plane, window: Window) -> tuple[Floats, Flags, Floats | None]:
        """The values with their gaps and outliers filled in, which of them count, and any map of variance."""
        piece, noise, scene = self.source.read(plane, window), self.sensor.noise, self.scene
        values, known = piece.fractions()
        if self.psf:  # what is sharper than its own blur allows would pass for a kernel's error later
            found = screen(piece, self.sensor, scene, self.kernel, defects=True).found
            known = known & ~(found.get("specks", False) | found.get("lines", np.False_))
        values = fill(values, known, scene.typical)
        if noise.kinds != Gaussian.kinds:
            guess, spared = noise.first_guess(values, known, scene.low, scene.high)
            known = (known if spared is None else spared) & (
                abs(values - guess) < OUTLIER * noise.deviations(guess)
            )
            values = np.where(known, values, guess)
        if piece.variance is None:
            return values, known, None
        return values, known, fill(piece.variance, known, self.sensor.usual_variance or 1.0)

    @property
    def kernel(self) -> Floats:
        return np.ones((1, 1)) if self.psf is None else self.psf.kernel

    @property
    def detail(self) -> float:
        """At the first frame's exposure. Among frames of one scene, the sharpest has most."""
        return self.scene.detail / float(self.gain.mean())

    def precision(self, first: "View") -> float:
        """Of a usual pixel, over that of the first frame's."""
        gain, light = float(self.gain.mean()), first.scene.typical
        return (gain * first.sensor.usual(light) / self.sensor.usual(gain * light + self.offset.mean())) ** 2

    @property
    def coarse_noise(self) -> float:
        """The deviation of white noise that is as strong in the means of blocks."""
        sensor = self.sensor
        tilt = 1.0 if sensor.spectrum is None else float(sensor.spectrum[0, 0]) / sensor.amplitude
        return tilt * sensor.usual(self.scene.typical)


@dataclass(frozen=True)
class Frame:
    views: list[View]
    motion: Motion = field(default_factory=Motion)

    @classmethod
    def of(
        cls, capture: Capture, wishes: Sequence[Wish], options: Options, notes: list[str], own_psf: bool
    ) -> Self:
        """With its own noise, and perhaps its own PSF."""
        readings = []
        for channel, wish in zip(capture.channels, wishes, strict=True):
            source, sample = sample_of(channel.source, notes, defects=wish.finds_defects)
            psf = channel.psf if own_psf and isinstance(channel.psf, Psf) else None
            readings.append(Reading(source, Evidence(sample), psf, wish, options, capture.picture.transfer))
        if own_psf and any(isinstance(it.psf, UnknownPsf) for it in capture.channels):
            from tvrestore.pipeline.finding import with_found_psfs

            readings = with_found_psfs(capture.channels, readings, [], [])
        return cls(
            [
                View(it.source, it.sensor, it.scene, channel.corner, it.psf, it.light(LEARNED))
                for it, channel in zip(readings, capture.channels, strict=True)
            ]
        )


@dataclass(frozen=True)
class Overview:
    """A small copy of a frame, as `(channels, depth, rows, columns)`. Planes that are apart are averaged."""

    values: Floats
    known: Flags
    side: int
    """The pixels of a channel, across, in one of these."""
    pitch: int
    """The same in pixels of the frame."""
    noises: Floats
    """Of a pixel of each channel."""
    header: str | None

    @classmethod
    def of(cls, frame: Frame, header: str | None, budget: int) -> Self:
        views = frame.views
        extent = np.min([it.source.extent for it in views], axis=0).tolist()
        most = min(OVERVIEW, budget // OVERVIEW_BYTES)
        side = max(math.ceil(math.sqrt(math.prod(extent) / most)), 1 + (math.prod(extent[-2:]) > FINEST**2))
        side = min(side, *extent[-2:])
        values, shares = (
            np.concatenate(it) for it in zip(*(_small(it, extent, side) for it in views), strict=True)
        )
        noises = np.repeat([it.coarse_noise for it in views], len(values) // len(views))
        return cls(
            values,
            np.asarray(shares.min(axis=0) > 0.5),
            side,
            side * (1 + bool(views[0].corner)),
            noises,
            header,
        )

    @cached_property
    def light(self) -> Floats:
        """The channels, each as far as it stands above its noise."""
        return np.tensordot(self.noises.min() / self.noises, self.values, 1)

    @cached_property
    def levels(self) -> list[Level]:
        return pyramid(self.light.mean(axis=0), self.known.mean(axis=0) > 0.5, self.pitch)

    def places(self, motion: Motion) -> Floats:
        return (
            motion.places(*(centres(n, self.pitch) for n in self.values.shape[-2:])) + 0.5
        ) / self.pitch - 0.5


def placed(frame: Frame, own: Overview, first: Overview) -> Frame | None:
    """With its motion, gains and offsets. None if it cannot be aligned."""
    stated = pixel_matrix(first.header, own.header, tuple(n * own.pitch for n in own.values.shape))
    start = None if stated is None else Motion(stated)
    found = registered(first.levels, own.levels, start)
    motion = found or start or Motion()
    places = own.places(motion)
    if len(own.light) > 1:
        motion = replace(motion, depth=depth_between(first.light, sampled(own.light[None], places)[0]))
    both = first.known & covered(own.known[None], places, motion.depth)[0]
    side = min(max(BLOCK // own.side, 2), *both.shape[-2:])
    whole = binned(both.astype(np.float32), side) > 0.9
    if not whole.any():
        return None
    before, after = (binned(it, side) for it in (first.values, sampled(own.values, places, motion.depth)))
    noises = np.column_stack([first.noises, own.noises]) / (side * own.side)
    if not found and ((after - before)[:, whole].std(axis=1) > STILL * np.hypot(*noises.T)).any():
        return None
    ratios = np.array(
        [exposure_ratio(a, b, whole, tuple(it)) for a, b, it in zip(before, after, noises, strict=True)]
    )
    each = np.split(ratios, len(frame.views))
    views = [
        replace(
            it,
            gain=ratio[:, 0],
            offset=ratio[:, 1],
            psf=it.psf and replace(it.psf, kernel=turned(it.kernel, motion.matrix[:, :2])),
        )
        for it, ratio in zip(frame.views, each, strict=True)
    ]
    return Frame(views, motion)


def _small(view: View, extent: Sequence[int], side: int) -> tuple[Floats, Floats]:
    """The means of blocks, and the share of each that is known. A shake of its own is undone."""
    *depth, height, width = extent
    rows, planes = max(STRIP // (width * side * math.prod(depth)), 1) * side, list(view.source.planes())
    found = np.zeros(
        (2, view.source.pixels.shape[-len(extent) - 1], math.prod(depth), height // side, width // side)
    )
    for plane in planes:
        for top in range(0, height // side * side, rows):
            window = (*map(slice, [0], depth), slice(top, min(top + rows, height)), slice(0, width))
            for total, strip in zip(found, view.read(plane, window)[:2], strict=True):
                blocks = binned(strip.astype(np.float64), side).reshape(*total.shape[:2], -1, total.shape[-1])
                total[:, :, top // side : (top + rows) // side] += blocks / len(planes)
    if view.psf is None or view.psf.from_points:
        return found[0], found[1]
    kernel = resampled(view.kernel, (side, side), larger_pixels=True)
    return sharpened(found[0], kernel, view.coarse_noise / view.scene.detail / side), found[1]
