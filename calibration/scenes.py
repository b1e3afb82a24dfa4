"""Clean pictures to fit and train on: the training photographs, and scenes that are drawn here.

Every picture is `(3, rows, columns)` float32, from 0 to 1.
"""

import string
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import fft, ndimage

import tvrestore
from tvrestore.arrays import Floats
from tvrestore.operators import bands, kernels

Rng = np.random.Generator
SIDE = 256  # of a drawn scene
GREY = np.array([0.299, 0.587, 0.114], np.float32)  # ITU-R BT.601


def between(rng: Rng, least: float, most: float) -> float:
    """Uniform in the logarithm."""
    return float(np.exp(rng.uniform(np.log(least), np.log(most))))


def photographs(folder: Path, scales: tuple[float, ...] = (1.0,)) -> list[Floats]:
    pictures = []
    for path in sorted([*folder.glob("*.webp"), *folder.glob("*.png")]):
        with Image.open(path) as opened:
            picture = opened.convert("RGB")
        for scale in scales:
            size = [round(n * scale) for n in picture.size]
            if min(size) >= SIDE:
                pictures.append(_planes(picture.resize(size, Image.Resampling.LANCZOS)))
    if not pictures:
        raise SystemExit(f"{folder} holds no photographs (*.webp or *.png).")
    return pictures


def resized(planes: Floats, scale: float) -> Floats:
    if scale == 1:
        return planes
    size = [round(n * scale) for n in planes.shape[:0:-1]]
    images = (Image.fromarray(np.ascontiguousarray(it)) for it in planes)
    return np.array([it.resize(size, Image.Resampling.LANCZOS) for it in images]).clip(0, 1)


def specimens(folder: Path, kinds: str = "*") -> list[Floats]:
    """Pictures from microscopes and telescopes, at half size to lose their own noise."""
    pictures = []
    for path in sorted(folder.glob(f"{kinds}/*")):
        if path.parent.name in ("stacks", "volumes"):
            continue
        pixels = np.atleast_3d(tvrestore.read(path).pixels)[..., :3].astype(np.float32)
        rows, columns = np.array(pixels.shape[:2]) // 2
        planes = np.moveaxis(
            pixels[: 2 * rows, : 2 * columns].reshape(rows, 2, columns, 2, -1).mean((1, 3)), -1, 0
        )
        low, high = np.quantile(planes, [0.001, 0.9998])
        planes = (0.02 + 0.9 * (planes - low) / (high - low)).clip(0, 1).astype(np.float32)
        planes = np.pad(planes, [(0, 0), *((0, max(SIDE - n, 0)) for n in (rows, columns))], "symmetric")
        pictures.append(np.broadcast_to(planes, (3, *planes.shape[1:])))
    if not pictures:
        raise SystemExit(f"{folder} holds no training pictures from microscopes or telescopes.")
    return pictures


def glows(rng: Rng) -> Floats:
    """Soft light with no edges, from a few pixels across to many, sparse or filling the frame."""
    field = rng.standard_normal((3, SIDE, SIDE))
    field = field[:1] + rng.uniform(0, 0.5) * field
    if rng.random() < 0.5:
        field = np.maximum(field - rng.uniform(1.5, 3.3), 0)
    field = ndimage.gaussian_filter(field, between(rng, 1.2, 9) * rng.uniform(0.7, 1.3, 2), axes=(1, 2))
    ground = between(rng, 0.005, 0.4)
    return (ground + (0.95 - ground) * (field - field.min()) / np.ptp(field)).astype(np.float32)


def haze(rng: Rng) -> Floats:
    """A random field with no structure to find, on which a linear filter is best. It may be all but level."""
    cycles = bands.radius((SIDE, SIDE)) + 1 / SIDE
    gain = cycles ** -rng.uniform(0.8, 2.2) * np.exp(-((cycles / between(rng, 0.03, 0.4)) ** 2))
    field = fft.irfft2(fft.rfft2(rng.standard_normal((3, SIDE, SIDE))) * gain)
    field = field[:1] + rng.uniform(0, 0.5) * field
    light = np.exp(between(rng, 0.01, 0.7) * (field - field.mean()) / field.std())
    return (between(rng, 0.1, 0.9) * light / light.max()).astype(np.float32)


def dead_leaves(rng: Rng) -> Floats:
    """Overlapping disks and boxes of all sizes, some of them shaded, striped or woven."""
    side = 2 * SIDE
    canvas = np.full((3, side, side), rng.random(), np.float32)
    palette = rng.random((6, 1)) + rng.normal(0, rng.uniform(0.03, 0.25), (6, 3))
    least, striped = between(rng, 5, 40), rng.uniform(0, 0.7)
    for _ in range(int(min(25000 / least**1.4, 1200))):
        size = min(least * rng.random() ** -0.6, side / 2)
        centre = rng.uniform(0, side, 2)
        box = tuple(slice(max(int(at - size), 0), min(int(at + size) + 1, side)) for at in centre)
        y, x = (line - at for line, at in zip(np.ogrid[box], centre, strict=True))
        place = (x + 1j * y) * np.exp(1j * rng.uniform(0, np.pi))
        thin = between(rng, 0.03, 0.7)
        slab = (abs(place.real) < 0.7 * size) & (abs(place.imag) < thin * size)
        inside = abs(place) < size if rng.random() < 0.5 else slab
        shade = rng.normal(0, 0.15) * place.real / size
        if rng.random() < striped:
            period, bend = between(rng, 5, 30), rng.normal(0, 0.25) / size
            wave = np.sin(2 * np.pi * (place.real + bend * place.imag**2) / period)
            wave = wave * np.sin(2 * np.pi * place.imag / period) if rng.random() < 0.25 else wave
            shade = shade + between(rng, 0.03, 0.3) * np.tanh(between(rng, 1, 4) * wave)
        colour = palette[rng.integers(6)] + rng.normal(0, 0.08)
        np.copyto(canvas[(slice(None), *box)], colour[:, None, None] + shade, where=inside)
    softness = rng.uniform(0.7, 1.5) * (rng.random() < 0.7)  # a drawing's edges may be as sharp as its pixels
    return ndimage.gaussian_filter(canvas.clip(0, 1), softness, axes=(1, 2))[:, ::2, ::2]


def print_page(
    rng: Rng, sizes: tuple[float, float] = (7, 36), leadings: tuple[float, float] = (1, 1.9)
) -> Floats:
    """Lines of made-up words, dark on light or light on dark."""
    page, size = Image.new("L", (3 * SIDE, 3 * SIDE)), between(rng, *sizes)
    pen, font = ImageDraw.Draw(page), ImageFont.load_default(3 * size)
    letters = list(4 * string.ascii_lowercase + string.ascii_uppercase + string.digits + 22 * " " + ".,")
    bold = int(rng.integers(0, 1 + size // 10))
    for top in np.arange(-size, SIDE, size * rng.uniform(*leadings)):
        pen.text((-9, 3 * top), "".join(rng.choice(letters, 90)), 255, font, stroke_width=bold)
    page = page.rotate(rng.normal(0, 4) * (rng.random() < 0.5), Image.Resampling.BILINEAR)
    ink = ndimage.gaussian_filter(np.asarray(page.reduce(3)) / 255, rng.uniform(0, 0.7))
    ends = rng.permutation([rng.uniform(-0.1, 0.3), rng.uniform(0.6, 1.1)])
    paper, colour = (ends[:, None] + rng.normal(0, 0.04, (2, 3))).clip(0, 1)[..., None, None]
    return (paper + ink * (colour - paper)).astype(np.float32)


def texture(rng: Rng) -> Floats:
    """Fur, gravel, weave or hatching that fills the frame, down to the finest detail that pixels can hold."""
    side, make = 2 * SIDE, rng.choice([_strokes, _strokes, _pebbles, _hatching])
    relief = make(rng, side)
    relief = (relief - relief.mean()) / (relief.std() + 1e-6)
    relief *= np.exp(rng.uniform(0.1, 0.6) * field(rng, side, between(rng, 6, 60)))
    relief += rng.uniform(0, 1) * field(rng, side, between(rng, 4, 60))
    tint, stain = 1 + rng.normal(0, 0.25, (3, 1, 1)), rng.normal(0, between(rng, 0.01, 0.1), (3, 1, 1))
    picture = rng.uniform(0.25, 0.75) * tint * (1 + between(rng, 0.05, 0.5) * relief)
    picture += stain * field(rng, side, between(rng, 2, 40))
    return resized(picture.clip(0, 1).astype(np.float32), 0.5)


def field(rng: Rng, side: int, width: float) -> Floats:
    """Smooth, periodic and of unit variance."""
    gain = np.exp(-2 * (np.pi * width * bands.radius((side, side))) ** 2)
    field = fft.irfft2(fft.rfft2(rng.standard_normal((side, side))) * gain)
    return (field - field.mean()) / field.std()


def _strokes(rng: Rng, side: int) -> Floats:
    page, flow = Image.new("L", (side, side), 100), rng.uniform(0, 7) + field(rng, side, 50) * rng.random()
    pen, length, disorder = ImageDraw.Draw(page), between(rng, 4, 50), between(rng, 0.05, 2)
    count, width = int(between(rng, 0.3, 3) * side**2 / (4 * length)), int(between(rng, 1, 5))
    starts = rng.uniform(0, side, (count, 2))
    angles = flow[*starts.astype(int).T] + rng.normal(0, disorder, count)
    ends = starts + length * rng.uniform(0.3, 1.5, (count, 1)) * np.c_[np.cos(angles), np.sin(angles)]
    for line, shade in zip(np.c_[starts, ends].tolist(), 255 * rng.random(count) ** 1.5, strict=True):
        pen.line(line, int(shade), width)
    return ndimage.gaussian_filter(np.asarray(page, np.float32), rng.uniform(0, 1.5))


def _pebbles(rng: Rng, side: int) -> Floats:
    seeds = rng.random((side, side)) < between(rng, 3, 20) ** -2
    distances, nearest = ndimage.distance_transform_edt(~seeds, return_indices=True)
    heights = -((distances / distances.mean()) ** rng.uniform(1, 2))
    shades = rng.standard_normal((side, side))[*nearest]
    relief = rng.normal() * heights + rng.random() * shades + rng.normal() * np.gradient(heights, axis=0)
    return ndimage.gaussian_filter(relief, rng.uniform(0, 1.5))


def _hatching(rng: Rng, side: int) -> Floats:
    y, x = np.indices((side, side)) + between(rng, 0.1, 10) * np.array([field(rng, side, 25) for _ in "yx"])
    period, angles = between(rng, 4.5, 20), rng.uniform(0, 7) + np.arange(rng.integers(1, 3)) * np.pi / 2
    waves = [np.sin(2 * np.pi * (y * np.sin(it) + x * np.cos(it)) / period) for it in angles]
    tone = rng.uniform(0, 0.7) * field(rng, side, between(rng, 3, 40))
    return np.tanh(between(rng, 0.5, 5) * (np.mean(waves, axis=0) + tone))


def line_art(rng: Rng) -> Floats:
    """Rings, boxes and strokes on plain paper, down to one pixel wide, with hard or smoothed edges."""
    zoom, is_plain = rng.choice([1, 1, 3]), rng.random() < 0.5
    paper, ink = 255 * rng.permutation([rng.uniform(-0.5, 0.3), rng.uniform(0.7, 1.5)]).clip(0, 1)
    page = Image.new("RGB", (zoom * SIDE,) * 2, (int(paper),) * 3)
    pen = ImageDraw.Draw(page)
    for _ in range(int(between(rng, 10, 300))):
        corner, width = rng.uniform(-10, SIDE, 2), int(zoom * (1 + between(rng, 0.1, 3)))
        box = (zoom * np.r_[corner, corner + rng.uniform(4, between(rng, 8, 120), 2)]).tolist()
        colour = (int(ink),) * 3 if is_plain else tuple(rng.integers(256, size=3).tolist())
        if rng.random() < 0.3:
            pen.line(box, colour, width)
        else:
            filling = colour if rng.random() < 0.1 else None
            rng.choice([pen.ellipse, pen.ellipse, pen.rectangle])(box, filling, colour, width)
    return _planes(page.reduce(zoom))


def chart(rng: Rng) -> Floats:
    """Blocks of black and white, as in a code or a test chart."""
    count = int(between(rng, 6, 60))
    blocks = ndimage.zoom(rng.random((count, count)) < 0.5, SIDE / count, order=0)
    return np.stack([ndimage.gaussian_filter(blocks.astype(np.float32), rng.uniform(0, 0.8))] * 3)


def small_print(rng: Rng) -> Floats:
    """Which is the most like noise. It may be pale."""
    page = print_page(rng, (3.5, 12), (0.85, 1.3))
    return (
        page if rng.random() < 0.6 else rng.uniform(0.3, 0.9) + between(rng, 0.1, 0.6) * (page - page.max())
    )


def cells(rng: Rng) -> Floats:
    """Fluorescence: mottled bodies, membranes, filaments and dots on a dark ground."""
    shape = field(rng, SIDE, between(rng, 3, 16)) - rng.uniform(0, 1.3)
    bodies = (shape > 0) * np.exp(rng.uniform(0, 0.4) * field(rng, SIDE, between(rng, 1, 8)))
    membranes = np.exp(-((shape / 0.12) ** 2))
    marks = np.zeros((SIDE, SIDE))
    for _ in range(rng.integers(0, 70)):
        heading = rng.uniform(0, 7) + np.cumsum(rng.normal(0, between(rng, 0.005, 0.1), 400))
        path = rng.uniform(0, SIDE, (2, 1)) + 0.4 * np.cumsum([np.sin(heading), np.cos(heading)], axis=1)
        np.add.at(marks, tuple(path.astype(int) % SIDE), rng.uniform(0.2, 1))
    dots = rng.integers(0, SIDE, (2, rng.integers(0, 300)))
    np.add.at(marks, tuple(dots), rng.uniform(2, 15, dots.shape[1]))
    stains = np.stack([bodies, membranes, marks]) * rng.random((3, 1, 1)) ** 2
    light = np.tensordot(rng.random((3, 3)) ** 2, stains, 1)
    light = ndimage.gaussian_filter(light, between(rng, 0.7, 2), axes=(1, 2))
    return (rng.uniform(0, 0.1) + 0.9 * light / light.max()).astype(np.float32)


def star_field(rng: Rng) -> Floats:
    """Stars of many magnitudes, a few galaxies and some nebula, on a level sky."""
    points = np.zeros((2 * SIDE, 2 * SIDE))
    count = int(between(rng, 20, 20000))
    np.add.at(points, tuple(rng.integers(0, 2 * SIDE, (2, count))), rng.pareto(0.9, count).clip(0, 300))
    width = between(rng, 0.9, 4)
    light = ndimage.gaussian_filter(points, width) + 0.3 * ndimage.gaussian_filter(points, 2.5 * width)
    light = light[::2, ::2] / light.max()
    y, x = np.mgrid[:SIDE, :SIDE]
    for _ in range(rng.integers(0, 8)):
        place = (x - rng.uniform(0, SIDE) + 1j * (y - rng.uniform(0, SIDE))) * np.exp(1j * rng.uniform(0, 3))
        distance = np.hypot(np.hypot(place.real, place.imag / rng.uniform(0.25, 1)), 1)
        light += between(rng, 0.02, 0.5) * np.exp(-distance / between(rng, 2, 14))
    nebula = ndimage.gaussian_filter(rng.standard_normal((SIDE, SIDE)), between(rng, 4, 30))
    light += between(rng, 1e-3, 0.05) * np.exp(0.7 * nebula / nebula.std())
    return (rng.uniform(0, 0.15) + light * rng.uniform(0.6, 1, (3, 1, 1))).clip(0, 1).astype(np.float32)


def unsteady(rng: Rng, axes: int) -> Floats:
    """The path of a hand, about its mean, as `(axes, moments)`."""
    speed = np.cumsum(rng.normal(0, 1, (axes, 300)), axis=1) + rng.normal(0, 6, (axes, 1))
    path = np.cumsum(speed, axis=1)
    return path - path.mean(axis=1, keepdims=True)


def shake(rng: Rng, size: int) -> Floats:
    """The path of an unsteady hand, as a kernel of side `size`."""
    path = unsteady(rng, 2)
    path *= (size - 2.5) / np.abs(path).max()
    fine = np.zeros((2 * size - 1,) * 2)
    np.add.at(fine, tuple(np.rint(path).astype(int) + size - 1), 1)
    kernel = ndimage.gaussian_filter(fine, rng.uniform(0.8, 1.4), mode="constant")[::2, ::2]
    return kernel / kernel.sum()


def any_kernel(rng: Rng) -> Floats:
    kind = rng.random()
    if kind < 0.45:
        return shake(rng, 2 * int(rng.integers(4, 17)) + 1)
    if kind < 0.6:
        return kernels.motion(rng.uniform(4, 25), rng.uniform(0, 180))
    return kernels.disk(between(rng, 1.3, 7)) if kind < 0.72 else kernels.gaussian(between(rng, 0.7, 3))


def mismeasured(rng: Rng, kernel: Floats, error: float = 0.1) -> Floats:
    """As a measured or an estimated kernel is: grainy, and from another part of the frame."""
    padded, warp = np.pad(kernel, 2), np.eye(2) + rng.normal(0, error / 2, (2, 2))
    centre = np.array(ndimage.center_of_mass(padded))
    wrong = ndimage.affine_transform(padded, warp, centre - warp @ centre, order=3).clip(0)
    wrong *= np.exp(rng.normal(0, min(2 * error, 0.5), wrong.shape))
    return wrong / wrong.sum()


class Scenes:
    """Random crops, turned and mirrored: mostly of photographs, and otherwise of drawn scenes."""

    def __init__(
        self,
        folder: Path,
        seed: int = 0,
        drawn: int = 100,
        scales: tuple[float, ...] = (1.0, 0.7, 0.45),
        science: Path | None = None,
    ) -> None:
        """With a folder of `science`, its pictures and soft glows come up as often as the drawn scenes."""
        rng = np.random.default_rng(seed)
        makers = (dead_leaves, dead_leaves, print_page, cells, star_field)
        self.photographs, self.science = photographs(folder, scales), science
        self.drawn = [make(rng) for _ in range(drawn) for make in makers]
        self.others = [self.drawn]
        if science:
            self.others.append([*specimens(science), *(glows(rng) for _ in range(drawn // 2))])

    def crop(self, rng: Rng, side: int, channels: int) -> Floats:
        share = int(rng.random() * (3 + len(self.others))) - 3
        pool = self.photographs if share < 0 else self.others[share]
        picture = pool[rng.integers(len(pool))]
        # Of two crops the busier is mostly taken: there is little to learn from an empty sky.
        crops = [cut(rng, picture, side) for _ in range(1 + (rng.random() < 0.7))]
        picture = max(crops, key=lambda each: np.abs(np.diff(each[1, ::4, ::4])).mean())
        if channels == 1:
            return np.tensordot(GREY, picture, 1)[None]
        return picture[rng.permutation(3) if rng.random() < 0.3 else [0, 1, 2]]


def cut(rng: Rng, planes: Floats, side: int) -> Floats:
    top, left = (rng.integers(n - side + 1) for n in planes.shape[1:])
    crop = planes[:, top : top + side, left : left + side]
    crop = crop[:, :: rng.choice([1, -1]), :: rng.choice([1, -1])]
    return crop.swapaxes(1, 2) if rng.random() < 0.5 else crop


def _planes(picture: Image.Image) -> Floats:
    return np.ascontiguousarray(np.moveaxis(np.asarray(picture, np.float32) / 255, -1, 0))
