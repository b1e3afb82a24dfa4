"""The result checks itself. Each part adds up a few sums, and the totals are judged once.

The residual is held against noise that is drawn from the model which the image itself shows. So every model
has the same test, clipping included, and a wrong `noise` does not excuse itself.
"""

from dataclasses import astuple, dataclass
from typing import Self

import numpy as np

from tvrestore import fitted
from tvrestore.arrays import Flags, Floats, Window
from tvrestore.diagnose.flags import Diagnostic, Flag
from tvrestore.errors import InputError
from tvrestore.estimate.forward_model import ForwardModel
from tvrestore.estimate.screening import Screened
from tvrestore.image.sample import Sample
from tvrestore.image.scale import LOST
from tvrestore.physics.noise import Noise
from tvrestore.physics.noise.model import NoiseModel

STRAY = 0.01  # the share of pixels below zero that contradicts a model of counts
SAMPLES = 2**15  # pixels of a part that are looked at
FARTHEST = 4.0  # deviations: a larger residual counts as this
STACK_ERROR = 0.03  # of the light: no 3-D PSF predicts a stack better
FEWEST = 400  # pixels that can tell
LIGHT_OFF = 0.1  # share of the light above the darkest level
UNDER_BLUR = 1.5  # times the residual that is let pass: a real PSF leaves more than a simulated one
UNDERSTATED = 1.6  # times the given noise: the estimate itself is seldom off by so much


@dataclass(frozen=True)
class ResidualStatistics:
    """Sums over the pixels that were looked at."""

    count: float = 0.0
    residual: float = 0.0
    expected: float = 0.0
    """The squared residuals, and what the noise and the error allowed the PSF would give, in deviations."""
    surplus: float = 0.0
    unexplained: float = 0.0
    light: float = 0.0
    """The light that the result has over the data; that without what clipping and outliers explain; and the
    data's own, with three times its error added."""
    ripples: float = 0.0
    slopes: float = 0.0
    """The roots of the gradients' sizes, in the result and in its blur."""
    too_wide: float = 0.0
    """How much better a narrower kernel fits the data's spectrum, times `count`."""
    total: float = 0.0
    clipped: float = 0.0
    """All the result's light, and what its type clips."""

    def __add__(self, other: Self) -> Self:
        return type(self)(*np.add(astuple(self), astuple(other)).tolist())

    @property
    def excess(self) -> float:
        return self.residual / max(self.expected, 1e-9)

    @property
    def features(self) -> Floats:
        """Three signs of a wrong PSF, as logarithms. None tells alone: print is rough when it is right."""
        ripples = self.ripples / self.slopes if self.slopes and self.ripples else 1.0
        return np.array([np.log(ripples), np.log(max(self.excess, 1)), self.too_wide / (self.count or 1)])

    @property
    def has_ripples(self) -> bool:
        return bool(self.ripples > self.slopes and self.features @ list(fitted.WRONG_PSF) > 1)


def residual_statistics(
    forward: ForwardModel,
    measured: NoiseModel,
    screened: Screened,
    kept: Window,
    result: Floats,
    predicted: Floats,
) -> ResidualStatistics:
    """Of the `kept` window of what was seen. All are in the stored numbers, as `(channels, *space)`."""
    data, known = screened.stored[kept], screened.known[kept]
    skip = data.size // SAMPLES | 1
    usable = known.flat[::skip]
    seen, light, out = (it.flat[::skip][usable] for it in (data, predicted, result))
    if not seen.size:
        return ResidualStatistics()
    stats, noise = forward.stored, measured.noise
    spread, uneven = (
        None if it is None else np.broadcast_to(it[kept], data.shape).flat[::skip][usable]
        for it in (screened.variance, screened.factors)
    )
    plain = np.maximum(noise.deviations(light), 1e-300)
    factor = measured.amplitude * np.maximum(measured.deviations(light, spread), 1e-300) / plain
    factor = factor if uneven is None else factor * uneven
    drawn = light + factor * (noise.drawn(light, stats.low, stats.high, np.random.default_rng(0)) - light)
    drawn = np.clip(drawn, stats.low, stats.high)
    deviation = np.maximum(
        factor * plain, fitted.DIMMEST * measured.amplitude * noise.deviation(stats.typical)
    )
    allowed = np.hypot(deviation, forward.assumptions.psf_error * (out - light))
    if data.ndim > 3 and forward.kernel is not None:
        allowed = np.hypot(allowed, STACK_ERROR * (light - stats.dark))
    residual, expected = (np.clip((it - light) / allowed, -FARTHEST, FARTHEST) for it in (seen, drawn))
    # Much of a stack's light falls outside it, so there only the prediction can be held to the data.
    # The same goes for numbers on a tone curve, whose sum a blur does not keep.
    gained = out - light if data.ndim == 3 and not forward.is_linear else 0.0
    features = [0.0] * 3
    # A stack's slopes tell nothing of ripples: gathering the haze steepens them all.
    if forward.kernel is not None and data.ndim == 3:
        from tvrestore.estimate.blur.width import too_wide

        usual = float(np.median(deviation))
        valid = np.asarray(known.all(axis=0))
        width = too_wide(data.mean(axis=0), valid, usual / len(data) ** 0.5, forward.kernel)
        features = [_roughness(result, valid, usual), _roughness(predicted, valid, usual), seen.size * width]
    return ResidualStatistics(
        seen.size,
        float(np.sum(residual**2)),
        float(np.sum(expected**2 + 1 - (deviation / allowed) ** 2)),
        float(np.sum(gained + light - seen)),
        float(np.sum(gained + (expected - residual) * allowed)),
        float(np.sum(np.abs(light - stats.dark)) + 3 / LIGHT_OFF * np.sqrt(np.sum(deviation**2))),
        *features,
    )


def diagnostics(found: ResidualStatistics, forward: ForwardModel, measured: NoiseModel) -> list[Diagnostic]:
    said = []
    if found.clipped > LOST * found.total:
        said.append(Flag.CLIPPED(share=found.clipped / found.total))
    if found.count < FEWEST:
        return said
    blurred, typical = forward.kernel is not None, forward.stored.typical
    understated = measured.usual(typical) / (forward.noise_model.usual(typical) or 1e-300)
    if found.excess > fitted.MOST_RESIDUAL * (UNDER_BLUR if blurred else 1):
        said.append(Flag.POOR_FIT(psf=", or check `psf`" * blurred))
    elif understated > UNDERSTATED * (1 if blurred else 2):
        effect = "deblurring amplified it" if blurred else "most of it is left"
        said.append(Flag.NOISE_UNDERSTATED(factor=understated, effect=effect))
    elif found.has_ripples:
        said.append(Flag.RIPPLES())
    if min(abs(found.surplus), abs(found.unexplained)) > LIGHT_OFF * found.light:
        said.append(Flag.LIGHT_CHANGED(more="more" if found.surplus > 0 else "less"))
    return said


def negative_counts(noise: Noise, sample: Sample) -> list[Diagnostic]:
    """What the data say against a model of counts."""
    if not noise.counts_light or sample.low >= 0 or sample.variance is not None:
        return []
    if sample.high < 0:
        raise InputError(
            f"Every pixel is negative, so the noise cannot be {noise.name}. Try `noise=gaussian`."
        )
    share = float(np.mean(sample.values[sample.known] < 0))
    return [Flag.NEGATIVE_COUNTS(share=share, model=noise.name)] * (share > STRAY)


def _roughness(image: Floats, valid: Flags, deviation: float) -> float:
    """Sharpening an edge gathers its slope into fewer pixels, which lowers this. Ripples raise it."""
    plane = image.mean(axis=0)
    skip = plane.size // SAMPLES | 1
    here, right, below = (
        it[..., ::skip, :] for it in (plane[..., :-1, :-1], plane[..., :-1, 1:], plane[..., 1:, :-1])
    )
    return float(np.log1p(np.hypot(right - here, below - here) / deviation).sum(where=valid[:-1:skip, :-1]))
