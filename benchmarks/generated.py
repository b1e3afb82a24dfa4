"""Inputs of any size, from scikit-image's astronaut (NASA, public domain) and calibration/'s simulators."""

import sys
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import signal
from skimage import data

import starfield
import tvrestore
from pictures import Pixels
from tvrestore.operators import kernels

sys.path.append(str(Path(__file__).resolve().parents[1] / "calibration"))

import cases
import scenes
import sensors
import specimens

SEED = 2718  # none that constants are fitted with
WIDEFIELD, SPACING = "widefield:na=1.2,nm=520,immersion=1.33", "0.25,0.09,0.09"
SEEING = kernels.moffat(4, 3)


def mosaic(pixels: Pixels, rows: int, columns: int) -> Pixels:
    """A picture, mirrored at its edges until it is large enough."""
    margins = [(0, max(rows - len(pixels), 0)), (0, max(columns - pixels.shape[1], 0)), (0, 0)][: pixels.ndim]
    return np.pad(pixels, margins, "symmetric")[:rows, :columns]


def three_by_two(megapixels: float) -> tuple[int, int]:
    rows = round((megapixels * 1e6 / 1.5) ** 0.5)
    return rows, round(1.5 * rows)


def write_camera_jpeg(path: str, rows: int, columns: int) -> None:
    """With the noise of a simulated camera: a mosaic, demosaicing, a tone curve and sharpening."""
    clean = np.moveaxis(data.astronaut() / np.float32(255), -1, 0)
    seen = np.moveaxis(sensors.camera(np.random.default_rng(SEED), clean).seen, 0, -1)
    Image.fromarray(mosaic(np.rint(255 * seen).astype(np.uint8), rows, columns)).save(path, quality=95)


def shaken(rows: int, columns: int, size: int = 25) -> tuple[Pixels, Pixels]:
    """An 8-bit colour photograph with 1% noise, and the kernel of its shake."""
    kernel = scenes.shake(np.random.default_rng(SEED), size).astype(np.float32)
    scene = mosaic(data.astronaut(), rows + size - 1, columns + size - 1) / np.float32(255)
    blurred = signal.oaconvolve(scene, kernel[..., None], "valid", (0, 1))
    return tvrestore.add_noise(blurred, "gaussian:0.01", rng=SEED, dtype="uint8"), kernel


def stack(number: int, side: int = 64) -> cases.Case:
    """Fluorescent tissue. Each number has its own scene, optics, exposure and camera."""
    return cases.stack(np.random.default_rng([SEED, number]), side=side)


def tiled_stack(shape: tuple[int, int, int]) -> tuple[Pixels, Pixels, str]:
    """A small widefield stack, mirrored at its sides; its PSF; and its `--spacing`."""
    rng, depth = np.random.default_rng(SEED), shape[0]
    psf = tvrestore.make_psf(WIDEFIELD, spacing=SPACING, like=np.empty((depth, 64, 64)), volume=True)
    _, seen = specimens.exposed(rng, specimens.specimen(rng, (depth, 144, 144), None), psf, 300, 8)
    return (
        np.ascontiguousarray(np.moveaxis(mosaic(np.moveaxis(seen, 0, -1), *shape[1:]), -1, 0)),
        psf,
        SPACING,
    )


def exposed(rng: np.random.Generator, light: Pixels) -> Pixels:
    """Under the sky's noise, which is the unit, and the photon noise of the light itself."""
    return rng.normal(light, np.sqrt(1 + light.clip(0) / 30)).astype(np.float32)


def stars(side: int) -> Pixels:
    """A repeated patch of stars and galaxies, under the seeing."""
    patch = specimens.through(starfield.spectrum_and_stars(np.random.default_rng(SEED))[0], SEEING)
    return np.pad(patch, (0, max(side - starfield.PATCH, 0)), "wrap")[:side, :side]


def sky(side: int) -> tuple[Pixels, Pixels]:
    """Those under noise, and their PSF."""
    return exposed(np.random.default_rng(SEED), stars(side)), SEEING
