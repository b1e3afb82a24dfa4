"""The parametric blur kernels. Each is non-negative, sums to 1, and is centred at `shape // 2`."""

import math

import numpy as np
from scipy import special

from tvrestore.arrays import Floats, Shape

GAUSSIAN_REACH = 4.0  # sigmas kept on each side: the rest holds less than 1e-4 of the light
FWHM = math.sqrt(8 * math.log(2))  # of a Gaussian, in sigmas
WING_REACH = 5.0  # widths kept on each side of a profile whose wings fall as a power


def gaussian(sigma: float, size: int | None = None, ndim: int = 2) -> Floats:
    """A sampled Gaussian. As in MATLAB, an even `size` puts its peak between two pixels."""
    size = size or 2 * math.ceil(GAUSSIAN_REACH * sigma) + 1
    squares = (np.arange(size) - (size - 1) / 2) ** 2
    line = np.exp(-(squares - squares.min()) / (2 * max(sigma, 1e-3) ** 2))
    return _normalised(math.prod(np.ix_(*[line] * ndim), start=np.ones(1)))


def box(size: int, ndim: int = 2) -> Floats:
    return _normalised(np.ones((size,) * ndim))


def disk(radius: float) -> Floats:
    """Defocus: each pixel is weighted by the exact area that the disk covers of it."""
    radius = max(radius, 0.5)
    reach = math.ceil(radius - 0.5)
    edges = np.clip(np.arange(-reach, reach + 2) - 0.5, -radius, radius)
    down, right = np.abs(edges)[:, None], np.abs(edges)[None, :]

    def under_arc(x: Floats) -> Floats:
        sector: Floats = radius**2 * np.arcsin(x / radius)
        return np.asarray((x * np.sqrt(np.maximum(radius**2 - x**2, 0)) + sector) / 2)

    # The area of the disk within [0, right] x [0, down]: a rectangle up to `corner`, then the arc.
    corner = np.minimum(right, np.sqrt(np.maximum(radius**2 - down**2, 0)))
    area = (down * corner + under_arc(right) - under_arc(corner)) * np.outer(np.sign(edges), np.sign(edges))
    covered = np.diff(np.diff(area, axis=0), axis=1)
    return _normalised(np.where(covered > 1e-9, covered, 0))


def motion(length: float, degrees: float) -> Floats:
    """Straight motion, counter-clockwise from the x axis, as MATLAB's `fspecial('motion')` draws it.

    A pixel's weight is one minus its distance from a centred segment `length - 1` long, floored at zero.
    From half that length outwards, MATLAB measures to the segment's nearer end, and so do we.
    """
    half = (max(length, 1) - 1) / 2
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    rows, columns = (int(half * abs(part) + 1 - 1e-9) for part in (sin, cos))
    up, right = -np.arange(-rows, rows + 1)[:, None], np.arange(-columns, columns + 1)[None, :]
    along = right * cos + up * sin
    along = np.where(np.hypot(up, right) >= half, np.copysign(half, along), along)
    weights = 1 - np.hypot(right - along * cos, up - along * sin)
    return _normalised(np.where(weights > 1e-9, weights, 0))


def moffat(fwhm: float, beta: float = 3.0) -> Floats:
    """A star through the atmosphere (Moffat, 1969). The width is that of the star in the image."""
    squares = _radii(fwhm) ** 2 / max(fwhm, 1e-3) ** 2
    return _normalised(np.exp(-beta * np.log1p(4 * math.expm1(min(math.log(2) / beta, 100)) * squares)))


def airy(radius: float) -> Floats:
    """A round aperture's pattern, with its first dark ring at `radius`."""
    phase = np.maximum(_radii(radius) * special.jn_zeros(1, 1)[0] / max(radius, 1e-3), 1e-9)
    return _normalised((special.j1(phase) / phase) ** 2)


def widths(kernel: Floats) -> Floats:
    """The full width at half maximum along each axis, through the peak. It is 1 for a single sample."""
    peak, found = tuple(map(int, np.unravel_index(kernel.argmax(), kernel.shape))), []
    for axis in range(kernel.ndim):
        line = np.pad(np.moveaxis(kernel, axis, -1)[peak[:axis] + peak[axis + 1 :]] / kernel.max(), 1)
        sides = (line[peak[axis] + 1 :], line[peak[axis] + 1 :: -1])
        ends = [(side, int(np.argmax(side < 0.5))) for side in sides]
        found.append(sum(at - (0.5 - side[at]) / (side[at - 1] - side[at]) for side, at in ends))
    return np.array(found)


def spread(kernel: Floats, *, widest: bool = True) -> float:
    """Of a plane: the standard deviation of the light, in pixels, in its widest or narrowest direction."""
    offsets = np.indices(kernel.shape).reshape(2, -1)
    offsets = offsets - (offsets @ kernel.ravel() / kernel.sum())[:, None]
    return float(np.sqrt(np.linalg.eigvalsh((offsets * kernel.ravel()) @ offsets.T)[int(widest)].clip(0)))


def recorded_share(kernel: Floats, planes: int) -> float:
    """Of a volume's PSF: the share of a point's light that a stack records, if the point is in its middle."""
    first = len(kernel) // 2 - planes // 2
    return float(kernel[max(first, 0) : first + planes].sum() / kernel.sum())


def cropped(kernels: Floats, reach: int) -> Floats:
    """So many pixels each way from the centre of the last two axes, with zeros past their edges."""
    padded = np.pad(kernels, [(0, 0)] * (kernels.ndim - 2) + [(reach, reach)] * 2)
    rows, columns = (slice(n // 2, n // 2 + 2 * reach + 1) for n in kernels.shape[-2:])
    return padded[..., rows, columns]


def gaussian_transfer(shape: Shape, sigmas: Floats) -> Floats:
    """The spectrum of a Gaussian, laid out as by `rfftn`."""
    cycles = [*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1])]
    lines = [
        np.exp(-np.minimum(2 * (np.pi * sigma * each) ** 2, 20))
        for each, sigma in zip(cycles, sigmas, strict=True)
    ]
    return np.asarray(math.prod(np.ix_(*(line.astype(np.float32) for line in lines))))


def blob_transfer(shape: Shape, sigmas: Floats) -> Floats:
    """The same for a Gaussian that is sampled at the pixels. However narrow, it has no negative lobes."""
    cycles, lines = [*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1])], []
    for each, sigma in zip(cycles, sigmas, strict=True):
        blob = gaussian(sigma, ndim=1)
        lines.append(np.cos(2 * np.pi * np.outer(each, np.arange(len(blob)) - len(blob) // 2)) @ blob)
    return np.asarray(math.prod(np.ix_(*(line.astype(np.float32) for line in lines))))


def _radii(width: float) -> Floats:
    offsets = np.arange(-math.ceil(WING_REACH * width), math.ceil(WING_REACH * width) + 1.0)
    return np.asarray(np.hypot(offsets[:, None], offsets))


def _normalised(weights: Floats) -> Floats:
    return np.asarray(weights / weights.sum(), dtype=np.float64)
