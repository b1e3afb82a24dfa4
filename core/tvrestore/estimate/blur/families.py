"""The parameters of a straight motion, a Gaussian or a disk, fitted to the power spectrum."""

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Floats
from tvrestore.estimate.blur import grid
from tvrestore.estimate.blur.spectrum import Spectrum
from tvrestore.operators import kernels

Parameters = tuple[float, ...]

ECHOES = 12  # cepstral dips that are tried as motions
SURVIVORS = 3  # first guesses that are followed to their optimum
WIDTHS = 60  # tried between the least and the largest: 7% apart, closer than a disk's false optima


def fit_family(family: str, spectrum: Spectrum, size: int) -> tuple[Floats, str]:
    """The best kernel of side `size` at most, and the spec from whose own digits it is built."""
    return built(family, PARAMETRIC[family][0](spectrum, size))


def built(family: str, parameters: Parameters) -> tuple[Floats, str]:
    build = PARAMETRIC[family][1]
    return build(*parameters), f"{family}:{','.join(f'{value:g}' for value in parameters)}"


def fit_motion(spectrum: Spectrum, size: int) -> Parameters:
    """Length and degrees. The search moves the streak's far end, so a step means the same at any length."""

    def polar(end: Floats) -> Parameters:
        return min(max(math.hypot(*end), 1), size), math.degrees(math.atan2(end[1], end[0])) % 180

    def cost(end: Floats) -> float:
        return spectrum.fit(kernels.motion(*polar(end))).cost

    coarse = itertools.product((3, 5, 8, 12, 18, 27), np.radians(range(0, 180, 15)))
    ends = [length * np.array([np.cos(angle), np.sin(angle)]) for length, angle in coarse]
    starts = sorted([*_echoes(spectrum, size), *ends], key=cost)[:SURVIVORS]
    length, degrees = polar(min((_descend(cost, start, 0.8, 0.05) for start in starts), key=cost))
    return round(length, 1), round(degrees, 1) % 180


def fit_gaussian(spectrum: Spectrum, size: int) -> Parameters:
    return _fit_width(spectrum, kernels.gaussian, 0.2, size // 2 / kernels.GAUSSIAN_REACH - 0.01)


def fit_disk(spectrum: Spectrum, size: int) -> Parameters:
    return _fit_width(spectrum, kernels.disk, 0.5, size / 2)


def _fit_width(spectrum: Spectrum, build: Callable[[float], Floats], least: float, most: float) -> Parameters:
    def width(log: Floats) -> float:
        return min(max(math.exp(log[0]), least), most)

    def cost(log: Floats) -> float:
        return spectrum.fit(build(width(log))).cost

    start = min(np.log(np.geomspace([least], [most], WIDTHS)), key=cost)
    return (round(width(_descend(cost, start, 0.04, 0.003)), 2),)


def _echoes(spectrum: Spectrum, size: int) -> Floats:
    """Rows of (right, up) where the cepstrum dips, as it does at a streak's length."""
    side = spectrum.shape[0] - 1
    down, right = np.indices((side, side)) - side // 2
    length = np.hypot(down, right)
    cepstrum = grid.near_origin(spectrum.fit(kernels.gaussian(1)).misfit, spectrum.shape, side) * length**0.5
    dips = (cepstrum == ndimage.minimum_filter(cepstrum, 3)) & (length >= 4) & (length <= size) & (down <= 0)
    deepest = np.argsort(cepstrum[dips])[:ECHOES]
    return np.stack([right[dips], -down[dips]], axis=1)[deepest].astype(np.float64)


def _descend(cost: Callable[[Floats], float], point: Floats, step: float, finest: float) -> Floats:
    """Compass search. Kernels gain and lose pixels as they grow, so the cost has no useful derivative."""
    lowest, moves = cost(point), np.concatenate([np.eye(len(point)), -np.eye(len(point))])
    while step >= finest:
        for move in moves:
            if (tried := cost(point + step * move)) < lowest:
                point, lowest = point + step * move, tried
                break
        else:
            step /= 2
    return point


PARAMETRIC: dict[str, tuple[Callable[[Spectrum, int], Parameters], Callable[..., Floats]]] = {
    "motion": (fit_motion, kernels.motion),
    "gaussian": (fit_gaussian, kernels.gaussian),
    "disk": (fit_disk, kernels.disk),
}
