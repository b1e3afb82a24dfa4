"""A channel as it was measured: what the user said of its noise, and the rest from the image."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.assess.candidate import Candidate
from tvrestore.assess.flags import Doubt, Flag
from tvrestore.assess.wishes import Wish, require, require_noise
from tvrestore.errors import InputError
from tvrestore.image.source import Source
from tvrestore.image.transfer import SRGB, Transfer
from tvrestore.measure import greens
from tvrestore.measure import noise as estimation
from tvrestore.measure.credence import credence
from tvrestore.measure.instrument import Instrument, Working
from tvrestore.measure.psf_error import psf_error
from tvrestore.measure.scene import scene
from tvrestore.measure.unevenness import is_uneven
from tvrestore.methods.method import Blend, Feature, Method
from tvrestore.methods.table import LEARNED, WIENER
from tvrestore.model.assumptions import Assumptions
from tvrestore.model.noise import MODELS, Gaussian, Noise, Poisson
from tvrestore.model.noise.evidence import Evidence
from tvrestore.model.noise.sensor import Sensor
from tvrestore.model.problem import Problem
from tvrestore.model.psf.kernel import Psf
from tvrestore.model.scene import Scene
from tvrestore.operators import bands
from tvrestore.options import Options
from tvrestore.quantities import Value, rounded

STRAY = 0.01  # the share of pixels below zero that contradicts a model of counts


@dataclass(frozen=True)
class Reading:
    source: Source
    evidence: Evidence
    psf: Psf | None
    wish: Wish
    options: Options
    """With this channel's own spectrum."""
    transfer: Transfer | None = None
    is_sky: bool = field(default=False, kw_only=True)
    """Whether the file says so."""
    jpeg: Sequence[Sequence[int]] = ()
    """The file's quantisation tables, if what they lost matters."""
    spacing: tuple[float, ...] | None = None
    pitch: int = 1
    """The image's pixels from one of this channel's to the next: 2 in a mosaic."""
    frames: int = 1
    """That are restored together."""
    confirmed: float | None = None
    """In a mosaic: the share of the noise's variance that its greens bear out."""

    @cached_property
    def reported(self) -> tuple[Noise, list[str]]:
        """The noise as it is reported, with any notes."""
        wish, evidence, method = self.wish, self.evidence, self.wish.method or LEARNED
        if evidence.sample.variance is not None:
            require(method, Feature.VARIANCE)
            if wish.model and not issubclass(wish.model, Gaussian | Poisson):
                raise InputError(
                    "With `variance` the noise is gaussian, or poisson to add photons to the map."
                )
            return (wish.noise, []) if wish.noise else estimation.beside_map(evidence, wish.model or Gaussian)
        if wish.model:
            return wish.noise or wish.model.fit(evidence), []
        found = model = estimation.best_model(evidence)
        while model.name not in method.noises and model.stand_in:
            model = MODELS[model.stand_in]
        require_noise(method, model if model.name in method.noises else found)
        note = f"The noise looks {found.name}, which {method.name} treats as {model.name}."
        return model.fit(evidence), [note] * (model is not found)

    @cached_property
    def sensor(self) -> Sensor:
        noise, sample = self.reported[0], self.evidence.sample
        return Sensor(
            estimation.workable(noise, self.evidence),
            self._spectrum(noise),
            estimation.usual_variance(sample),
        )

    @cached_property
    def measured(self) -> Sensor:
        """What the image itself shows, which the check holds the result against."""
        if not self.wish.model or self.sensor.usual_variance:
            return self.sensor
        if self.wish.noise and estimation.is_borne_out(self.sensor, self.evidence.sample):
            return self.sensor
        evidence = self.evidence.enough()
        noise = estimation.workable(estimation.best_model(evidence).fit(evidence), evidence)
        return Sensor(noise, None if evidence.is_white else evidence.spectrum)

    @cached_property
    def scene(self) -> Scene:
        sample = self.evidence.sample
        return scene(sample, self.sensor.noise, self.source.pixels.size // sample.values.shape[1])

    @cached_property
    def given(self) -> dict[str, Value]:
        """The assumptions that the user gave, or that were measured with the noise."""
        sensor, wish = self.sensor, self.wish
        found: dict[str, Value] = {}
        if sensor.spectrum is not None and not isinstance(self.options.spectrum, tuple):
            smear = self.evidence.smear
            found["smear"] = round(smear, 2) if abs(smear) > fitted.LEAST_SMEAR else 0.0
        is_open = (
            not (wish.noise or sensor.usual_variance) and "uneven" in (wish.method or LEARNED).assumptions
        )
        if is_open and self.evidence.is_white:  # noise that neighbours share is too like texture
            found["uneven"] = is_uneven(self.evidence, sensor.noise)
        typed = Assumptions.parse(wish.settings).values()
        given = found | {name: typed[name] for name in typed.keys() & wish.settings.keys()}
        return given if sensor.noise.kinds == Gaussian.kinds else given | {"uneven": False}

    @cached_property
    def keep(self) -> float:
        """The share of the input to keep, for doubt of what was estimated: the PSF, or else the noise."""
        if self.psf:
            return self.psf.keep
        sensor = self.sensor
        if self.wish.model or sensor.usual_variance or sensor.noise.kinds != Gaussian.kinds:
            return 0.0
        belief = credence(self.evidence, sensor, self.scene, self.given.get("uneven") is True)
        keep = 1 - greens.believed(belief, self.confirmed)
        return round(keep, 2) if keep > fitted.BACKING_OFF.least else 0.0

    @property
    def doubts(self) -> list[Doubt]:
        """What the data say against a model of counts."""
        noise, sample = self.reported[0], self.evidence.sample
        if not noise.counts_light or sample.low >= 0 or sample.variance is not None:
            return []
        if sample.high < 0:
            raise InputError(
                f"Every pixel is negative, so the noise cannot be {noise.name}. Try `noise=gaussian`."
            )
        share = float(np.mean(sample.values[sample.known] < 0))
        return [Flag.NEGATIVE_COUNTS(share=share, model=noise.name)] * (share > STRAY)

    def with_model(self, model: type[Noise]) -> "Reading":
        return replace(self, wish=replace(self.wish, model=model))

    def with_psf(self, psf: Psf | None) -> "Reading":
        return replace(self, psf=psf, jpeg=self.jpeg if psf else ())

    def light(self, method: Method[Any]) -> Transfer | None:
        """The curve to undo for deblurring. Outliers strike the stored numbers, and are best left there."""
        if self.sensor.noise.kinds != Gaussian.kinds:
            return None
        if self.options.light == "linear":
            return self.transfer or SRGB
        return self.transfer if self.options.light == "auto" and method.linear_light else None

    def assumed(self, method: Method[Any], given: Assumptions) -> Assumptions:
        """`given`, with what it leaves open."""
        psf, sensor, typical = self.psf, self.sensor, self.scene.typical
        working = self._working(method)
        given = given if self.is_sky else given.with_defaults(tracks=False)
        usual = given.with_defaults(**method.assumes(working.noise)).with_defaults(
            defects=self.wish.finds_defects,
            tracks=False,
            soften=working.noise.usual_softening(working.scene.typical),
            psf_error=psf_error(psf, self.evidence.sample, sensor.noise, typical) if psf else 0.0,
            sky=True,
            smear=0.0,
            uneven=False,
        )
        return given.completed_from(usual)

    def instrument(self, method: Method[Any]) -> Instrument:
        options, psf, noise = self.options, self.psf, self.sensor.noise
        is_counted = noise.counts_light or (isinstance(noise, Poisson) and self.evidence.sample.low >= 0)
        positive = self.source.pixels.dtype.kind in "bu" or (is_counted and not self.sensor.usual_variance)
        given = Assumptions.parse({name: it for name, it in self.given.items() if name in method.assumptions})
        return Instrument(
            self.sensor,
            self.scene,
            self._working(method),
            self.assumed(method, given),
            psf.kernel if psf else None,
            psf.variation if psf else None,
            options.periodic,
            positive if options.positive is None else options.positive,
            self.spacing,
            (options.resolution or method.finest or 0) / self.pitch or None,
        )

    def probe(self, instrument: Instrument, side: int = 32) -> Problem:
        """The middle of the channel."""
        piece = self.source.middle(side)
        return instrument.problem(instrument.screened(piece), [piece] * (self.frames - 1))

    def candidate(self, method: Method[Any], strength: float = 1.0, **shares: float) -> Candidate:
        """`shares` are those of its blend, where the user gave none."""
        options, instrument, given = (
            self.options,
            self.instrument(method),
            method.settings.parse(self.wish.settings),
        )
        weight, settings = method.tuned(
            self.probe(instrument, method.probe), options.strength * strength, self.wish.weight, given
        )
        tol = method.tol if options.tol is None else options.tol
        keep = self.keep if method.assumptions else 0.0
        blend = Blend.parse(self.wish.settings).with_defaults(**{"keep": keep, "linear": 0.0} | shares)
        linear = WIENER.tuned(self.probe(instrument, WIENER.probe))[1] if blend.linear else None
        steps = options.max_iter or method.max_iter
        return Candidate(instrument, method.name, weight, settings, steps, tol, blend, linear)

    @cached_property
    def _workings(self) -> dict[bool, Working]:
        return {}

    def _working(self, method: Method[Any]) -> Working:
        light, kernel = self.light(method), self.psf.kernel if self.psf else None
        if bool(light) not in self._workings:
            sample, joint = self.evidence.sample, self.frames > 1
            self._workings[bool(light)] = Working.of(
                sample, self.sensor, self.scene, kernel, light, joint, self.given.get("uneven") is True
            )
        return self._workings[bool(light)]

    def _spectrum(self, noise: Noise) -> Floats | None:
        """As it is reported."""
        given, sample = self.options.spectrum, self.evidence.sample
        is_possible = (
            noise.kinds == Gaussian.kinds and Feature.SPECTRUM in (self.wish.method or LEARNED).supports
        )
        if isinstance(given, tuple):
            found = np.resize(given, (min(sample.values.shape[1], 2), bands.COUNT))
            if not is_possible and (found != 1).any():
                raise InputError(f"{noise.name} noise strikes each pixel alone, so it has no `spectrum`.")
        elif is_possible and (given == "auto" or (given is None and not self.wish.noise)):
            found = self.evidence.spectrum
            if self.psf and not self.evidence.is_surely_correlated:  # blurred texture is much like such noise
                found = found / self.evidence.colouring
            if self.jpeg:
                level = max(noise.deviation(float(sample.values.mean())), 1e-4)
                found = np.maximum(found, estimation.lost_to_jpeg(self.jpeg, sample.values.shape[1]) / level)
            found = np.ones((1, 1)) if np.allclose(found, 1, atol=0.03) else np.vectorize(rounded)(found)
        else:
            return None
        return None if (found == 1).all() else found
