"""A sample of a channel, once the pixels that are plainly no measurements have been set aside."""

from dataclasses import replace

import numpy as np

from tvrestore.errors import InputError
from tvrestore.estimate.outliers.flat import flat_regions
from tvrestore.image.sample import Sample
from tvrestore.image.source import Source

WIDEST = 1e60  # fourth powers of the intensities must fit a float64
FEWEST = 1024  # pixels that can tell their noise
FLAT_FIELD = 2.0  # the most by which calibration lifts a saturated pixel above the stated level


def sampled(source: Source, notes: list[str], *, defects: bool) -> tuple[Source, Sample]:
    """The source, with what its own pixels show to be missing, and a sample of the rest."""
    sample = source.sample()
    if sample is None and source.variance is not None and replace(source, variance=None).sample():
        raise InputError(
            "`variance` is zero, negative or not finite at every pixel, so none is a measurement."
        )
    if sample is None:
        raise InputError("Every pixel of the image, or of one of its channels, is masked or not finite.")
    if sample.overflow > FLAT_FIELD or (sample.overflow >= 1 and np.mean(sample.values == sample.high) > 0.5):
        notes.append(f"The header says that pixels saturate at {source.saturation:g}, but these do not.")
        return sampled(replace(source, saturation=None), notes, defects=defects)
    if source.fence is None and (fence := sample.fence()):
        notes.append(f"Values past {fence * source.full_scale:.0e} were taken for bad pixels, and filled in.")
        return sampled(replace(source, fence=fence), notes, defects=defects)
    sample = _without_flats(sample) if defects else sample
    if max(-sample.low, sample.high) > WIDEST or 0 < sample.high - sample.low < 1 / WIDEST:
        raise InputError(
            f"The pixels run from {sample.low:.3g} to {sample.high:.3g} of full scale, "
            "too extreme to work with. Say what full scale is with `data_range`."
        )
    return source, sample


def _without_flats(sample: Sample) -> Sample:
    flat, rims = flat_regions(
        sample.values.swapaxes(0, 1), np.asarray(sample.known.all(axis=1)), sample.least_noise * 12**0.5
    )
    known = sample.known & ~(flat | rims)[:, None]
    if not flat.any() or known.sum() < FEWEST:
        return sample
    kept, left = sample.values[known], sample.values[sample.known & ~known]
    low = float(kept.min()) if left.min() == sample.low else sample.low
    high = float(kept.max()) if left.max() == sample.high else sample.high
    return replace(sample, values=np.where(known, sample.values, low), known=known, low=low, high=high)
