"""The files of `--frames merge`, read as the frames of one job."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from tvrestore.arrays import Pixels
from tvrestore.execution.paging import release
from tvrestore.files import Picture
from tvrestore.image.frames import check_alike, frame_axis, frame_of
from tvrestore.pipeline.prepare import zeros
from tvrestore_cli.operation import Job, Loaded

MAPS = ("mask", "variance")


def load(job: Job, read: Callable[[Job], Loaded], memory: int) -> Loaded:
    """A merge's picture is its first frame. Files are decoded one at a time, and may wait on disk."""
    first = read(job)
    if job.others is None:
        return first
    if not job.others:
        frame = frame_of(first.picture, frame_axis(first.picture), 0)
        return replace(first, picture=frame, frames={"image": first.picture})
    from tvrestore.pipeline.merging.inputs import turned_as

    own = [
        key
        for key in MAPS
        if key in job.extensions or any(it.reads.get(key) != job.reads.get(key) for it in job.others)
    ]
    found = {"image": [first.picture]} | {key: [first.companions[key]] for key in own}
    rooms = {key: _rooms(it[0], len(job.others), memory // len(found)) for key, it in found.items()}
    for other in job.others:
        loaded = read(other)
        named = replace(loaded.picture, metadata=replace(loaded.picture.metadata, name=other.source.name))
        for key, pictures in found.items():
            picture = turned_as(pictures[0], loaded.companions.get(key, named))
            check_alike(pictures[0], picture, str(other.reads.get(key, other.source)))
            pictures.append(_moved_to(next(rooms[key]), picture))
    return replace(first, frames=found)


def _rooms(like: Picture, count: int, memory: int) -> Iterator[Pixels]:
    return iter(zeros((count, *like.shape), like.dtype, memory // 2))


def _moved_to(room: Pixels, picture: Picture) -> Picture:
    """Without what only an output would need. The file's mark for no data still tells what is missing."""
    for plane in np.ndindex(room.shape[: picture.axes.index("Y")]):
        room[plane] = picture.pixels[plane]
        release(room)
        release(picture.pixels)
    missing = picture.missing if picture.metadata.no_data is None else None
    return replace(
        picture, pixels=room, missing=missing, metadata=replace(picture.metadata, fits_others=None)
    )
