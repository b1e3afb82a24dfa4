"""`wiener`: the best linear filter for a scene whose spectrum is fitted to the image's own.

The scene's power at `f` cycles a pixel is `exp(level - slope x - bend max(x, 0)^2)` times the noise's, where
`x = log(f / 0.1)`. The three are found by Whittle's likelihood; under a blur, so is any noise that was
understated. ADMM applies the filter, so that it has the
same frame, masks and noise models as other methods. It cannot make up structure, and it leaves edges soft.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy  # loads `optimize` when it is first used, which is slow
from scipy import fft

from tvrestore.arrays import Floats, Shape
from tvrestore.methods.method import Method
from tvrestore.operators.colour import to_opponent
from tvrestore.physics.operator import Operator
from tvrestore.physics.problem import Problem
from tvrestore.physics.settings import Need, Settings, setting
from tvrestore.solvers.admm import Admm, Penalties
from tvrestore.solvers.driver import Iterate

PIVOT, LOWEST = 0.1, 0.01  # cycles a pixel: about which the law turns, and below which it is level
GAP = 16  # pixels between opposite edges
SAMPLES = 3000  # frequencies that the law is fitted to
USUAL = np.array([0, 2.5, 0.1, 0])  # a photograph's law but for its level, towards which the fit is drawn
_FITTED = "fitted to the image"


@dataclass(frozen=True)
class WienerSettings(Settings):
    level: float = setting(
        "the logarithm of the scene's power over the noise's", rule=_FITTED, least=-40, most=40
    )
    slope: float = setting("the power of the frequency by which the scene's falls", rule=_FITTED, most=12)
    bend: float = setting("how that steepens towards fine detail", rule=_FITTED, most=4)
    chroma: float = setting(
        "what is added to the level for colour differences",
        rule=_FITTED,
        least=-80,
        most=80,
        needs=Need("on colour", lambda problem: len(problem.observed) == 3),
    )


class _Spectral:
    """The quadratic prior. It needs no split."""

    def __init__(self, blur: Operator, power: Floats) -> None:
        self.blur, self.power = blur, power

    def right_side(self, image: Floats, step: int) -> Floats:
        return np.zeros_like(image)

    def value(self, image: Floats) -> float:
        return float(np.vdot(image, self.blur.invert(self.blur.transform(image) * self.power))) / 2

    def maps(self) -> dict[str, Floats]:
        return {}


def iterate(problem: Problem, weight: float, settings: WienerSettings) -> Iterator[Iterate]:
    data = problem.laid_out(gap=GAP).data
    if data.level is not None:  # one filter serves the whole frame, so the pixels take the level
        data = replace(
            data, level=None, weights=(1 if data.weights is None else data.weights) / data.level**2
        )
    blur, logs = data.operator, _logarithms(data.operator.shape, problem.spacing)
    levels = settings.level + np.array([0, settings.chroma, settings.chroma])[: len(data.observed)]
    power = np.array(
        [np.exp(-_law(np.array([level, settings.slope, settings.bend]), logs)) for level in levels]
    )
    # What a wrong kernel lets through of the scene is noise too.
    power = max(weight, 1e-9) * power + (0 if blur.is_identity else (data.psf_error * problem.sharpness) ** 2)
    power[(slice(None), *[0] * len(blur.shape))] = 0  # the mean is free
    passed = np.broadcast_to(np.abs(blur.otf) ** 2, power.shape)
    rho = float(np.clip(np.sqrt(np.mean(passed * power / (passed + power + 1e-30))), 0.02, 1))
    prior = _Spectral(blur, power.astype(np.float32))
    return Admm(replace(problem, data=data), prior, Penalties(rho, rho**2)).iterates()


def complete(problem: Problem, _weight: float, given: WienerSettings) -> WienerSettings:
    data = problem.laid_out(periodic=True).data
    extent, blur = problem.extent, data.operator
    taper = math.prod(np.ix_(*(np.sin(np.pi * (np.arange(n) + 0.5) / n) for n in extent)), start=np.ones(1))
    planes = to_opponent(data.guess - data.guess.mean(axis=blur.axes, keepdims=True))
    seen = np.abs(fft.rfftn(planes * taper, axes=blur.axes)) ** 2 / np.sum(taper**2)
    logs = _logarithms(extent, problem.spacing)
    # Frequencies are drawn more often where they are low, so that each octave has its say.
    chances = np.cumsum(np.exp(-logs.ravel()) * (np.arange(logs.size) > 0))
    at = np.searchsorted(chances, np.linspace(0, chances[-1], min(SAMPLES, logs.size) + 2)[1:-1])
    noise = np.broadcast_to(1 if data.power is None else data.power, seen.shape).reshape(len(seen), -1)[:, at]
    passed, logs = np.broadcast_to(np.abs(blur.otf) ** 2, logs.shape).ravel()[at], logs.ravel()[at]
    seen = seen.reshape(len(seen), -1)[:, at]

    def misfit(law: Floats, channels: slice) -> float:
        model = passed * np.exp(_law(law, logs)) + noise[channels] * np.exp(law[3])
        return float(np.sum(np.log(model) + seen[channels] / model) + 10 * np.sum((law - USUAL)[1:] ** 2))

    first = np.clip(np.log(np.median(seen[0]) + 1e-9), -30, 30)
    bounds = [(-40, 40), (0, 12), (0, 4), (0, 0 if blur.is_identity else 20)]
    law = scipy.optimize.minimize(misfit, USUAL + np.eye(4)[0] * first, (slice(1),), bounds=bounds).x
    chroma = 0.0
    if len(seen) == 3:
        shifts = np.linspace(-12, 3, 61)
        chroma = float(min(shifts, key=lambda shift: misfit(law + np.eye(4)[0] * shift, slice(1, None))))
    level, slope, bend, more_noise = law.round(2).tolist()
    return given.with_defaults(level=max(level - more_noise, -40), slope=slope, bend=bend, chroma=chroma)


def _logarithms(shape: Shape, spacing: tuple[float, ...] | None) -> Floats:
    """Of each frequency over `PIVOT`, laid out as by `rfftn`."""
    cycles = [*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1])]
    scaled = (each / step for each, step in zip(cycles, spacing or (1.0,) * len(shape), strict=True))
    return np.asarray(np.log(sum(each**2 for each in np.ix_(*scaled)) + LOWEST**2) / 2 - math.log(PIVOT))


def _law(law: Floats, logs: Floats) -> Floats:
    """The logarithm of the power. It never falls towards low frequencies."""
    return np.asarray(np.clip(law[0] - law[1] * logs - law[2] * np.maximum(logs, 0) ** 2, -30, 40))


WIENER = Method(
    "wiener",
    "A linear filter that is fitted to the image's own spectrum: it cannot make up structure",
    WienerSettings,
    iterate,
    complete=complete,
    assumes=lambda _noise: {"sky": False},
    max_iter=100,
    tol=2e-3,
    usual_steps=26,
    bytes_per_pixel=150,
    linear_light=True,
    probe=192,
)
