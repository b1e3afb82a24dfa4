"""Which noise an image has. The network tells its kind, and the models of that kind compete by their
misfit.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tvrestore import fitted
from tvrestore.arrays import Floats, Shape
from tvrestore.image.sample import FINEST, Sample
from tvrestore.operators import bands
from tvrestore.physics.noise import MODELS, Gaussian, Noise, Poisson, PoissonGaussian
from tvrestore.physics.noise.model import NoiseModel
from tvrestore.physics.noise.statistics import NoiseStatistics, quiet_deviation
from tvrestore.quantities import MEDIAN_SIZE

MAP_SLACK = 2.0  # a variance map that is right to within this factor is taken at its word
GLANCE = 96  # pixels across
AGREEMENT, OUTLIER = 1.25, 20.0  # factors on a deviation, and on the mean size of the finest detail
BLOCK = 8  # JPEG's


def best_model(noise_stats: NoiseStatistics, kinds: tuple[str, ...] = ()) -> type[Noise]:
    """Among these `kinds`, if they are known."""
    kinds = kinds or max(MODELS.values(), key=lambda model: noise_stats.belief(model.kinds)).kinds
    models = (model for model in MODELS.values() if model.kinds == kinds)
    return min(models, key=lambda model: model.fit(noise_stats).misfit(noise_stats))


def workable(noise: Noise, noise_stats: NoiseStatistics) -> Noise:
    """The noise to restore with. It has what its spec leaves out, and is not exactly zero."""
    noise, sample = noise.completed(noise_stats), noise_stats.sample
    deviation = noise.deviation(max(sample.high, 0.0))
    # The least and greatest value are at hand, so they are asked first; but one outlier can set them.
    if deviation > FINEST * (sample.high - sample.low) or deviation > sample.least_noise / 1000:
        return noise
    return Gaussian((sample.least_noise or FINEST,))


def is_borne_out(noise_model: NoiseModel, sample: Sample) -> bool:
    """Whether a glance at the finest detail finds white noise of about this level, with light tails."""
    noise, middle = noise_model.noise, len(sample.values) // 2
    values, known = sample.values[middle, :, :GLANCE, :GLANCE], sample.known[middle, :, :GLANCE, :GLANCE]
    if noise.kinds != Gaussian.kinds or noise_model.spectrum is not None or min(values.shape[1:]) < BLOCK:
        return False
    given, fine = noise.deviation(float(values.mean())), np.abs(np.diff(values, 3))
    has_outliers = fine.max() > OUTLIER * max(fine.mean(), given)
    return not has_outliers and given / AGREEMENT < quiet_deviation(values, known) < given * AGREEMENT


def usual_variance(sample: Sample) -> float | None:
    return None if sample.variance is None else float(np.median(sample.variance[sample.known]))


def beside_map(noise_stats: NoiseStatistics, model: type[Noise]) -> tuple[Noise, list[str]]:
    """The photons that add to a variance map, or else the noise of its usual pixel. Weights have no scale."""
    sample = noise_stats.sample
    if issubclass(model, Poisson):
        peak = PoissonGaussian.fit(NoiseStatistics(replace(sample, variance=None))).peak
        return model.reported(*(peak, sample.least_noise)[: len(model.level_names)]), []
    factor = noise_stats.curve.fit(noise_stats.curve.light)[0] or 1.0
    factor = max(factor, min(_finest_over_map(sample), 1.0))  # a map that changes quickly looks like texture
    factor = 1.0 if 1 / MAP_SLACK < factor < MAP_SLACK else factor
    note = f"The image has {factor:.3g} times the variance that `variance` gives, so the map was scaled."
    return Gaussian.reported((factor * (usual_variance(sample) or 0)) ** 0.5), [note] * (factor != 1)


def _finest_over_map(sample: Sample) -> float:
    """The variance of the differences between neighbours in a row, over that which the map gives them."""
    assert sample.variance is not None
    known = sample.known[..., 1:] & sample.known[..., :-1]
    expected = (sample.variance[..., 1:] + sample.variance[..., :-1])[known]
    ratios = np.abs(np.diff(sample.values))[known] / np.sqrt(expected)
    return float(np.median(ratios) / MEDIAN_SIZE) ** 2 if ratios.size else 0.0


def lost_to_jpeg(tables: Sequence[Sequence[int]], channels: int) -> Floats:
    """The amplitude, by band, of what a JPEG's quantisation took. A step of q leaves an error of q / root
    12.
    """
    shape: Shape = bands.SQUARE
    down, across = (
        np.minimum(np.rint(2 * BLOCK * np.abs(cycles)), BLOCK - 1).astype(int)
        for cycles in (np.fft.fftfreq(shape[0]), np.fft.rfftfreq(shape[1]))
    )
    steps = np.reshape([tables[0], tables[-1]][:channels], (-1, BLOCK, BLOCK))[:, down[:, None], across] / 255
    # An error in JPEG's brightness is in all three colours at once.
    return np.asarray(fitted.JPEG_ERROR * bands.amplitudes(channels * steps**2 / 12, shape))
