"""Deciding how each channel will be restored: whatever the user left open is estimated here, once."""

from dataclasses import dataclass, replace

from tvrestore.assess.candidate import Candidate
from tvrestore.assess.flags import Doubt
from tvrestore.assess.reading import Reading
from tvrestore.assess.score import Score
from tvrestore.assess.selection import chosen
from tvrestore.assess.wishes import Wish, require, unmet, wishes
from tvrestore.errors import InputError
from tvrestore.measure.greens import confirmed
from tvrestore.measure.sampling import sampled
from tvrestore.methods.method import Feature
from tvrestore.methods.points.psf_model import UNDERSAMPLED_NOTE, is_undersampled
from tvrestore.model.noise.evidence import Evidence
from tvrestore.model.pooling import MOST_FRAMES
from tvrestore.model.psf.kernel import Psf, UnknownPsf, by
from tvrestore.operators import bands
from tvrestore.options import Options
from tvrestore.pipeline.layers import Wanted
from tvrestore.pipeline.prepare import BAYER, CORNERS, Capture, Channel

WIDEST_FOR_ALL = 8  # a resolution that suits any image, however small


@dataclass(frozen=True)
class Plan:
    """There is an entry in each list for each channel."""

    options: Options
    channels: list[Channel]
    readings: list[Reading]
    candidates: list[Candidate]
    notes: tuple[str, ...]
    doubts: tuple[Doubt, ...]
    scores: tuple[Score, ...] = ()
    layers: Wanted = Wanted()  # noqa: RUF009  (it is frozen)


def estimate(capture: Capture, options: Options) -> Plan:
    notes, channels = list(capture.notes), capture.channels
    if (options.resolution or 0) > max(*capture.layout.extent, WIDEST_FOR_ALL):
        raise InputError(
            f"`resolution={options.resolution:g}` is wider than the image ({by(capture.layout.extent)}). "
            "It is a width in pixels."
        )
    wished = wishes(options, len(channels), is_blurred=channels[0].psf is not None)
    readings = [_reading(capture, at, wish, options, notes) for at, wish in enumerate(wished)]
    if capture.whole and (pattern := capture.picture.metadata.mosaic) in BAYER:
        green = pattern.index("G")
        share = confirmed(capture.whole, CORNERS[green], readings[green].sensor)
        readings = [replace(it, confirmed=share) for it in readings]
    scores: list[Score] = []
    if any(isinstance(channel.psf, UnknownPsf) for channel in channels):
        from tvrestore.pipeline.finding import with_found_psfs

        readings = with_found_psfs(channels, readings, notes, scores)
    choices = [chosen(reading) for reading in readings]
    readings, candidates = [it.reading for it in choices], [it.candidate for it in choices]
    for choice in choices:
        notes += [*choice.notes, *_notes(choice.reading, choice.candidate)]
    channels = [
        replace(it, source=read.source, psf=read.psf) for it, read in zip(channels, readings, strict=True)
    ]
    doubts = tuple(doubt for it in choices for doubt in (*it.reading.doubts, *it.doubts))
    scores += [replace(score, channel=at) for at, it in enumerate(choices) for score in it.scores]
    return Plan(options, channels, readings, candidates, tuple(notes), doubts, tuple(scores))


def _reading(capture: Capture, at: int, wish: Wish, options: Options, notes: list[str]) -> Reading:
    channel, picture = capture.channels[at], capture.picture
    if wish.method and len(capture.layout.space) == 3:
        require(wish.method, Feature.VOLUMES)
    source, sample = sampled(channel.source, notes, defects=wish.finds_defects)
    if isinstance(options.spectrum, tuple) and len(options.spectrum) > bands.COUNT:
        own = bands.COUNT * min(sample.values.shape[1], 2)
        if len(options.spectrum) != own * len(capture.channels):
            raise InputError(
                f"For this image `spectrum` has {bands.COUNT} numbers, or {own * len(capture.channels)}."
            )
        options = replace(options, spectrum=options.spectrum[at * own : (at + 1) * own])
    return Reading(
        source,
        Evidence(sample),
        channel.psf if isinstance(channel.psf, Psf) else None,
        wish,
        options,
        picture.transfer,
        picture.metadata.quantisation if channel.psf else (),
        capture.steps,
        2 if channel.corner else 1,
        min(source.pixels.shape[capture.time_axis], MOST_FRAMES) if options.joint else 1,
        is_sky=capture.is_sky,
    )


def _notes(reading: Reading, candidate: Candidate) -> list[str]:
    method, instrument, options = candidate.method, candidate.instrument, reading.options
    notes = [*reading.reported[1], *unmet(reading.wish, method, reading.probe(instrument), options)]
    if instrument.assumptions.uneven and "uneven" not in reading.wish.settings:
        notes.append("The noise varies from place to place, or between frames. It was measured in each.")
    if candidate.blend.keep and reading.keep and not reading.psf and "keep" not in reading.wish.settings:
        notes.append(
            f"What looks like noise may be the picture's own texture or grain, so {reading.keep:.0%} of it "
            "was left in. `settings=keep=0` takes it all out."
        )
    if options.light == "linear" and not instrument.is_linear:
        notes.append("`light=linear` acts only with a PSF and on noise with light tails, so it was not used.")
    if method.finest and not options.resolution:
        notes.append(
            f"Points have no width, so they are shown {method.finest:g} pixels wide. `resolution` sets that."
        )
    if method.finest and reading.psf and reading.pitch == 1 and is_undersampled(reading.psf.kernel):
        notes.append(UNDERSAMPLED_NOTE)
    if method.finest and reading.scene.clipped_high:
        notes.append("Some points are saturated. Their fluxes rest on their wings, and can be far too low.")
    elif reading.evidence.sample.overflow >= 1:
        notes.append("Some pixels reach the header's level of saturation. They were taken as at least that.")
    return notes + list(reading.psf.notes if reading.psf else ())
