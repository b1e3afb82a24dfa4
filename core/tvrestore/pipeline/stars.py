"""What a picture's own stars tell before anything else is estimated: its stretch, and a mosaic's PSF."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Flags, Floats, within
from tvrestore.estimate.points import psf_from_points
from tvrestore.estimate.points.stretch import stretch_of
from tvrestore.image.footprint import grown
from tvrestore.image.source import Source
from tvrestore.methods.points.colours import with_fine_detail, without_pattern
from tvrestore.operators.bayer import SITES
from tvrestore.operators.filling import fill
from tvrestore.options import Options
from tvrestore.physics.psf.kernel import UnknownPsf
from tvrestore.physics.psf.resampling import resampled
from tvrestore.pipeline.prepare import Capture

FIELD = 3072  # pixels on a side, from the middle, in which stars are looked for
STRETCHED = (
    "Bright stars are wider than faint ones, so the picture was stretched. That was undone to fit them, "
    "and their fluxes are only roughly linear. `light=stored` takes the numbers as they are."
)


def measured(capture: Capture, options: Options) -> Capture:
    asks = [isinstance(it.psf, UnknownPsf) and it.psf.family == "points" for it in capture.channels]
    if capture.whole:
        return _with_mosaic_psf(capture, capture.whole) if all(asks) else capture
    is_wanted = any(asks) or ("points" in options.method and capture.channels[0].psf)
    is_open = options.light != "stored" and len(capture.layout.space) == 2
    return _with_stretch(capture) if is_wanted and is_open else capture


def _with_stretch(capture: Capture) -> Capture:
    values, known = capture.channels[0].source.middle(FIELD // 3).fractions()
    stretch, stated = stretch_of(fill(values, known).mean(axis=0)), capture.picture.transfer
    if stretch is None or (stated and stretch.balance == 0.5):
        return capture
    return replace(
        capture, picture=replace(capture.picture, transfer=stretch), notes=(*capture.notes, STRETCHED)
    )


def _with_mosaic_psf(capture: Capture, whole: Source) -> Capture:
    """All the pixels together sample a star twice as finely as those of one colour do."""
    values, known = whole.middle(FIELD).fractions()
    if np.count_nonzero(is_top := values == values[known].max(initial=-np.inf)) > 2:  # they are saturated
        known &= ~is_top
    light = without_pattern(_balanced(values, known))[0]
    psf = psf_from_points(light, ~grown(~known[0], 1), frame=whole.extent)
    variation = psf.variation and replace(psf.variation, nodes=with_fine_detail(psf.variation.nodes))
    psf = replace(psf, kernel=with_fine_detail(psf.kernel), variation=variation, from_points=True)
    coarse = replace(psf, kernel=resampled(psf.kernel, (2, 2), larger_pixels=False), variation=None)
    channels = [replace(it, psf=coarse, given=psf.kernel) for it in capture.channels]
    return replace(capture, channels=channels, variation=variation)


def _balanced(mosaic: Floats, known: Flags) -> Floats:
    """With the stars as bright in each colour, so that little of the pattern is left in them."""
    found, fluxes = np.empty_like(mosaic), np.empty_like(mosaic)
    for site in SITES:
        own = fill(within(mosaic, site), within(known, site))
        detail = own - ndimage.uniform_filter(own, 7, axes=(1, 2))
        within(found, site)[...] = own - np.median(own)
        within(fluxes, site)[...] = np.sum(detail, where=detail > 10 * np.median(np.abs(detail)))
    return found / fluxes if fluxes.all() else found
