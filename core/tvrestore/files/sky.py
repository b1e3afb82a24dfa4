"""How two frames lie to each other, by the world coordinates in their FITS headers."""

from contextlib import suppress

import numpy as np

from tvrestore.arrays import Floats, Shape
from tvrestore.files.hush import hushed


def pixel_matrix(first: str | None, other: str | None, extent: Shape) -> Floats | None:
    """The affine map from (row, column, 1) of the first frame to the other. None if either does not say."""
    if not (first and other and "CRVAL1" in first and "CRVAL1" in other) or first == other:
        return None
    from astropy.io import fits
    from astropy.wcs import WCS

    rows, columns = np.reshape(np.meshgrid(*(np.linspace(0, n - 1, 5) for n in extent[-2:])), (2, -1))
    with hushed(), suppress(Exception):  # the pixels can still be aligned without a header that is broken
        own, its = (WCS(fits.Header.fromstring(it), naxis=2) for it in (first, other))
        found = np.array(its.world_to_pixel(own.pixel_to_world(columns, rows)))[::-1]
        matrix = found @ np.linalg.pinv(np.array([rows, columns, np.ones_like(rows)]))
        return np.asarray(matrix) if np.isfinite(matrix).all() else None
    return None
