"""A PSF brought from its own grid to the image's."""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Floats
from tvrestore.errors import InputError
from tvrestore.physics.psf.kernel import Grid, Psf, by

SAME = 0.02  # steps that differ by less than this share are the same step, rounded
FURTHEST = 32  # between two steps; beyond this, one of them is in the wrong unit


def on_grid(psf: Psf, image: Grid) -> Psf:
    own, count = psf.grid, psf.kernel.ndim
    if own.voxel and image.voxel:
        steps, wanted, unit = own.voxel[-len(image.voxel) :], image.voxel[-len(own.voxel) :], "micrometres"
    elif own.arcseconds and image.arcseconds:
        steps, wanted, unit = own.arcseconds, image.arcseconds, "arcseconds"
    elif own.oversampling:
        steps, wanted, unit = (1 / own.oversampling,) * 2, (1.0, 1.0), "pixels"
    else:
        return psf
    steps, wanted = steps[-count:], wanted[-count:]
    ratios = np.ones(count)
    ratios[-len(steps) :] = np.divide(wanted, steps)
    ratios[np.abs(ratios - 1) < SAME] = 1
    if (ratios == 1).all():
        return psf
    said = f"The PSF's samples are {by(steps)} {unit} apart, and the image's {by(wanted)}"
    if max(ratios.max(), 1 / ratios.min()) > FURTHEST:
        raise InputError(f"{said}. One of them must be wrong: correct it with `psf_spacing` or `spacing`.")
    kernel = resampled(psf.kernel, tuple(ratios), larger_pixels=True)
    return replace(psf, kernel=kernel, grid=image, notes=(*psf.notes, f"{said}, so it was resampled."))


def resampled(kernel: Floats, ratios: tuple[float, ...], *, larger_pixels: bool) -> Floats:
    """With steps `ratios` times as long, by cubic splines. A plane is a point sample of Z; a larger pixel
    gathers the light of a larger area.
    """
    for axis, ratio in enumerate(ratios):
        if ratio == 1:
            continue
        count = kernel.shape[axis]
        area = math.sqrt(max(ratio**2 - 1, 0)) if larger_pixels and axis >= kernel.ndim - 2 else 0
        reach = int((count // 2 + area / 2) / ratio + 0.5)
        places = (
            np.add.outer(ratio * np.arange(-reach, reach + 1), area * (np.arange(8) - 3.5) / 8) + count // 2
        )
        matrix = [ndimage.map_coordinates(one, places[None], mode="grid-constant") for one in np.eye(count)]
        kernel = np.moveaxis(np.moveaxis(kernel, axis, -1) @ np.mean(matrix, axis=2), -1, axis)
    kernel = np.maximum(kernel, 0)
    if not kernel.any():
        raise InputError("The PSF is narrower than a pixel of the image, and falls between them. Drop `psf`.")
    return np.asarray(kernel / kernel.sum())
