"""Margins round a picture, for a domain that wraps."""

from collections.abc import Sequence

import numpy as np

from tvrestore.arrays import Floats


def faded(image: Floats, margins: Sequence[tuple[int, int]]) -> Floats:
    """A copy with `(before, after)` pixels added along each axis, in which each edge fades into the other."""
    padded = image
    for axis, (before, after) in enumerate(margins):
        if before + after:
            first, last = padded.take([0], axis), padded.take([-1], axis)
            phase = np.arange(1, before + after + 1, dtype=image.dtype) / (before + after + 1)
            fade = (phase**2 * (3 - 2 * phase)).reshape((-1,) + (1,) * (image.ndim - axis - 1))
            tail, head = np.split(last + fade * (first - last), [after], axis)
            padded = np.concatenate([head, padded, tail], axis)
    return image.copy() if padded is image else padded
