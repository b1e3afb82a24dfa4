"""A channel as it was measured: what the user said of its noise, and the rest from the image."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.errors import InputError
from tvrestore.estimate import noise as estimation
from tvrestore.estimate.forward_model import ForwardModel, SolverUnits
from tvrestore.estimate.psf_error import psf_error
from tvrestore.estimate.screening import screen
from tvrestore.estimate.statistics import image_statistics
from tvrestore.estimate.unevenness import is_uneven
from tvrestore.image.source import Source
from tvrestore.image.transfer import SRGB, Transfer
from tvrestore.methods.learned.method import LEARNED
from tvrestore.methods.learned.series import quietened
from tvrestore.methods.method import Feature, Method
from tvrestore.methods.options import ChannelOptions, require, require_noise
from tvrestore.operators import bands
from tvrestore.operators.kernels import recorded_share
from tvrestore.options import Options
from tvrestore.physics.assumptions import Assumptions
from tvrestore.physics.noise import MODELS, Gaussian, Noise, Poisson
from tvrestore.physics.noise.model import NoiseModel
from tvrestore.physics.noise.statistics import NoiseStatistics
from tvrestore.physics.problem import Problem
from tvrestore.physics.psf.kernel import Psf
from tvrestore.physics.statistics import ImageStatistics
from tvrestore.quantities import Value, rounded


@dataclass(frozen=True)
class Estimate:
    source: Source
    noise_stats: NoiseStatistics
    psf: Psf | None
    specified: ChannelOptions
    options: Options
    """With this channel's own spectrum."""
    transfer: Transfer | None = None
    is_sky: bool = field(default=False, kw_only=True)
    """Whether the file says so."""
    jpeg: Sequence[Sequence[int]] = ()
    """The file's quantisation tables."""
    spacing: tuple[float, ...] | None = None
    pitch: int = 1
    """The image's pixels from one of this channel's to the next: 2 in a mosaic."""
    defocus: bool = False
    """Whether it is to be brought into focus without a kernel."""

    @cached_property
    def reported(self) -> tuple[Noise, list[str]]:
        """The noise as it is reported, with any notes."""
        specified, noise_stats, method = self.specified, self.noise_stats, self.specified.method or LEARNED
        if noise_stats.sample.variance is not None:
            require(method, Feature.VARIANCE)
            if specified.model and not issubclass(specified.model, Gaussian | Poisson):
                raise InputError(
                    "With `variance` the noise is gaussian, or poisson to add photons to the map."
                )
            return (
                (specified.noise, [])
                if specified.noise
                else estimation.beside_map(noise_stats, specified.model or Gaussian)
            )
        if specified.model:
            return specified.noise or specified.model.fit(noise_stats), []
        # A mosaic holds a sensor's own counts. One colour of it is aliased, which can look like outliers.
        found = model = estimation.best_model(noise_stats, Gaussian.kinds if self.pitch > 1 else ())
        while model.name not in method.noises and model.stand_in:
            model = MODELS[model.stand_in]
        require_noise(method, model if model.name in method.noises else found)
        note = f"The noise looks {found.name}, which {method.name} treats as {model.name}."
        return model.fit(noise_stats), [note] * (model is not found)

    @cached_property
    def noise_model(self) -> NoiseModel:
        noise, sample = self.reported[0], self.noise_stats.sample
        return NoiseModel(
            estimation.workable(noise, self.noise_stats),
            self._spectrum(noise),
            estimation.usual_variance(sample),
        )

    @cached_property
    def measured(self) -> NoiseModel:
        """What the image itself shows, which the check holds the result against."""
        if not self.specified.model or self.noise_model.usual_variance:
            return self.noise_model
        if self.specified.noise and estimation.is_borne_out(self.noise_model, self.noise_stats.sample):
            return self.noise_model
        noise_stats = self.noise_stats.enough()
        noise = estimation.workable(estimation.best_model(noise_stats).fit(noise_stats), noise_stats)
        return NoiseModel(noise, None if noise_stats.is_white else noise_stats.spectrum)

    @cached_property
    def stats(self) -> ImageStatistics:
        found = image_statistics(self.noise_stats.sample, self.noise_model.noise)
        return replace(found, size=self.source.pixels.size)

    @cached_property
    def given(self) -> dict[str, Value]:
        """The assumptions that the user gave, or that were measured with the noise."""
        noise_model, specified = self.noise_model, self.specified
        found: dict[str, Value] = {}
        if noise_model.spectrum is not None and not isinstance(self.options.spectrum, tuple):
            smear = self.noise_stats.smear
            found["smear"] = round(smear, 2) if abs(smear) > fitted.LEAST_SMEAR else 0.0
        if not (specified.noise or noise_model.usual_variance) and noise_model.noise.kinds == Gaussian.kinds:
            found["noise_error"] = rounded(self.noise_stats.error, 2)
        is_open = (
            not (specified.noise or noise_model.usual_variance)
            and "uneven" in (specified.method or LEARNED).assumptions
        )
        is_open &= not (self.psf and self.psf.kernel.ndim == 3)  # there the photons' own law is worth more
        if is_open and self.noise_stats.is_white:  # noise that neighbours share is too like texture
            found["uneven"] = is_uneven(self.noise_stats, noise_model.noise)
        typed = Assumptions.parse(specified.settings).values()
        given = found | {name: typed[name] for name in typed.keys() & specified.settings.keys()}
        return given if noise_model.noise.kinds == Gaussian.kinds else given | {"uneven": False}

    @property
    def blur(self) -> str | None:
        """The kind that a plane plainly has, if nothing was said of its blur or its noise."""
        if self.psf or self.defocus or self.specified.noise or self.source.pixels.ndim > 3:
            return None
        chances = self.noise_stats.blurs
        return max(chances, key=chances.__getitem__) if self.noise_stats.is_blurred else None

    def light(self, method: Method[Any]) -> Transfer | None:
        """The curve to undo for deblurring. Outliers strike the stored numbers, and are best left there."""
        if self.noise_model.noise.kinds != Gaussian.kinds:
            return None
        if self.options.light == "linear":
            return self.transfer or SRGB
        return self.transfer if self.options.light == "auto" and method.linear_light else None

    def assumed(self, method: Method[Any], given: Assumptions) -> Assumptions:
        """`given`, with what it leaves open."""
        psf, noise_model, typical = self.psf, self.noise_model, self.stats.typical
        units = self._units(method)
        given = given if self.is_sky else given.with_defaults(tracks=False)
        usual = given.with_defaults(**method.assumes(units.noise)).with_defaults(
            defects=self.specified.finds_defects,
            tracks=False,
            soften=units.noise.usual_softening(units.stats.typical),
            psf_error=psf_error(psf, self.noise_stats.sample, noise_model.noise, typical) if psf else 0.0,
            sky=True,
            smear=0.0,
            noise_error=0.0,
            uneven=False,
        )
        return given.completed_from(usual)

    def forward(self, method: Method[Any]) -> ForwardModel:
        options, psf, noise = self.options, self.psf, self.noise_model.noise
        is_counted = noise.counts_light or (isinstance(noise, Poisson) and self.noise_stats.sample.low >= 0)
        positive = self.source.pixels.dtype.kind in "bu" or (
            is_counted and not self.noise_model.usual_variance
        )
        given = Assumptions.parse({name: it for name, it in self.given.items() if name in method.assumptions})
        assumed, kernel = self.assumed(method, given), psf.kernel if psf else None
        return ForwardModel(
            self.noise_model,
            self.stats,
            self._units(method),
            assumed,
            partial(screen, self.noise_model, self.stats, kernel, assumed),
            kernel,
            psf.variation if psf else None,
            options.periodic,
            positive if options.positive is None else options.positive,
            self.spacing,
            (options.resolution or method.finest or 0) / self.pitch or None,
            self._quantisation,
            self.defocus,
            recorded_share(psf.kernel, self.source.extent[0])
            if psf and psf.kernel.ndim == 3 and not options.periodic
            else 1.0,
        )

    def probe(self, forward: ForwardModel, side: int = 32) -> Problem:
        """The middle of the channel."""
        problem = forward.problem(forward.screened(self.source.middle(side)))
        is_pooled = self.options.joint and self.noise_model.noise.kinds == Gaussian.kinds
        return replace(problem, data=quietened(problem.data, problem.data.guess)) if is_pooled else problem

    @cached_property
    def _quantisation(self) -> Floats | None:
        return (
            estimation.lost_to_jpeg(self.jpeg, self.noise_stats.sample.values.shape[1]) if self.jpeg else None
        )

    @cached_property
    def _each_units(self) -> dict[bool, SolverUnits]:
        return {}

    def _units(self, method: Method[Any]) -> SolverUnits:
        light, kernel = self.light(method), self.psf.kernel if self.psf else None
        if bool(light) not in self._each_units:
            sample = self.noise_stats.sample
            self._each_units[bool(light)] = SolverUnits.of(
                sample, self.noise_model, self.stats, kernel, light, self.given.get("uneven") is True
            )
        return self._each_units[bool(light)]

    def _spectrum(self, noise: Noise) -> Floats | None:
        """As it is reported."""
        given, sample = self.options.spectrum, self.noise_stats.sample
        is_possible = (
            noise.kinds == Gaussian.kinds and Feature.SPECTRUM in (self.specified.method or LEARNED).supports
        )
        if isinstance(given, tuple):
            found = np.resize(given, (min(sample.values.shape[1], 2), bands.COUNT))
            if not is_possible and (found != 1).any():
                raise InputError(f"{noise.name} noise strikes each pixel alone, so it has no `spectrum`.")
        elif is_possible and (given == "auto" or (given is None and not self.specified.noise)):
            found = self.noise_stats.spectrum
            if (
                self.psf and not self.noise_stats.is_surely_correlated
            ):  # blurred texture is much like such noise
                found = found / self.noise_stats.colouring
            if self.psf and self._quantisation is not None:
                level = max(noise.deviation(float(sample.values.mean())), 1e-4)
                found = np.maximum(found, self._quantisation / level)
            found = np.ones((1, 1)) if np.allclose(found, 1, atol=0.03) else np.vectorize(rounded)(found)
        else:
            return None
        return None if (found == 1).all() else found
