"""Windows bitmaps."""

from dataclasses import replace
from pathlib import Path

from PIL.BmpImagePlugin import BmpImageFile

from tvrestore.files.formats import pillow
from tvrestore.files.series import Choice
from tvrestore.files.table import Abilities
from tvrestore.image.picture import Header, Picture

ABILITIES = Abilities(types=("uint8",), keeps=("resolution",), alpha=False)


def probe(path: Path, series: Choice) -> Header:
    with pillow.opened(path, BmpImageFile) as image:
        return pillow.header(image, pillow.plain_mode(image))


def read(path: Path, budget: int | None, series: Choice) -> Picture:
    with pillow.opened(path, BmpImageFile) as image:
        picture = pillow.decode(image, pillow.plain_mode(image))
    return replace(picture, metadata=replace(picture.metadata, icc=_profile(path)))


def write(path: Path, picture: Picture) -> list[str]:
    options, notes = pillow.density(picture.metadata, highest=50_000_000)
    path.write_bytes(pillow.still(picture, ".bmp", **{"dpi": (0, 0), **options}))
    return notes


def _profile(path: Path) -> bytes | None:
    """The ICC profile that a version 5 header points to, which Pillow passes over."""
    with path.open("rb") as file:
        header = file.read(138)[14:]
        if header[0] != 124 or header[56:60] != b"DEBM":
            return None
        file.seek(14 + int.from_bytes(header[112:116], "little"))
        return file.read(min(int.from_bytes(header[116:120], "little"), path.stat().st_size))
