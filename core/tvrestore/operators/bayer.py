"""A Bayer mosaic, in which each pixel samples one colour of the scene."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Flags, Floats, Pixels, Shape, within

PATTERNS = ("RGGB", "BGGR", "GRBG", "GBRG")
CORNERS = tuple((row, column) for row in (0, 1) for column in (0, 1))
SITES = tuple((slice(row, None, 2), slice(column, None, 2)) for row, column in CORNERS)


def sampling(pattern: str, extent: Shape) -> Flags:
    """`(3, rows, columns)`: true where a colour is measured."""
    measured = np.zeros((3, *extent), bool)
    for site, colour in zip(SITES, pattern, strict=True):
        measured["RGB".index(colour)][site] = True
    return measured


def mosaicked(image: Floats, pattern: str) -> Floats:
    """From three colours to the one plane that the sensor records."""
    return woven(
        [image["RGB".index(colour)][None, *site] for site, colour in zip(SITES, pattern, strict=True)]
    )


def woven(colours: Sequence[Any]) -> Pixels:
    """Four colours, each on its own sites."""
    first, last = colours[0], colours[-1]
    mosaic = np.empty((*first.shape[:-2], *np.add(first.shape[-2:], last.shape[-2:])), first.dtype)
    for site, colour in zip(SITES, colours, strict=True):
        within(mosaic, site)[...] = colour
    return mosaic


def interpolated(mosaic: Floats, measured: Flags) -> Floats:
    """Green from its four neighbours, and the others by how they differ from green."""
    cross, tent = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4, np.outer([1, 2, 1], [1, 2, 1]) / 4
    green = ndimage.correlate(mosaic * measured[1], cross, mode="mirror")
    red, blue = (
        green + ndimage.correlate((mosaic - green) * it, tent, mode="mirror") for it in measured[::2]
    )
    return np.where(measured, mosaic, [red, green, blue])
