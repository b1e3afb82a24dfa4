"""What the formats that Pillow decodes have in common."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from PIL import Image, ImageFile

from tvrestore.files.hush import hushed
from tvrestore.files.orientation import exif_orientation, upright, upright_header
from tvrestore.files.text import decoded
from tvrestore.image.picture import Header, Metadata, Picture, Resolution, raster_header

Decoder = TypeVar("Decoder", bound=ImageFile.ImageFile)

_USUAL_FRAME_MILLISECONDS = 100


@contextmanager
def opened(path: Path, decoder: type[Decoder]) -> Iterator[Decoder]:
    """Open without Pillow's size limit (ours has been applied) and with no mercy for truncation."""
    with hushed(), path.open("rb") as file:
        before = Image.MAX_IMAGE_PIXELS, ImageFile.LOAD_TRUNCATED_IMAGES
        Image.MAX_IMAGE_PIXELS, ImageFile.LOAD_TRUNCATED_IMAGES = None, False
        try:
            yield decoder(file)
        finally:
            Image.MAX_IMAGE_PIXELS, ImageFile.LOAD_TRUNCATED_IMAGES = before


def header(image: Image.Image, mode: str, frames: int = 1) -> Header:
    stored = raster_header(frames, image.height, image.width, len(mode), np.uint8)
    return upright_header(stored, exif_orientation(exif(image)))


def plain_mode(image: Image.Image) -> str:
    """The mode without a palette that holds this image."""
    return ("L" if image.mode in ("1", "L", "LA") else "RGB") + "A" * image.has_transparency_data


def decode(image: Image.Image, mode: str, frames: int = 1) -> Picture:
    """The first `frames` frames, upright."""
    stored = raster_header(frames, image.height, image.width, len(mode), np.uint8)
    metadata: dict[str, Any] = {
        "icc": image.info.get("icc_profile"),
        "exif": exif(image),
        "xmp": image.info.get("xmp"),
        "resolution": _resolution(image.info),
        "comment": decoded(image.info.get("comment", b"")),
    }
    pixels, durations = np.empty(stored.shape, np.uint8), []
    for index, frame in enumerate(pixels if frames > 1 else [pixels]):
        image.seek(index)
        frame[...] = np.asarray(image if image.mode == mode else image.convert(mode))
        durations.append(image.info.get("duration", _USUAL_FRAME_MILLISECONDS))
    if frames > 1:
        metadata |= {"durations": tuple(durations), "plays": image.info.get("loop", 1)}
    picture = Picture(pixels, stored.axes, mode.endswith("A"), metadata=Metadata(**metadata))
    return upright(picture, exif_orientation(picture.metadata.exif))


def images(picture: Picture) -> list[Image.Image]:
    """One image for each frame."""
    return [Image.fromarray(frame) for frame in (picture.pixels if "T" in picture.axes else [picture.pixels])]


def still(picture: Picture, extension: str, **options: Any) -> bytes:
    """One frame, in the mode that its shape implies."""
    import imageio.v3 as iio

    options |= {"plugin": "pillow", "extension": extension, "is_batch": False}
    return bytes(iio.imwrite("<bytes>", picture.pixels, **options))


def save(image: Image.Image, path: Path, kind: str, **options: Any) -> None:
    """Encode in memory: given a file, Pillow does not notice when a full disk cuts its last write short."""
    encoded = io.BytesIO()
    image.save(encoded, kind, **options)
    path.write_bytes(encoded.getbuffer())


def embedded(metadata: Metadata) -> dict[str, Any]:
    """Pillow's options for the profile, EXIF and XMP."""
    block = metadata.exif and b"Exif\0\0" + metadata.exif
    options = {"icc_profile": metadata.icc, "exif": block, "xmp": metadata.xmp}
    return {name: value for name, value in options.items() if value}


def timing(metadata: Metadata, frames: int) -> list[int]:
    durations = metadata.durations or ()
    if len(durations) != frames:
        return [_USUAL_FRAME_MILLISECONDS] * frames
    return [round(duration) for duration in durations]


def merged_frames(given: int, stored: int) -> list[str]:
    if stored == given:
        return []
    return [f"Frames that repeat were joined into longer ones: {given} became {stored}."]


def density(metadata: Metadata, highest: float) -> tuple[dict[str, Any], list[str]]:
    """Pillow's option for a resolution, or a note if it does not fit."""
    if (resolution := metadata.resolution) is None:
        return {}, []
    if resolution.unit and all(1 <= value <= highest for value in resolution.per_inch()):
        return {"dpi": resolution.per_inch()}, []
    if not resolution.unit and resolution.x == resolution.y:
        return {}, []
    return {}, ["The resolution is beyond what this format can state, and is not kept."]


def exif(image: Image.Image) -> bytes | None:
    block: bytes = image.info.get("exif", b"")
    return block.removeprefix(b"Exif\0\0") or None


def _resolution(info: dict[Any, Any]) -> Resolution | None:
    x, y = info.get("jfif_density", (1, 1))
    if info.get("jfif_unit") == 0 and x != y and x and y:
        return Resolution(x, y, None)
    x, y = info.get("dpi", (0, 0))
    return Resolution(float(x), float(y), "inch") if x > 0 and y > 0 else None
