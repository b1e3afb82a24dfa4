"""The noise models, and their specs. A new model is one file and one line in `MODELS`."""

from dataclasses import dataclass

from tvrestore.errors import InputError
from tvrestore.physics.noise.base import Noise
from tvrestore.physics.noise.camera import Camera
from tvrestore.physics.noise.cauchy import Cauchy
from tvrestore.physics.noise.gaussian import Gaussian
from tvrestore.physics.noise.impulse import Impulse, RandomImpulse
from tvrestore.physics.noise.laplace import Laplace
from tvrestore.physics.noise.poisson import Poisson, PoissonGaussian
from tvrestore.physics.noise.speckle import Speckle
from tvrestore.quantities import parse_numbers

__all__ = [
    "MODELS",
    "Cauchy",
    "Gaussian",
    "Impulse",
    "Laplace",
    "Noise",
    "NoiseSpec",
    "Poisson",
    "PoissonGaussian",
    "RandomImpulse",
    "parse_noise",
]

MODELS: dict[str, type[Noise]] = {
    "gaussian": Gaussian,
    "poisson": Poisson,
    "poisson-gaussian": PoissonGaussian,
    "impulse": Impulse,
    "random-impulse": RandomImpulse,
    "laplace": Laplace,
    "cauchy": Cauchy,
    "speckle": Speckle,
    "camera": Camera,
}


@dataclass(frozen=True)
class NoiseSpec:
    """What a user said about the noise: nothing, a model, or a model at one level or one per channel."""

    model: type[Noise] | None = None
    levels: tuple[Noise, ...] = ()

    def per_channel(self, channels: int) -> tuple[Noise, ...]:
        """One noise for each channel that is treated apart; empty if no level was given."""
        if len(self.levels) not in (0, 1, channels):
            raise InputError(
                f"`noise` gives {len(self.levels)} levels, but the image has {channels} separate channel(s). "
                f"Write {self.levels[0].form()}."
            )
        return self.levels * channels if len(self.levels) == 1 else self.levels


def parse_noise(spec: str) -> NoiseSpec:
    """`auto`, `MODEL` or `MODEL:LEVEL`. A stack's channels may each have a level, one after another, or each
    a model and a level, with semicolons between them.
    """
    if ";" in str(spec):
        each = [parse_noise(part) for part in str(spec).split(";")]
        if any(len(part.levels) != 1 for part in each):
            raise InputError(
                f"`noise={spec!r}`: between semicolons, give each channel a model and its level."
            )
        return NoiseSpec(each[0].model, tuple(part.levels[0] for part in each))
    name, colon, text = str(spec).strip().lower().partition(":")
    if name == "auto" and not colon:
        return NoiseSpec()
    if name not in MODELS:
        forms = ", ".join(model.form() for model in MODELS.values())
        raise InputError(f"`noise={spec!r}` is not a noise model. The models are {forms}.")
    model = MODELS[name]
    numbers = parse_numbers(text, f"`noise={model.form()}`") if colon else ()
    count = len(model.level_names)
    if len(numbers) % count:
        raise InputError(f"`noise={spec!r}`: write it as {model.form()}.")
    return NoiseSpec(model, tuple(model(numbers[at : at + count]) for at in range(0, len(numbers), count)))
