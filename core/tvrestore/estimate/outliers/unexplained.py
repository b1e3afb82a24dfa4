"""Pixels that no blurred scene explains.

Each pixel is predicted from all the others, for a scene of edges seen through the PSF. The worst misses are
set aside and predicted too, until the rest is explained (after Cho, Wang and Lee, 2011). The noise's level is
read from the misses themselves, and its model only sets a floor.
"""

import numpy as np
from scipy import fft, ndimage

from tvrestore import fitted
from tvrestore.arrays import Flags, Floats, Pixels, Shape
from tvrestore.execution.tiles import domain_shape
from tvrestore.image.footprint import IN_PLANE, grown
from tvrestore.operators.differences import difference_gain
from tvrestore.operators.padding import faded
from tvrestore.physics.operator import wrapped
from tvrestore.quantities import MEDIAN_SIZE

SIGMAS = 6.0  # which Gaussian noise passes at two pixels in a billion
ROUNDS, STEPS = 24, 12  # a caption is found a few strokes at a time
LARGEST_SPECK = 60  # pixels, with a rim of one: a short cosmic ray
BLOCK = 32  # pixels across, over which the misses' own scale is taken
BESIDE = 4  # pixels, from one stroke to the next
AT_EDGE = 6.0  # times the usual share of the contrast by which a prediction may miss
WIDEST = 32  # pixels of a kernel that count: its far wings hold no fine detail


class Predictor:
    """For `(planes, rows, columns)`, each alone, whose noise is `noisiness` of their range."""

    def __init__(self, kernel: Floats, extent: Shape, noisiness: float) -> None:
        planes = kernel.reshape(-1, *kernel.shape[-2:])
        self.extent, self.sides = extent, tuple(min(n, WIDEST) | 1 for n in planes.shape[1:])
        self.shape = domain_shape(self.sides, extent, periodic=False, gap=8)
        brightest = planes[np.argmax(planes.max(axis=(1, 2)))]
        point = wrapped(brightest / brightest.sum(), self.shape, np.float32)
        slopes = sum(difference_gain(self.shape, way, np.float32) for way in ((0, 1), (1, 0)))
        noise = np.float32(max(noisiness, fitted.INLIERS.quietest) / fitted.INLIERS.slope) ** 2
        self.precision = slopes / (np.abs(fft.rfft2(point)) ** 2 + noise * slopes + np.float32(1e-30))
        response = fft.irfft2(self.precision, self.shape)
        self.precision /= response[0, 0]
        # The miss beside a sharp step of 1, along the axis where it is less. It falls with the noise.
        self.of_a_step = float(min(response[0].sum(), response[:, 0].sum()) / response[0, 0]) / 2
        missed = self.filtered(point)
        self.matched = (fft.rfft2(missed) * np.abs(missed).max() / np.vdot(point, missed)).conj()

    def of_points(self, domain: Floats) -> Floats:
        """At each pixel, the largest miss that the point of light which fits best there would cause."""
        return np.abs(self.crop(fft.irfft2(fft.rfft2(domain) * self.matched, self.shape)))

    def filtered(self, domain: Floats) -> Floats:
        return np.asarray(fft.irfft2(fft.rfft2(domain) * self.precision, self.shape))

    def laid_out(self, planes: Floats) -> Floats:
        return faded(planes.astype(np.float32), self._margins)

    def misses(self, domain: Floats, free: Flags) -> Floats:
        """Each pixel less its prediction. First the `free` ones and the margin are predicted, in place."""
        unknown = np.pad(free, self._margins, constant_values=True)
        misses = self.filtered(domain)
        way = left = misses * unknown
        size = float(np.vdot(left, left))
        for _ in range(STEPS):  # of conjugate gradients
            moved = self.filtered(way)
            length = np.float32(size / (float(np.vdot(way, moved)) + 1e-30))
            domain -= length * way
            misses -= length * moved
            left = misses * unknown
            size, before = float(np.vdot(left, left)), size
            way = left + np.float32(size / (before + 1e-30)) * way
        return self.crop(misses)

    def crop(self, domain: Floats) -> Floats:
        return domain[:, : self.extent[0], : self.extent[1]]

    @property
    def _margins(self) -> list[tuple[int, int]]:
        return [(0, 0), *((0, size - n) for size, n in zip(self.shape, self.extent, strict=True))]


def unexplained(
    predictor: Predictor, planes: Floats, known: Flags, clipped: Flags, level: Floats, finest: float
) -> tuple[Flags, Flags, Flags]:
    """Specks, larger things that were drawn, and whole lines. The noise is in proportion to `level`.

    At level 1, its model gives it the amplitude `finest` in the finest detail.
    A `clipped` pixel may be brighter than it looks, so it is predicted if it falls short.
    """
    domain, free = predictor.laid_out(planes), ~known
    found, lines = np.zeros_like(known), np.zeros_like(known)
    near, window = ((1, *(times * side + 4 for side in predictor.sides)) for times in (1, 5))
    modelled = finest * float(np.sqrt(np.mean(predictor.precision**2)))
    # What lies past the frame is only a guess, so a star that its edge cuts is predicted badly.
    at_edge = np.full(planes.shape[1:], AT_EDGE)
    at_edge[BESIDE:-BESIDE, BESIDE:-BESIDE] = 1
    for _ in range(ROUNDS):
        misses = predictor.misses(domain, free)
        scale = _scale(np.where(free, np.nan, np.abs(misses) / level))
        if found.any():  # beside a drawn thing, the rest of it has raised the scale
            scale[grown(_drawn(found)[0], BESIDE)] = scale.min()
        deviation = level * np.maximum(scale, 0.8 * modelled)
        allowed = fitted.INLIERS.leak * _range(predictor.crop(domain), near)
        of_points = fitted.INLIERS.margin * ndimage.maximum_filter(predictor.of_points(domain), window)
        excess = (
            ~free * np.abs(misses) / np.maximum(np.hypot(SIGMAS * deviation, allowed * at_edge), of_points)
        )
        # A pixel that is wrong spoils the prediction of others, though less than its own.
        is_worst = np.abs(misses) * ~free >= 0.6 * ndimage.maximum_filter(
            np.abs(misses) * (excess > 1), window
        )
        fresh = is_worst & (excess > np.where(grown(found, 2), 0.5, 1))
        streaks = _lines(np.where(free, np.nan, misses), np.hypot(allowed, modelled))
        if not (fresh.any() or streaks.any()):
            break
        fresh &= ~grown(streaks, max(near) // 2)
        lines |= streaks
        found |= fresh & ~(clipped & (misses < 0))
        free = free | fresh | streaks
    if not found.any():
        return found, found, lines
    predictor.misses(domain, free)
    drawn, groups = _drawn(found)
    # A bright point under an inexact PSF is missed too, but by less than its own contrast.
    shown = predictor.crop(domain)
    is_plain = found & (np.abs(planes - shown) > fitted.INLIERS.speck * _range(shown, (1, 5, 5)))
    is_speck = np.bincount(groups[is_plain], minlength=groups.max() + 1) > 0
    return found & ~drawn & is_speck[groups], drawn, lines


def lone(planes: Floats, height: float) -> Flags:
    """Pixels that stand this far above all their neighbours, and spill next to nothing into them."""
    found = np.zeros(planes.shape, bool)
    *others, rows, columns = np.nonzero(np.diff(planes[..., 1:-1, :-1]) > height)
    around = np.array([planes[*others, rows + y, columns + x] for y, x in np.ndindex(3, 3)])
    around, own = np.delete(around, 4, axis=0), around[4]
    found[*others, rows + 1, columns + 1] = own - around.max(axis=0) > np.maximum(
        height, 4 * np.ptp(around, 0)
    )
    return found


def _drawn(found: Flags) -> tuple[Flags, Pixels]:
    """Those in groups that are too large for specks, and the labels of all the groups."""
    groups, _ = ndimage.label(grown(found, 1), IN_PLANE)
    return found & (np.bincount(groups.ravel()) > LARGEST_SPECK)[groups], groups


def _range(planes: Floats, window: Shape) -> Floats:
    return np.asarray(ndimage.maximum_filter(planes, window) - ndimage.minimum_filter(planes, window))


def _scale(sizes: Floats) -> Floats:
    """The deviation that the misses have at each pixel, and at least their usual one."""
    planes, rows, columns = sizes.shape
    padded = np.pad(sizes, [(0, 0), (0, -rows % BLOCK), (0, -columns % BLOCK)], "symmetric")[:, ::2, ::2]
    blocks = padded.reshape(planes, -1, BLOCK // 2, padded.shape[2] * 2 // BLOCK, BLOCK // 2).swapaxes(2, 3)
    local = medians(blocks.reshape(*blocks.shape[:3], -1))
    local = np.maximum(local, np.median(local[local > 0]) if local.any() else 0) / np.float32(MEDIAN_SIZE)
    return local.repeat(BLOCK, 1).repeat(BLOCK, 2)[:, :rows, :columns] + np.float32(1e-30)


def _lines(misses: Floats, allowed: Floats) -> Flags:
    """The worst row or column in each neighbourhood, if most of it is missed the same way.

    A detector's fault goes on past the things in the scene, so it must show faintly in three of its quarters.
    """
    found = np.zeros(misses.shape, bool)
    for lines, slack, marked in ((misses, allowed, found), (misses.mT, allowed.mT, found.mT)):
        if min(lines.shape[1:]) >= BLOCK:
            skip = lines.shape[2] // 256 + 1
            usual, enough = medians(lines[..., ::skip]), np.isfinite(lines).mean(axis=2) > 0.5
            quarters = [np.sign(usual) * medians(it) for it in np.array_split(lines[..., ::skip], 4, axis=2)]
            sizes, third = np.abs(usual), np.sort(quarters, axis=0)[1]
            least = np.hypot(SIGMAS * np.median(sizes) / MEDIAN_SIZE, medians(slack[..., ::skip]) / 2)
            near = ndimage.maximum_filter1d(enough & (sizes > least) & (third > least / 8), 3) & enough
            power = np.nan_to_num(np.square(lines)).mean(axis=2) * near
            marked[near & (power == ndimage.maximum_filter1d(power, BLOCK))] = True
    return found


def medians(rows: Floats) -> Floats:
    """Of the finite values along the last axis; 0 if there are none."""
    middle = np.isfinite(rows).sum(axis=-1, keepdims=True) // 2
    return np.asarray(np.nan_to_num(np.take_along_axis(np.sort(rows), middle, -1)[..., 0]))
