"""The scene's range, brightness and amount of detail, with the noise set aside."""

import numpy as np

from tvrestore.arrays import Floats
from tvrestore.estimate.curve import is_curved
from tvrestore.image.sample import Sample
from tvrestore.operators.filling import fill
from tvrestore.physics.noise import Noise
from tvrestore.physics.statistics import ImageStatistics, detail_of

SKY_SIGMAS = 2.0
SKY_SHARE = 0.03


def image_statistics(sample: Sample, noise: Noise) -> ImageStatistics:
    patches = sample.values.reshape(-1, *sample.values.shape[-2:])
    known = sample.known.reshape(patches.shape)
    if known.any() and not (used := known.any(axis=(1, 2))).all():
        patches, known = patches[used], known[used]
    guess, _ = noise.first_guess(fill(patches, known, sample.low), known, sample.low, sample.high)
    fine = _halved(guess)
    coarse = _halved(fine)
    typical = float(coarse.mean())
    sigma = noise.deviation(typical)
    # Noise widens the range of 2 x 2 means by about one sigma at each end. A star's peak lies beyond it.
    dark, bright = map(float, np.quantile(fine.ravel()[:: fine.size // 20000 | 1], [0.001, 0.999]))
    dark, bright = min(dark + sigma, float(coarse.min())), max(bright - sigma, typical)
    sky = _sky(coarse, float(fine.max()), sigma)
    bright = max(bright, dark + sigma)
    return ImageStatistics(
        sample.low,
        sample.high,
        dark,
        bright,
        typical,
        detail_of(coarse, sigma),
        *sample.clipped,
        sky,
        sample.least_noise * 12**0.5,
        float(_halved(_halved(coarse)).min()),
        sample.values.shape[1] == 3 and sample.clipped[0] and is_curved(sample, sigma),
    )


def _sky(coarse: Floats, peak: float, sigma: float) -> float | None:
    """Half the picture lies at its darkest level, give or take the noise or a sliver of the range."""
    darkest = float(coarse.min())
    rise = float(np.median(coarse)) - darkest
    is_level = rise < max(SKY_SIGMAS * sigma, SKY_SHARE * (peak - darkest))
    return darkest - rise / 4 if is_level and peak - darkest > 5 * rise else None


def _halved(patches: Floats) -> Floats:
    if patches.shape[1] > 1:
        patches = (patches[:, :-1:2] + patches[:, 1::2]) / 2
    return (patches[:, :, :-1:2] + patches[:, :, 1::2]) / 2 if patches.shape[2] > 1 else patches
