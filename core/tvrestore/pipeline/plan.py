"""Deciding how each channel will be restored: whatever the user left open is estimated here, once."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from tvrestore.arrays import Floats
from tvrestore.assess.selection import chosen
from tvrestore.errors import InputError
from tvrestore.image.sample import Sample
from tvrestore.image.transfer import SRGB, Domain, Transfer
from tvrestore.measure import frames
from tvrestore.measure.noise import best_model, usual_variance, workable
from tvrestore.measure.psf_error import psf_error
from tvrestore.measure.scene import scene
from tvrestore.methods.table import ADAPTIVE
from tvrestore.model.noise import Gaussian, Noise, Poisson
from tvrestore.model.noise.evidence import Evidence
from tvrestore.model.operator import wrapped
from tvrestore.model.psf.kernel import Psf, UnknownPsf, by
from tvrestore.operators import bands
from tvrestore.operators.filling import fill
from tvrestore.options import Options
from tvrestore.pipeline import sensing
from tvrestore.pipeline.prepare import Capture, Channel
from tvrestore.pipeline.recipe import Recipe, Sensor
from tvrestore.quantities import rounded
from tvrestore.solvers.problem import Scene
from tvrestore.solvers.settings import Settings

WIDEST_FOR_ALL = 8  # a resolution that suits any image, however small
PROBE = 32  # side of the piece that a method's rules are shown


@dataclass(frozen=True)
class Plan:
    """There is an entry in each list for each channel."""

    options: Options
    channels: list[Channel]
    recipes: list[Recipe]
    noises: list[Noise]
    """As reported: each recipe holds the same noise made workable."""
    measured: list[Sensor]
    """What the image itself shows, which the check holds the result against."""
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def estimate(capture: Capture, options: Options) -> Plan:
    notes = list(capture.notes)
    options.check_channels(len(capture.channels))
    if (options.resolution or 0) > max(*capture.layout.extent, WIDEST_FOR_ALL):
        raise InputError(
            f"`resolution={options.resolution:g}` is wider than the image ({by(capture.layout.extent)}). "
            "It is a width in pixels."
        )
    if len(capture.layout.space) == 3:
        options = replace(options, method=ADAPTIVE) if options.automatic else options
        options.check_volume()
    pairs = [
        sensing.sampled(it.source, notes, find_blanks=options.method.models_capture)
        for it in capture.channels
    ]
    channels = [replace(it, source=source) for it, (source, _) in zip(capture.channels, pairs, strict=True)]
    evidence = [
        Evidence(sample, is_blurred=it.psf is not None)
        for it, (_, sample) in zip(channels, pairs, strict=True)
    ]
    jpeg = capture.picture.metadata.quantisation if channels[0].psf else ()

    def sensed(evidence: list[Evidence]) -> tuple[list[Noise], list[Sensor], list[Scene], list[str]]:
        said: list[str] = []
        noises = sensing.noises(evidence, options, said)
        spectra = sensing.spectra(evidence, noises, options, jpeg)
        sensors = [
            Sensor(workable(noise, it), spectrum, usual_variance(it.sample))
            for noise, it, spectrum in zip(noises, evidence, spectra, strict=True)
        ]
        scenes = [
            scene(it.sample, sensor.noise, channel.source.pixels.size // it.sample.values.shape[1])
            for it, sensor, channel in zip(evidence, sensors, channels, strict=True)
        ]
        return noises, sensors, scenes, said

    noises, sensors, scenes, said = sensed(evidence)
    if any(isinstance(channel.psf, UnknownPsf) for channel in channels):
        from tvrestore.pipeline.finding import with_found_psfs

        transfer = _transfer(capture, options, sensors[0].noise)
        channels = with_found_psfs(channels, sensors, scenes, transfer, notes)
        if not all(channel.psf for channel in channels):
            evidence = [it if at.psf else it.unblurred() for it, at in zip(evidence, channels, strict=True)]
            noises, sensors, scenes, said = sensed(evidence)
    notes += said
    warnings = [sensing.contradiction(noise, it.sample) for noise, it in zip(noises, evidence, strict=True)]

    def recipes(options: Options) -> list[Recipe]:
        each = zip(channels, evidence, sensors, scenes, itertools.cycle(options.settings))
        return [
            _recipe(capture, options, channel, it.sample, sensor, stored, given)
            for channel, it, sensor, stored, given in each
        ]

    drafts = recipes(options)
    if options.automatic and (method := chosen(options, channels, drafts)) is not options.method:
        options = replace(options, method=method)
        drafts = recipes(options)
    if options.method.finest and not options.resolution:
        options = replace(options, resolution=options.method.finest)
        notes.append(
            f"Points have no width, so they are shown {options.resolution:g} pixels wide. "
            f"`resolution` sets that."
        )
    if options.method.finest and any(it.clipped_high for it in scenes):
        notes.append("Some points are saturated. Their fluxes rest on their wings, and can be far too low.")
    elif any(it.sample.overflow >= 1 for it in evidence):
        notes.append("Some pixels reach the header's level of saturation. They were taken as at least that.")
    notes += [note for channel in channels if isinstance(channel.psf, Psf) for note in channel.psf.notes]
    weighted = [_weighted(recipe, channels[at], options, at) for at, recipe in enumerate(drafts)]
    measured = [
        _measured(it, sensor) if options.noise.model else sensor
        for it, sensor in zip(evidence, sensors, strict=True)
    ]
    return Plan(options, channels, weighted, noises, measured, tuple(notes), tuple(filter(None, warnings)))


def _measured(evidence: Evidence, assumed: Sensor) -> Sensor:
    if assumed.usual_variance:
        return assumed
    evidence = evidence.enough()
    noise = workable(best_model([evidence]).fit(evidence), evidence)
    return Sensor(noise, None if evidence.is_white else evidence.spectrum)


def _transfer(capture: Capture, options: Options, noise: Noise) -> Transfer | None:
    """The curve to undo for deblurring. Outliers strike the stored numbers, and are best left there."""
    stated = capture.picture.transfer
    if options.light == "linear":
        return stated or SRGB
    is_wanted = options.light == "auto" and options.method.linear_light and noise.kinds == Gaussian.kinds
    return stated if is_wanted else None


def _recipe(
    capture: Capture,
    options: Options,
    channel: Channel,
    sample: Sample,
    sensor: Sensor,
    stored: Scene,
    settings: Settings,
) -> Recipe:
    psf = channel.psf if isinstance(channel.psf, Psf) else None
    noise, spectrum, drift = sensor.noise, sensor.spectrum, None
    domain: Domain | None = _transfer(capture, options, noise) if psf else None
    count = channel.source.pixels.shape[capture.time_axis] if options.joint else 1
    if not (psf or options.joint) and (stabilised := noise.stabilised(sample)) and spectrum is None:
        domain, noise = stabilised
    elif noise.kinds == Gaussian.kinds and (
        domain or noise.by_level_map or spectrum is not None or options.joint or sensor.usual_variance
    ):
        usual = noise.deviation(stored.typical) / min(count, 2 * frames.REACH + 1) ** 0.5
        usual *= float(domain.slope(np.array(stored.typical))) if isinstance(domain, Transfer) else 1
        usual = usual or sample.least_noise
        is_level = noise.additive and not (domain or options.joint or sensor.usual_variance)
        drift = usual if options.method.models_capture and not is_level else None
        # The rules want the noise that competes with the scene: that at the frequencies which the blur
        # passes.
        factor = 1.0 if spectrum is None else bands.deviation(spectrum, _passed(psf))
        noise, spectrum = Gaussian((usual * factor,)), None if spectrum is None else spectrum / factor
    elif domain:
        domain = None
    working = stored
    if domain:
        low, high = domain.forward(np.array([sample.low, sample.high]))
        working = scene(Sample(domain.forward(sample.values), sample.known, low, high), noise, stored.pixels)
        working = replace(working, step=0.0, clipped_low=stored.clipped_low, clipped_high=stored.clipped_high)
    positive = channel.source.pixels.dtype.kind in "bu" or (
        isinstance(sensor.noise, Poisson) and sample.low >= 0
    )
    positive = (positive or sensor.noise.counts_light) if options.positive is None else options.positive
    return Recipe(
        options.method.name,
        sensor,
        stored,
        domain,
        noise,
        working,
        spectrum,
        drift,
        options.periodic,
        positive and (domain is None or isinstance(domain, Transfer)),
        capture.steps,
        options.resolution and options.resolution / (2 if channel.corner else 1),
        settings,
        psf.kernel if psf else None,
        psf.variation if psf else None,
        psf_error(psf, sample, sensor.noise, stored.typical) if psf else 0.0,
        max_iter=options.max_iter or options.method.max_iter,
        tol=options.method.tol if options.tol is None else options.tol,
    )


def _passed(psf: Psf | None) -> Floats | float:
    """The share of the power in each band that the blur leaves, within a plane."""
    if psf is None:
        return 1.0
    plane = psf.kernel.reshape(-1, *psf.kernel.shape[-2:]).sum(axis=0)
    return bands.amplitudes(np.abs(fft.rfft2(wrapped(plane, bands.SQUARE))) ** 2, bands.SQUARE) ** 2


def _weighted(recipe: Recipe, channel: Channel, options: Options, at: int) -> Recipe:
    """The recipe with its weight and its settings, cut to the digits that are reported."""
    values, known = channel.source.middle(PROBE).fractions()
    method, problem = options.method, recipe.problem(fill(values, known, recipe.stored.typical), known)
    weight = 0.0
    if options.weights:
        weight = options.weights[at % len(options.weights)]
    elif method.weight:
        weight = rounded(rounded(method.weight(problem, recipe.settings)) * options.strength)
    settings = method.complete(problem, weight, recipe.settings)
    return replace(recipe, weight=weight, settings=recipe.settings.completed_from(settings))
