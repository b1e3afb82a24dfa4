"""WebP, still or animated. It is always written losslessly."""

from dataclasses import replace
from pathlib import Path

from PIL.WebPImagePlugin import WebPImageFile

from tvrestore.files import provenance
from tvrestore.files.formats import pillow
from tvrestore.files.series import Choice
from tvrestore.files.table import Abilities
from tvrestore.image.picture import Header, Picture

ABILITIES = Abilities(
    types=("uint8",), keeps=("icc", "exif", "xmp", "durations"), planes="T", longest_side=16_383
)
_EFFORT = {"method": 1, "quality": 0}  # four times as quick as the usual, for files 5% larger


def probe(path: Path, series: Choice) -> Header:
    with pillow.opened(path, WebPImageFile) as image:
        return pillow.header(image, image.mode, image.n_frames)


def read(path: Path, budget: int | None, series: Choice) -> Picture:
    with pillow.opened(path, WebPImageFile) as image:
        picture = pillow.decode(image, image.mode, image.n_frames)
    xmp, history = provenance.from_xmp(picture.metadata.xmp)
    return replace(picture, metadata=replace(picture.metadata, xmp=xmp, history=history))


def write(path: Path, picture: Picture) -> list[str]:
    first, *rest = (image.convert("RGBA" if picture.alpha else "RGB") for image in pillow.images(picture))
    options, notes = pillow.embedded(replace(picture.metadata, xmp=provenance.as_xmp(picture.metadata))), []
    if not picture.colour:
        dropped = ", without its grey ICC profile" if options.pop("icc_profile", None) else ""
        notes.append(f"WebP has no grey, so the picture is stored as three equal colours{dropped}.")
    if rest:
        durations = pillow.timing(picture.metadata, len(rest) + 1)
        options |= {
            "save_all": True,
            "append_images": rest,
            "duration": durations,
            "loop": picture.metadata.plays,
        }
    pillow.save(first, path, "WEBP", lossless=True, exact=True, **_EFFORT, **options)
    with pillow.opened(path, WebPImageFile) as image:
        return notes + pillow.merged_frames(len(rest) + 1, image.n_frames)
