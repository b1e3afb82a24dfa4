"""Clean stacks and films, as `(frames, rows, columns)` from 0 to about 1: real ones, and ones drawn here."""

from functools import cache
from pathlib import Path

import numpy as np
from scipy import ndimage, signal

import specimens
import tvrestore
from scenes import Rng, between, field
from subjects import Subjects
from tvrestore.arrays import Flags, Floats, Shape

RIM = 16  # pixels round the frame, from which light and moving things come in


@cache
def _psfs() -> list[Floats]:
    rng = np.random.default_rng(0)
    return [specimens.microscope(rng, (16, 25, 25))[2].astype(np.float32) for _ in range(80)]


@cache
def _films(science: Path) -> list[Floats]:
    return [
        np.asarray(tvrestore.read(it).pixels, np.float32) for it in sorted(science.glob("volumes/*_tyx.tif"))
    ]


def stack(rng: Rng, shape: Shape, subjects: Subjects, science: Path) -> Floats:
    step = rng.choice([1, 1, 1, 2]) if shape[0] < 25 else 1
    wide = (max(step * shape[0], 12), *(n + RIM for n in shape[1:]))
    if rng.random() < 0.3:
        scene = _layers(rng, wide, subjects)
    else:
        scene = rng.choice([specimens.real_stack] * 3 + [specimens.foam, specimens.network])(
            rng, wide, science
        )
    if rng.random() < 0.4:
        scene = scene * signal.windows.tukey(len(scene), rng.uniform(0.2, 1))[:, None, None]
    if rng.random() < 0.65:
        scene = signal.fftconvolve(
            scene.astype(np.float32), _psfs()[rng.integers(len(_psfs()))], "same"
        ).clip(0)
    scene = scene[(len(scene) - step * shape[0]) // 2 :: step, RIM // 2 : -RIM // 2, RIM // 2 : -RIM // 2]
    return _scaled(rng, scene[: shape[0]])


def _layers(rng: Rng, shape: Shape, subjects: Subjects) -> Floats:
    """Real planes as bent sheets, one above another."""
    scene, depths = np.zeros(shape, np.float32), np.arange(shape[0], dtype=np.float32)[:, None, None]
    thickness, bend = between(rng, 0.5, 4), between(rng, 0.3, 6)
    for _ in range(int(between(rng, 1, 4) + shape[0] / 12)):
        sheet = subjects.scientific(rng, shape[1], 1)
        sheet = (sheet - np.quantile(sheet[:, ::4, ::4], rng.uniform(0, 0.7))).clip(0)
        height = rng.uniform(0, shape[0]) + bend * field(rng, shape[1], between(rng, 4, 25)).astype(
            np.float32
        )
        scene += sheet * np.exp(-(((depths - height) / thickness) ** 2) / 2)
    return scene


def film(rng: Rng, shape: Shape, subjects: Subjects, science: Path) -> tuple[Floats, Floats]:
    """And the part of it that is events: cells that fire, and flashes."""
    count, side = shape[0], shape[1] + 2 * RIM
    if rng.random() < 0.08:
        return _scaled(rng, _real_film(rng, shape, science)), np.zeros(shape, np.float32)
    still = (subjects.scientific if rng.random() < 0.65 else subjects.everyday)(rng, side, 1)[0]
    bodies = _bodies(rng, side) if rng.random() < 0.6 else np.zeros((0, side, side), np.float32)
    rests = between(rng, 0.1, 1.5) * rng.uniform(0.3, 1, len(bodies)) * (rng.random() < 0.8)
    still = still * (between(rng, 0.02, 1) if len(bodies) and rng.random() < 0.6 else 1) + np.tensordot(
        rests, bodies, 1
    )
    events = np.tensordot(_traces(rng, count, len(bodies)) * (rests + 0.1 * still.max()), bodies, 1)
    places = _motion(rng, shape) + RIM
    scene, events = (
        np.array(
            [ndimage.map_coordinates(*it, order=1, mode="mirror") for it in zip(frames, places, strict=True)]
        )
        if frames.any()
        else np.zeros(shape)
        for frames in (still + events, events)
    )
    if rng.random() < 0.35:
        scene += between(rng, 0.2, 3) * np.ptp(still) * _particles(rng, shape)
    for _ in range(rng.integers(1, 6) * (rng.random() < 0.35)):
        inside = _sprite(rng, shape)
        scene = np.where(inside, rng.uniform(0, 2) * scene.max() + rng.random() * scene[0].T, scene)
        events = events * ~inside
    if rng.random() < 0.06:  # cuts
        for start in np.sort(rng.integers(count, size=rng.choice([1, 1, count]))):
            scene[start:], events[start:] = subjects.everyday(rng, shape[1], 1), 0
    scene *= np.geomspace(1, between(rng, 0.3, 1) if rng.random() < 0.3 else 1, count)[:, None, None]
    scene *= np.exp(rng.normal(0, between(rng, 0.003, 0.12) * (rng.random() < 0.3), (count, 1, 1)))
    return _scaled(rng, scene), (events / (scene.max() + 1e-6)).astype(np.float32)


def _real_film(rng: Rng, shape: Shape, science: Path) -> Floats:
    frames = _films(science)[rng.integers(len(_films(science)))]
    corner = rng.integers(np.subtract(frames.shape, (2, *shape[1:])) + 1)
    frames = frames[*map(slice, corner, corner + np.array([rng.integers(2, shape[0] + 1), *shape[1:]]))]
    return ndimage.gaussian_filter(
        ndimage.zoom(frames, (shape[0] / len(frames), 1, 1), order=1), 0.7, axes=(1, 2)
    )


def _bodies(rng: Rng, side: int) -> Floats:
    """Cells and fibres: the patches where a random field is high, or its lines of zero."""
    width = between(rng, 1.5, 6)
    heights, blur = field(rng, side, width), rng.uniform(0.4, 1.5)
    inside = (
        heights > rng.uniform(0.7, 1.6) if rng.random() < 0.8 else abs(field(rng, side, 3 * width)) < 0.08
    )
    labels, count = ndimage.label(inside)
    groups = np.r_[-1, rng.integers(min(count, 24) + 1, size=count)][labels]
    shading = np.exp(rng.uniform(0, 0.3) * field(rng, side, between(rng, 1, 4)))
    bodies = ((groups == np.arange(groups.max() + 1)[:, None, None]) * shading).astype(np.float32)
    return ndimage.gaussian_filter(bodies, blur, axes=(1, 2))


def _traces(rng: Rng, count: int, bodies: int) -> Floats:
    """Spikes with a quick or slow rise and a decay, as `(frames, bodies)`, in resting levels."""
    spikes = (rng.random((count + 20, bodies)) < between(rng, 0.01, 0.15)) * rng.gamma(
        3, 1 / 3, (count + 20, bodies)
    )
    traces = signal.lfilter([between(rng, 0.2, 3)], [1, -np.exp(-1 / between(rng, 0.3, 15))], spikes, axis=0)
    return ndimage.gaussian_filter1d(traces, between(rng, 0.1, 0.4 if rng.random() < 0.6 else 3), axis=0)[20:]


def _motion(rng: Rng, shape: Shape) -> Floats:
    """`(frames, 2, rows, columns)`: the stage's drift and jitter, and the specimen's own flow."""
    count, side, _ = shape
    steps = rng.normal(0, between(rng, 0.02, 1.2) * (rng.random() < 0.4), (count, 2)) + rng.normal(
        0, between(rng, 0.02, 1.5) * (rng.random() < 0.3), 2
    )
    moves = (steps.cumsum(axis=0) if rng.random() < 0.7 else steps)[..., None, None]
    flows = np.array([field(rng, 2 * side, between(rng, 10, 50))[:side, :side] for _ in range(4)]).reshape(
        2, 2, side, side
    )
    course = ndimage.gaussian_filter1d(rng.standard_normal((count, 2)), 3, axis=0).cumsum(axis=0)
    moves = moves + np.tensordot((course - course.mean(axis=0)).clip(-5, 5), flows, 1) * between(
        rng, 0.05, 2
    ) * (rng.random() < 0.4)
    return np.indices((side, side)) + moves - moves.mean(axis=(0, 2, 3), keepdims=True)


def _particles(rng: Rng, shape: Shape) -> Floats:
    """Spots that wander or travel, and may blink."""
    count, frames = int(between(rng, 1, 60)), shape[0]
    steps = rng.normal(0, between(rng, 0.1, 4), (frames, count, 2)) * rng.random() + rng.normal(
        0, between(rng, 0.1, 4), (count, 2)
    )
    places = (rng.uniform(0, shape[1], (count, 2)) + steps.cumsum(axis=0)) % shape[1]
    heights = rng.uniform(0.3, 1, count) * (
        rng.random((frames, count)) < (1 if rng.random() < 0.6 else between(rng, 0.03, 0.7))
    )
    down, across = np.moveaxis(
        np.exp(-(((np.arange(shape[1]) - places[..., None]) / between(rng, 0.8, 4)) ** 2) / 2), 2, 0
    )
    return (down * heights[..., None]).mT @ across


def _sprite(rng: Rng, shape: Shape) -> Flags:
    """Where a box or a disc with hard edges is, as it crosses the frame again and again."""
    places = rng.uniform(0, shape[1], 2) + np.outer(range(shape[0]), rng.normal(0, between(rng, 0.5, 10), 2))
    offsets = (np.arange(shape[1]) - places[..., None] + shape[1] / 2) % shape[1] - shape[1] / 2
    down, across = np.moveaxis(np.abs(offsets / between(rng, 1.5, 10)) ** rng.choice([2, 20]), 1, 0)
    return down[:, :, None] + across[:, None] < 1


def _scaled(rng: Rng, scene: Floats) -> Floats:
    """On a ground, or on none."""
    scene = scene.clip(0) / (scene.max() + 1e-6)
    ground = between(rng, 0.003, 0.4) * (rng.random() < 0.6)
    return (ground + (1 - ground) * scene).astype(np.float32)
