"""What the prior is trained on: captures to denoise in one pass, and problems for splitting."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import fft, ndimage

import scenes as drawn
import sensors
from scenes import GREY, Rng, any_kernel, between, cut, mismeasured
from tvrestore.arrays import Floats
from tvrestore.denoisers.briefing import Detector, Errors, Step
from tvrestore.image.sample import Sample
from tvrestore.measure.scene import scene
from tvrestore.methods.learned.schedule import schedule
from tvrestore.methods.learned.splitting import ROUGH, started
from tvrestore.model.exposure import Exposure
from tvrestore.model.noise import Cauchy, Gaussian, Noise, RandomImpulse
from tvrestore.model.operator import Operator, wrapped
from tvrestore.model.problem import Problem
from tvrestore.operators import bands
from tvrestore.operators.colour import to_opponent
from tvrestore.operators.filling import fill
from tvrestore.operators.layers import folded

KEPT = 160  # pixels across a costly capture
HELD_OUT = 10  # one picture in so many is kept for validation
# Each sensor's share of the grey captures and of those in colour, and how often it looks at science.
SENSORS = {
    sensors.white: (38, 30, 0.2),
    sensors.deep: (4, 5, 0.6),
    sensors.pristine: (7, 10, 0.25),
    sensors.photons: (18, 10, 0.6),
    sensors.restless: (12, 4, 0.9),
    sensors.amplified: (7, 3, 0.8),
    sensors.counted: (8, 3, 0.9),
    sensors.spread: (8, 3, 0.85),
    sensors.resampled: (6, 4, 0.5),
    sensors.arbitrary: (5, 10, 0.15),
    sensors.scanned: (6, 3, 0.5),
    sensors.patchy: (2, 1, 0.3),
    sensors.coarse: (1, 0, 0.5),
    sensors.camera: (4, 24, 0.04),
    sensors.phone: (2, 20, 0.04),
    sensors.edited: (2, 12, 0.04),
}
EXACT = (
    *(sensors.white, sensors.deep, sensors.pristine, sensors.restless, sensors.patchy),
    *(sensors.photons, sensors.amplified, sensors.counted),
)


@dataclass(frozen=True)
class Lesson:
    clean: Floats
    picture: Floats
    noise: Errors
    told: Detector | Step

    def arrays(self) -> list[Floats]:
        """The answer, and what the network is given."""
        clean, picture = (folded(to_opponent(it)) for it in (self.clean, self.picture))
        return [
            clean,
            picture,
            self.noise.planes(picture.shape[1:]),
            self.told.planes(self.picture, self.noise),
        ]


class Subjects:
    """Crops of everyday scenes and of scientific ones, either of which may be soft."""

    def __init__(self, photographs: Path, science: Path, *, validation: bool = False) -> None:
        def split(pictures: list[Floats], copies: int = 1) -> list[Floats]:
            return [it for at, it in enumerate(pictures) if (at // copies % HELD_OUT == 0) == validation]

        rng, count = np.random.default_rng(validation), 8 if validation else 90
        originals, specimens = split(drawn.photographs(photographs)), split(drawn.specimens(science))
        self.photographs = [drawn.resized(it, scale) for it in originals for scale in (1, 0.7, 0.5, 0.35)]
        self.photographs = [it for it in self.photographs if min(it.shape[1:]) >= KEPT]
        makers = (drawn.dead_leaves, drawn.dead_leaves, drawn.dead_leaves, drawn.print_page)
        self.patterns = [make(rng) for _ in range(count) for make in makers]
        makers = (drawn.cells, drawn.star_field, drawn.glows, drawn.haze)
        self.science = [*specimens, *specimens, *(make(rng) for _ in range(count) for make in makers)]

    def crop(self, rng: Rng, side: int, channels: int, science: float, soft: float = 0.0) -> Floats:
        """`science` and `soft` are chances."""
        if rng.random() < science:
            dyes = channels if rng.random() < 0.6 else 1
            planes = [_cut(rng, self.science, side, 0.6) for _ in range(dyes)]
            picture = planes[0] if dyes == 1 else np.array([it[1] * rng.uniform(0.3, 1) for it in planes])
        else:
            picture = _cut(rng, self.photographs if rng.random() < 0.75 else self.patterns, side, soft)
            if channels == 3 and rng.random() < 0.2:  # each colour has its own curve, so hue changes at edges
                low, high = np.quantile(picture[:, ::4, ::4], [0.01, 0.99])
                powers = np.exp(rng.normal(0, 0.5, (3, 1, 1))).astype(np.float32)
                picture = ((picture - low) / max(high - low, 0.3)).clip(1e-3, 1).astype(np.float32) ** powers
            elif rng.random() < 0.3:  # vivid, as prints and slides are
                grey = picture.mean(axis=0)
                picture = (grey + rng.uniform(1, 2.5) * (picture - grey)).clip(0, 1)
                picture = (picture - picture.min()) / np.float32(max(np.ptp(picture), 0.4))
        if channels == 1:
            return np.tensordot(GREY, picture, 1)[None]
        return picture[rng.permutation(3) if rng.random() < 0.3 else [0, 1, 2]]


def _cut(rng: Rng, pool: list[Floats], side: int, soft: float) -> Floats:
    """Of two crops the busier is mostly taken. A soft one is enlarged, as by a finely sampled lens."""
    picture, zoom = pool[rng.integers(len(pool))], between(rng, 1.3, 4) if rng.random() < soft else 1
    crops = [cut(rng, picture, round(side / zoom)) for _ in range(1 + (rng.random() < 0.7))]
    crop = max(crops, key=lambda each: np.abs(np.diff(each[1, ::4, ::4])).mean())
    return crop if zoom == 1 else drawn.resized(crop, side / crop.shape[-1])


class Denoising:
    """Costly captures are kept, and cut many times."""

    def __init__(self, subjects: Subjects, channels: int) -> None:
        self.subjects, self.channels, self.kept = subjects, channels, {sensor: [] for sensor in SENSORS}
        shares = np.array([each[channels > 1] for each in SENSORS.values()], float)
        self.shares = shares / shares.sum()

    def draw(self, rng: Rng, side: int) -> Lesson:
        sensor = list(SENSORS)[rng.choice(len(SENSORS), p=self.shares)]
        kept, is_exact, science = self.kept[sensor], sensor in EXACT, SENSORS[sensor][2]
        if is_exact or len(kept) < 5 or rng.random() < 0.25:
            soft = (0.35 if sensor in sensors.CAMERAS else 0.05) + 0.4 * (side > 100)
            crop = self.subjects.crop(rng, side if is_exact else KEPT, self.channels, science, soft)
            capture = sensors.limited(rng, sensor(rng, crop), sensor)
            kept[:] = [] if is_exact else [*kept[-500:], capture]
        else:
            capture = kept[rng.integers(len(kept))]
        return self._told(rng, capture, side, sensor)

    def _told(self, rng: Rng, capture: sensors.Capture, side: int, sensor: object) -> Lesson:
        """An estimate of the noise is never exact, and least of all where neighbours share it."""
        count, own = self.channels, capture.level if capture.levels is None else capture.levels
        planes = cut(rng, np.concatenate([capture.clean, capture.seen, capture.level, own]), side)
        clean, seen, level, levels = np.split(planes, [count, 2 * count, 2 * count + 1])
        spectrum, smear = capture.spectrum, 0.0
        if sensor not in EXACT:
            spectrum = spectrum * np.exp(rng.normal(0, 0.13) + rng.normal(0, 0.12, len(spectrum)))
            level = level ** (rng.uniform(0.4, 1.1) * (rng.random() < 0.7))
        elif sensor is not sensors.white:
            spectrum = spectrum * np.exp(rng.normal(0, 0.04))
        if sensor is sensors.scanned and rng.random() < 0.9:
            slant = replace(capture, clean=clean, seen=seen).smear
            smear = np.copysign(min(-np.expm1(-2 * abs(slant)), 0.9), slant)
        if rng.random() < 0.04 and capture.low is None:  # banding, which no estimate tells of
            lines = rng.standard_normal(rng.permutation([1, side]), np.float32)
            seen = seen + between(rng, 0.05, 0.3) * float((seen - clean).std()) * lines
        levels = levels if len(levels) > 1 and rng.random() < 0.7 else None
        detector = Detector(capture.low, capture.high, float(smear), levels)
        return Lesson(clean, seen.astype(np.float32), Errors(spectrum, level), detector)


@dataclass
class Splitting:
    """A problem on its way: blur, missing pixels or outliers."""

    clean: Floats
    seen: Floats
    estimate: Floats
    sigma: float
    kind: str
    """As `tvrestore.methods.learned.schedule` names it."""
    transfer: Floats | None = None
    power: Floats | float = 1.0
    known: Floats | float = 1.0
    outliers: Noise | None = None
    detail: float = 1.0
    """The scene's, in sigmas."""

    @classmethod
    def draw(cls, rng: Rng, clean: Floats) -> "Splitting":
        kind, noise = rng.random(), rng.standard_normal(clean.shape, np.float32)
        if kind < 0.66:
            return cls._blurred(rng, clean, noise)
        if kind < 0.84 or (len(clean) == 3 and kind < 0.96):
            return cls._sampled(rng, clean, noise)
        if kind < 0.97:
            model: Noise = Cauchy((between(rng, 0.006, 0.07),)).softened(3)
            seen = model.sample(clean, rng).clip(rng.uniform(-0.6, 0), rng.uniform(1, 1.6))
        else:
            model = RandomImpulse((rng.uniform(0.03, 0.4),), between(rng, 0.005, 0.04))
            seen = model.sample(clean + model.deviation(0) * noise, rng)
        seen, sigma = seen.astype(np.float32), model.deviation(0)
        return cls(clean, seen, seen, sigma, "OUTLIERS", outliers=model)._started(rng, model)

    @classmethod
    def _sampled(cls, rng: Rng, clean: Floats, noise: Floats) -> "Splitting":
        """Pixels are missing at random or in blots, or all but one colour of each, as in a Bayer mosaic."""
        sigma, shape = between(rng, 0.3, 2 if rng.random() < 0.6 else 25) / 255, clean.shape
        known = rng.random(shape if rng.random() < 0.7 else shape[1:]) > rng.uniform(0.03, 0.8)
        if len(clean) == 3 and rng.random() < 0.7:
            down, across = (np.indices(shape[1:]) + rng.integers(2, size=(2, 1, 1))) % 2
            known, sigma = down + across == np.arange(3)[:, None, None], between(rng, 1, 30) / 255
        elif rng.random() < 0.2:
            known = ndimage.gaussian_filter(noise[0].T, between(rng, 0.7, 3)) < between(rng, 0.02, 0.3)
        known = np.broadcast_to(known, shape)
        seen = fill(clean + sigma * noise, known)
        return cls(clean, seen, seen, sigma, "FILLING", known=known.astype(np.float32))._started(rng)

    @classmethod
    def _blurred(cls, rng: Rng, clean: Floats, noise: Floats) -> "Splitting":
        shape, kernel, power = clean.shape[1:], any_kernel(rng), 1.0
        sigma = between(rng, 0.3 if rng.random() < 0.4 else 1.5, 14) / 255
        transfer = fft.rfft2(wrapped(kernel, shape, np.float32))
        light = blurred = transfer * fft.rfft2(clean)
        if rng.random() < 0.25:  # the kernel that is given is somewhat wrong, and some of that is allowed for
            wrong = fft.rfft2(wrapped(mismeasured(rng, kernel), shape, np.float32)) * fft.rfft2(clean)
            light = blurred + rng.uniform(0.3, 1) * (wrong - blurred)
        if rng.random() < 0.2:
            power = 2 * np.exp(-((between(rng, 2, 7) * bands.radius(shape)) ** 2)) + between(rng, 0.03, 0.5)
        seen = fft.irfft2(light + sigma * power**0.5 * fft.rfft2(noise))
        sigma = float(np.hypot(sigma, between(rng, 0.7, 2) * fft.irfft2(light - blurred).std()))
        return cls(clean, seen, seen, sigma, "DEBLURRING", transfer, power)._started(rng, kernel=kernel)

    def _started(self, rng: Rng, noise: Noise | None = None, kernel: Floats | None = None) -> "Splitting":
        """As in use. There the frame has edges, so the start is less exact."""
        seen, noise = self.seen, noise or Gaussian((self.sigma,))
        facts = scene(Sample(seen[None], np.ones((1, *seen.shape), bool), seen.min(), seen.max()), noise)
        blur, weights = (
            Operator(kernel, seen.shape[1:], periodic=True),
            None if np.isscalar(self.known) else self.known,
        )
        problem = Problem((Exposure(seen, blur, noise, facts, weights, clipping=False),))
        rough = ROUGH * between(rng, 0.5, 3) / (4 if self.kind == "FILLING" else 1)
        start = problem.data.in_fractions(started(problem, between(rng, 0.8, 1.3), rough).estimate())
        return replace(self, estimate=start.astype(np.float32), detail=problem.detail)

    def errors(self, rng: Rng) -> Floats:
        """What the estimate is allowed at each step: about what it would be in use."""
        errors = schedule(self.kind, self.detail * np.exp(rng.normal(0, 0.35)))
        return self.sigma * errors * np.exp(rng.normal(0, 0.15) + rng.normal(0, 0.08, len(errors)))

    def lesson(self, error: float, ahead: float) -> tuple[Lesson, Floats]:
        """The data step, and what it leaves: the noise that it let in, and the estimate's own error.

        Also the share of the estimate that it keeps, by pixel or by frequency.
        """
        tie, weight = float(error) ** -2, self.known * np.full_like(self.clean, self.sigma**-2)
        rows, flat, shape = min(len(weight), 2), np.ones(bands.COUNT), self.clean.shape[1:]
        if self.outliers:
            weight = self.outliers.precision(self.estimate, self.seen) / self.outliers.information
        if self.transfer is None:
            fresh = self.estimate + weight / (weight + tie) * (self.seen - self.estimate)
            left, kept = tie**0.5 / (weight + tie), tie / (weight + tie)
            levels = np.sqrt(np.mean([weight / (weight + tie) ** 2, left**2], axis=1, keepdims=True))
            noise, lack = Errors(np.tile(flat, rows), levels[0]), Errors(flat, levels[1])
        else:
            pull = self.transfer.conj() / (self.sigma**2 * self.power)
            gain = (pull * self.transfer).real
            fresh = fft.irfft2((pull * fft.rfft2(self.seen) + tie * fft.rfft2(self.estimate)) / (gain + tie))
            squares = np.stack([gain, np.full_like(gain, tie)]) / (gain + tie) ** 2
            spectra, level = bands.amplitudes(squares, shape), np.ones((1, *shape), np.float32)
            noise, lack = Errors(np.tile(spectra[0], rows), level), Errors(spectra[1], level)
            left, kept = np.full_like(fresh, np.sqrt(squares[1].mean())), tie / (gain + tie)
        step = Step(self.estimate - fresh, left, lack, ahead)
        return Lesson(self.clean, fresh, noise, step), kept.astype(np.float32)

    def advance(self, estimate: Floats) -> None:
        """The next step sees the problem turned round, as it does in use."""
        self.estimate = estimate
        self.clean, self.seen, self.estimate = (
            it[:, ::-1, ::-1] for it in (self.clean, self.seen, self.estimate)
        )
        self.known = self.known if np.isscalar(self.known) else self.known[:, ::-1, ::-1]
        self.transfer = None if self.transfer is None else self.transfer.conj()
