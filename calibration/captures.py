"""A random capture: a subject, perhaps a blur, a sensor, and the way in which the file was saved."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

import sensors
from scenes import Rng, between, shake
from sensors import Capture
from subjects import Subjects, aged
from tvrestore.arrays import Floats
from tvrestore.operators import kernels


@dataclass(frozen=True)
class Sensor:
    expose: Callable[[Rng, Floats], Capture]
    kind: str
    grey: float
    colour: float
    """How often it comes up."""
    science: float
    """The chance that it looks at a specimen or the sky."""
    eight_bits: float = 0.0
    jpeg: float = 0.0
    """The chances of each way of saving."""
    qualities: tuple[float, float] = (55, 99)


SENSORS = (
    Sensor(sensors.white, "white", 24, 22, 0.15, 0.6, 0.08),
    Sensor(sensors.faint, "white", 24, 22, 0.1, 0.55),
    Sensor(sensors.faint, "correlated", 24, 55, 0.03, 1, 1, (6, 95)),
    Sensor(sensors.deep, "white", 3, 2, 0.6),
    Sensor(sensors.pristine, "white", 3, 2, 0.25),
    Sensor(sensors.photons, "white", 16, 8, 0.55, 0.4, 0.05),
    Sensor(sensors.restless, "white", 6, 1, 0.9),
    Sensor(sensors.amplified, "white", 6, 1, 0.8),
    Sensor(sensors.counted, "white", 6, 1, 0.9, 0.35),
    Sensor(sensors.speckle, "white", 1, 0.5, 0.3),
    Sensor(sensors.patchy, "white", 4, 2, 0.3, 0.4, 0.05),
    Sensor(sensors.spread, "correlated", 16, 2, 0.75, 0.35),
    Sensor(sensors.resampled, "correlated", 10, 7, 0.35, 0.5, 0.08),
    Sensor(sensors.arbitrary, "correlated", 6, 8, 0.15, 0.6, 0.1),
    Sensor(sensors.scanned, "correlated", 7, 3, 0.5, 0.4, 0.05),
    Sensor(sensors.coarse, "correlated", 1, 0, 0.5),
    Sensor(sensors.camera, "correlated", 9, 22, 0.03, 1, 0.75, (70, 100)),
    Sensor(sensors.phone, "correlated", 3, 17, 0.03, 1, 0.4, (70, 100)),
    Sensor(sensors.edited, "correlated", 4, 12, 0.03, 1, 0.4, (70, 100)),
)
PASSED_ON = 0.3  # the share of JPEGs that are cropped or resized, and saved again


def any_sensor(rng: Rng, channels: int) -> Sensor:
    shares = np.array([it.grey if channels == 1 else it.colour for it in SENSORS])
    return SENSORS[rng.choice(len(SENSORS), p=shares / shares.sum())]


def subject_for(
    rng: Rng, sensor: Sensor, subjects: Subjects, side: int, channels: int
) -> tuple[Floats, bool]:
    """And whether it is an everyday one that was not enlarged."""
    if rng.random() < sensor.science:
        return subjects.scientific(rng, side, channels), False
    is_camera, is_faint = sensor.expose in sensors.CAMERAS, sensor.expose is sensors.faint and not sensor.jpeg
    is_soft = rng.random() < (0.25 if is_camera else 0.04)
    clean = subjects.everyday(rng, side, channels, is_soft, 0.3 if is_faint else 0.22)
    clean = subjects.busy(rng, side, channels) if rng.random() < (0.4 if is_faint else 0.1) else clean
    if rng.random() < (0.35 if is_faint else 0.05):
        return aged(rng, clean), not is_soft
    if not is_camera and rng.random() < 0.06:  # on a ground that is exactly black, or white
        clean = (clean - np.quantile(clean[:, ::4, ::4], rng.uniform(0, 0.7))).clip(0) * rng.uniform(1, 2)
        clean = (clean if rng.random() < 0.75 else 1 - clean).clip(0, 1).astype(np.float32)
    return clean, not is_soft


def captured(rng: Rng, sensor: Sensor, clean: Floats) -> Capture:
    capture, storage = sensor.expose(rng, clean), rng.random()
    if storage < sensor.jpeg:
        capture = sensors.saved(rng, capture, sensor.qualities)
        return sensors.passed_on(rng, capture) if rng.random() < PASSED_ON else capture
    if storage < sensor.eight_bits:
        return capture if sensor.expose in sensors.CAMERAS else sensors.rounded(capture)
    if rng.random() < 0.12 and sensor.expose not in (sensors.deep, sensors.pristine):  # saturated
        full = np.quantile(capture.seen[:, ::3, ::3], rng.uniform(0.97, 1))
        return replace(capture, clean=np.minimum(capture.clean, full), seen=np.minimum(capture.seen, full))
    return capture


def out_of_focus(rng: Rng, radius: float) -> Floats:
    """A lens's blur: a disk whose rim may be bright or soft, cut by the barrel, or all but a bell."""
    reach = int(1.6 * radius) + 2
    y, x = np.mgrid[-reach : reach + 0.9 : 0.5, -reach : reach + 0.9 : 0.5] - 0.25
    place = (x + 1j * y) * np.exp(1j * rng.uniform(0, 7))
    distance = np.hypot(place.real, place.imag * (1 + rng.exponential(0.1))) / radius
    softness = between(rng, 0.03, 0.45)
    fine = (1 + rng.uniform(-0.5, 1.5) * distance.clip(0, 1) ** 3) / (
        1 + np.exp(((distance - 1) / softness * 2).clip(max=50))
    )
    kernel = fine.reshape(2 * reach + 1, 2, 2 * reach + 1, 2).sum(axis=(1, 3))
    return (kernel / kernel.sum()).astype(np.float32)


def shaken(rng: Rng, length: float) -> Floats:
    return shake(rng, int(length) | 1) if rng.random() < 0.65 else kernels.motion(length, rng.uniform(0, 180))


def convolved(picture: Floats, kernel: Floats, gamma: float = 1.0) -> Floats:
    """In linear light, for a picture with this `gamma`. Its edges are mirrored."""
    margins = [(0, 0), *((n // 2, n // 2) for n in kernel.shape)]
    light = np.pad(picture.clip(0) ** np.float32(gamma), margins, "symmetric")
    light = signal.fftconvolve(light, kernel[None].astype(np.float32), "valid", axes=(1, 2))
    return light.clip(0) ** np.float32(1 / gamma)
