"""The result checks itself. Each part adds up a few sums, and the totals are judged once.

The residual is held against noise that is drawn from the model which the image itself shows. So every model
has the same test, clipping included, and a wrong `noise` does not excuse itself.
"""

from dataclasses import astuple, dataclass
from typing import Self

import numpy as np

from tvrestore import fitted
from tvrestore.arrays import Flags, Floats, Pixels, Window
from tvrestore.assess.flags import Doubt, Flag
from tvrestore.image.scale import Scale
from tvrestore.measure.instrument import Instrument
from tvrestore.measure.screening import Screened
from tvrestore.model.noise.sensor import Sensor

SAMPLES = 2**15  # pixels of a part that are looked at
FARTHEST = 4.0  # deviations: a larger residual counts as this
STACK_ERROR = 0.03  # of the light: no 3-D PSF predicts a stack better
FEWEST = 400  # pixels that can tell
LIGHT_OFF = 0.1  # share of the light above the darkest level
UNDER_BLUR = 1.5  # times the residual that is let pass: a real PSF leaves more than a simulated one
UNDERSTATED = 1.6  # times the given noise: the estimate itself is seldom off by so much
LOST = 0.02  # share of the light that rounding or clipping may take


@dataclass(frozen=True)
class Audit:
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
    rounded: float = 0.0
    clipped: float = 0.0
    """All the result's light, and what storing it takes."""

    def __add__(self, other: Self) -> Self:
        return type(self)(*np.add(astuple(self), astuple(other)).tolist())

    @property
    def excess(self) -> float:
        return self.residual / max(self.expected, 1e-9)

    @property
    def signs(self) -> Floats:
        """Three signs of a wrong PSF, as logarithms. None tells alone: print is rough when it is right."""
        ripples = self.ripples / self.slopes if self.slopes and self.ripples else 1.0
        return np.array([np.log(ripples), np.log(max(self.excess, 1)), self.too_wide / (self.count or 1)])

    @property
    def has_ripples(self) -> bool:
        return bool(self.ripples > self.slopes and self.signs @ list(fitted.WRONG_PSF) > 1)


def audit(
    instrument: Instrument,
    measured: Sensor,
    screened: Screened,
    kept: Window,
    result: Floats,
    predicted: Floats,
) -> Audit:
    """Of the `kept` window of what was seen. All are in the stored numbers, as `(channels, *space)`."""
    data, known = screened.stored[kept], screened.known[kept]
    skip = data.size // SAMPLES | 1
    usable = known.ravel()[::skip]
    seen, light, out = (np.ravel(it)[::skip][usable] for it in (data, predicted, result))
    if not seen.size:
        return Audit()
    scene, noise = instrument.stored, measured.noise
    spread, uneven = (
        None if it is None else np.broadcast_to(it[kept], data.shape).flat[::skip][usable]
        for it in (screened.variance, screened.factors)
    )
    plain = np.maximum(noise.deviations(light), 1e-300)
    factor = measured.amplitude * np.maximum(measured.deviations(light, spread), 1e-300) / plain
    factor = factor if uneven is None else factor * uneven
    drawn = light + factor * (noise.drawn(light, scene.low, scene.high, np.random.default_rng(0)) - light)
    drawn = np.clip(drawn, scene.low, scene.high)
    deviation = np.maximum(
        factor * plain, fitted.DIMMEST * measured.amplitude * noise.deviation(scene.typical)
    )
    allowed = np.hypot(deviation, instrument.assumptions.psf_error * (out - light))
    if data.ndim > 3 and instrument.kernel is not None:
        allowed = np.hypot(allowed, STACK_ERROR * (light - scene.dark))
    residual, expected = (np.clip((it - light) / allowed, -FARTHEST, FARTHEST) for it in (seen, drawn))
    # Much of a stack's light falls outside it, so there only the prediction can be held to the data.
    # The same goes for numbers on a tone curve, whose sum a blur does not keep.
    gained = out - light if data.ndim == 3 and not instrument.is_linear else 0.0
    signs = [0.0] * 3
    # A stack's slopes tell nothing of ripples: gathering the haze steepens them all.
    if instrument.kernel is not None and data.ndim == 3:
        from tvrestore.measure.blur.width import too_wide

        usual = float(np.median(deviation))
        valid = np.asarray(known.all(axis=0))
        width = too_wide(data.mean(axis=0), valid, usual / len(data) ** 0.5, instrument.kernel)
        signs = [_roughness(result, valid, usual), _roughness(predicted, valid, usual), seen.size * width]
    return Audit(
        seen.size,
        float(np.sum(residual**2)),
        float(np.sum(expected**2 + 1 - (deviation / allowed) ** 2)),
        float(np.sum(gained + light - seen)),
        float(np.sum(gained + (expected - residual) * allowed)),
        float(np.sum(np.abs(light - scene.dark)) + 3 / LIGHT_OFF * np.sqrt(np.sum(deviation**2))),
        *signs,
    )


def storing(result: Floats, pixels: Pixels, known: Flags, scale: Scale, instrument: Instrument) -> Audit:
    """What the output's type takes from the result. Highlights that were clipped already lose nothing."""
    if scale.dtype.kind == "f":
        return Audit()
    wanted, limits = np.where(known, result, 0) * scale.target, np.iinfo(scale.dtype)
    inside = np.clip(wanted, limits.min, limits.max)
    clipped = 0.0 if instrument.stored.clipped_high else float(np.sum(np.maximum(wanted - inside, 0)))
    return Audit(
        total=float(np.abs(wanted).sum()),
        rounded=float(np.sum(inside - pixels, where=known)),
        clipped=clipped,
    )


def doubts(found: Audit, instrument: Instrument, measured: Sensor) -> list[Doubt]:
    said = []
    if abs(found.rounded) > LOST * found.total + found.total**0.5:
        said.append(
            Flag.ROUNDED(
                verb="took" if found.rounded > 0 else "added", share=abs(found.rounded) / found.total
            )
        )
    if found.clipped > LOST / 2 * found.total:
        said.append(Flag.CLIPPED(share=found.clipped / found.total))
    if found.count < FEWEST:
        return said
    blurred, typical = instrument.kernel is not None, instrument.stored.typical
    understated = measured.usual(typical) / (instrument.sensor.usual(typical) or 1e-300)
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


def _roughness(image: Floats, valid: Flags, deviation: float) -> float:
    """Sharpening an edge gathers its slope into fewer pixels, which lowers this. Ripples raise it."""
    plane = image.mean(axis=0)
    skip = plane.size // SAMPLES | 1
    here, right, below = (
        it[..., ::skip, :] for it in (plane[..., :-1, :-1], plane[..., :-1, 1:], plane[..., 1:, :-1])
    )
    return float(np.log1p(np.hypot(right - here, below - here) / deviation).sum(where=valid[:-1:skip, :-1]))
