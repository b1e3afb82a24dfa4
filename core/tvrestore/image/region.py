"""A part of an image, as `region` names it."""

from tvrestore.arrays import Window
from tvrestore.errors import InputError
from tvrestore.image.layout import Image, Layout
from tvrestore.image.picture import Picture

NAMES = ("planes", "rows", "columns")


def window_of(image: Image, region: str, channel_axis: int | None = None) -> Window:
    """A slice for every axis of the image. `region` is as `parse_region` returns it."""
    spans = [span.split(":") for span in region.split(",")]
    try:
        layout = Layout.of(image, channel_axis, volume=len(spans) == 3)
    except InputError:
        raise InputError(f"`region={region}` starts with planes, but the image has no Z axis.") from None
    window = [slice(0, length) for length in layout.shape]
    for axis, (first, last), name in zip(layout.space, spans, NAMES[-len(spans) :], strict=True):
        length = layout.shape[axis]
        window[axis] = slice(int(first), int(last or length))
        if not window[axis].start < window[axis].stop <= length:
            raise InputError(
                f"`region={region}` reaches past the image, which has {length} {name}. "
                "Rows come before columns, and both count from 0."
            )
    is_mosaic = isinstance(image, Picture) and image.metadata.mosaic
    sides = (window[axis] for axis in layout.space[-2:])
    if is_mosaic and any(it.start % 2 or it.stop - it.start < 2 for it in sides):
        raise InputError(
            f"`region={region}` would change the pattern of this Bayer mosaic. "
            "Start on an even row and an even column, and take at least two of each."
        )
    return tuple(window)
