"""Single-precision arithmetic on a periodic plane, shared by the blur estimators."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from tvrestore.arrays import Complexes, Floats, Shape
from tvrestore.operators.differences import difference_gain
from tvrestore.operators.padding import faded
from tvrestore.physics.operator import wrapped

Steps = Sequence[tuple[int, int]]
AXES: Steps = ((1, 0), (0, 1))
COMPASS: Steps = (*AXES, (1, 1), (1, -1))


def forward(planes: Floats) -> Complexes:
    return np.asarray(fft.rfft2(planes))


def backward(spectra: Complexes | Floats, shape: Shape) -> Floats:
    return np.asarray(fft.irfft2(spectra, shape))


def power(spectrum: Complexes) -> Floats:
    return np.asarray(np.abs(spectrum) ** 2)


def transfer(kernel: Floats, shape: Shape) -> Complexes:
    """The spectrum of a kernel whose centre is put at the origin."""
    return forward(wrapped(kernel, shape, np.float32))


def near_origin(spectrum: Complexes | Floats, shape: Shape, size: int) -> Floats:
    """The square of side `size` around the origin of the plane with this spectrum: undoes `transfer`."""
    offsets = np.arange(size) - size // 2
    return backward(spectrum, shape)[np.ix_(*(offsets % side for side in shape))]


def frequencies(shape: Shape) -> tuple[Floats, Floats]:
    """Cycles per pixel down and across, to broadcast over a spectrum."""
    return fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])[None, :]


def differences(plane: Floats, steps: Steps = AXES) -> Floats:
    return np.stack([np.roll(plane, (-down, -right), (0, 1)) - plane for down, right in steps])


def differences_adjoint(planes: Floats, steps: Steps = AXES) -> Floats:
    moved = sum(np.roll(plane, step, (0, 1)) for plane, step in zip(planes, steps, strict=True))
    return np.asarray(moved - planes.sum(axis=0))


def difference_gains(shape: Shape, steps: Steps = AXES) -> Floats:
    """By how much each of the `differences` multiplies the power at each frequency."""
    gains = [difference_gain(shape, step, np.float32) for step in steps]
    return np.stack([np.broadcast_to(gain, (shape[0], shape[1] // 2 + 1)) for gain in gains])


def roughness(shape: Shape) -> Floats:
    """The power gain of the gradient: 0 for a constant, 8 for a chequerboard."""
    return np.asarray(difference_gains(shape).sum(axis=0))


def softening(shape: Shape, width: float) -> Floats:
    """The transfer function of a discrete Gaussian, whose variance is exact even below a pixel."""
    return np.asarray(np.exp(-0.5 * width**2 * roughness(shape)))


def extended(plane: Floats, valid: Floats, margin: int) -> tuple[Floats, Floats]:
    """Add an unobserved margin that fades from each side to the opposite one. Returns plane and mask."""
    margins = [(0, fft.next_fast_len(side + margin, real=True) - side) for side in valid.shape]
    return faded(plane, margins), np.pad(valid, margins)
