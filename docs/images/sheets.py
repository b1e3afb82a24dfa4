"""Titled panels, laid out in rows."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from tvrestore.arrays import Floats, Pixels

TITLE, GAP = 24, 3  # pixels


def as_bytes(fractions: Floats) -> Pixels:
    return np.rint(255 * np.clip(fractions, 0, 1)).astype(np.uint8)


def panel(title: str, pixels: Pixels, zoom: int | tuple[int, int] = 1) -> Image.Image:
    """Enlarged by repeating pixels, so that nothing is smoothed for show."""
    down, across = np.broadcast_to(zoom, 2)
    picture = Image.fromarray(pixels.repeat(down, 0).repeat(across, 1))
    framed = Image.new("RGB", (picture.width + 2 * GAP, picture.height + TITLE + GAP), "white")
    framed.paste(picture, (GAP, TITLE))
    ImageDraw.Draw(framed).text((GAP, GAP), title, fill="black", font=ImageFont.load_default(15))
    return framed


def save(path: Path, rows: list[list[Image.Image]]) -> None:
    sheet = np.vstack([np.hstack(row) for row in rows])
    is_grey = (sheet == sheet[..., :1]).all()
    Image.fromarray(sheet[..., 0] if is_grey else sheet).save(path, optimize=True)
