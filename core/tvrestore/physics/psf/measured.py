"""A PSF that came as numbers: checked, and freed of a camera's offset and noise."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from tvrestore.arrays import Floats
from tvrestore.errors import InputError
from tvrestore.image.picture import Picture
from tvrestore.physics.psf.kernel import Grid, Psf
from tvrestore.quantities import MEDIAN_SIZE

OFF_CENTRE = 0.25  # of the kernel's width, between its centre of mass and its centre
LEVEL = 1.25  # from three quarters of the way out to the rim. An Airy pattern's slow wings fall by 2.4.
NEGLIGIBLE = 0.01  # share of the light
SIGNIFICANT = 4.0  # sigmas
WIDTHS = (0.7, 1.5, 3.0)  # of smoothing, in samples


def measured(values: Picture | ArrayLike, what: str) -> Psf:
    try:
        given = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{what} is not an array of numbers: {error}") from error
    if given.dtype.kind not in "buif" or given.ndim not in (2, 3) or not given.size:
        raise InputError(
            f"{what} must be a 2-D or 3-D array of real numbers, not {given.shape} {given.dtype}."
        )
    kernel = (given[0] if given.ndim == 3 and len(given) == 1 else given).astype(np.float64)
    if not np.isfinite(kernel).all():
        raise InputError(f"{what} has values that are not finite. Replace NaN and infinity with 0.")
    peak = np.abs(kernel).max() or 1.0
    kernel /= peak
    if kernel.sum() <= 1e-6 * np.abs(kernel).sum():
        raise InputError(f"{what} is empty: its values must add up to more than zero.")
    notes = []
    if offset := _offset(kernel):
        notes.append(
            f"{what} lay on a background of {offset * peak:.4g}, which held {offset / kernel.mean():.0%} of "
            "its light. That offset and its noise were taken off."
        )
        kernel = without_noise(kernel - offset)
    kernel /= kernel.sum()
    if shift := _off_centre(kernel):
        notes.append(
            f"{what} is {shift:.0f} pixels off centre, which shifts the result. "
            "Its centre belongs at index shape // 2."
        )
    grid, of_channels = Grid(), False
    if isinstance(values, Picture):
        grid = Grid(values.metadata.voxel, values.metadata.arcseconds, values.metadata.oversampling)
        notes += [f"{what}: {note}" for note in values.notes]
        of_channels = values.axes == "CYX"
    return Psf(kernel, None, tuple(notes), grid, of_channels=of_channels)


def without_noise(light: Floats, sigma: Floats | float | None = None) -> Floats:
    """What stands out from the noise is kept as it is; fainter wings are smoothed until they do, or dropped.

    All must stand out at the widest scale too, as a stray photon does not.
    """
    if sigma is None:
        sigma = float(np.median(np.abs(np.diff(light)))) / (MEDIAN_SIZE * 2**0.5)

    def least(width: float) -> Floats:
        return np.asarray(SIGNIFICANT * sigma / (2 * math.sqrt(math.pi) * width) ** (light.ndim / 2))

    kept, support = np.zeros_like(light), ndimage.gaussian_filter(light, WIDTHS[-1]) > least(WIDTHS[-1])
    taken = np.zeros(light.shape, bool)
    for width in WIDTHS:
        smooth, share = (ndimage.gaussian_filter(it * ~taken, width) for it in (light, np.ones_like(light)))
        clear = support & ~taken & (smooth > least(width))
        kept[clear] = light[clear] if width < 1 else smooth[clear] / share[clear]
        taken |= clear
    return np.maximum(kept if kept.any() else light, 0)


def _offset(kernel: Floats) -> float:
    """The level far from the peak and in its plane, if it is flat there as no lens's wings are. Else 0."""
    if min(kernel.shape[-2:]) < 7:
        return 0.0
    focus = np.unravel_index(kernel.argmax(), kernel.shape)[0]
    planes = kernel[max(focus - 1, 0) : focus + 2] if kernel.ndim == 3 else kernel[None]
    out = np.maximum(*np.ix_(*(np.abs(np.linspace(-1, 1, n)) for n in kernel.shape[-2:])))
    rim, inner = (float(np.median(planes[:, ring])) for ring in (out > 0.9, np.abs(out - 0.72) < 0.13))
    is_peaked = kernel.max() > LEVEL * rim and np.mean(kernel > (kernel.max() + rim) / 2) < 0.15
    is_offset = is_peaked and abs(inner - rim) < (LEVEL - 1) * rim and NEGLIGIBLE < rim / kernel.mean() < 1
    error = planes[:, out > 0.9].std() / np.sqrt(planes[:, out > 0.9].size)
    return rim if is_offset and rim > SIGNIFICANT * error else 0.0


def _off_centre(kernel: Floats) -> float:
    """By how many pixels, if that is far."""
    middle = np.array(kernel.shape) // 2
    offsets = np.array(ndimage.center_of_mass(np.abs(kernel))) - middle
    if min(kernel.shape[-2:]) >= 7 and kernel.argmax() == 0 and kernel[tuple(middle)] < kernel.max() / 10:
        offsets = -middle  # laid out for an FFT: the four corners balance
    is_far = (np.abs(offsets) > np.maximum(OFF_CENTRE * np.array(kernel.shape), 1.5)).any()
    return math.hypot(*offsets) if is_far else 0.0
