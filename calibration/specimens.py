"""Stacks and fields of the sky, each with its answer: real specimens, and scenes that are drawn here."""

from functools import cache
from pathlib import Path

import numpy as np
from scipy import fft, ndimage, signal, spatial

import tvrestore
from scenes import Rng, between, cut, specimens
from tvrestore.arrays import Floats, Shape
from tvrestore.operators import kernels
from tvrestore.physics.psf.optics import nyquist

FEWEST_PLANES = 20


@cache
def _stacks(science: Path) -> list[Floats]:
    paths = sorted([*science.glob("stacks/*"), *science.glob("volumes/*_zyx.tif")])
    stacks = (np.asarray(tvrestore.read(path).pixels, np.float32) for path in paths)
    return [it for it in stacks if len(it) >= FEWEST_PLANES]


@cache
def _skies(science: Path) -> list[Floats]:
    return specimens(science, "sky")


def real_stack(rng: Rng, shape: Shape, science: Path) -> Floats:
    """A bright part of a real stack, smoothed and shrunk to lose its own noise, and without its ground."""
    stack = _stacks(science)[rng.integers(len(_stacks(science)))]
    zoom = np.maximum(
        rng.uniform(0.5, 1) * np.array([rng.uniform(0.8, 1.3), 1, 1]), np.divide(shape, stack.shape)
    )
    sides = np.minimum(np.divide(shape, zoom).round().astype(int), stack.shape)
    corners = rng.integers(np.subtract(stack.shape, sides) + 1, size=(4, 3))
    part = max((stack[*map(slice, it, it + sides)] for it in corners), key=np.std)
    part = ndimage.zoom(ndimage.gaussian_filter(part, 0.7), np.divide(shape, sides), order=1)
    return (part - np.quantile(part, rng.uniform(0.1, 0.7))).clip(0) ** rng.uniform(1, 1.5)


def foam(rng: Rng, shape: Shape, _science: Path | None) -> Floats:
    """The walls of packed cells, some of which are filled."""
    places = np.indices(shape).reshape(3, -1).T * [2.5, 1, 1]
    seeds = rng.uniform(0, places.max(axis=0), (int(between(rng, 8, 60)), 3))
    distances, nearest = spatial.KDTree(seeds).query(places, 2)
    walls = np.exp(-(np.diff(distances)[:, 0] ** 2) / between(rng, 1, 6))
    fills = rng.random(len(seeds)) ** 6
    return (walls * rng.uniform(0.3, 1, len(seeds))[nearest[:, 1]] + fills[nearest[:, 0]]).reshape(shape)


def network(rng: Rng, shape: Shape, _science: Path | None) -> Floats:
    """Tubes, where two random fields are both zero, and granules at the peaks of a third."""
    widths = np.outer([between(rng, 3, 8)] * 2 + [between(rng, 1, 2.5)], [0.4, 1, 1])
    fields = [ndimage.gaussian_filter(rng.standard_normal(shape), each) for each in widths]
    first, second, third = (each / each.std() for each in fields)
    tubes = np.exp(-(first**2 + second**2) * (widths[0, 1] / between(rng, 0.7, 1.5)) ** 2)
    return ndimage.gaussian_filter(tubes * rng.random() + (third - rng.uniform(2, 3)).clip(0), 0.6)


def specimen(rng: Rng, shape: Shape, science: Path | None) -> Floats:
    """It thins out towards the top and the bottom of the stack. With no folder of `science`, it is drawn."""
    scene = rng.choice([real_stack] * (4 if science else 0) + [foam, network])(rng, shape, science)
    return scene * signal.windows.tukey(shape[0], rng.uniform(0.4, 1))[:, None, None] ** 2


def microscope(rng: Rng, extent: Shape) -> tuple[str, tuple[float, ...], Floats]:
    """Any kind of lens, sampled from a little finer than Nyquist's steps to twice as coarse: its spec, its
    voxel and its PSF.
    """
    immersion, nm = rng.choice([1, 1.33, 1.41, 1.518]), round(rng.uniform(450, 680))
    optics = {"na": round(immersion * rng.uniform(0.55, 0.93), 2), "nm": nm, "immersion": immersion}
    kind = rng.choice(["widefield", "confocal", "lightsheet"], p=[0.5, 0.4, 0.1])
    depth, _, across = nyquist(optics, "widefield")
    voxel = (depth * between(rng, 0.5, 1.4), *[across * between(rng, 0.65, 1.8)] * 2)
    more = {
        "confocal": {"pinhole": round(between(rng, 0.7, 2), 1)},
        "lightsheet": {"sheet": round(3 * depth, 2)},
    }
    spec = f"{kind}:" + ",".join(f"{key}={value}" for key, value in (optics | more.get(kind, {})).items())
    return spec, voxel, tvrestore.make_psf(spec, spacing=voxel, like=np.empty(extent), volume=True)


def exposed(rng: Rng, scene: Floats, psf: Floats, photons: float, rim: int) -> tuple[Floats, Floats]:
    """The scene in counts over a camera's offset, and the stack, both without `rim` pixels at the sides."""
    blurred, inside = signal.fftconvolve(scene, psf, "same").clip(0), np.s_[:, rim:-rim, rim:-rim]
    exposure, gain, offset = photons / blurred.max(), between(rng, 0.8, 3), rng.uniform(50, 300)
    seen = gain * rng.normal(rng.poisson(exposure * blurred), rng.uniform(1, 2.5)) + offset
    return (gain * exposure * scene + offset)[inside], np.rint(seen[inside]).astype(np.uint16)


def sky(rng: Rng, side: int, science: Path) -> tuple[Floats, Floats]:
    """The spectrum of a real sky with stars added, in units of the noise; and a table of those."""
    pictures = _skies(science)
    light = cut(rng, pictures[rng.integers(len(pictures))], side)[0]
    light = (light - light.min()) / np.ptp(light) * between(rng, 3, 150)
    light = light * np.outer(*[signal.windows.tukey(side, 0.3)] * 2)
    count = int(between(rng, 10, 200))
    table = np.c_[rng.uniform(8, side - 8, (count, 2)), np.minimum(40 * (1 + rng.pareto(0.6, count)), 5e4)]
    cycles = fft.fftfreq(side), fft.rfftfreq(side)
    waves = [np.exp(-2j * np.pi * np.outer(table[:, at], each)) for at, each in enumerate(cycles)]
    return fft.rfft2(light) + (waves[0].T * table[:, 2]) @ waves[1], table


def through(spectrum: Floats, psf: Floats) -> Floats:
    placed = np.roll(np.pad(psf, (0, len(spectrum) - len(psf))), -(len(psf) // 2), (0, 1))
    return fft.irfft2(spectrum * fft.rfft2(placed))


def round_psf(fwhm: float) -> Floats:
    return kernels.gaussian(fwhm / kernels.FWHM, 21)
