"""Where nothing was measured: blank regions, and the exact zeros that deskewing and registration leave."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Flags, Floats

LARGE = 9  # pixels: a blank square this wide is part of a footprint, and no hole to fill
FADING = 0.75  # of the light three pixels further in. Through a lens, a dark ground is reached by a ramp.
SCATTERED = 0.1  # the share of zeros among the other pixels, from which zero is just a dim value
RAGGED = 0.25  # the share of the outline on thin parts, from which it is an object's and no frame's
SEEN = 0.9  # of its neighbour's light, under which a pixel at the rim was interpolated with the zeros


def footprint(blank: Flags) -> Flags:
    """The large regions of `blank`, and its whole lines at the frame's edge, in each plane."""
    if not blank.any():
        return blank
    in_plane = (1,) * (blank.ndim - 2)
    cores = ndimage.minimum_filter(blank, (*in_plane, LARGE, LARGE), mode="mirror")
    large: Flags = blank & ndimage.maximum_filter(cores, (*in_plane, 2 * LARGE - 1, 2 * LARGE - 1))
    for along, across in ((-1, -2), (-2, -1)):
        lines = blank.all(axis=along, keepdims=True)
        if blank.shape[along] >= LARGE:
            large |= np.logical_and.accumulate(lines, axis=across)
            large |= np.flip(np.logical_and.accumulate(np.flip(lines, across), axis=across), across)
    return large


def grown(flags: Flags, pixels: int) -> Flags:
    """By so many pixels on every side, in each plane."""
    return np.asarray(ndimage.maximum_filter(flags, 2 * pixels + 1, axes=(-2, -1))) if pixels else flags


@dataclass(frozen=True)
class BlankZeros:
    """Says that an image's large regions of exact zeros were never measured."""

    rim: int
    """Pixels beside them that are spoilt too."""

    @classmethod
    def of(cls, patches: Floats, known: Flags) -> Self | None:
        """None if the zeros in `(patches, channels, rows, columns)` are a ground that is truly black."""
        zeros = (patches == 0).all(axis=1) & known.all(axis=1)
        reached = [footprint(zeros)]
        others = ~reached[0] & known.all(axis=1)
        if not others.any():
            return None
        for _ in range(5 * reached[0].any()):
            reached.append(grown(reached[-1], 1))
        near = others & reached[-1]
        if zeros[near if near.any() else others].mean() > SCATTERED:
            return None
        if not near.any():
            return cls(0)
        solid = grown(ndimage.minimum_filter(~reached[0], LARGE, axes=(-2, -1)), LARGE // 2)
        if np.mean(~solid[reached[1] & ~reached[0]]) > RAGGED:
            return None
        light = np.abs(patches).mean(axis=1)
        first, second, fifth = (light[reached[at] & ~reached[at - 1] & others] for at in (1, 2, 5))
        if not (second.size and fifth.size) or second.mean() < FADING * fifth.mean():
            return None
        return cls(int(first.mean() < SEEN * second.mean()))
