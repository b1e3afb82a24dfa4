"""The part of a picture that a blur is estimated from: chosen, cleaned and brought to a standard contrast."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from tvrestore.arrays import Flags, Floats, Window
from tvrestore.estimate.blur import grid
from tvrestore.operators.blocks import binned
from tvrestore.operators.despeckle import neighbours, ranked
from tvrestore.operators.filling import fill

NOISE_FLOOR = 0.005  # of the patch's range: below this, the model's own error outweighs the noise
LEAST_VALID = 0.05  # share of the pixels
LARGE_HIGHLIGHTS = 0.05  # share of the pixels from which a second estimate is worth its time
SMALLEST_HIGHLIGHT = 4  # pixels: fewer are outliers, or just the brightest spot
HIGHLIGHT_MARGIN = 3  # pixels around a highlight in which noise is clipped too
ANTI_ALIAS = 0.6  # width in coarse pixels of the smoothing on shrinking: trades ringing for added blur
LEAST_DETAIL = 1.5  # power in the weakest direction over the noise's own: noise alone measures up to 1.2
LEAST_BALANCE = 0.005  # the same over the strongest direction's: long motions measure 0.02 and more
BLOCK = 8  # a region is placed to this many pixels


@dataclass(frozen=True)
class Patch:
    """Pixels with a range of about 1, a mask that is 1 where they can be trusted, and their noise level."""

    pixels: Floats
    valid: Floats
    sigma: float

    def shrunk(self, scale: float) -> "Patch":
        """The same view with `scale` times as many pixels along each side."""
        if scale == 1:
            return self
        rows, columns = (round(side * scale) for side in self.pixels.shape)
        taper = [np.exp(-0.5 * (np.pi * ANTI_ALIAS * np.arange(n) / n) ** 2) for n in (rows, columns)]
        cosines = fft.dctn(self.pixels, norm="forward")[:rows, :columns] * np.outer(*taper)
        pixels = np.asarray(fft.idctn(cosines, norm="forward"), np.float32)
        zoom = np.divide(pixels.shape, self.pixels.shape)
        share = ndimage.zoom(ndimage.uniform_filter(self.valid, round(1 / scale)), zoom, order=1)
        return Patch(pixels, (share > 0.5).astype(np.float32), max(self.sigma * scale, NOISE_FLOOR))

    def richest(self, side: int) -> "Patch":
        window = _richest_window(self.pixels, self.valid > 0, side)
        return Patch(self.pixels[window], self.valid[window], self.sigma)

    def has_structure(self) -> bool:
        """Whether detail rises above the noise in every direction. Ramps and parallel stripes have none."""
        point = np.zeros((33, 33))
        point[16, 16] = self.sigma
        noise = (_detail(point)[0] ** 2).sum()
        detail = _detail(self.pixels)[:, 8:-8, 8:-8].reshape(2, -1)
        weakest, strongest = np.linalg.eigvalsh(detail @ detail.T / detail.shape[1])
        return bool(weakest > max(LEAST_DETAIL * noise, LEAST_BALANCE * strongest))


def _detail(plane: Floats) -> Floats:
    """The gradient of what is a few pixels in size."""
    return grid.differences(ndimage.gaussian_laplace(plane, 2.5, truncate=5))


def choose_patches(image: Floats, valid: Flags, sigma: float, side: int) -> list[Patch]:
    """The best patch of at most `side` pixels a side, without its highlights; none if it has no structure.

    A large white area may be paper or a drawn shape, whose edges are sound. Then a second patch keeps it.
    """
    valid = valid & np.isfinite(image)
    if not valid.any():
        return []
    highlights = _highlights(image, valid)
    masks = [valid & ~highlights, *([valid] if highlights.mean() > LARGE_HIGHLIGHTS else [])]
    patches = [_patch(image, mask, sigma, side) for mask in masks if mask.mean() >= LEAST_VALID]
    return [patch for patch in patches if patch and patch.has_structure()]


def _patch(image: Floats, valid: Flags, sigma: float, side: int) -> Patch | None:
    image = fill(image[None].astype(np.float64), valid[None])[0]
    window = _richest_window(image, valid, side)
    pixels, outliers = _despeckled(image[window], sigma)
    valid = valid[window] & ~outliers
    low, high = np.quantile(pixels, [0.001, 0.999])
    if high - low <= 1e-6 * abs(high) or valid.mean() < LEAST_VALID:
        return None
    pixels = ((pixels - pixels.mean()) / (high - low)).astype(np.float32)
    return Patch(pixels, valid.astype(np.float32), max(sigma / float(high - low), NOISE_FLOOR))


def _highlights(image: Floats, valid: Flags) -> Flags:
    """Areas clipped at the top value, where the picture is no longer a convolution."""
    top = valid & (image >= image[valid].max())
    labels, _ = ndimage.label(top, np.ones((3, 3)))
    areas = top & (np.bincount(labels.ravel()) >= SMALLEST_HIGHLIGHT)[labels]
    return np.asarray(ndimage.maximum_filter(areas, 2 * HIGHLIGHT_MARGIN + 1))


def _richest_window(image: Floats, valid: Flags, side: int) -> Window:
    """The window with the most contrast in its weakest direction: edges of one slant fix no kernel."""
    rows, columns = (length // BLOCK for length in image.shape)
    if max(image.shape) <= side:
        return slice(None), slice(None)

    slopes = np.array(np.gradient(binned(image, BLOCK))) * ndimage.minimum_filter(
        binned(1.0 * valid, BLOCK), 3
    )
    strengths = np.stack([np.abs(np.tensordot(step / np.hypot(*step), slopes, 1)) for step in grid.COMPASS])
    high, wide = min(side // BLOCK, rows), min(side // BLOCK, columns)
    sums = np.pad(strengths, ((0, 0), (1, 0), (1, 0))).cumsum(axis=1).cumsum(axis=2)
    totals = sums[:, high:, wide:] - sums[:, :-high, wide:] - sums[:, high:, :-wide] + sums[:, :-high, :-wide]
    corner = np.unravel_index(totals.min(axis=0).argmax(), totals.shape[1:])
    return tuple(slice(BLOCK * int(start), BLOCK * int(start) + side) for start in corner)


def _despeckled(image: Floats, sigma: float) -> tuple[Floats, Flags]:
    """Replace pixels far outside the range of their neighbours. A star one pixel wide (sigma) survives."""
    outliers = np.zeros(image.shape, bool)
    for _ in range(3):  # a clump of outliers comes apart from the outside in
        ring = ranked(neighbours(image))
        low, high = ring[1], ring[-2]
        found = np.maximum(image - high, low - image) > 2 * (high - low + sigma)
        if not found.any():
            break
        image = np.where(found, (ring[3] + ring[4]) / 2, image)
        outliers |= found
    return image, outliers
