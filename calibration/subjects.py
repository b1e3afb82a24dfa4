"""The clean crops that the networks are trained on: everyday scenes and scientific ones."""

from pathlib import Path

import numpy as np
from scipy import ndimage

import scenes
import sensors
from scenes import GREY, Rng, between, cut
from tvrestore.arrays import Floats
from tvrestore.operators.blocks import binned

HELD_OUT = 10  # one picture in so many is kept for validation
SCALES = (1, 0.75, 0.55, 0.4, 0.28)  # at which each photograph is kept
PATTERNS = (
    *[scenes.dead_leaves] * 4,
    *[scenes.texture] * 3,
    *(scenes.print_page, scenes.small_print, scenes.line_art),
)
FIELDS = (scenes.cells, scenes.cells, scenes.star_field, scenes.glows, scenes.haze)


class Subjects:
    def __init__(self, photographs: Path, science: Path, *, validation: bool = False) -> None:
        def split(pictures: list[Floats]) -> list[Floats]:
            return [it for at, it in enumerate(pictures) if (at % HELD_OUT == 0) == validation]

        rng, count = np.random.default_rng(validation), 4 if validation else 70
        originals, specimens = split(scenes.photographs(photographs)), split(scenes.specimens(science))
        self.photographs = [scenes.resized(it, scale) for it in originals for scale in SCALES]
        self.patterns = [make(rng) for _ in range(count) for make in PATTERNS]
        self.patterns += [scenes.chart(rng) for _ in range(count // 4)]
        self.textures = [make(rng) for _ in range(3 * count) for make in (scenes.texture, scenes.small_print)]
        self.tissues = [it for it in specimens if np.ptp(it, axis=0).any()] or self.photographs
        self.science = [*specimens, *specimens, *(make(rng) for _ in range(count) for make in FIELDS)]

    def everyday(self, rng: Rng, side: int, channels: int, soft: float = 0.0, drawn: float = 0.25) -> Floats:
        """`soft` and `drawn` are chances."""
        pool = self.patterns if rng.random() < drawn else self.photographs
        if pool is self.photographs and rng.random() < 0.08:  # aliased, as one colour of a mosaic is
            picture = _cut(rng, pool, 2 * side, 0)[:, ::2, ::2]
        else:
            picture = _cut(rng, pool, side, soft)
        if channels == 3 and rng.random() < 0.2:  # each colour has its own curve, so hue changes at edges
            low, high = np.quantile(picture[:, ::4, ::4], [0.01, 0.99])
            powers = np.exp(rng.normal(0, 0.5, (3, 1, 1))).astype(np.float32)
            picture = ((picture - low) / max(high - low, 0.3)).clip(1e-3, 1).astype(np.float32) ** powers
        elif rng.random() < 0.35:  # vivid, as prints and slides are
            grey = picture.mean(axis=0)
            picture = (grey + rng.uniform(1, 3) * (picture - grey)).clip(0, 1)
            picture = (picture - picture.min()) / np.float32(max(np.ptp(picture), 0.4))
        if rng.random() < 0.12:
            smooth = ndimage.gaussian_filter(picture, between(rng, 0.6, 1.5), axes=(1, 2))
            picture = (picture + np.float32(rng.uniform(0.3, 1.2)) * (picture - smooth)).clip(0, 1)
        return _in_channels(rng, picture, channels)

    def busy(self, rng: Rng, side: int, channels: int) -> Floats:
        """With texture or print all over, which is the hardest to tell from noise."""
        pool = (
            self.textures if rng.random() < 0.4 else self.photographs if rng.random() < 0.8 else self.tissues
        )
        zoom = between(rng, 1.1, 2) if rng.random() < 0.3 else 1
        crops = (_cut(rng, pool, round(side / zoom), 0) for _ in range(1 if pool is self.textures else 8))
        crop = max(crops, key=lambda it: np.quantile(binned(np.abs(np.diff(it[1])), 8), 0.15))
        return _in_channels(rng, scenes.resized(crop, side / crop.shape[-1]), channels)

    def scientific(self, rng: Rng, side: int, channels: int, soft: float = 0.55) -> Floats:
        dyes = channels if rng.random() < 0.6 else 1
        planes = [_cut(rng, self.science, side, soft) for _ in range(dyes)]
        picture = planes[0] if dyes == 1 else np.array([it[1] * rng.uniform(0.3, 1) for it in planes])
        return _in_channels(rng, picture, channels)


def aged(rng: Rng, picture: Floats) -> Floats:
    """With what a finished picture may carry as its own: a scan's fine grain, or an earlier, mild JPEG."""
    if rng.random() < 0.6:
        grain = ndimage.gaussian_filter(
            rng.standard_normal(picture.shape[1:], np.float32), rng.uniform(0.2, 0.8)
        )
        grain += rng.uniform(0, 2) * (grain - ndimage.gaussian_filter(grain, 1))
        picture = picture + np.float32(between(rng, 0.4, 2.8) / 255 / grain.std()) * grain
    return sensors.jpeg(picture, rng.uniform(75, 98))[0] if rng.random() < 0.5 else picture.clip(0, 1)


def _cut(rng: Rng, pool: list[Floats], side: int, soft: float) -> Floats:
    """Of two crops the busier is mostly taken. A soft one is enlarged, as by a finely sampled lens."""
    zoom = between(rng, 1.3, 4) if rng.random() < soft else 1
    while min((picture := pool[rng.integers(len(pool))]).shape[1:]) < round(side / zoom):
        pass
    crops = [cut(rng, picture, round(side / zoom)) for _ in range(1 + (rng.random() < 0.7))]
    crop = max(crops, key=lambda each: np.abs(np.diff(each[1, ::4, ::4])).mean())
    return crop if zoom == 1 else scenes.resized(crop, side / crop.shape[-1])


def _in_channels(rng: Rng, picture: Floats, channels: int) -> Floats:
    if channels == 1:
        return np.tensordot(GREY, picture, 1)[None].astype(np.float32)
    return picture[rng.permutation(3) if rng.random() < 0.3 else [0, 1, 2]].astype(np.float32)
