"""What befalls a picture beside blur and noise. Each changes `(channels, rows, columns)` and says where."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from scenes import Rng, between
from tvrestore.arrays import Flags, Floats


def field_stop(rng: Rng, seen: Floats) -> Flags:
    """A round field, as an endoscope or a tomograph has."""
    y, x = (
        line / (len(line.flat) - 1) - rng.uniform(0.45, 0.55)
        for line in np.ogrid[: len(seen[0]), : len(seen[0].T)]
    )
    where = np.hypot(y, x) > rng.uniform(0.45, 0.6)
    seen[:, where] = rng.choice([0, 0.5, 1])
    return where


def lost_tile(rng: Rng, seen: Floats) -> Flags:
    where = np.zeros(seen.shape[1:], bool)
    (top, left), (rows, columns) = rng.integers(0, np.subtract(where.shape, 20)), rng.integers(14, 50, 2)
    where[top : top + rows, left : left + columns] = True
    seen[:, where] = rng.choice([0, 0.5])
    return where


def annotated(rng: Rng, seen: Floats) -> Flags:
    """A scale bar with its label, and a ring round something."""
    page = Image.new("1", seen.shape[:0:-1])
    pen, (x, y), corner = ImageDraw.Draw(page), rng.integers(5, 50, 2), rng.uniform(60, 90, 2)
    pen.line((x, y, x + rng.integers(20, 50), y), 1, int(rng.integers(2, 5)))
    pen.text((x, y + 4), f"{rng.integers(5, 500)} nm", 1, ImageFont.load_default(rng.integers(9, 15)))
    pen.ellipse((*corner, *(corner + rng.uniform(15, 35))), None, 1)
    where = np.asarray(page)
    seen[:, where] = seen.mean() < 0.5
    return where


def cosmic_rays(rng: Rng, seen: Floats) -> Flags:
    page = Image.new("1", seen.shape[:0:-1])
    for start in rng.uniform(0, page.size, (int(between(rng, 1, 20)), 2)):
        ImageDraw.Draw(page).line((*start, *(start + rng.normal(0, 2, 2))), 1)
    where = np.asarray(page)
    seen[:, where] += rng.uniform(0.3, 1, where.sum())
    return where


def stuck_row(rng: Rng, seen: Floats) -> Flags:
    where = np.zeros(seen.shape[1:], bool)
    where[rng.integers(len(where))] = True
    seen[:, where] = rng.choice([0, 1])
    return where


FLAWS = (field_stop, lost_tile, annotated, cosmic_rays, stuck_row)
