"""Which image of a file that holds several."""

from collections.abc import Sequence
from dataclasses import replace

from tvrestore.errors import InputError
from tvrestore.image.picture import Picture

Choice = int | str | None
"""A number from 0, or a name. None leaves it to the format."""

_SHOWN = 8


class OneImageError(InputError):
    """Another image was asked of a file that holds only one."""


def choose(names: Sequence[str | None], wanted: Choice, default: int = 0) -> int:
    """The number of the image. None in `names` stands for a part that has a number, but is no image.

    Case does not count in a name, and "SCI" is the first of "SCI,1" and "SCI,2".
    """
    if wanted is None:
        return default
    text = str(wanted).strip().casefold()
    images = {at: name.casefold() for at, name in enumerate(names) if name is not None}
    found = [at for at in images if text.isdecimal() and str(at) == (text.lstrip("0") or "0")]
    found += [at for at, name in images.items() if text and text in (name, name.rpartition(",")[0])]
    if found:
        return found[0]
    if len(images) == 1:
        raise OneImageError(f"has no image for `series={wanted}`. Its only one is {listing(names)}.")
    raise InputError(f"has no image for `series={wanted}`. Choose from {listing(names)}.")


def left_out(names: Sequence[str | None], wanted: Choice, index: int) -> tuple[str, ...]:
    """A note on the other images, unless the user chose this one."""
    count = sum(name is not None for name in names)
    if wanted is not None or count < 2:
        return ()
    return (f"Read image {index}, and left out {count - 1} more. Choose with `series`: {listing(names)}.",)


def unread(picture: Picture, names: Sequence[str | None], wanted: Choice, index: int) -> Picture:
    """With that note, and marked as only a part of its file."""
    if not (notes := left_out(names, wanted, index)):
        return picture
    metadata = replace(picture.metadata, others=f"Choose one with `series`: {listing(names)}.")
    return replace(picture, notes=notes + picture.notes, metadata=metadata)


def listing(names: Sequence[str | None]) -> str:
    entries = [
        f"{at} ({name[:60]})" if name else str(at) for at, name in enumerate(names) if name is not None
    ]
    return ", ".join(entries[:_SHOWN]) + (f" and so on to {entries[-1]}" if entries[_SHOWN:] else "")
