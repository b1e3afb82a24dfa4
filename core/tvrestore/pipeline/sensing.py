"""The noise of each channel: what the user said of it, and the rest from the image."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tvrestore.arrays import Floats
from tvrestore.errors import InputError
from tvrestore.image.footprint import BlankZeros
from tvrestore.image.sample import Sample
from tvrestore.image.source import Source
from tvrestore.measure import noise as estimation
from tvrestore.model.noise import MODELS, Gaussian, Noise
from tvrestore.model.noise.evidence import Evidence
from tvrestore.operators import bands
from tvrestore.options import Options
from tvrestore.quantities import rounded

WIDEST = 1e60  # fourth powers of the intensities must fit a float64
FLAT_FIELD = 2.0  # the most by which calibration lifts a saturated pixel above the stated level
STRAY = 0.01  # the share of pixels below zero that contradicts a model of counts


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


def noises(channels: Sequence[Evidence], options: Options, notes: list[str]) -> list[Noise]:
    """As they are reported: one model for all channels, at a level for each."""
    given, model = options.noise.per_channel(len(channels)), options.noise.model
    if channels[0].sample.variance is not None:
        options.check_models_capture("`variance`")
        if model not in (None, Gaussian):
            raise InputError("With `variance` the noise is Gaussian. Drop `noise`, or say `noise=gaussian`.")
        return list(given) or [_mapped(evidence, notes) for evidence in channels]
    if model is None:
        found = model = estimation.best_model(channels)
        while model.name not in options.method.noises and model.stand_in:
            model = MODELS[model.stand_in]
        options.check_takes(model if model.name in options.method.noises else found)
        if model is not found:
            notes.append(f"The noise looks {found.name}, which {options.method.name} treats as {model.name}.")
    return list(given) or [model.fit(evidence) for evidence in channels]


def contradiction(noise: Noise, sample: Sample) -> str | None:
    """What the data say against a model of counts."""
    if not noise.counts_light or sample.low >= 0:
        return None
    if sample.high < 0:
        raise InputError(
            f"Every pixel is negative, so the noise cannot be {noise.name}. Try `noise=gaussian`."
        )
    share = float(np.mean(sample.values[sample.known] < 0))
    return (
        f"{share:.0%} of the pixels are negative, which {noise.name} noise cannot be, so the result "
        f"has too much "
        "light. If a background was subtracted, use `noise=poisson-gaussian`."
    ) * (share > STRAY) or None


def spectra(
    channels: Sequence[Evidence], noises: Sequence[Noise], options: Options, jpeg: Sequence[Sequence[int]]
) -> list[Floats | None]:
    """As they are reported. `jpeg` holds the file's quantisation tables, if what they lost matters."""
    colours = channels[0].sample.values.shape[1]
    shape = (len(channels), min(colours, 2), bands.COUNT)
    can_be_coloured = options.method.models_capture and noises[0].kinds == Gaussian.kinds
    if options.spectrum and not can_be_coloured:
        raise InputError(f"{noises[0].name} noise strikes each pixel alone, so it has no `spectrum`.")
    if options.spectrum:
        given = np.reshape(options.spectrum, (-1, bands.COUNT))
        if len(given) not in (1, shape[0] * shape[1]):
            raise InputError(f"For this image `spectrum` has {bands.COUNT} numbers, or {np.prod(shape)}.")
        found = np.resize(given, shape)
    elif options.spectrum is None and can_be_coloured:
        found = np.array([evidence.spectrum for evidence in channels])
        if jpeg:
            levels = [
                noise.deviation(float(it.sample.values.mean()))
                for noise, it in zip(noises, channels, strict=True)
            ]
            lost = estimation.lost_to_jpeg(jpeg, colours) / np.maximum(levels, 1e-4)[:, None, None]
            found = np.maximum(found, lost)
        found = np.vectorize(rounded)(found)
    else:
        return [None] * len(channels)
    return [None if (each == 1).all() else each for each in found]


def _mapped(evidence: Evidence, notes: list[str]) -> Noise:
    noise, factor = estimation.from_variance_map(evidence)
    if factor != 1:
        notes.append(
            f"The image has {factor:.3g} times the variance that `variance` gives, so the map was scaled."
        )
    return noise
