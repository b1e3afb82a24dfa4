"""Whether a map of the noise that does not say what it holds is a variance, or its inverse."""

import numpy as np

from tvrestore.arrays import Pixels

SAMPLES = 2**18
GROUPS = 8  # of pixels, by the map's value
LEAST_RANGE = 1.3  # between the groups at the two ends. A flatter map does no harm either way.
INVERSE = (
    "The image is quietest where the map of `variance` is largest, so that was taken as a weight map, the "
    "inverse of a variance. Put var: before its name to overrule this."
)


def is_inverse(values: Pixels, plane: Pixels) -> bool:
    """Whether the plane is quietest where the map is largest, and about in proportion."""
    skip = plane.size // SAMPLES + 1
    with np.errstate(all="ignore"):
        sizes, stated = np.abs(np.diff(plane[::skip].astype(float), 2)), values[::skip, 1:-1].astype(float)
    usable = np.isfinite(sizes) & np.isfinite(stated) & (stated > 0)
    if usable.sum() < 100 * GROUPS:
        return False
    groups = np.array_split(np.argsort(stated[usable], kind="stable"), GROUPS)
    said, seen = (
        np.array([np.median(it[group]) for group in groups]) for it in (stated[usable], sizes[usable])
    )
    if said[-1] < LEAST_RANGE * said[0] or not seen.all():
        return False
    return bool(np.polyfit(np.log(said), 2 * np.log(seen), 1)[0] < -0.5)
