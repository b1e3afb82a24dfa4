"""Deciding how each channel will be restored: whatever the user left open is estimated here, once."""

from dataclasses import dataclass, replace

from tvrestore.diagnose.flags import Diagnostic
from tvrestore.diagnose.residuals import negative_counts
from tvrestore.errors import InputError
from tvrestore.estimate.channel import Estimate
from tvrestore.estimate.sampling import sampled
from tvrestore.methods.learned.method import LEARNED
from tvrestore.methods.method import Feature
from tvrestore.methods.options import ChannelOptions, channel_options, require, unmet
from tvrestore.operators import bands
from tvrestore.options import Options
from tvrestore.physics.noise.statistics import NoiseStatistics
from tvrestore.physics.psf.kernel import Psf, UnknownPsf, by
from tvrestore.pipeline.layers import Wanted
from tvrestore.pipeline.prepare import Capture, Channel
from tvrestore.pipeline.selection import chosen
from tvrestore.pipeline.solver import Solver

WIDEST_FOR_ALL = 8  # a resolution that suits any image, however small
BLURRED = {
    "defocus": "The picture looks out of focus. To sharpen it, add `psf=defocus`.",
    "shake": "The picture looks shaken. To sharpen it, add `psf=auto`.",
}


@dataclass(frozen=True)
class Plan:
    """There is an entry in each list for each channel."""

    options: Options
    channels: list[Channel]
    estimates: list[Estimate]
    solvers: list[Solver]
    notes: tuple[str, ...]
    diagnostics: tuple[Diagnostic, ...]
    layers: Wanted = Wanted()  # noqa: RUF009  (it is frozen)
    is_series: bool = False


def planned(capture: Capture, options: Options) -> Plan:
    notes, channels = list(capture.notes), capture.channels
    if (options.resolution or 0) > max(*capture.layout.extent, WIDEST_FOR_ALL):
        raise InputError(
            f"`resolution={options.resolution:g}` is wider than the image ({by(capture.layout.extent)}). "
            "It is a width in pixels."
        )
    by_channel = channel_options(options, len(channels))
    estimates = [_estimate(capture, at, specified, options, notes) for at, specified in enumerate(by_channel)]
    if any(isinstance(channel.psf, UnknownPsf) for channel in channels):
        from tvrestore.pipeline.finding import with_found_psfs

        estimates = with_found_psfs(channels, estimates, notes)
    solvers = [Solver.of(estimate, chosen(estimate)) for estimate in estimates]
    notes += [note for pair in zip(estimates, solvers, strict=True) for note in _notes(*pair)]
    channels = [
        replace(it, source=read.source, psf=read.psf) for it, read in zip(channels, estimates, strict=True)
    ]
    diagnostics = tuple(
        diagnostic
        for it in estimates
        for diagnostic in negative_counts(it.reported[0], it.noise_stats.sample)
    )
    return Plan(options, channels, estimates, solvers, tuple(notes), diagnostics)


def _estimate(
    capture: Capture, at: int, specified: ChannelOptions, options: Options, notes: list[str]
) -> Estimate:
    channel, picture = capture.channels[at], capture.picture
    if (
        specified.method
        and len(capture.layout.space) == 3
        and (channel.psf or specified.method is not LEARNED)
    ):
        require(specified.method, Feature.VOLUMES)
    source, sample = sampled(channel.source, notes, defects=specified.finds_defects)
    if isinstance(options.spectrum, tuple) and len(options.spectrum) > bands.COUNT:
        own = bands.COUNT * min(sample.values.shape[1], 2)
        if len(options.spectrum) != own * len(capture.channels):
            raise InputError(
                f"For this image `spectrum` has {bands.COUNT} numbers, or {own * len(capture.channels)}."
            )
        options = replace(options, spectrum=options.spectrum[at * own : (at + 1) * own])
    return Estimate(
        source,
        NoiseStatistics(sample),
        channel.psf if isinstance(channel.psf, Psf) else None,
        specified,
        options,
        picture.transfer,
        picture.metadata.quantisation,
        capture.steps,
        2 if channel.corner else 1,
        is_sky=capture.is_sky,
    )


def _notes(estimate: Estimate, solver: Solver) -> list[str]:
    method, forward, options = solver.method, solver.forward, estimate.options
    notes = [*estimate.reported[1], *unmet(estimate.specified, method, estimate.probe(forward), options)]
    if forward.assumptions.uneven and "uneven" not in estimate.specified.settings:
        notes.append("The noise varies from place to place, or between frames. It was measured in each.")
    if estimate.blur and method is LEARNED and not estimate.is_sky:
        notes.append(BLURRED[estimate.blur])
    if options.light == "linear" and not forward.is_linear:
        notes.append("`light=linear` acts only with a PSF and on noise with light tails, so it was not used.")
    if method.finest and not options.resolution:
        notes.append(
            f"Points have no width, so they are shown {method.finest:g} pixels wide. `resolution` sets that."
        )
    if method.finest and estimate.psf and estimate.pitch == 1:
        from tvrestore.methods.points.psf_model import UNDERSAMPLED_NOTE, is_undersampled

        notes += [UNDERSAMPLED_NOTE] * is_undersampled(estimate.psf.kernel)
    if method.finest and estimate.stats.clipped_high:
        notes.append("Some points are saturated. Their fluxes rest on their wings, and can be far too low.")
    elif estimate.noise_stats.sample.overflow >= 1:
        notes.append("Some pixels reach the header's level of saturation. They were taken as at least that.")
    return notes + list(estimate.psf.notes if estimate.psf else ())
