"""What a sample shows of its noise. It is measured once, and every model is fitted to it."""

import itertools
import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import ndimage, special

from tvrestore import fitted
from tvrestore.arrays import Flags, Floats, Pixels
from tvrestore.image.sample import Sample
from tvrestore.operators import bands
from tvrestore.operators.blocks import halved
from tvrestore.physics.noise import estimator
from tvrestore.physics.noise.estimator import BLURS, CELL, KINDS, MOST_MISSING
from tvrestore.physics.noise.levels import Curve

PLAINLY_BLURRED = 0.35  # the chance that it is sharp
BINS = 12
DARKEST = 0.005  # the share of 2 x 2 blocks that may be darker than black, by noise or a dead pixel
NO_COLOUR = 0.3  # the amplitude that stands for none: solvers are slow on a spectrum with zeros
MOST_CLIPPED = 0.62
MOST_SMEAR = 0.9
ROUGH = 2**16  # pixels
QUIET_SHARE = 0.3
SURELY_WHITE = 0.25  # the belief in correlation: to measure a spectrum that is flat costs little
SURELY_CORRELATED = 0.9
LIGHT_TAILED = 2  # the first of the kinds
NEIGHBOURS = [step for step in itertools.product((-1, 0, 1), repeat=2) if any(step)]
SALT_ODDS = 5.0  # as a logit
TAIL = 4.0  # deviations, which Gaussian noise passes in under one pixel of ten thousand
FEW_STEPS, LONE = 2.5, 0.001


class NoiseStatistics:
    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        *_, rows, columns = sample.values.shape
        # A picture narrower than a cell is mirrored to fill one. That leaves its kind of noise, but not
        # its level.
        self._is_narrow = min(rows, columns) < CELL
        self._values, self._known = self._in_cells(sample.values), self._in_cells(sample.known)
        if (self._values == self._values[:, :1]).all():  # grey, though perhaps stored as colour
            self._values, self._known = self._values[:, :1], self._known[:, :1]

    def enough(self) -> "NoiseStatistics":
        """For a rough answer. Unless the whole sample has been read already, a few patches of it."""
        sample = self.sample
        if "_cells" in vars(self) or sample.values[:, 0].size <= ROUGH:
            return self
        rows = ROUGH // sample.values[:, 0, 0].size // CELL * CELL or CELL
        top = max(sample.values.shape[-2] - rows, 0) // 2 // 8 * 8
        values, known = sample.values[..., top : top + rows, :], sample.known[..., top : top + rows, :]
        part = Sample(values, known, sample.low, sample.high)
        return NoiseStatistics(part) if known.any() else self

    def belief(self, kinds: tuple[str, ...]) -> float:
        """The probability that the noise is of one of these kinds."""
        return float(sum(self._beliefs[KINDS.index(kind)] for kind in kinds))

    @cached_property
    def is_counted(self) -> bool:
        """Whether most pixels are at the least value, blank places aside. Clipping leaves only half there.

        The network has no say: it takes lone photons for the scene, and so would overlook the dim places.
        """
        shares = _by_cell(self._values == self.sample.low)
        return bool(_mean(shares, 1.0 * (shares < 1), axis=0) > MOST_CLIPPED)

    @property
    def impulse_share(self) -> float:
        return min(math.exp(self._cells.share), 0.95)

    @cached_property
    def is_white(self) -> bool:
        return self.belief(("correlated",)) < SURELY_WHITE or not self._measured.any()

    @property
    def is_surely_correlated(self) -> bool:
        return self.belief(("correlated",)) > SURELY_CORRELATED

    @cached_property
    def smear(self) -> float:
        """The correlation of neighbours along a row, beyond that down a column; negative for columns."""
        slant = 0.0 if self.is_white else self._cells.smear
        return math.copysign(min(-math.expm1(-2 * abs(slant)), MOST_SMEAR), slant)

    @property
    def error(self) -> float:
        """What to expect in the logarithm of the noise's level. It is large if that may be texture."""
        return math.exp(self._cells.error)

    @property
    def is_blurred(self) -> bool:
        return self.blurs["none"] < PLAINLY_BLURRED

    @property
    def blurs(self) -> dict[str, float]:
        """The probability of each kind of blur."""
        return dict(zip(BLURS, special.softmax(self._cells.blurs).tolist(), strict=True))

    def surplus(self, variance: Callable[[Floats], Floats], least: float = 0) -> tuple[Floats, Floats]:
        """For each cell, as `(patches, rows, columns)`: the logarithm of its deviation over that which the
        `variance` of its light gives, and how much that counts. Neither is taken to be under `least`.
        """
        least = max(least, self.sample.least_noise, 1e-150)
        shape = (len(self._values), *(n // CELL for n in self._values.shape[-2:]))
        expected = np.log(np.maximum(variance(self.light), least**2)) / 2
        weights = self._cells.precisions.mean(axis=1, dtype=np.float64) * self._measured
        return (np.maximum(self._logs, math.log(least)) - expected).reshape(shape), weights.reshape(shape)

    @cached_property
    def _logs(self) -> Floats:
        """Of each cell's deviation."""
        logs = _mean(self._cells.amplitudes - np.log(self.colouring.ravel()), self._cells.precisions, axis=1)
        return np.asarray(np.clip(logs, math.log(self.sample.least_noise or 1e-300), None))

    @property
    def spectrum(self) -> Floats:
        """The amplitude in each band, for a deviation of 1: a row for brightness, and one for colour."""
        is_tinted = len(self.colouring) == min(self.sample.values.shape[1], 2)
        return self.colouring if is_tinted else np.outer([3**0.5, NO_COLOUR], self.colouring)

    @cached_property
    def colouring(self) -> Floats:
        """The same, but with one row for a grey picture that is stored as colour."""
        found = self._cells
        shape: Floats = np.zeros(found.amplitudes.shape[1])
        for _ in range(0 if self.is_white else 3):
            levels = _mean(found.amplitudes - shape, found.precisions, axis=1)
            shape = _mean(
                found.amplitudes - levels[:, None], found.precisions * self._measured[:, None], axis=0
            )
        amplitudes = np.exp(shape).reshape(-1, bands.COUNT)
        return np.asarray(amplitudes / bands.deviation(amplitudes))

    @cached_property
    def curve(self) -> Curve:
        """The variance against brightness. Bins are spread over both the cells and the range of the light."""
        used, least = self._measured, self.sample.least_noise
        blocks = halved(self._values)[halved(self._known.astype(np.float32)) == 1]
        darkest = float(np.quantile(blocks, DARKEST)) if blocks.size else math.inf
        if not used.any():
            variance = max(quiet_deviation(self.sample.values, self.sample.known), least) ** 2
            return Curve(np.array([self.light.mean()]), np.array([variance]), np.ones(1), darkest)
        light, weights = self.light[used], self._cells.precisions[used].mean(axis=1, dtype=np.float64)
        logs = np.maximum(np.minimum(self._logs, self._ceiling)[used], math.log(least or 1e-300))
        ranks = np.searchsorted(np.sort(light), light) / len(light)
        places = ranks + np.sqrt((light - light.min()) / (np.ptp(light) or 1))
        _, bins = np.unique(np.minimum(places * BINS // 2, BINS - 1), return_inverse=True)
        totals, counts = np.bincount(bins, weights), np.bincount(bins)
        shared, systematic = fitted.LEVEL_ERROR
        error = (1 + shared * counts) / totals + systematic**2
        lights, means = (np.bincount(bins, weights * each) / totals for each in (light, logs))
        # Where cells that are as bright disagree, the level is uneven, and says little about the law.
        scatter = np.average((logs - means[bins]) ** 2, weights=weights)
        error += max(scatter - (2 * fitted.UNEVEN.least) ** 2, 0)
        return Curve(lights, np.exp(2 * means), 1 / (4 * error), darkest)

    @cached_property
    def sigma(self) -> float:
        """The one level that fits best."""
        return math.sqrt(self.curve.fit(np.ones(1))[0])

    @cached_property
    def _cells(self) -> estimator.Cells:
        return estimator.read(self.sample, self._values, self._known)

    @cached_property
    def light(self) -> Floats:
        """What each cell's variance follows: the brightness, or the user's map of it."""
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
        usable = (_by_cell(~self._known) <= MOST_MISSING) & self._cells.precisions.any(axis=1)
        return usable & (not self._is_narrow)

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
        return np.where(is_bound, np.log(2 * _by_cell(fine**2) + 1e-300) / 2, np.inf)

    @cached_property
    def _beliefs(self) -> Floats:
        if not self._cells.precisions.any():
            return np.eye(1, len(KINDS)).ravel()
        votes = self._cells.kinds.copy()
        is_salt = KINDS[votes.argmax()] == "impulse"
        if votes.argmax() >= LIGHT_TAILED and not (self._has_outliers and (is_salt or self._has_heavy_tails)):
            votes[LIGHT_TAILED:] = -np.inf
        elif self._has_salt:
            votes[KINDS.index("impulse")] += SALT_ODDS
        return np.asarray(special.softmax(votes))

    @property
    def _has_salt(self) -> bool:
        """In one cell, salt on black is just like single photons. But those would be the smallest step."""
        values, sample = self._values[:4], self.sample
        is_alone = ndimage.uniform_filter((values == sample.low) * 1.0, 3, axes=(2, 3)) > 0.7
        is_raised = is_alone & (values > sample.low)
        is_salt = np.mean(is_alone & (values == sample.high)) > max(0.8 * is_raised.mean(), 5 * LONE)
        return bool(is_salt and ((values > sample.low) & (values < sample.high)).any())

    @property
    def _has_outliers(self) -> bool:
        """Heavy tails must earn their place, with pixels that stand apart from all their neighbours by more
        than a few photons or levels could. A drawing's strokes have none.
        """
        sample = self.sample
        values, known = (it[:: len(it) // 4 + 1, :, :256, :256] for it in (self._values, self._known))
        around = np.array([np.roll(values, step, (2, 3)) for step in NEIGHBOURS])
        gaps = np.abs(around - values)
        # Salt and pepper can be so dense that every grain has its like beside it.
        is_lone = (gaps > FEW_STEPS * sample.quantum).sum(axis=0) >= len(NEIGHBOURS) - 1
        return bool(np.mean(is_lone, where=known) > LONE)

    @property
    def _has_heavy_tails(self) -> bool:
        """Noise leaves an outlier's neighbours as they were. A star, however narrow, lifts them too."""
        values, known = (it[:: len(it) // 2 + 1, :, :160, :160] for it in (self._values, self._known))
        rest = values - ndimage.median_filter(values, 5, axes=(2, 3))
        if not (deviation := np.median(np.abs(rest)) / 0.675):  # on a blank background, there is no telling
            return True
        beside = np.abs([np.roll(rest, step, (2, 3)) for step in NEIGHBOURS if not all(step)]).max(axis=0)
        is_lone = (np.abs(rest) > TAIL * deviation) & (beside < TAIL / 2 * deviation)
        return bool(np.mean(is_lone, where=known) > LONE)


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
