"""JPEG."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from PIL.JpegImagePlugin import JpegImageFile

from tvrestore.execution import paging
from tvrestore.files import provenance
from tvrestore.files.formats import jpeg_trailer, pillow
from tvrestore.files.orientation import SIDEWAYS, exif_orientation
from tvrestore.files.series import Choice
from tvrestore.files.table import Abilities
from tvrestore.files.text import decoded, encoded
from tvrestore.image.picture import Header, Picture

ABILITIES = Abilities(
    types=("uint8",),
    keeps=("icc", "exif", "xmp", "photoshop", "resolution", "comment", "gain_map", "video"),
    alpha=False,
    longest_side=65_500,
)

# With full-resolution chroma, high enough that compression does not undo a restoration.
_QUALITY = 95
_LARGEST_SEGMENT = 65_500
_PHOTOSHOP = b"Photoshop 3.0\0"
_UNKEPT = {
    b"http://ns.adobe.com/xmp/extension/": "extended XMP",
    b"JP": "content credentials",
}


def probe(path: Path, series: Choice) -> Header:
    with pillow.opened(path, JpegImageFile) as image:
        return pillow.header(image, pillow.plain_mode(image))


def read(path: Path, budget: int | None, series: Choice) -> Picture:
    with pillow.opened(path, JpegImageFile) as image:
        picture, is_ink = pillow.decode(image, image.mode), image.mode == "CMYK"
        tables = [image.quantization.get(table) for *_, table in image.layer[:2]]
        orientation = exif_orientation(pillow.exif(image))
        segments = [body for _, body in image.applist]
        comments = [decoded(body) for kind, body in image.applist if kind == "COM"]
    comment, history = provenance.from_comment("\n".join(comments))
    trailer = jpeg_trailer.read(path.read_bytes(), segments, orientation)
    unkept = [name for mark, name in _UNKEPT.items() if any(body.startswith(mark) for body in segments)]
    metadata = replace(
        picture.metadata,
        comment=comment,
        history=history,
        photoshop=b"".join(body.removeprefix(_PHOTOSHOP) for body in segments if body.startswith(_PHOTOSHOP)),
        quantisation=tuple(
            _steps(table, orientation in SIDEWAYS) for table in tables if table and not is_ink
        ),
        gain_map=trailer.gain_map,
        video=trailer.video,
        unkept=(*unkept, *trailer.unkept),
    )
    if not is_ink:
        return replace(picture, metadata=metadata)
    from tvrestore.files.formats import cmyk

    convert, note = cmyk.converter(metadata.icc, picture.dtype)
    pixels = paging.converted(picture.pixels, convert, on_disk=False)
    return replace(picture, pixels=pixels, metadata=replace(metadata, icc=None), notes=(note,))


def write(path: Path, picture: Picture) -> list[str]:
    metadata = picture.metadata
    options, notes = pillow.density(metadata, highest=65_535)
    options |= pillow.embedded(metadata) | {"comment": encoded(metadata.comment or "")}
    for key, name in {"exif": "EXIF", "xmp": "XMP", "comment": "description"}.items():
        if len(options.get(key, b"")) > _LARGEST_SEGMENT:
            del options[key]
            notes.append(f"The {name} is too large for JPEG, and is not kept.")
    extra = _segments(0xED, _PHOTOSHOP, metadata.photoshop or b"")
    extra += _segments(0xFE, b"", "\n".join(metadata.history).encode())  # a comment of its own
    content = pillow.still(picture, ".jpg", quality=_QUALITY, subsampling=0, extra=extra, **options)
    path.write_bytes(jpeg_trailer.joined(content, metadata))
    return notes


def _steps(table: Sequence[int], is_sideways: bool) -> tuple[int, ...]:
    return tuple(table[at % 8 * 8 + at // 8 if is_sideways else at] for at in range(64))


def _segments(marker: int, name: bytes, block: bytes) -> bytes:
    bodies = (name + block[at : at + _LARGEST_SEGMENT] for at in range(0, len(block), _LARGEST_SEGMENT))
    return b"".join(jpeg_trailer.segment(marker, body) for body in bodies)
