"""Problems with known answers, on which constants are fitted: training photographs and generated scenes."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage, optimize, signal

import sensors
import specimens
import tvrestore
from flaws import FLAWS
from scenes import Rng, Scenes, any_kernel, between, cut, mismeasured, shake, unsteady
from tvrestore.arrays import Floats, Pixels
from tvrestore.image.picture import Metadata
from tvrestore.image.transfer import SRGB
from tvrestore.operators import kernels

SIDE = 96
WILD = (sensors.white, sensors.photons, sensors.amplified, sensors.resampled, sensors.scanned, sensors.patchy)


@dataclass(frozen=True)
class Case:
    clean: Floats
    """On the scale of the result, as float32."""
    seen: Pixels | tvrestore.Picture
    psf: Floats | str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    parts: tuple[Any, ...] = (...,)
    """The score is the mean over these regions."""

    def restored(self, **options: Any) -> tvrestore.Result:
        return tvrestore.restore(
            self.seen, **{"psf": self.psf, "dtype": "float32", "jobs": 1} | self.options | options
        )

    def score(self, image: Floats) -> float:
        return float(
            np.mean([-10 * np.log10(np.mean((image - self.clean)[part] ** 2) + 1e-12) for part in self.parts])
        )


Maker = Callable[[Rng, Scenes], Case]


def _last(planes: Floats) -> Floats:
    return np.moveaxis(planes, 0, -1).squeeze()


def _bytes(image: Floats) -> Pixels:
    return np.rint(255 * image.clip(0, 1)).astype(np.uint8)


def picture(
    noise: Callable[[Rng], str],
    *,
    blurred: bool = False,
    colour: float = 0.2,
    is_given: bool = True,
    side: int = SIDE,
) -> Maker:
    """An 8-bit capture, into which light falls from outside the frame."""

    def make(rng: Rng, scenes: Scenes) -> Case:
        kernel = any_kernel(rng) if blurred else np.ones((1, 1))
        reach = max(kernel.shape) // 2
        scene = scenes.crop(rng, side + 2 * reach, 3 if rng.random() < colour else 1)
        inside = np.s_[:, reach : reach + side, reach : reach + side]
        spec, light = noise(rng), signal.fftconvolve(scene, kernel[None], "same", (1, 2))[inside]
        seen = _bytes(tvrestore.add_noise(_last(light), spec, rng=rng))
        return Case(
            _last(scene[inside]), seen, kernel if blurred else None, {"noise": spec} if is_given else {}
        )

    return make


def level(model: str, least: float, most: float) -> Callable[[Rng], str]:
    return lambda rng: f"{model}:{between(rng, least, most):.3g}"


def wrong_kernel(rng: Rng, scenes: Scenes) -> Case:
    case = picture(level("gaussian", 0.001, 0.01), blurred=True, is_given=False)(rng, scenes)
    return replace(case, psf=mismeasured(rng, case.psf))


def highlights(rng: Rng, scenes: Scenes, side: int = 128, *, at_night: bool) -> Case:
    """Lamps in a dim scene, or an overexposed one, through a tone curve that rolls off towards white."""
    kernel = shake(rng, 2 * int(rng.integers(7, 17)) + 1)
    reach = len(kernel) // 2
    light = SRGB.to_light(scenes.crop(rng, side + 2 * reach, 3))
    light = light * rng.uniform(0.1, 0.4) if at_night else light / np.quantile(light, rng.uniform(0.6, 0.95))
    lamps = np.zeros(light.shape)
    lamps[:, *rng.integers(reach, side + reach, (2, 6))] = rng.uniform(0.6, 1, (3, 6)) * 30 ** rng.uniform(
        1, 2, 6
    )
    light = light + at_night * ndimage.gaussian_filter(lamps, rng.uniform(1, 2), axes=(1, 2))
    power = rng.uniform(2, 8)

    def stored(linear: Floats) -> Floats:
        rolled = 1.03 * linear / (1 + linear.clip(0) ** power) ** (1 / power)
        return _last(SRGB.to_stored(rolled.clip(0, 1)))

    seen = stored(signal.fftconvolve(light, kernel[None], "valid", (1, 2)))
    seen = _bytes(seen + rng.normal(0, between(rng, 0.003, 0.015), seen.shape))
    clean = stored(light[:, reach:-reach, reach:-reach])
    return Clipped(clean, seen, mismeasured(rng, kernel), {"light": "linear"})


class Clipped(Case):
    """Scored as a picture shows it: nothing is brighter than white."""

    def score(self, image: Floats) -> float:
        return super().score(image.clip(0, 1))


class Unregistered(Case):
    """A blind method cannot know where the scene lay, so it is scored at the best shift."""

    def score(self, image: Floats) -> float:
        def error(shift: Floats) -> float:
            return -Case.score(self, ndimage.shift(image, shift, mode="nearest"))

        start = min((2.0 * np.subtract(at, 2) for at in np.ndindex(5, 5)), key=error)
        return -float(optimize.minimize(error, start, method="Powell", options={"maxiter": 2}).fun)


def handheld(rng: Rng, scenes: Scenes, side: int = 352, margin: int = 24) -> Case:
    """The camera also rolls about its lens. The answer is a steady shot through the same lens."""
    whole = side + 2 * margin
    large = [it for it in scenes.photographs if min(it.shape[1:]) >= whole]
    scene = cut(rng, large[rng.integers(len(large))], whole).mean(axis=0)
    scene = ndimage.gaussian_filter(scene, rng.uniform(0.4, 1))
    path = unsteady(rng, 3)[:, ::4]
    path *= between(rng, 4, 16) / np.abs(path[:2]).max()
    roll = rng.uniform(0, 0.3) * path[2] / whole
    light, middle = np.zeros_like(scene), np.full(2, whole / 2)
    for shift, angle in zip(path[:2].T, roll, strict=True):
        turn = np.array([[1, -angle], [angle, 1]])
        light += ndimage.affine_transform(scene, turn, middle - turn @ middle + shift, order=1) / len(roll)
    inside = np.s_[margin:-margin, margin:-margin]
    seen = light[inside] + rng.normal(0, between(rng, 0.002, 0.012), (side, side))
    return Unregistered(scene[inside], _bytes(seen), "auto", parts=(inside,))


def unknown_family(rng: Rng, scenes: Scenes, side: int = 224) -> Case:
    """A blur that is nearly a disk, a bell or a line, and whose size is to be found."""
    family = str(rng.choice(["disk", "gaussian", "motion"]))
    size = {"disk": [between(rng, 2, 6)], "gaussian": [between(rng, 1, 2.5)]}.get(family)
    kernel = mismeasured(rng, getattr(kernels, family)(*size or rng.uniform((6, 0), (18, 180))))
    scene = scenes.crop(rng, side, 1)[0]
    seen = rng.normal(ndimage.convolve(scene, kernel), between(rng, 0.002, 0.015))
    return Case(scene, _bytes(seen), family)


def missed_focus(rng: Rng, scenes: Scenes, side: int = 224) -> Case:
    """The blur's size follows the scene's depth. Its shape is no plain disk, and the camera sharpens."""
    scene, radius = scenes.crop(rng, side, 3 if rng.random() < 0.4 else 1), between(rng, 2.5, 11)
    field, depth = ndimage.gaussian_filter(rng.standard_normal((side, side)), 40), rng.uniform(0, 1.3)
    places = 1 + np.tanh(between(rng, 0.5, 8) * (field - field.mean()) / field.std())
    to_light, to_stored = (SRGB.to_light, SRGB.to_stored) if rng.random() < 0.7 else (np.asarray,) * 2
    aperture, softness = _aperture(rng), rng.uniform(0, 0.4)

    def layer(at: int) -> Floats:
        kernel = aperture(max(radius * (1 + min(depth, 0.6 + (at < 0)) * at), 0.5))
        light = np.pad(to_light(scene), [(0, 0), *[(len(kernel) // 2,) * 2] * 2], "symmetric")
        light = signal.fftconvolve(light, kernel[None], "valid", (1, 2))
        return ndimage.gaussian_filter(light, softness * radius, axes=(1, 2))

    seen = to_stored(sum(layer(at - 1) * (1 - np.abs(places - at)).clip(0) for at in range(3)).clip(0))
    seen = seen + rng.uniform(0, 0.5) * (seen - ndimage.gaussian_filter(seen, 1.5, axes=(1, 2)))
    seen = rng.normal(seen, between(rng, 0.001, 0.012))
    seen = sensors.jpeg(seen, rng.uniform(75, 98))[0] if rng.random() < 0.4 else seen
    return Case(_last(scene), _bytes(_last(seen)), "disk" if rng.random() < 0.6 else "auto")


def _aperture(rng: Rng) -> Callable[[float], Floats]:
    """For any radius: an iris of a few blades, squeezed as off the axis, with a bright rim or a dim one."""
    blades, turn, rim = rng.choice([4, 5, 6, 8, 60, 60]), np.exp(7j * rng.random()), rng.normal(0, 0.8)
    squeeze = 1 + rng.exponential(0.12)

    def kernel(radius: float) -> Floats:
        line = np.arange(-int(1.4 * radius) - 2, int(1.4 * radius) + 3)
        place = np.add.outer(1j * squeeze * line, line) * turn
        out = np.abs(place) * np.cos(np.angle(place) % (2 * np.pi / blades) - np.pi / blades)
        shape = (radius + 0.5 - out).clip(0, 1) * np.exp(rim * np.minimum(out / radius, 1) ** 2)
        return shape / shape.sum()

    return kernel


def in_the_wild(
    sensor: Callable[[Rng, Floats], sensors.Capture] | None = None, flawed: float = 0.4, blurred: float = 0.6
) -> Maker:
    """A capture by any sensor, of which only the PSF is told, roughly. Flawed pixels are not scored."""

    def make(rng: Rng, scenes: Scenes, side: int = 144) -> Case:
        kernel = any_kernel(rng) if rng.random() < blurred else np.ones((1, 1))
        reach = max(kernel.shape) // 2
        scene = 0.03 + 0.9 * scenes.crop(rng, side + 2 * reach, 3 if rng.random() < 0.3 else 1)
        inside = np.s_[:, reach : reach + side, reach : reach + side]
        light = signal.fftconvolve(scene, kernel[None], "same", (1, 2))[inside]
        found = (sensor or rng.choice(WILD))(rng, light)
        noise, level = found.seen - found.clean, between(rng, 0.003, 0.03 if reach else 0.08)
        seen, sound = light + noise * level / noise.std(), np.ones((side, side), bool)
        if rng.random() < flawed:
            sound = ~rng.choice(FLAWS)(rng, seen)
        psf = None if not reach else mismeasured(rng, kernel) if rng.random() < 0.3 else kernel
        return Case(_last(scene[inside]), _bytes(_last(seen)), psf, parts=(sound,))

    return make


def camera(rng: Rng, scenes: Scenes) -> Case:
    capture = sensors.camera(rng, scenes.crop(rng, 160, 3))
    return Case(_last(capture.clean), _bytes(_last(capture.seen)))


def soft_jpeg(rng: Rng, scenes: Scenes) -> Case:
    case, quality = (
        picture(level("gaussian", 0.002, 0.01), blurred=True, colour=1, is_given=False)(rng, scenes),
        int(rng.integers(60, 93)),
    )
    seen, tables = sensors.jpeg(np.moveaxis(case.seen / 255, -1, 0), quality)
    return replace(case, seen=tvrestore.Picture(_bytes(_last(seen)), metadata=Metadata(quantisation=tables)))


def masked(rng: Rng, scenes: Scenes) -> Case:
    case = picture(level("gaussian", 0.004, 0.05))(rng, scenes)
    return replace(case, options=case.options | {"mask": rng.random((SIDE, SIDE)) < rng.uniform(0.05, 0.5)})


def stack(rng: Rng, scenes: Scenes | None = None, side: int = 52, rim: int = 10) -> Case:
    """From 5 to 2,000 photons in the brightest voxel."""
    extent = (int(rng.integers(16, 28)), side, side)
    _, voxel, psf = specimens.microscope(rng, extent)
    scene = specimens.specimen(rng, (extent[0], *[side + 2 * rim] * 2), scenes and scenes.science)
    clean, seen = specimens.exposed(
        rng, scene, psf / kernels.recorded_share(psf, extent[0]), between(rng, 5, 2000), rim
    )
    return Case(clean, seen, psf, {"spacing": voxel, "rescale": False})


def field_of_sky(rng: Rng, scenes: Scenes, side: int = 160) -> Case:
    spectrum, stars = specimens.sky(rng, side, scenes.science)
    fwhm = rng.uniform(3.4, 5)
    psf, resolution = kernels.moffat(fwhm, rng.uniform(2.5, 4)), round(max(0.6 * fwhm, 2.6), 1)
    light = specimens.through(spectrum, psf)
    noise = rng.normal(0, np.sqrt(1 + light.clip(0) / between(rng, 10, 100)))
    if rng.random() < 0.3:  # as resampling leaves it
        noise = 1.25 * ndimage.gaussian_filter(noise, 0.4)
    seen = (light + noise).astype(np.float32)
    y, x = np.mgrid[:side, :side]
    away = np.all([np.hypot(y - row, x - column) > 1.7 * fwhm for row, column, _ in stars], axis=0)
    clean = specimens.through(spectrum, specimens.round_psf(resolution))
    blank = away & (clean <= np.median(clean[away]))  # where a false source counts
    return Case(clean, seen, psf, {"resolution": resolution}, (..., away, away, blank))


GAUSSIAN, PHOTONS = level("gaussian", 0.02, 0.2), level("poisson", 3, 300)
BLURRED = picture(level("gaussian", 0.005, 0.04), blurred=True)
BLURRED_PHOTONS = picture(level("poisson", 100, 2000), blurred=True)
IMPULSES, CAUCHY = level("impulse", 0.1, 0.7), level("cauchy", 0.01, 0.05)

SUITES: dict[str, list[Maker]] = {
    "noise": [picture(GAUSSIAN), picture(GAUSSIAN), picture(PHOTONS)],
    "photons": [picture(level("poisson", 0.5, 100)), BLURRED_PHOTONS],
    "colour": [picture(GAUSSIAN, colour=1), picture(level("gaussian", 0.005, 0.04), blurred=True, colour=1)],
    "blur": [BLURRED, BLURRED, BLURRED_PHOTONS, BLURRED, picture(IMPULSES, blurred=True)],
    "wrong-kernel": [wrong_kernel, wrong_kernel, BLURRED],
    "impulses": [picture(IMPULSES), picture(IMPULSES), masked],
    "outliers": [
        picture(CAUCHY),
        picture(level("random-impulse", 0.05, 0.3)),
        picture(CAUCHY),
        picture(level("laplace", 0.02, 0.1)),
    ],
    "cauchy": [picture(CAUCHY, colour=0), picture(CAUCHY, blurred=True, colour=0)],
    "plain": [picture(GAUSSIAN, colour=0), picture(level("gaussian", 0.005, 0.04), blurred=True, colour=0)],
    "faint": [picture(level("gaussian", 0.001, 0.015), colour=0.5, is_given=False)],
    "camera": [camera, picture(PHOTONS, is_given=False), camera, picture(GAUSSIAN, is_given=False)],
    "jpeg": [soft_jpeg],
    "highlights": [partial(highlights, at_night=True), partial(highlights, at_night=False)],
    "handheld": [handheld],
    "family": [unknown_family, missed_focus],
    "flawed": [in_the_wild(flawed=0.7, blurred=1)],
    "uneven": [in_the_wild(it, flawed=0, blurred=0.3) for it in (sensors.patchy, sensors.photons)],
    "smeared": [in_the_wild(it, flawed=0, blurred=0.3) for it in (sensors.scanned, sensors.resampled)],
    "stacks": [stack],
    "sky": [field_of_sky],
}


def cases(suites: tuple[str, ...], scenes: Scenes, seed: int) -> Iterator[Case]:
    rng = np.random.default_rng(seed)
    return (make(rng, scenes) for make in itertools.cycle([make for name in suites for make in SUITES[name]]))
