"""Whether what was measured as noise is noise. In one cell, grass or film grain looks just the same.

The whole picture tells more: noise is in every cell, at the level that its model gives. A small network
weighs a few such signs. calibration/credence.py trains it, for the error of the blend that it leads to.
"""

import numpy as np
from scipy import fft, special

from tvrestore.arrays import Flags, Floats
from tvrestore.measure.unevenness import by_cell
from tvrestore.model.noise.evidence import Evidence
from tvrestore.model.noise.sensor import Sensor
from tvrestore.model.scene import Scene
from tvrestore.operators import bands, layers
from tvrestore.operators.differences import difference_gain

FEWEST = 16  # cells that can tell
QUANTILES = (0.03, 0.15, 0.5, 0.85)


def credence(evidence: Evidence, sensor: Sensor, scene: Scene, uneven: bool) -> float:
    """The share of a denoiser's change that is expected to be sound.

    A level sky has no texture, so where it scatters below its level the noise is beyond doubt.
    """
    if scene.sky is not None and scene.sky > scene.low:
        return 1.0
    found = signs(evidence, sensor, scene, uneven)
    return 1.0 if found is None else layers.share("credence", found)


def signs(evidence: Evidence, sensor: Sensor, scene: Scene, uneven: bool) -> Floats | None:
    """None of them depends on the units. Most are logarithms."""
    noise, sample, spectrum = sensor.noise, evidence.sample, evidence.colouring
    surplus, sureness = map(np.ravel, evidence.surplus(lambda light: noise.deviations(light) ** 2))
    local = by_cell(evidence, noise)[0].ravel() * uneven
    surplus = surplus - local
    (bends, clipped), used = evidence.bends(), sureness > 0
    usual = noise.deviation(scene.typical)
    if used.sum() < FEWEST or not usual:
        return None
    power = bands.power(spectrum[:1], bands.SQUARE)[0] / (2 * len(spectrum) - 1)
    smeared = power * bands.smeared(evidence.smear, bands.SQUARE)
    bending = [difference_gain(bands.SQUARE, way, np.float32) for way in ((1, 0), (0, 1))]
    variance = (noise.deviations(evidence.light) * np.exp(local)) ** 2 + sample.least_noise**2
    inside = used & (clipped <= max(float(np.quantile(clipped[used], 0.3)), 0.02))

    def against_noise(squares: Floats, gain: Floats) -> Floats:
        return np.asarray(np.log(squares[inside].T / (fft.irfft2(gain)[0, 0] * variance[inside]) + 1e-3) / 2)

    excess = against_noise(bends, sum(bending) ** 2 * power)
    # Between lines of print, or along a grain, a scene is calm where noise would not be.
    runs = [
        np.quantile(against_noise(squares, gain**2 * smeared), QUANTILES[:3])
        for squares, gain in zip(evidence.runs(), bending, strict=True)
    ]
    dark, bright = noise.deviations(np.quantile(evidence.light[used], [0.1, 0.9])) + sample.least_noise
    return np.array(
        [
            np.log(usual / scene.span),
            np.log(usual / max(scene.step, usual / 20)),
            np.log(scene.detail / usual + 0.1),
            np.log(bright / dark),
            special.logit(np.clip(evidence.belief(("correlated",)), 0.01, 0.99)),
            np.log(spectrum[0, 1] / spectrum[0, -1]),
            np.log(spectrum[-1, 1] / spectrum[0, 1]),
            len(spectrum),
            abs(evidence.smear),
            np.average(np.abs(local), weights=sureness) ** 0.5,
            *np.log(np.quantile(sureness[used], QUANTILES[1:])),
            *np.quantile(excess, QUANTILES),
            *np.quantile(surplus[used], QUANTILES[1:]),
            np.average(np.abs(surplus), weights=sureness),
            np.mean(clipped[used]) ** 0.5,
            *np.min(runs, axis=0),
            *np.max(runs, axis=0),
            *np.log(spectrum[-1, -2:] / spectrum[0, -2:]),
            np.log(spectrum[0, -2] / spectrum[0, -1]),
            *np.log(evidence.discord() + 0.01),
            np.log(np.average(sureness, weights=sureness)),
            np.log(usual) - np.log(np.average(variance, weights=sureness)) / 2,
            *_steadiness(evidence, inside, usual),
        ]
    )


def _steadiness(evidence: Evidence, used: Flags, deviation: float) -> list[float]:
    """Whatever its model, noise follows the brightness alone. Texture comes and goes with coarser detail."""
    light, (fine, coarse) = (
        evidence.light[used],
        np.log(np.array(evidence.activity())[:, used] / deviation + 0.01),
    )
    groups = np.array_split(np.argsort(light), int(np.clip(len(light) // 12, 1, 8)))
    floor = np.interp(
        light, [light[it].mean() for it in groups], [np.quantile(fine[it], 0.3) for it in groups]
    )
    fine, coarse = fine - floor, coarse - floor
    is_calm = coarse <= np.median(coarse)
    across = coarse[is_calm] - coarse[is_calm].mean()
    slope = across @ fine[is_calm] / (across @ across + 0.1)
    return [*np.quantile(fine, (0.03, 0.1, 0.5, 0.7)), slope, *np.quantile(coarse - fine, (0.1, 0.5))]
