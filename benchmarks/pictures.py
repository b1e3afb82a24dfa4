"""The reported pictures. No constant was fitted on them, but faults that they showed were mended.

DATA holds classic/ (Set12, from github.com/cszn/FFDNet), colour/ (set3c and Kodak's 23rd, from cszn/DPIR and
cszn/FFDNet), and dark/ (Nagy et al.'s IR Tools and RestoreTools).
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import signal

import measuring
import tvrestore
from tvrestore.pipeline.psf_requests import resolve_psfs

GREY = ["cameraman", "house", "peppers", "monarch", "starfish", "parrot", "barbara", "boat"]
PHOTOGRAPHS = [f"classic/{name}" for name in GREY]
COLOUR = ["colour/butterfly", "colour/kodim23"]
DARK = ["dark/satellite", "dark/text_white_on_black"]

Pixels = NDArray[Any]


def parser(description: str) -> argparse.ArgumentParser:
    """A command line that takes DATA."""
    made = measuring.parser(description)
    made.add_argument("data", type=Path, metavar="DATA", help=__doc__.split("\n\n")[1])
    made.add_argument("--pictures", type=int, metavar="N", help="use only the first so many of each kind")
    return made


def load(folder: Path, name: str, side: int = 256) -> Pixels:
    """The middle of a picture, as fractions."""
    pixels = np.asarray(tvrestore.read(folder / f"{name}.png")) / 255
    top, left = (max(n - side, 0) // 2 for n in pixels.shape[:2])
    return pixels[top : top + side, left : left + side]


def kernel(psf: str) -> Pixels:
    return resolve_psfs(psf)[0].kernel


def captured(scene: Pixels, psf: str | None, noise: str, seed: int = 0) -> tuple[Pixels, Pixels]:
    """The scene within the frame, and an 8-bit capture of it, into which light falls from outside."""
    blurred = scene
    if psf is not None:
        weights = kernel(psf)
        blurred = signal.fftconvolve(scene, weights[(..., *[None] * (scene.ndim - 2))], "valid", (0, 1))
        top, left = (n // 2 for n in weights.shape)
        scene = scene[top : top + blurred.shape[0], left : left + blurred.shape[1]]
    return scene, tvrestore.add_noise(blurred, noise, rng=seed, dtype="uint8")


def decibels(scene: Pixels, image: Pixels) -> float:
    """PSNR of fractions or of 8-bit pixels, clipped as a file would be."""
    fractions = image / 255 if image.dtype == np.uint8 else np.clip(image, 0, 1)
    return float(-10 * np.log10(np.mean((fractions - scene) ** 2)))
