"""GIF, still or animated."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from PIL import Image
from PIL.GifImagePlugin import GifImageFile

from tvrestore.files import provenance
from tvrestore.files.formats import pillow
from tvrestore.files.series import Choice
from tvrestore.files.table import Abilities
from tvrestore.files.text import encoded
from tvrestore.image.picture import Header, Picture

ABILITIES = Abilities(types=("uint8",), keeps=("comment", "durations"), planes="T", longest_side=65_535)

_CLEAR = 255
_RESTORE_BACKGROUND = 2


def probe(path: Path, series: Choice) -> Header:
    frames, is_grey, size = _survey(path)
    with pillow.opened(path, GifImageFile) as image:
        if size != image.size:
            raise ValueError("a frame lies outside the picture")
        return pillow.header(image, _mode(image, is_grey), frames)


def read(path: Path, budget: int | None, series: Choice) -> Picture:
    frames, is_grey, _ = _survey(path)
    with pillow.opened(path, GifImageFile) as image:
        picture = pillow.decode(image, _mode(image, is_grey), frames)
    comment, history = provenance.from_comment(picture.metadata.comment or "")
    return replace(picture, metadata=replace(picture.metadata, comment=comment, history=history))


def write(path: Path, picture: Picture) -> list[str]:
    frames, metadata = pillow.images(picture), picture.metadata
    first, *rest = indexed = [_indexed(frame) for frame in frames]
    options: dict[str, Any] = {"comment": encoded(provenance.as_comment(metadata))} | (
        {"transparency": _CLEAR} if picture.alpha else {}
    )
    if rest:
        options |= {"save_all": True, "append_images": rest, "duration": pillow.timing(metadata, len(frames))}
        options |= {"disposal": _RESTORE_BACKGROUND} if picture.alpha else {}
        options |= {"loop": metadata.plays} if metadata.plays != 1 else {}
    is_exact = all(
        a.copy().convert(b.mode).tobytes() == b.tobytes() for a, b in zip(indexed, frames, strict=True)
    )
    pillow.save(first, path, "GIF", optimize=False, **options)
    notes = [] if is_exact else ["GIF holds 256 colours and no partial transparency, so pixels were changed."]
    return notes + pillow.merged_frames(len(frames), _survey(path)[0])


def _mode(image: Image.Image, is_grey: bool) -> str:
    return ("L" if is_grey else "RGB") + "A" * ("transparency" in image.info)


def _indexed(frame: Image.Image) -> Image.Image:
    if not frame.mode.endswith("A"):
        return frame.quantize(256) if frame.mode == "RGB" else frame.convert("P")
    indexed = frame.convert("RGB").quantize(_CLEAR)
    indexed.putpalette(bytes(indexed.getpalette() or ()).ljust(768, b"\0"))
    indexed.paste(_CLEAR, mask=Image.fromarray(np.asarray(frame)[..., -1] < 128))
    indexed.info["transparency"] = _CLEAR
    return indexed


def _survey(path: Path) -> tuple[int, bool, tuple[int, int]]:
    """The number of frames, whether all palettes are grey, and the size that holds every frame.

    Pillow would take a file that is cut between two frames for a shorter animation.
    """
    with path.open("rb") as file:
        screen = file.read(13)
        size = np.frombuffer(screen[6:10], "<u2").astype(int)
        frames, is_grey = 0, _has_no_colour(file, screen[10])
        while (block := file.read(1)) != b";":
            if not block:
                raise EOFError("it ends before its last block")
            if block == b",":
                place = file.read(9)
                size = np.maximum(size, np.frombuffer(place[:8], "<u2").reshape(2, 2).sum(axis=0, dtype=int))
                is_grey &= _has_no_colour(file, place[8])
                frames += 1
            if block in b",!":
                file.seek(1, os.SEEK_CUR)
                while length := int.from_bytes(file.read(1)):
                    file.seek(length, os.SEEK_CUR)
    return frames, is_grey, (int(size[0]), int(size[1]))


def _has_no_colour(file: BinaryIO, flags: int) -> bool:
    """Read the palette that the flags announce, if any."""
    palette = file.read(3 << (flags & 7) + 1) if flags & 128 else b""
    return palette[0::3] == palette[1::3] == palette[2::3]
