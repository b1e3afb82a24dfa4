"""From an image to its PSF: find the points, average them, and in a plane do so again without neighbours."""

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Flags, Floats, Shape
from tvrestore.errors import InputError
from tvrestore.estimate.points import cutouts, peaks
from tvrestore.estimate.points.average import ERROR, Average, averaged
from tvrestore.methods.points.psf_model import is_undersampled
from tvrestore.operators import kernels, stamps
from tvrestore.operators.filling import fill
from tvrestore.physics.psf.kernel import Psf
from tvrestore.quantities import MEDIAN_SIZE

FEWEST = {2: 3, 3: 1}  # points, by the number of axes
SCALES = {
    2: (1, 2, 4, 8),
    3: (1,),
}  # sigmas of smoothing. A defocused ring is one peak only under a wide one.
REACH = {2: 4.5, 3: 6.0}  # widths on each side that the PSF covers
LONGEST_WING = 24  # pixels past the first width, in a plane
AREA = 2**18  # pixels of stamps in a plane, for as many of the brightest stars as that holds
PASSES = 2  # of fitting the stars to the PSF, and the PSF to the stars


def psf_from_points(image: Floats, known: Flags, what: str = "the image", frame: Shape | None = None) -> Psf:
    """Of two or three axes, from the middle of a `frame` if that is given. Saturated samples are unknown."""
    if not known.any() or not np.ptp(image[known]):
        raise _too_few(what, 0, FEWEST[image.ndim])
    known = known & ((image < image[known].max()) | (np.count_nonzero(image == image[known].max()) < 3))
    image = fill((image - np.median(image[known]))[None], known[None])[0].astype(np.float32)
    sigma = float(np.median(np.abs(np.diff(image[..., ::2, :])[known[..., ::2, 1:]]))) / (
        MEDIAN_SIZE * 2**0.5
    )
    sigma, frame, most = max(sigma, 1e-5 * float(image.max()), 1e-30), frame or image.shape, 0
    for scale in SCALES[image.ndim]:
        found = peaks.found(image, known, scale)
        average = _measured(image, known, found, sigma, frame) if len(found.centres) else None
        if average and (most := max(most, average.count)) >= FEWEST[image.ndim]:
            variation = average.variation(frame)
            said = f"The PSF was measured from {most} of the {len(found.others)} peaks in {what}"
            said += ". It varies over the field." if variation else "."
            return Psf(average.kernel, None, (said,), variation=variation, error=ERROR)
    raise _too_few(what, most, FEWEST[image.ndim])


def _too_few(what: str, count: int, least: int) -> InputError:
    return InputError(
        f"There are too few lone, unsaturated stars or beads in {what} for a PSF: {count}, where {least} "
        "would do. Give a model in its place, such as `psf=moffat:FWHM`."
    )


def _measured(image: Floats, known: Flags, found: peaks.Peaks, sigma: float, frame: Shape) -> Average | None:
    widths = np.maximum(found.widths, 2) if image.ndim == 2 else found.widths
    reaches = np.minimum(np.ceil(REACH[image.ndim] * widths), np.array(image.shape) // 2).astype(int)

    def average(cut: cutouts.Cutouts) -> Average:
        places = (cut.centres - (np.array(image.shape) - 1) / 2) / np.maximum(np.array(frame) - 1, 1)
        return averaged(cut, places[:, -2:], found.widths, sigma)

    if image.ndim == 3:  # a cover slip or a medium glows all over the planes at its own depth
        smooth = ndimage.uniform_filter(image, np.ceil(widths[1:]).astype(int).tolist(), axes=(1, 2))
        image = image - np.quantile(smooth, 0.3, axis=(1, 2), keepdims=True)
        return average(cutouts.masked(image, known, found, reaches))
    reaches = np.minimum(reaches, widths.astype(int) + LONGEST_WING)
    centres = found.centres[: max(AREA // np.prod(2 * (reaches + cutouts.SPARE) + 1), 4 * FEWEST[2])]
    result = average(cutouts.masked(image, known, peaks.Peaks(centres, widths, found.others), reaches))
    if len(centres) < FEWEST[2]:
        return result
    stars = cutouts.Isolated(image, known, centres, result.kernel, sigma)
    if not stars.kept.any():
        return None
    for _ in range(PASSES):
        if is_undersampled(result.kernel):
            result = Average(stars.modelled(result.kernel), result.changes[:0], len(stars.stars))
        else:
            result = average(stars.cutouts(_centred(result.kernel, widths)))
    return result


def _centred(kernel: Floats, widths: Floats) -> Floats:
    """A slope or a neighbour pulls the first centres aside. The kernel's own core has neither."""
    lines = [np.arange(n) - n // 2 for n in kernel.shape]
    window = np.outer(
        *(np.exp(-((kernels.FWHM * at / it) ** 2) / 2) for at, it in zip(lines, widths, strict=True))
    )
    off = 2 * (np.array(ndimage.center_of_mass(kernel * window)) - np.array(kernel.shape) // 2)
    moved: Floats = stamps.resampled(kernel, -off[None], max(kernel.shape) // 2)[0]
    return moved[tuple(slice((len(moved) - n) // 2, (len(moved) + n) // 2) for n in kernel.shape)]
