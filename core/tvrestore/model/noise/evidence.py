"""What a sample shows of its noise. It is measured once, and every model is fitted to it."""

import math
from dataclasses import astuple
from functools import cached_property

import numpy as np
from scipy import ndimage, special

from tvrestore import fitted
from tvrestore.arrays import Flags, Floats, Pixels
from tvrestore.image.sample import Sample
from tvrestore.model.noise import cells
from tvrestore.model.noise.cells import CELL, KINDS
from tvrestore.model.noise.levels import Curve
from tvrestore.operators import bands
from tvrestore.operators.filling import fill

MOST_MISSING = 0.05  # of a cell's pixels: those that were filled in have no noise
FARTHEST = 1e3  # ranges of the scene: an outlier further off tells no more
BINS = 12
NO_COLOUR = 0.3  # the amplitude that stands for none: solvers are slow on a spectrum with zeros
TAIL = 30  # of a cell's darkest and brightest pixels
MOST_CLIPPED = 0.62
SPIKE, SPIKY = 0.25, 0.003  # of the range, and the share of such pixels each way that is many
OVERRULED = 10.0  # off a logit
ROUGH = 2**16  # pixels
QUIET_SHARE = 0.3


class Evidence:
    def __init__(self, sample: Sample, *, is_blurred: bool = False) -> None:
        self.sample, self._is_blurred = sample, is_blurred
        *_, rows, columns = sample.values.shape
        self._span = sample.span or (sample.high - sample.low) or 1.0
        # A picture narrower than a cell is mirrored to fill one. That leaves its kind of noise, but not
        # its level.
        self._is_narrow = min(rows, columns) < CELL
        self._values, self._known = self._in_cells(sample.values), self._in_cells(sample.known)
        if (self._values == self._values[:, :1]).all():  # grey, though perhaps stored as colour
            self._values, self._known = self._values[:, :1], self._known[:, :1]

    def unblurred(self) -> "Evidence":
        """The same, once the picture has turned out sharp. The cells are not read again."""
        sharp = Evidence(self.sample)
        if "_cells" in vars(self):
            sharp._cells = self._cells
        return sharp

    def enough(self) -> "Evidence":
        """For a rough answer. Unless the whole sample has been read already, a few patches of it."""
        sample = self.sample
        if "_cells" in vars(self) or sample.values[:, 0].size <= ROUGH:
            return self
        rows = ROUGH // sample.values[:, 0, 0].size // CELL * CELL or CELL
        top = max(sample.values.shape[-2] - rows, 0) // 2 // 8 * 8
        values, known = sample.values[..., top : top + rows, :], sample.known[..., top : top + rows, :]
        part = Sample(values, known, sample.low, sample.high)
        return Evidence(part, is_blurred=self._is_blurred) if known.any() else self

    def belief(self, kinds: tuple[str, ...]) -> float:
        """The probability that the noise is of one of these kinds."""
        return float(sum(self._beliefs[KINDS.index(kind)] for kind in kinds))

    @cached_property
    def is_counted(self) -> bool:
        """Whether most pixels of noisy places are at the least value. Clipping leaves only half of them
        there.
        """
        shares = _by_cell(self._values == self.sample.low)
        return bool(_mean(shares, self._cells.sureness.mean(axis=1) * (shares < 1), axis=0) > MOST_CLIPPED)

    @property
    def impulse_share(self) -> float:
        return min(math.exp(self._voted(self._cells.share)[0]), 0.95)

    @cached_property
    def is_white(self) -> bool:
        return self.belief(("correlated",)) < 0.5 or not self._measured.any()

    @property
    def spectrum(self) -> Floats:
        """The amplitude in each band, for a deviation of 1: a row for brightness, and one for colour."""
        is_tinted = len(self._shape) == min(self.sample.values.shape[1], 2)
        return self._shape if is_tinted else np.outer([3**0.5, NO_COLOUR], self._shape)

    @cached_property
    def _shape(self) -> Floats:
        found = self._cells
        shape: Floats = np.zeros(found.amplitudes.shape[1])
        for _ in range(0 if self.is_white else 3):
            levels = _mean(found.amplitudes - shape, found.sureness, axis=1)
            shape = _mean(
                found.amplitudes - levels[:, None], found.sureness * self._measured[:, None], axis=0
            )
        amplitudes = np.exp(shape).reshape(-1, bands.COUNT)
        return np.asarray(amplitudes / bands.deviation(amplitudes))

    @cached_property
    def curve(self) -> Curve:
        """The variance against brightness. Bins are spread over both the cells and the range of the light."""
        used, least = self._measured, self.sample.least_noise
        if not used.any():
            variance = max(quiet_deviation(self.sample.values, self.sample.known), least) ** 2
            return Curve(np.array([self._light.mean()]), np.array([variance]), np.ones(1))
        light, sureness = self._light[used], self._cells.sureness[used]
        logs = _mean(self._cells.amplitudes[used] - np.log(self._shape.ravel()), sureness, axis=1)
        weights = sureness.mean(axis=1, dtype=np.float64)
        logs = np.minimum(logs + math.log(self._span), self._ceiling[used])
        logs = np.maximum(logs + self._caution(logs, weights), math.log(least or 1e-300))
        ranks = np.searchsorted(np.sort(light), light) / len(light)
        places = ranks + np.sqrt((light - light.min()) / (np.ptp(light) or 1))
        _, bins = np.unique(np.minimum(places * BINS // 2, BINS - 1), return_inverse=True)
        totals, counts = np.bincount(bins, weights), np.bincount(bins)
        shared, systematic = fitted.LEVEL_ERROR
        error = (1 + shared * counts) / totals + systematic**2
        lights, means = (np.bincount(bins, weights * each) / totals for each in (light, logs))
        return Curve(lights, np.exp(2 * means), 1 / (4 * error))

    @cached_property
    def sigma(self) -> float:
        """The one level that fits best."""
        return math.sqrt(self.curve.fit(np.ones(1))[0])

    def _caution(self, logs: Floats, sureness: Floats) -> float:
        """What to add to the logarithm of the level. Faint noise may be texture, if no cell is sure of it and
        the cells disagree on its kind. A blur leaves no such texture, and there too low a level does harm.
        """
        if self._is_blurred:
            return 0.0
        enough, power, faint, split = fitted.CAUTION
        sure, level = (float(_mean(each, sureness, axis=0)) for each in (sureness, logs))
        doubt = special.expit(power * math.log(enough / (sure + 1e-9))) * special.expit(
            4 * (math.log(faint * self._span) - level)
        )
        return math.log1p(-0.9 * doubt * self.belief(KINDS[:3]) * min((1 - self._beliefs.max()) / split, 1))

    @cached_property
    def _cells(self) -> cells.Cells:
        sample, found = self.sample, []
        middle = float(np.median(self._values.ravel()[:: self._values.size // 2000 | 1]))
        for values, known in zip(self._values, self._known, strict=True):
            picture = np.clip((fill(values, known, middle) - middle) / self._span, -FARTHEST, FARTHEST)
            ends = [
                ((values == end) & known).mean(axis=0, dtype=np.float32) for end in (sample.low, sample.high)
            ]
            found.append(astuple(cells.read(picture.astype(np.float32), np.array(ends))))
        return cells.Cells(*map(np.concatenate, zip(*found, strict=True)))

    @cached_property
    def _light(self) -> Floats:
        """What the variance follows: the brightness, or the user's map of it."""
        return _by_cell(
            self._values if self.sample.variance is None else self._in_cells(self.sample.variance)
        )

    def _in_cells(self, patches: Pixels) -> Pixels:
        rows, columns = patches.shape[-2:]
        if self._is_narrow:
            patches = np.pad(
                patches, [(0, 0), (0, 0), *((0, max(CELL - n, 0)) for n in (rows, columns))], "symmetric"
            )
        return patches[..., : max(rows // CELL, 1) * CELL, : max(columns // CELL, 1) * CELL]

    @cached_property
    def _measured(self) -> Flags:
        """The cells whose level can be believed."""
        return (_by_cell(~self._known) <= MOST_MISSING) & (self._cells.say[:, 0] > 0) & (not self._is_narrow)

    @cached_property
    def _ceiling(self) -> Floats:
        """White noise is no stronger than all the finest detail. That bounds levels far below 8-bit rounding,
        of which the network saw none. It does not hold where clipping has taken noise away.
        """
        values, sample = self._values, self.sample
        fine = values
        for axis in (-1, -2):
            fine = ndimage.correlate1d(fine, np.array([1, -4, 6, -4, 1]) / 70**0.5, axis, mode="mirror")
        is_bound = (_by_cell((values == sample.low) | (values == sample.high)) < 0.01) & self.is_white
        return np.minimum(
            np.where(is_bound, np.log(2 * _by_cell(fine**2) + 1e-300) / 2, np.inf), self._tails()
        )

    def _tails(self) -> Floats:
        """Noise spreads a cell's histogram, so its bright end is no steeper than the noise's own would be.

        Dense print looks like coarse noise, but its paper is all of one brightness. The dark end tells as
        much only if neighbours share their noise: lone photons leave it as steep as they like.
        """
        count, channels, rows, columns = self._values.shape
        cut = self._values.reshape(count, channels, rows // CELL, CELL, columns // CELL, CELL).swapaxes(3, 4)
        ranked = np.sort(cut.reshape(*cut.shape[:4], -1))[..., [2, TAIL, -1 - TAIL, -3]]
        gaps = np.diff(ranked)[..., ::2] + self.sample.step
        is_free = (ranked[..., [0, 3]] != self.sample.low) & (ranked[..., [0, 3]] != self.sample.high)
        is_free[..., 0] &= not self.is_white
        widths = np.where(is_free, gaps, np.inf).mean(axis=1).min(axis=-1).ravel()
        of_noise = special.ndtri((TAIL + 0.6) / CELL**2) - special.ndtri(2.6 / CELL**2)
        return np.asarray(np.log(fitted.TAIL_SLACK * widths / of_noise + 1e-300))

    @cached_property
    def _beliefs(self) -> Floats:
        if not self._cells.say.any():
            return np.eye(1, len(KINDS)).ravel()
        votes = self._voted(self._cells.votes)
        votes[:2] -= OVERRULED * self._is_spiky()
        return np.asarray(special.softmax(votes))

    def _is_spiky(self) -> bool:
        """Whether many lone pixels lie far above, and far below, neighbours that agree with one another.

        Noise with light tails cannot do that, and neither can lone photons. On a drawing's blank ground, a
        single cell does not show it.
        """
        values = self._values[..., :128, :128]
        around = np.array([np.roll(values, step, axis) for step in (1, -1) for axis in (-1, -2)])
        gap = np.where(np.ptp(around, axis=0) < SPIKE / 8 * self._span, values - around[0], 0) / self._span
        return bool(min(np.mean(gap > SPIKE), np.mean(gap < -SPIKE)) > SPIKY)

    def _voted(self, values: Floats) -> Floats:
        say = self._cells.say * (self._measured[:, None] if self._measured.any() else 1)
        return _mean(values, say, axis=0)


def quiet_deviation(values: Floats, usable: Flags) -> float:
    """The deviation of white noise, from short runs of usable pixels in quiet places. 0 if there are none."""
    values, found = np.where(usable, values, np.nan), []
    for order, fewest in ((3, 200), (2, 8), (1, 1)):
        for axis in (-1, -2):
            runs = np.abs(np.diff(values, order, axis)) / math.sqrt(math.comb(2 * order, order))
            whole = np.isfinite(runs)
            if whole.sum() >= fewest:
                # Quiet is judged from a wide window, so that it hardly selects the noise of any one run.
                side = int(np.clip(np.sqrt(120 / whole.mean()), 11, 63))
                sums, counts = (
                    ndimage.uniform_filter(it, side, axes=(-2, -1))
                    for it in (np.where(whole, runs, 0), 1.0 * whole)
                )
                activity = sums[whole] / counts[whole]
                found.append(runs[whole][activity <= np.quantile(activity, QUIET_SHARE)].mean())
        if found:
            return float(np.mean(found) * math.sqrt(math.pi / 2))
    return 0.0


def _by_cell(patches: Floats | Flags) -> Floats:
    count, channels, rows, columns = patches.shape
    lines = patches.reshape(count, channels, rows // CELL, CELL, columns).mean(axis=(1, 3))
    return np.asarray(lines.reshape(-1, CELL).mean(axis=1))


def _mean(values: Floats, weights: Floats, axis: int) -> Floats:
    return np.asarray((values * weights).sum(axis=axis, dtype=np.float64) / (weights.sum(axis=axis) + 1e-30))
