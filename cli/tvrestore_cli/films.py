"""Several files as one film: they are restored together, and each gets its own output."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from tvrestore import Picture, Result, psnr, ssim
from tvrestore.execution.paging import release
from tvrestore.image.frames import check_alike
from tvrestore.pipeline.prepare import zeros
from tvrestore_cli.merging import MAPS
from tvrestore_cli.operation import Job, Loaded
from tvrestore_cli.restoring import Restore
from tvrestore_cli.stages import Outcomes, Stages
from tvrestore_cli.status import Failure


def outcomes(jobs: Mapping[int, Job], stages: Stages) -> Outcomes:
    """Each file is read again for its output, so that only the film's pixels are held meanwhile."""
    work = cast(Restore, stages.operation)
    axis = work.options.channel_axis
    shifted = replace(
        work, options=replace(work.options, channel_axis=axis if axis is None or axis < 0 else axis + 1)
    )
    try:
        film = _film(list(jobs.values()), stages.load, stages.resources.memory)
        whole = shifted.solve(film, stages.resources, None)
    except Exception as error:
        yield from ((at, Failure.of(error)) for at in jobs)
        return
    whole = replace(whole, options=replace(whole.options, channel_axis=axis))
    for frame, (at, job) in enumerate(jobs.items()):
        try:
            loaded = stages.load(job)
            yield at, stages.save(loaded, work.made(loaded, _frame(whole, frame, loaded), is_frame=True))
        except Exception as error:
            yield at, Failure.of(error, job.source)


def _film(jobs: Sequence[Job], load: Callable[[Job], Loaded], memory: int) -> Loaded:
    """Files are decoded one at a time. A film that is large for the budget waits on disk."""
    first = load(jobs[0])
    shared = {key: it for key, it in first.companions.items() if key in MAPS}
    own = [key for key in shared if key in jobs[0].extensions or jobs[0].reads[key] != jobs[1].reads[key]]
    models = {"image": first.picture} | {key: shared.pop(key) for key in own}
    films = {key: _blank(it, len(jobs), memory // len(models)) for key, it in models.items()}
    for at, job in enumerate(jobs):
        loaded = load(job) if at else first
        for key, film in films.items():
            picture = loaded.companions.get(key, loaded.picture)
            check_alike(models[key], picture, str(job.reads.get(key, job.source)))
            film.pixels[at] = picture.pixels
            release(film.pixels)
    for key, it in shared.items():
        if it.shape == first.picture.shape:
            shared[key] = replace(
                it, pixels=np.broadcast_to(it.pixels, films["image"].shape), axes="T" + it.axes
            )
    return Loaded(jobs[0], films.pop("image"), shared | films)


def _blank(frame: Picture, count: int, memory: int) -> Picture:
    """A file's mark for no data tells what is missing in each frame. Listed places are the same in all."""
    shape, is_listed = (count, *frame.shape), frame.metadata.no_data is None
    missing = np.broadcast_to(frame.missing, shape) if frame.missing is not None and is_listed else None
    return replace(frame, pixels=zeros(shape, frame.dtype, memory), axes="T" + frame.axes, missing=missing)


def _frame(whole: Result, at: int, loaded: Loaded) -> Result:
    release(whole.image)
    result = replace(
        whole,
        image=whole.image[at],
        residual=None if whole.residual is None else whole.residual[at],
        starless=None if whole.starless is None else whole.starless[at],
        region=whole.region and whole.region[1:],
    )
    if (reference := loaded.companions.get("reference")) is None:
        return result
    pair = (
        replace(reference, pixels=reference.pixels[result.region or ...]),
        replace(loaded.picture, pixels=result.image),
    )
    full = whole.options.data_range
    return replace(result, psnr=psnr(*pair, data_range=full), ssim=ssim(*pair, data_range=full), history=())
