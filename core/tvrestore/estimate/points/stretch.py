"""The curve by which a picture of stars was stretched for viewing.

In linear light a bright star has the shape of a faint one. A stretch makes it wider.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from tvrestore.arrays import Floats
from tvrestore.estimate.points import peaks
from tvrestore.image.transfer import Transfer
from tvrestore.operators import stamps

BALANCES, GAMMAS = 0.5 ** np.arange(1, 13, 0.5), (1.0, 1.25, 1.5, 1.8, 2.2, 2.7, 3.3)  # that are tried
REACH, WINDOWS = 10, (1.0, 2.2)  # pixels: of a stamp, and the sigmas of two windows whose ratio is a width
GROUPS, FEWEST = 4, 3  # by brightness, and the stars in each
DARKEST = 0.03  # of full scale: a sky that was stretched for viewing is no darker
WHITE = 0.99  # of full scale, from which a peak may have been clipped
BETTER, PLAIN = 2.0, 0.05  # a stretch evens the widths out so many times, where they differ by this share


@dataclass(frozen=True)
class Stretch(Transfer):
    """A gamma, and then the midtones function of stacking programs, which takes `balance` to a half."""

    balance: float = 0.5

    def to_light(self, stored: Floats) -> Floats:
        return super().to_light(_midtones(stored, 1 - self.balance))

    def to_stored(self, light: Floats) -> Floats:
        return _midtones(super().to_stored(light), self.balance)

    forward, inverse = to_light, to_stored

    def slope(self, stored: Floats) -> Floats:
        balance, stored = self.balance, np.clip(stored, 0, 1)
        own = balance * (1 - balance) / (1 - balance - (1 - 2 * balance) * stored) ** 2
        return np.asarray(own * super().slope(_midtones(stored, 1 - balance)))


def _midtones(values: Floats, balance: float) -> Floats:
    values = np.clip(values, 0, 1)
    return np.asarray((1 - balance) * values / (balance + (1 - 2 * balance) * values))


def stretch_of(plane: Floats) -> Stretch | None:
    """Of a picture in fractions of full scale. None if it is linear, or has too few stars to tell."""
    if not 0.5 < plane.max() <= 1 or np.median(plane) < DARKEST or min(plane.shape) <= 2 * REACH:
        return None
    places, _ = peaks.candidates(plane.astype(np.float32), 1)
    at, inside = stamps.covered(places[: peaks.MOST[2]], REACH, plane.shape)
    seen = plane.ravel()[at[inside.all(axis=(1, 2))]]
    seen = seen[seen[:, REACH, REACH] < WHITE]
    if len(seen) < GROUPS * FEWEST:
        return None
    offsets = np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1]
    is_rim = np.hypot(*offsets) > REACH - 1
    core = (seen - seen[:, REACH, REACH, None, None] + np.ptp(seen, axis=(1, 2), keepdims=True) / 2).clip(
        0
    ) ** 2
    core *= np.exp(-np.sum(offsets**2, axis=0) / (2 * WINDOWS[1] ** 2))
    centres = np.einsum("syx,ayx->sa", core, offsets) / core.sum(axis=(1, 2))[:, None]
    windows = [stamps.gaussians(centres.clip(-0.49, 0.49), np.eye(2)[None] * it**2, REACH) for it in WINDOWS]

    def spread(curve: Stretch) -> float:
        """Of the width, from group to group by brightness and from star to star, as a share."""
        light = curve.to_light(seen)
        light -= np.median(light[:, is_rim], axis=1)[:, None, None]
        narrow, wide = ((light * it).sum(axis=(1, 2)).clip(1e-30) for it in windows)
        widths = np.log(np.maximum(wide / narrow * (WINDOWS[1] / WINDOWS[0]) ** 2, 1.01))
        widths /= np.median(widths)
        return float(
            np.std([np.median(it) for it in np.array_split(widths, GROUPS)])
            + 2 * np.median(np.abs(widths - 1))
        )

    curves = [
        Stretch(gamma, balance=float(balance)) for balance, gamma in itertools.product(BALANCES, GAMMAS)
    ]
    spreads = list(map(spread, curves))
    return curves[np.argmin(spreads)] if spreads[0] > max(BETTER * min(spreads), PLAIN) else None
