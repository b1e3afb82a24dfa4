"""A sample of a channel, once the pixels that are plainly no measurements have been set aside."""

from dataclasses import replace

import numpy as np

from tvrestore.errors import InputError
from tvrestore.image.footprint import BlankZeros
from tvrestore.image.sample import Sample
from tvrestore.image.source import Source

WIDEST = 1e60  # fourth powers of the intensities must fit a float64
FLAT_FIELD = 2.0  # the most by which calibration lifts a saturated pixel above the stated level


def sampled(source: Source, notes: list[str], *, find_blanks: bool) -> tuple[Source, Sample]:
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
        return sampled(replace(source, saturation=None), notes, find_blanks=find_blanks)
    if source.fence is None and (fence := sample.fence()):
        notes.append(f"Values past {fence * source.full_scale:.0e} were taken for bad pixels, and filled in.")
        return sampled(replace(source, fence=fence), notes, find_blanks=find_blanks)
    if (
        find_blanks
        and sample.low <= 0 <= sample.high
        and (zeros := BlankZeros.of(sample.values, sample.known))
    ):
        return sampled(replace(source, zeros=zeros), notes, find_blanks=False)
    if max(-sample.low, sample.high) > WIDEST or 0 < sample.high - sample.low < 1 / WIDEST:
        raise InputError(
            f"The pixels run from {sample.low:.3g} to {sample.high:.3g} of full scale, "
            "too extreme to work with. Say what full scale is with `data_range`."
        )
    return source, sample
