"""Generated stacks and fields of the sky, each with its answer."""

import numpy as np
from scipy import fft, ndimage, signal

from scenes import Rng, between
from tvrestore.arrays import Floats, Shape
from tvrestore.operators import kernels


def tissue(rng: Rng, shape: Shape, squash: float, solid: float = 0.0) -> Floats:
    """Fibres, membranes, dots and, with `solid`, filled bodies. A step in Z is `squash` steps in X."""
    scene, area = np.zeros(shape, np.float32), shape[1] * shape[2]
    low, high = np.array([shape[0] / 4, 0, 0]), np.array([3 * shape[0] / 4, *shape[1:]])
    for _ in range(area // 900):
        turns = np.cumsum(rng.normal(0, 0.03, (500, 3)), axis=0) + rng.normal(0, 1, 3) * [0.15, 1, 1]
        turns[:, 0] *= 0.5
        steps = turns / np.linalg.norm(turns, axis=1, keepdims=True) / [3 * squash, 3, 3]
        path = (rng.uniform(low, high) + np.cumsum(steps, axis=0)).astype(int)
        np.add.at(scene, tuple(path[((path >= 0) & (path < shape)).all(axis=1)].T), between(rng, 0.3, 1.2))
    for _ in range(area // 2500):
        offsets = np.ix_(*(np.arange(n) - at for n, at in zip(shape, rng.uniform(low, high), strict=True)))
        depth = rng.uniform(5, 15) - np.sqrt((squash * offsets[0]) ** 2 + offsets[1] ** 2 + offsets[2] ** 2)
        scene += between(rng, 0.2, 0.8) * (np.exp(-(depth**2) / 2) + solid * (depth > 0))
    dots = rng.uniform(low, high, (area // 500, 3)).astype(int)
    scene[tuple(dots.T)] += rng.uniform(4, 30, len(dots))
    return ndimage.gaussian_filter(scene, np.array([0.7, 1, 1]) * rng.uniform(0.75, 1.2))


def exposed(rng: Rng, scene: Floats, psf: Floats, photons: float, rim: int) -> tuple[Floats, Floats]:
    """The scene in counts over a camera's offset, and the stack, both without `rim` pixels at the sides."""
    blurred, inside = signal.fftconvolve(scene, psf, "same").clip(0), np.s_[:, rim:-rim, rim:-rim]
    exposure, gain, offset = photons / blurred.max(), between(rng, 0.8, 3), rng.uniform(50, 300)
    seen = gain * rng.normal(rng.poisson(exposure * blurred), rng.uniform(1, 2.5)) + offset
    return (gain * exposure * scene + offset)[inside], np.rint(seen[inside]).astype(np.uint16)


def sky(rng: Rng, side: int, stars: int, galaxies: int, nebula: float = 0.0) -> tuple[Floats, Floats]:
    """The spectrum of a field in units of the sky's noise, and each star's row, column and flux."""
    y, x = np.mgrid[:side, :side]
    down, across = fft.fftfreq(side), fft.rfftfreq(side)
    wisps = fft.irfft2(
        fft.rfft2(rng.standard_normal(y.shape)) / np.hypot(np.hypot(down[:, None], across), 0.015) ** 1.9
    )
    light = nebula * np.exp(0.6 * wisps / wisps.std())
    for row, column in rng.uniform(15, side - 15, (galaxies, 2)):
        turned = (x - column + 1j * (y - row)) * np.exp(1j * rng.uniform(0, np.pi))
        radius = np.hypot(turned.real, turned.imag / rng.uniform(0.35, 1)) / between(rng, 1.3, 6)
        light += between(rng, 6, 120) * np.exp(-(radius ** rng.uniform(0.75, 1.2)))
    table = np.c_[rng.uniform(8, side - 8, (stars, 2)), 60 * 400 ** rng.random(stars) ** 1.6]
    waves = [np.exp(-2j * np.pi * np.outer(table[:, at], cycles)) for at, cycles in enumerate((down, across))]
    return fft.rfft2(light) + (waves[0].T * table[:, 2]) @ waves[1], table


def through(spectrum: Floats, psf: Floats) -> Floats:
    placed = np.roll(np.pad(psf, (0, len(spectrum) - len(psf))), -(len(psf) // 2), (0, 1))
    return fft.irfft2(spectrum * fft.rfft2(placed))


def round_psf(fwhm: float) -> Floats:
    return kernels.gaussian(fwhm / kernels.FWHM, 21)
