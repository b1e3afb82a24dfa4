"""Whatever would still show the whole of a picture that has been cropped."""

import re
import struct
from contextlib import suppress
from dataclasses import replace

from tvrestore.files import exif, xmp
from tvrestore.image.picture import Metadata

_JPEG = re.compile(
    rb"\xd8\xff[\xc0\xc4\xdb\xe0-\xef\xfe].*\xff\xda", re.DOTALL
)  # makers garble the first byte
_IMAGE_DATA = (273, 279, 330, 513, 514)  # offsets and lengths, in the main directory
_IPTC, _RESOURCES = (
    1028,
    (1033, 1036, 1058, 1059, 1060),
)  # Photoshop's thumbnails, and its copies of EXIF and XMP
_IPTC_PREVIEW = (b"\2\xc8", b"\2\xc9", b"\2\xca")  # the datasets 2:200 to 2:202
_PNG_TEXTS = (b"Raw profile type", b"XML:com.adobe.xmp")  # ImageMagick's copies of EXIF and more; packed XMP


def removed(metadata: Metadata) -> Metadata:
    """What is lost with them, beside thumbnails, joins `unkept`."""
    texts = tuple(it for it in metadata.png_text or () if not it[1].startswith(_PNG_TEXTS))
    block, has_lost_fields = _from_exif(metadata.exif or b"")
    lost = {
        "the EXIF fields that hold a preview, such as the maker's notes": has_lost_fields,
        "the profiles in PNG text": texts != (metadata.png_text or ()),
        "the motion photo's video, which shows the whole": metadata.video,
    }
    return replace(
        metadata,
        exif=block,
        xmp=xmp.without_previews(metadata.xmp),
        iptc=metadata.iptc and _from_iptc(metadata.iptc),
        photoshop=metadata.photoshop and _from_photoshop(metadata.photoshop),
        png_text=texts,
        video=None,
        unkept=(*metadata.unkept, *(name for name, is_lost in lost.items() if is_lost)),
    )


def _from_exif(block: bytes) -> tuple[bytes | None, bool]:
    """It is built anew from its fields, so a thumbnail that nothing links to goes too."""
    directories, has_lost_fields = exif.parse(block), False
    for key, fields in directories.items():
        for code, _, _, values in list(fields.values()):
            has_preview = isinstance(values, bytes) and bool(_JPEG.search(values))
            if has_preview or (key == exif.MAIN and code in _IMAGE_DATA):
                del fields[code]
            has_lost_fields |= has_preview
    return exif.block(directories, block), has_lost_fields


def _from_photoshop(resources: bytes) -> bytes:
    kept, at = b"", 0
    with suppress(struct.error):
        while at < len(resources):
            code, name_length = struct.unpack_from(">4xHB", resources, at)
            start = at + 6 + (name_length + 2) // 2 * 2
            (length,) = struct.unpack_from(">I", resources, start)
            body = resources[start + 4 : start + 4 + length]
            body = _from_iptc(body) if code == _IPTC else body
            if code not in _RESOURCES and not _JPEG.search(body):
                kept += resources[at:start] + len(body).to_bytes(4) + body + bytes(len(body) % 2)
            at = start + 4 + length + length % 2
    return kept


def _from_iptc(records: bytes) -> bytes:
    kept, at = b"", 0
    while records[at : at + 1] == b"\x1c":
        start, length = at + 5, int.from_bytes(records[at + 3 : at + 5])
        if length >= 0x8000:  # it is then the length of the length
            start += length - 0x8000
            length = int.from_bytes(records[at + 5 : start])
        kept += b"" if records[at + 1 : at + 3] in _IPTC_PREVIEW else records[at : start + length]
        at = start + length
    return kept if at or _JPEG.search(records) else records
