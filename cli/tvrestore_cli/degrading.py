"""The work of `blur` and `add-noise` on one picture."""

import secrets
from dataclasses import asdict, dataclass
from typing import Self

import numpy as np

from tvrestore import InputError, add_noise, blur
from tvrestore.files import is_lossy, keeps_curve
from tvrestore.files.batch import file_seed
from tvrestore.image.layout import ambiguities
from tvrestore.options import NOISE_FORMS
from tvrestore.physics.noise import parse_noise
from tvrestore.physics.psf import Psf, Request, UnknownPsf
from tvrestore.pipeline.psfs import requested
from tvrestore.quantities import parse_count
from tvrestore_cli import history
from tvrestore_cli.operation import Account, Conversion, Loaded, Made, Operation, Resources
from tvrestore_cli.options import PSF_FORMS


@dataclass(frozen=True)
class Blur(Operation):
    doing = "Blurring"

    text: str
    psfs: list[Request]
    boundary: str
    light: str
    volume: bool
    spacing: str | None
    conversion: Conversion

    @classmethod
    def parse(
        cls, text: str, boundary: str, light: str, volume: bool, spacing: str | None, conversion: Conversion
    ) -> Self:
        psfs = requested(text, volume=volume)
        if isinstance(psfs[0], UnknownPsf):
            raise InputError(f"--psf {text} asks for an estimate, which only restore makes. Use {PSF_FORMS}.")
        return cls(text, psfs, boundary, light, volume, spacing, conversion)

    def apply(self, loaded: Loaded, resources: Resources) -> Made:
        keywords, light = asdict(self.conversion), self.light
        if light == "auto":  # as `restore` will find it in the output
            light = "linear" if loaded.picture.transfer and keeps_curve(loaded.job.output) else "stored"
        pixels = blur(
            loaded.picture,
            self.psfs,
            boundary=self.boundary,
            light=light,
            volume=self.volume,
            spacing=self.spacing,
            **keywords,
        )
        notes = [
            *(note for psf in self.psfs if isinstance(psf, Psf) for note in psf.notes),
            *self.conversion.notes(loaded.picture),
            *ambiguities(loaded.picture),
        ]
        account = Account({"psf": self.text, "boundary": self.boundary}, self.text, notes=notes)
        words = ["--psf", self.text, "--boundary", self.boundary, "--light", light]
        words += ["--volume"] * self.volume + (["--spacing", self.spacing] if self.spacing else [])
        return Made(pixels, account, history=[history.record("blur", [*words, *self.conversion.words()])])


@dataclass(frozen=True)
class AddNoise(Operation):
    doing = "Adding noise to"

    noise: str
    seed: int
    conversion: Conversion
    by_name: bool = False
    """Whether a file's name joins the seed, to give each its own noise."""

    @classmethod
    def parse(cls, noise: str, seed: str | None, conversion: Conversion) -> Self:
        if not parse_noise(noise).levels:
            raise InputError(f"--noise {noise} has no level. Use {NOISE_FORMS}.")
        if seed is None:
            return cls(noise, secrets.randbits(32), conversion)
        # Through a float, long seeds that differ would become one.
        return cls(noise, int(seed) if seed.isdecimal() else parse_count(seed, "--seed", 0), conversion)

    def apply(self, loaded: Loaded, resources: Resources) -> Made:
        job, keywords = loaded.job, asdict(self.conversion)
        rng = np.random.default_rng(file_seed(self.seed, job.source) if self.by_name else self.seed)
        pixels = add_noise(loaded.picture, self.noise, rng=rng, **keywords)
        notes = list(self.conversion.notes(loaded.picture))
        if is_lossy(job.output):
            notes.append(
                f"{job.output} is in a lossy format (JPEG or GIF), which changes the noise that was added. "
                "Write PNG or TIFF to keep it."
            )
        spec = parse_noise(self.noise)
        levels = [number for noise in spec.levels for number in noise.level]
        described = {"model": spec.levels[0].name, "level": levels if levels[1:] else levels[0]}
        used = f"--noise {self.noise} --seed {self.seed}"
        account = Account({"noise": described, "seed": self.seed}, used, [f"Used {used}"], notes)
        words = ["--noise", self.noise, "--seed", str(self.seed), *self.conversion.words()]
        return Made(pixels, account, history=[history.record("add-noise", words)])
