"""Simulated captures of a clean picture, each with the truth about its noise."""

import io
from dataclasses import dataclass, replace

import numpy as np
from PIL import Image
from scipy import fft, ndimage, special

from scenes import GREY, Rng, between, resized
from tvrestore.arrays import Floats
from tvrestore.image.transfer import SRGB
from tvrestore.operators import bands
from tvrestore.operators.colour import from_opponent, to_opponent

ROUNDING = 1 / 255 / 12**0.5


@dataclass(frozen=True)
class Capture:
    clean: Floats
    seen: Floats
    level: Floats
    """`(1, rows, columns)`: the factor on `spectrum` at each pixel."""
    spectrum: Floats
    """The amplitude in each band for brightness, and then for colour if there is any."""
    tables: tuple[tuple[int, ...], ...] = ()
    """Of its quantisation, if it is a JPEG."""

    @property
    def smear(self) -> float:
        """The logarithm of the noise's roughness down the columns, over that along the rows."""
        noise = (self.seen - self.clean).mean(axis=0)
        down, along = (np.abs(np.diff(noise, axis=axis)).clip(0, 1).mean() + 1e-9 for axis in (0, 1))
        return float(np.log(down / along))


def white(rng: Rng, clean: Floats, least: float = 0.7) -> Capture:
    sigma = between(rng, least if rng.random() < 0.4 else 5, 65) / 255
    seen = clean + sigma * rng.standard_normal(clean.shape, np.float32)
    return Capture(clean, seen, np.ones_like(clean[:1]), _flat(clean, sigma))


def faint(rng: Rng, clean: Floats) -> Capture:
    """From a few levels of 255 down to next to none."""
    sigma = between(rng, 0.03 if rng.random() < 0.25 else 0.3, 5) / 255
    seen = clean + sigma * rng.standard_normal(clean.shape, np.float32)
    return Capture(clean, seen, np.ones_like(clean[:1]), _flat(clean, sigma))


def speckle(rng: Rng, clean: Floats) -> Capture:
    looks = between(rng, 1, 40)
    return _varying(clean, clean * rng.gamma(looks, 1 / looks, clean.shape), clean**2 / looks)


def deep(rng: Rng, scene: Floats) -> Capture:
    """A range far beyond eight bits: a few small things, each up to thousands of times the noise."""
    capture, points = white(rng, scene), np.zeros_like(scene[0])
    places = tuple(rng.integers(len(points), size=(2, int(between(rng, 1, 12)))))
    points[places] = np.exp(rng.uniform(-3, 0, len(places[0])))
    points = ndimage.gaussian_filter(points, between(rng, 0.2, 2.5) * rng.uniform(0.7, 1.4, 2))
    colour = between(rng, 0.03, 1) ** rng.random((len(scene), 1, 1))
    light = (between(rng, 30, 5000) * capture.spectrum[0] / points.max() * colour * points).astype(np.float32)
    return replace(capture, clean=scene + light, seen=capture.seen + light)


def pristine(rng: Rng, scene: Floats) -> Capture:
    """The whole scene dwarfs the noise, so only its smoothest places can gain."""
    capture = white(rng, scene)
    light = np.float32(between(rng, 300, 1e5) * capture.spectrum[0]) * (scene - scene.mean())
    return replace(capture, clean=light, seen=light + (capture.seen - scene))


def photons(rng: Rng, clean: Floats) -> Capture:
    """Shot and read noise, sometimes through a multiplier that gives each photon its own gain."""
    peak = between(rng, 0.5 if rng.random() < 0.3 else 5, 5000)
    counts, excess = rng.poisson(peak * clean.clip(0)), 1.0
    if rng.random() < 0.25:
        order = between(rng, 1, 6)
        counts, excess = rng.gamma(order * counts, 1 / order), 1 + 1 / order
    read = between(rng, 0.1, 5) / peak * (rng.random() < 0.6)
    seen = (counts / peak + read * rng.standard_normal(clean.shape)).astype(np.float32)
    return _varying(clean, seen, excess * clean.clip(0) / peak + read**2)


def restless(rng: Rng, clean: Floats) -> Capture:
    """Some pixels are far noisier than the rest, or were hot in a dark frame that was taken off."""
    capture, scales = white(rng, clean, least=5), np.exp(rng.normal(0, rng.uniform(0.1, 0.45), clean.shape))
    noise = (capture.seen - clean) * scales
    if rng.random() < 0.5:
        is_cold = rng.random(clean.shape) < between(rng, 0.003, 0.05)
        noise -= is_cold * rng.exponential(between(rng, 1, 2.5) * noise.std(), clean.shape)
    noise = (noise - noise.mean()) * (capture.spectrum[0] * rng.uniform(1, 1.15) / noise.std())
    return replace(capture, seen=(clean + noise).astype(np.float32))


def counted(rng: Rng, scene: Floats) -> Capture:
    """Few photons on a black ground, where many pixels see none."""
    peak, order = between(rng, 1, 150), between(rng, 1, 30)
    clean = (scene - np.quantile(scene[:, ::4, ::4], rng.uniform(0, 0.7))).clip(0)
    clean = 0.6 * (clean / (np.quantile(clean[:, ::4, ::4], 0.995) + 1e-2) + between(rng, 0.002, 0.5) / peak)
    seen = (rng.gamma(order * rng.poisson(peak * clean), 1 / order) / peak).astype(np.float32)
    return _varying(clean, seen, (1 + 1 / order) * clean / peak)


def spread(rng: Rng, scene: Floats) -> Capture:
    """Photons that each light several pixels: after resampling or a camera's own filter, or through a
    scintillator. The readout may then add noise of its own, and a pattern.
    """
    if rng.random() < 0.4:  # the specimen fills the frame, with no dark ground
        scene = 0.25 + between(rng, 0.15, 0.7) * (scene / (scene.max() + 1e-6)) ** rng.uniform(0.4, 1)
    capture = rng.choice([counted, photons, amplified, white])(rng, scene.astype(np.float32))
    both = np.array([capture.clean, capture.seen], np.float32)
    if rng.random() < 0.4:
        both = ndimage.gaussian_filter(both, rng.uniform(0.4, 1.1) * rng.uniform(0.9, 1.1, 2), axes=(2, 3))
    else:
        near = rng.uniform(0.15, 0.8)
        taps = np.array([1, 1] if rng.random() < 0.2 else [near, 1, near])
        taps = np.convolve(taps, [-1, 2 + between(rng, 1, 40), -1])
        both = ndimage.convolve(both, np.outer(taps, taps) / taps.sum() ** 2, axes=(2, 3))
    clean, noise = both[0], both[1] - both[0]
    size = noise.std()
    if rng.random() < 0.6:
        noise += between(rng, 0.03, 0.6) * size * rng.standard_normal(noise.shape, np.float32)
    if rng.random() < 0.3:
        period = rng.choice([2, 2, 4, noise.shape[-1]], 2)
        pattern = rng.standard_normal((period[0], 1)) + rng.standard_normal(period[1])
        pattern = pattern if period.max() > 4 else rng.standard_normal(period)
        noise += between(rng, 0.02, 0.2) * size * np.tile(pattern, noise.shape[1:] // period)
    return measured(clean, clean + noise)


def resampled(rng: Rng, clean: Floats) -> Capture:
    """Noise that neighbours share: after interpolation, drizzling or stacking, or as film grain."""
    noise = _smooth(rng.standard_normal(clean.shape, np.float32), between(rng, 0.3, 1.6))
    if rng.random() < 0.3:
        noise = noise + rng.uniform(0, 1.5) * (noise - _smooth(noise, between(rng, 1, 3)))
    if rng.random() < 0.5:
        noise += between(rng, 0.05, 1) * noise.std() * rng.standard_normal(clean.shape, np.float32)
    chroma = between(rng, 0.3, 1.2) if rng.random() < 0.6 else between(rng, 0.01, 0.3)
    noise = from_opponent(to_opponent(noise) * _for_chroma(clean, chroma))
    noise *= between(rng, 1.5 if rng.random() < 0.5 else 5, 45) / 255 / noise.std()
    if rng.random() < 0.4:
        noise *= np.sqrt(clean.mean(axis=0).clip(0) + between(rng, 0.05, 1))
    return measured(clean, clean + noise)


def arbitrary(rng: Rng, clean: Floats) -> Capture:
    """What no other sensor foresees: any spectrum, tails, mix of colours and course with the light."""
    clean = _smooth(clean, rng.uniform(0.4, 1.6)) if rng.random() < 0.7 else clean
    noise, knots = rng.standard_normal(clean.shape), (0, 0.07, 0.15, 0.27, 0.42, 0.7)
    if rng.random() < 0.4:
        noise *= np.exp(rng.uniform(0.1, 0.4) * rng.standard_normal(clean.shape[1:]))
    slopes = rng.normal(-0.15, 0.35, len(knots)) + rng.normal(0, 0.2, (len(clean), len(knots)))
    gains = [np.interp(bands.radius(clean.shape), knots, np.exp(it.cumsum())) for it in slopes]
    noise = fft.irfft2(fft.rfft2(noise) * gains)
    if rng.random() < 0.35:  # a camera's own denoising has spared the peaks
        noise *= np.exp(rng.uniform(0.2, 0.8) * np.tanh(np.abs(noise) / noise.std() - 1))
    mixing = rng.normal(0, 1, (len(clean),) * 2) * between(rng, 0.1, 1) + np.eye(len(clean)) * rng.random()
    mixing[:, 0] += rng.uniform(0, 1.5)
    mixing *= np.exp(rng.normal(0, rng.uniform(0, 0.9), (len(clean), 1)))
    course = np.interp(clean, (0, 0.1, 0.3, 0.6, 1), np.exp(rng.normal(-0.05, 0.3, 5).cumsum()))
    noise = np.tensordot(mixing, noise, 1) * course
    return measured(clean, clean + noise * (between(rng, 2, 32) / 255 / noise.std()))


def camera(rng: Rng, clean: Floats) -> Capture:
    """Photon and read noise on a mosaic, through demosaicing, a colour matrix, a tone curve, the camera's
    own smoothing and sharpening.
    """
    if rng.random() < 0.6:  # at full size, a camera's picture is softer than a reduced photograph
        clean = _smooth(clean, rng.uniform(0.4, 1.2))
    clean = (clean.clip(0) ** between(rng, 0.8, 1.5) * rng.uniform(0.6, 1.05)).clip(0, 1)
    rgb, toe = np.broadcast_to(clean, (3, *clean.shape[1:])), between(rng, 0.05, 0.25)
    light = (rgb + toe) ** 2.2
    mixing = rng.uniform(0, 0.3, (3, 3)) * (1 - np.eye(3))
    mixing = (mixing + np.diag(1 - mixing.sum(axis=1).clip(0, 0.45))).astype(np.float32)
    balance = np.array([rng.uniform(1.2, 2.4), 1, rng.uniform(1.2, 2.6)], np.float32)[:, None, None]
    raw = np.tensordot(mixing, light, 1) / balance
    noise = np.sqrt(raw + between(rng, 1e-3, 0.1)) * balance * rng.standard_normal(rgb.shape[1:], np.float32)
    noise = np.tensordot(np.linalg.inv(mixing), _demosaiced(rng, noise), 1)
    noise = to_opponent(noise * (rgb + toe) ** -1.2)  # the tone curve's slope
    noise *= 1 - rng.uniform(0, 0.7) * rgb.mean(axis=0) ** 2  # and its shoulder
    luma, chroma = _smooth(noise[:1], rng.uniform(0, 1.1)), _smooth(noise[1:], between(rng, 0.5, 4.5))
    luma += rng.uniform(0, 1.5) * (luma - _smooth(luma, between(rng, 0.8, 2.5)))
    chroma += between(rng, 0.01, 0.4) * noise[1:]
    if rng.random() < 0.5:  # the camera's own denoising leaves spots
        luma *= np.exp(rng.uniform(0, 0.3) * np.tanh(np.abs(luma) / luma.std() - 1))
    noise = from_opponent(np.concatenate([luma / luma.std(), between(rng, 0.2, 1.3) * chroma / chroma.std()]))
    if rng.random() < 0.4:  # and spares the noise near edges, and in some places more than in others
        edges = _smooth(np.hypot(*np.gradient(rgb.mean(axis=0))), rng.uniform(1.5, 5))
        field = _smooth(rng.standard_normal(edges.shape), rng.uniform(6, 20))
        spared = rng.uniform(0, 1.2) * edges / (edges + np.median(edges) + 1e-4)
        noise *= np.exp(spared + rng.uniform(0, 0.3) * field / field.std()).astype(np.float32)
    seen = rgb + noise * (between(rng, 1 if rng.random() < 0.5 else 3, 18) / 255 / noise.std())
    seen = stored(seen)
    return measured(clean, seen if len(clean) == 3 else np.tensordot(GREY, seen, 1)[None])


def amplified(rng: Rng, clean: Floats) -> Capture:
    """A few photons through a photomultiplier or an EMCCD, and a converter that may have few levels."""
    peak, order = between(rng, 0.5, 100), between(rng, 0.8, 8)
    light = (clean + between(rng, 0.003, 0.5)) * peak
    read, step = between(rng, 0.02, 1), between(rng, 0.02, 1.5)
    seen = rng.gamma(order * rng.poisson(light), 1 / order) + read * rng.standard_normal(clean.shape)
    offset = rng.random()
    seen, light = step * np.rint(seen / step + offset), light + step * offset
    seen = seen.clip(rng.choice([None, 0]), rng.choice([np.inf, np.quantile(seen, 0.998) + step]))
    variance, unit = (1 + 1 / order) * light + read**2 + step**2 / 12, max(np.quantile(seen, 0.99), step)
    return _varying(light / unit, (seen / unit).astype(np.float32), variance / unit**2)


def scanned(rng: Rng, clean: Floats) -> Capture:
    """Noise that is smeared along the lines of a scan: by a slow detector, by binning or by interpolation."""
    capture = rng.choice([white, white, photons, amplified])(rng, clean)
    length, steps = between(rng, 0.5, 4), np.arange(13)
    shapes = np.exp(-steps / length), np.exp(-(((steps - 6) / length) ** 2)), (1 + length - steps).clip(0, 1)
    tail = shapes[rng.choice([0, 0, 1, 2])]
    noise = ndimage.convolve1d(capture.seen - capture.clean, tail / np.linalg.norm(tail), -1, mode="wrap")
    if rng.random() < 0.4:
        noise += between(rng, 0.05, 0.8) * noise.std() * rng.standard_normal(clean.shape, np.float32)
    return measured(capture.clean, capture.clean + between(rng, 0.2, 1) * noise)


def patchy(rng: Rng, clean: Floats) -> Capture:
    """Noise whose level follows the place: a mosaic's panels, or a gain that was corrected."""
    capture, field = (
        white(rng, clean),
        _smooth(rng.standard_normal(clean.shape[1:]), between(rng, 20, 70))[None],
    )
    field = (field - field.mean()) / field.std()
    level = np.exp(rng.uniform(0.2, 0.6) * (np.sign(field) if rng.random() < 0.4 else field.clip(-2, 2))) / 2
    return Capture(clean, clean + level * (capture.seen - clean), level, capture.spectrum)


def coarse(rng: Rng, clean: Floats) -> Capture:
    """The logarithm of a coherent beam's speckle, or the noise of a slice that was back-projected."""
    draws = rng.standard_normal((2, *clean.shape[1:]), np.float32)
    if rng.random() < 0.6:
        beam = ndimage.gaussian_filter(
            draws, between(rng, 0.5, 1.4) * np.array([1, rng.uniform(1, 2)]), axes=(1, 2)
        )
        noise = np.log((beam**2).sum(axis=0) / beam.var() + between(rng, 0.01, 0.3))
    else:
        cycles = bands.radius(clean.shape)
        noise = fft.irfft2(
            fft.rfft2(draws[0]) * cycles**0.5 * np.exp(-((cycles / rng.uniform(0.2, 0.6)) ** 2))
        )
    clean = _smooth(clean, rng.uniform(0.5, 2))
    return measured(clean, clean + between(rng, 0.01, 0.15) * (noise - noise.mean()) / noise.std())


def phone(rng: Rng, clean: Floats) -> Capture:
    """Strong noise in linear light, which is clipped before the tone curve, under saturated colours."""
    rgb = _smooth(np.broadcast_to(clean, (3, *clean.shape[1:])), rng.uniform(0.3, 1.2))
    rgb = rgb.mean(axis=0) + rng.uniform(1, 2) * (rgb - rgb.mean(axis=0))
    light = (
        SRGB.to_light(rgb.clip(0, 1)) * between(rng, 0.1, 1.5) * between(rng, 0.1, 1) ** rng.random((3, 1, 1))
    )
    if rng.random() < 0.3:  # a colour is nearly absent, so the curve magnifies what is left of its noise
        light[rng.integers(3, size=2)] *= between(rng, 0.003, 0.2)
    mixing = rng.uniform(0, 0.22, (3, 3)) * (1 - np.eye(3))
    mixing += np.diag(1 - mixing.sum(axis=1))
    balance = np.array([rng.uniform(1.2, 2.4), 1, rng.uniform(1.2, 2.6)])[:, None, None]
    raw, shot = (
        np.tensordot(mixing, light, 1) / balance,
        between(rng, 1e-4 if rng.random() < 0.6 else 3e-3, 3e-2),
    )
    sigma, draws = (
        np.sqrt(shot * raw + (shot * between(rng, 0.3, 3)) ** 2),
        rng.standard_normal(rgb.shape[1:]),
    )
    noise = sigma * draws
    if rng.random() < 0.6:  # the sensor clips at black. That adds light, which a mean of many shots has too
        added = sigma * np.exp(-((raw / sigma) ** 2) / 2) / (2 * np.pi) ** 0.5 - raw * special.ndtr(
            -raw / sigma
        )
        noise, light = (
            np.maximum(noise, -raw) - added,
            light + np.tensordot(np.linalg.inv(mixing), balance * added, 1),
        )
    noise = _demosaiced(rng, balance * noise)
    noise = _smooth(noise, rng.uniform(0, 0.6))
    if rng.random() < 0.7:  # a sharper interpolation
        noise += rng.uniform(0, 2.5) * (noise - _smooth(noise, rng.uniform(0.5, 1)))
    noise = np.tensordot(np.linalg.inv(mixing), noise, 1)
    both = np.array([light, light + noise], np.float32).clip(0, 1)
    both = SRGB.to_stored(both) if rng.random() < 0.6 else both ** (1 / rng.uniform(2, 2.4))
    clean_rgb, seen = both + rng.random() * (rng.random() < 0.3) * both * (1 - both) * (2 * both - 1)
    pair = (it if len(clean) == 3 else np.tensordot(GREY, it, 1)[None] for it in (clean_rgb, stored(seen)))
    return measured(*pair)


def edited(rng: Rng, clean: Floats) -> Capture:
    """A camera's picture after an editor's sliders, which may leave a colour clipped over whole regions."""
    capture = rng.choice([camera, phone])(rng, np.broadcast_to(clean, (3, *clean.shape[1:])))
    scene, noise = to_opponent(capture.clean), to_opponent(capture.seen - capture.clean)
    noise *= between(rng, 1.2, 12) / 255 / (noise.std() + 1e-6)
    if rng.random() < 0.5:  # colour noise is taken out, and that of the brightness is left
        noise[1:] = between(rng, 0.1, 1) * _smooth(noise[1:], between(rng, 0.3, 3))
    both = np.array([from_opponent(it) for it in (scene, scene + noise)])
    if rng.random() < 0.4:
        both = both + rng.uniform(0.3, 1.5) * (both - _smooth(both, between(rng, 0.6, 1.5)))
    grey = np.tensordot(GREY, both, (0, 1))[:, None]
    black, white = np.quantile(both[0, :, ::4, ::4], [rng.uniform(0, 0.25), rng.uniform(0.85, 1)])
    both = grey + rng.uniform(0.9, 1.8) * (both - grey)
    both = (both - black * rng.random()) / max(white - black, 0.5)
    if rng.random() < 0.5:  # a toe and a shoulder, in which the noise fades short of black and white
        bend, lift = between(rng, 0.015, 0.12), rng.uniform(0, 0.08)
        both = lift + (1 - 2 * lift) * bend * (
            np.logaddexp(0, both / bend) - np.logaddexp(0, (both - 1) / bend)
        )
    both = both.clip(0, 1) ** between(rng, 0.75, 1.3)
    both = both if len(clean) == 3 else np.tensordot(GREY, both, (0, 1))[:, None]
    return measured(both[0].astype(np.float32), stored(both[1]))


CAMERAS = (camera, phone, edited)


def stored(picture: Floats) -> Floats:
    """Clipped and rounded to 8 bits."""
    return np.rint(255 * picture.clip(0, 1)) / 255


def jpeg(
    picture: Floats, quality: float, subsampling: int = 2, flatness: float = 0
) -> tuple[Floats, tuple[tuple[int, ...], ...]]:
    """And its tables. Those of cameras and editors are flatter than the standard's."""
    image = Image.fromarray(np.moveaxis(255 * stored(picture), 0, -1).round().astype(np.uint8).squeeze())
    image.save(file := io.BytesIO(), "JPEG", quality=int(quality), subsampling=subsampling)
    if flatness:
        steps = np.array(list(Image.open(file).quantization.values()), float)
        steps = steps * (steps[:, 9:10] / steps) ** flatness
        image.save(
            file := io.BytesIO(), "JPEG", qtables=steps.round().astype(int).tolist(), subsampling=subsampling
        )
    image = Image.open(file)
    planes = np.moveaxis(np.atleast_3d(np.asarray(image, np.float32)), -1, 0) / 255
    return planes, tuple(map(tuple, image.quantization.values()))


def saved(rng: Rng, capture: Capture, qualities: tuple[float, float]) -> Capture:
    """As a JPEG. High qualities are the commonest, but low ones differ the most."""
    quality = between(rng, *qualities) if qualities[0] < 30 else rng.uniform(*qualities)
    flatness = rng.uniform(0.2, 0.9) * (rng.random() < 0.2)
    seen, tables = jpeg(capture.seen, quality, int(rng.choice([0, 1, 2, 2, 2])), flatness)
    return replace(measured(capture.clean.clip(0, 1), seen), tables=tables)


def passed_on(rng: Rng, capture: Capture) -> Capture:
    """A JPEG that was cropped, perhaps resized, and mostly saved again. It keeps its size."""
    count, side, _ = capture.seen.shape
    zoom, (top, left) = (
        rng.choice([1, between(rng, 0.65, 1), between(rng, 1, 2.5)], p=[0.4, 0.2, 0.4]),
        rng.integers(8, size=2),
    )
    both = resized(np.concatenate([capture.clean, capture.seen]).astype(np.float32), zoom)[:, top:, left:]
    both = np.pad(both, [(0, 0), *((0, max(side - n, 0)) for n in both.shape[1:])], "symmetric")[
        :, :side, :side
    ]
    capture = measured(both[:count], stored(both[count:]))
    return saved(rng, capture, (50, 96)) if rng.random() < 0.8 else capture


def rounded(capture: Capture) -> Capture:
    """Clipped and rounded to 8 bits."""
    level = np.hypot(capture.level, ROUNDING / capture.spectrum.mean())
    return replace(capture, clean=capture.clean.clip(0, 1), seen=stored(capture.seen), level=level)


def measured(clean: Floats, seen: Floats) -> Capture:
    """The level as a smooth function of brightness, and the spectrum of the noise over that level."""
    noise, light = to_opponent(seen - clean), _smooth(seen.mean(axis=0), 1.5)
    knots = np.linspace(*np.quantile(light[::4, ::4], [0.01, 0.99]) + np.array([0, 1e-4]), 5)
    hats = np.stack([np.interp(light[::2, ::2], knots, peak) for peak in np.eye(5)]).reshape(5, -1)
    squares = (noise[:, ::2, ::2] ** 2).mean(axis=0).ravel() + 1e-10
    variances = (hats @ squares + 30 * squares.mean()) / (hats.sum(axis=1) + 30)
    level = np.sqrt(np.interp(light, knots, variances / squares.mean()), dtype=np.float32)[None]
    amplitudes = bands.amplitudes(np.abs(fft.rfft2(noise / level, norm="ortho")) ** 2, noise.shape)
    spectrum = amplitudes[0] if len(noise) == 1 else np.r_[amplitudes[0], np.hypot(*amplitudes[1:]) / 2**0.5]
    return Capture(clean, seen.astype(np.float32), level, spectrum)


def _varying(clean: Floats, seen: Floats, variance: Floats) -> Capture:
    level = np.sqrt(variance.mean(axis=0, keepdims=True))
    return Capture(clean, seen, level, _flat(clean, 1))


def _demosaiced(rng: Rng, noise: Floats) -> Floats:
    """Of a Bayer mosaic: bilinear or along the calmer axis, with some of green's detail in red and blue."""
    y, x = np.indices(noise.shape[1:])
    sites = (y % 2 + x % 2 == np.arange(3)[:, None, None]).astype(np.float32)

    def spread(values: Floats) -> Floats:
        for axis in (-1, -2):
            values = ndimage.convolve1d(values, [0.5, 1, 0.5], axis, mode="wrap")
        return values

    green = np.where(sites[1] > 0, noise[1], spread(noise[1] * sites[1]) / 2)
    guided = rng.random()
    if rng.random() < 0.45:  # Hamilton and Adams's rule, which draws small mazes in noise
        mosaic, guided = (noise * sites).sum(axis=0), guided**0.25
        means, slopes, bends = (
            np.array([ndimage.convolve1d(mosaic, taps, axis, mode="wrap") for axis in (0, 1)])
            for taps in ([0.5, 0, 0.5], [1, 0, -1], [-1, 0, 2, 0, -1])
        )
        is_down = np.less(*(np.abs(slopes) + np.abs(bends)))
        green = np.where(sites[1] > 0, mosaic, np.where(is_down, *(means + bends / 4)))
    red, blue = guided * green + spread((noise[::2] - guided * green) * sites[::2])
    return np.stack([red, green, blue])


def _smooth(planes: Floats, width: float) -> Floats:
    return ndimage.gaussian_filter(planes, width, axes=(-2, -1), truncate=3)


def _flat(clean: Floats, sigma: float) -> Floats:
    return np.full(bands.COUNT * min(len(clean), 2), sigma, np.float32)


def _for_chroma(clean: Floats, factor: float) -> Floats:
    return np.array([1, factor, factor], np.float32)[: len(clean), None, None]
