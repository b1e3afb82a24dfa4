"""An image, or several, as a list of frames that are alike."""

from collections.abc import Sequence
from dataclasses import replace

from tvrestore.errors import InputError
from tvrestore.image.layout import Image, Layout, pixels_of, with_channel_axis
from tvrestore.image.picture import Picture


def frames_of(
    image: Image | Sequence[Image], channel_axis: int | None = None, volume: bool = False
) -> list[Picture]:
    """A list holds a frame in each entry. In one image they lie along T, or else the first axis of planes."""
    if isinstance(image, list | tuple):
        frames = [named(it, channel_axis) for it in image]
        for number, frame in enumerate(frames, 1):
            check_alike(frames[0], frame, f"Frame {number}")
        if len(frames) < 2:
            raise InputError("`frames=merge` needs two frames or more.")
        return frames
    picture = named(image, channel_axis)  # type: ignore[arg-type]
    axis = frame_axis(picture, volume)
    return [frame_of(picture, axis, at) for at in range(picture.shape[axis])]


def frame_axis(picture: Picture, volume: bool = False) -> int:
    layout = Layout.of(picture, volume=volume)
    axes = [at for at, n in enumerate(picture.shape) if n > 1 and at not in (*layout.space, layout.channel)]
    if not axes:
        raise InputError(
            f"`frames=merge` needs several files, or one with several frames, but the image's axes are "
            f"{picture.axes} and its shape is {picture.shape}."
        )
    return next((at for at in axes if picture.axes[at] == "T"), axes[0])


def frame_of(picture: Picture, axis: int, at: int) -> Picture:
    """A view, without what the file said of time."""
    index: tuple[slice | int, ...] = (*[slice(None)] * axis, at)
    metadata = picture.metadata
    pixels, is_depth = picture.pixels[index], picture.axes[axis] == "Z"
    return replace(
        picture,
        pixels=pixels,
        axes=picture.axes[:axis] + picture.axes[axis + 1 :],
        missing=None if picture.missing is None else picture.missing[index],
        spacing=None if is_depth else picture.spacing,
        metadata=replace(
            metadata,
            durations=None,
            interval=None,
            voxel=metadata.voxel and metadata.voxel[-2 if is_depth else 0 :],
            anchored_to=pixels.shape if metadata.anchored_to == picture.shape else metadata.anchored_to,
        ),
    )


def check_alike(first: Picture, other: Picture, name: str) -> None:
    facts = {
        "shape": (first.shape, other.shape),
        "pixel type": (first.dtype.name, other.dtype.name),
        "colour pattern": (first.metadata.mosaic or "none", other.metadata.mosaic or "none"),
    }
    for what, (wanted, found) in facts.items():
        if found != wanted:
            raise InputError(
                f"{name} has the {what} {found}, but the first has {wanted}. "
                "Frames must have the same size, channels and pixel type."
            )


def named(image: Image, channel_axis: int | None) -> Picture:
    """With a letter for each axis."""
    picture = image if isinstance(image, Picture) else Picture(pixels_of(image))
    if channel_axis is not None:
        return with_channel_axis(picture, channel_axis)
    if picture is image or picture.shape[-1] != 4 or picture.alpha:
        return picture
    return replace(picture, axes="Q" * (len(picture.shape) - 2) + "YX")
