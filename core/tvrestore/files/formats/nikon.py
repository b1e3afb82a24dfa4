"""Nikon's ND2, through nd2. Each position of the stage is an image of its own."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import nd2
import numpy as np

from tvrestore.arrays import Pixels
from tvrestore.files.formats import microscope
from tvrestore.files.optics import airy_units
from tvrestore.files.series import Choice, choose, unread
from tvrestore.files.units import positive
from tvrestore.image.picture import Header, Optics, Picture

_FRAME_AXES = ("C", "Y", "X", "S")


def probe(path: Path, series: Choice) -> Header:
    with nd2.ND2File(path) as file:
        choose(_positions(file), series)
        return _header(file)


def read(path: Path, budget: int | None, series: Choice) -> Picture:
    with nd2.ND2File(path) as file:
        names, header, loops = _positions(file), _header(file), _loops(file)
        index = choose(names, series)
        numbers = np.arange(math.prod(loops.values())).reshape(tuple(loops.values()))
        numbers = np.ravel(numbers.take(index, list(loops).index("P")) if "P" in loops else numbers)

        def frame(at: int) -> Pixels:
            values: Pixels = np.array(file.read_frame(int(numbers[at])))  # its own is a view of the open file
            return values[..., ::-1] if "S" in header.axes else values  # colour is stored as BGR

        channels: list[Any] = list(file.metadata.channels or ())
        interval, uneven = microscope.timing(_times(file, loops))
        picture = microscope.picture(
            microscope.gather(header, len(numbers), frame, budget),
            header.axes,
            name=names[index],
            voxel=_voxel(channels),
            interval=interval or _interval(file),
            optics=[_optics(channel, is_colour="S" in header.axes) for channel in channels],
            notes=_cut_short(file) + uneven,
        )
        return unread(picture, names, series, index)


def _loops(file: Any) -> dict[str, int]:
    """The axes along which frames were taken. A run that was stopped keeps its whole rounds.

    The library would fill the others with zeros.
    """
    loops = {axis: length for axis, length in file.sizes.items() if axis not in _FRAME_AXES}
    taken, planned = file.attributes.sequenceCount, math.prod(loops.values())
    if taken < planned:
        outer = next(iter(loops), None)
        if outer is None or taken * loops[outer] < planned:
            raise EOFError(f"it holds {taken:,} of its {planned:,} frames")
        loops[outer] = taken * loops[outer] // planned
    return loops


def _cut_short(file: Any) -> tuple[str, ...]:
    return tuple(
        f"The acquisition was stopped early: {length} of its {file.sizes[axis]} steps along {axis} are whole."
        for axis, length in _loops(file).items()
        if length < file.sizes[axis]
    )


def _header(file: Any) -> Header:
    sizes = _loops(file) | {axis: file.sizes.get(axis, 1) for axis in _FRAME_AXES}
    return microscope.header(sizes | {"P": 1}, file.dtype)


def _positions(file: Any) -> list[str]:
    stages = [loop.parameters.points for loop in file.experiment if loop.type == "XYPosLoop"]
    points = stages[0] if stages else []
    return [(points[at].name or "") if at < len(points) else "" for at in range(_loops(file).get("P", 1))]


def _voxel(channels: list[Any]) -> list[float | None]:
    """An axis with no calibration has a size of 1."""
    if not channels:
        return [None] * 3
    volume = channels[0].volume
    sizes = zip(volume.axesCalibration, volume.axesCalibrated, strict=True)
    return [size if is_known else None for size, is_known in sizes][::-1]


def _times(file: Any, loops: dict[str, int]) -> list[float]:
    """In seconds, at which each round began. None if the frames do not say."""
    if "T" not in loops:
        return []
    stride = math.prod(list(loops.values())[list(loops).index("T") + 1 :])
    with suppress(LookupError, AttributeError, TypeError, ValueError):
        frames = (file.frame_metadata(at * stride) for at in range(loops["T"]))
        return [frame.channels[0].time.relativeTimeMs / 1000 for frame in frames]
    return []


def _interval(file: Any) -> float | None:
    """What the loop records as achieved, or else what was planned."""
    for loop in file.experiment:
        if loop.type in ("TimeLoop", "NETimeLoop"):
            phases = getattr(loop.parameters, "periods", [loop.parameters])
            periods = {phase.periodDiff.avg or phase.periodMs for phase in phases}
            return positive(periods.pop(), 1e-3) if len(periods) == 1 else None
    return None


def _optics(described: Any, *, is_colour: bool) -> Optics:
    """For a colour camera, the library makes up the wavelengths."""
    channel, lens = described.channel, described.microscope
    na = positive(lens.objectiveNumericalAperture)
    nm, excitation = (
        None if is_colour else positive(it) for it in (channel.emissionLambdaNm, channel.excitationLambdaNm)
    )
    diameter, magnification = positive(lens.pinholeDiameterUm), positive(lens.objectiveMagnification)
    pinhole = airy_units(diameter, magnification, na, nm or excitation)
    immersion = positive(lens.immersionRefractiveIndex)
    return Optics(channel.name or None, na, nm, excitation, immersion, widest_pinhole=pinhole)
