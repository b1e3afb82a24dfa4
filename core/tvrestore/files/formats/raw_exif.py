"""The EXIF and XMP of a raw file, of which LibRaw gives only a few numbers."""

import re
from contextlib import suppress
from pathlib import Path

import rawpy

from tvrestore.files import exif
from tvrestore.image.picture import Metadata

_BOXES = {b"1": exif.MAIN, b"2": exif.PHOTO, b"4": exif.GPS}  # a CR3 has each directory as a small TIFF
_HEAD = 2**20  # bytes, in which a file's boxes and XMP lie


def read(path: Path, raw: rawpy.RawPy) -> Metadata:
    """Each kind of file has them in a place of its own. A maker note holds offsets, so it cannot move."""
    content, preview = path.read_bytes(), b""
    with suppress(rawpy.LibRawError):
        preview = bytes(raw.extract_thumb().data)
    sources = [exif.portable(preview.partition(b"Exif\0\0")[2]), exif.portable(content)]
    for box in re.finditer(rb"CMT([124])(?=II\*\0|MM\0\*)", head := content[:_HEAD]):
        key = _BOXES[box[1]]
        sources.append(
            {key: exif.parse(head[box.end() :], main=None if key else exif.DESCRIPTIVE)[exif.MAIN]}
        )
    found: exif.Directories = {exif.PHOTO: {}}
    for key, fields in (it for source in sources for it in source.items()):
        found[key] = found.get(key, {}) | fields
    unkept = ("the maker's own notes",) * bool(found[exif.PHOTO].pop(exif.MAKER_NOTE, None))
    packet = re.search(rb"<x:xmpmeta.*?</x:xmpmeta>", head + preview[:_HEAD], re.DOTALL)
    return Metadata(exif=exif.block(found), xmp=packet[0] if packet else None, unkept=unkept)


def camera(block: bytes | None) -> str:
    found = (exif.value(exif.parse(block), exif.MAIN, code) for code in (exif.MAKE, exif.MODEL))
    make, model = (it.decode("ascii", "replace") if isinstance(it, bytes) else "" for it in found)
    return model if model.lower().startswith(make.lower().partition(" ")[0]) else f"{make} {model}".strip()
