"""EXIF's directories, field by field. Pillow guesses each field's type anew when it writes them."""

import mmap
import struct
from collections.abc import Container, Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

from tvrestore.image.picture import Tag

Content = bytes | mmap.mmap
Directory = dict[int, Tag]
Directories = dict[int, Directory]
"""The main one under `MAIN`, and the others under the tags that point to them."""

MAIN, PHOTO, GPS, INTEROPERABILITY = 0, 34665, 34853, 40965
MAKE, MODEL, ORIENTATION, MAKER_NOTE, COLOUR_SPACE = 271, 272, 274, 37500, 40961
DESCRIPTIVE = frozenset((270, MAKE, MODEL, 305, 306, 315, 33432, 18246, 18249, *range(40091, 40096)))
"""The main directory's texts, ratings and keywords, which hold for any copy of the picture."""
EXPOSURE = frozenset(
    (33434, 33437, 34850, 34852, 37510, *range(34855, 34870), *range(36864, 36883), *range(37377, 37387))
) | {*range(37520, 37523), *range(41483, 41997), *range(42016, 42038)}
"""Fields of `PHOTO` that TIFF/EP and DNG also allow in the main directory."""

_PARENTS = {PHOTO: MAIN, GPS: MAIN, INTEROPERABILITY: PHOTO}
_SIZES = {256: "X", 257: "Y", 40962: "X", 40963: "Y"}
_SHORT, _LONG = 3, 4
_PARTS = dict(enumerate(("s", "s", "H", "I", "II", "b", "s", "h", "i", "ii", "f", "d", "I"), 1)) | {
    16: "Q",
    18: "Q",
    129: "s",
}
"""One value of each type, in the letters of `struct`. 129 is Exif 3's UTF-8."""


class _Field(NamedTuple):
    code: int
    kind: int
    length: int
    start: int

    @property
    def layout(self) -> str:
        return f"{self.length * len(_PARTS[self.kind])}{_PARTS[self.kind][0]}"


def parse(
    content: Content | None, start: int | None = None, main: Container[int] | None = None
) -> Directories:
    """From a block or a whole TIFF, with only these fields of the `main` directory. Damage is skipped."""
    return {
        key: {
            it.code: _tag(content or b"", it)
            for it in fields
            if key != MAIN or main is None or it.code in main
        }
        for key, fields in _directories(content or b"", start).items()
    }


def value(directories: Directories, key: int, code: int) -> bytes | float | None:
    """A text, or the first number."""
    values = directories.get(key, {}).get(code, (0, 0, 0, ()))[3]
    return values.strip(b" \0") if isinstance(values, bytes) else next(iter(values), None)


def portable(content: Content, start: int | None = None) -> Directories:
    """What a TIFF file says of the photograph, as another format would hold it."""
    found = parse(content, start, DESCRIPTIVE | EXPOSURE)
    stray = {code: found[MAIN].pop(code) for code in EXPOSURE & found.get(MAIN, {}).keys()}
    return found | {PHOTO: stray | found.get(PHOTO, {})}


def block(directories: Directories, like: bytes = b"II") -> bytes | None:
    """In the byte order of `like`. A maker note stays where it was there, since it may hold offsets."""
    if not any(directories.values()):
        return None
    order = byte_order(like)
    fields = _directories(like, None).get(PHOTO, ())
    note_at = next((it.start for it in fields if it.code == MAKER_NOTE and it.length > 4), None)
    body, places = laid_out({MAIN: {}} | directories, order, 8, note_at)
    return like[:2] + struct.pack(order + "HI", 42, places[MAIN]) + body


def laid_out(
    directories: Directories, order: str, start: int, note_at: int | None = None
) -> tuple[bytes, dict[int, int]]:
    """The bytes that go at the offset `start`, and the offset of each directory."""
    kept = {key: dict(fields) for key, fields in sorted(directories.items()) if fields or key == MAIN}
    links = [(key, _PARENTS[key]) for key in kept if _PARENTS.get(key) in kept]
    for key, parent in links:
        kept[parent][key] = (key, _LONG, 1, (0,))
    note = kept.get(PHOTO, {}).get(MAKER_NOTE, (0, 0, 0, None))[3]
    pieces = {note_at: note} if note_at and note_at >= start and isinstance(note, bytes) else {}
    note_at, places, at = next(iter(pieces), None), {}, start
    for key, fields in kept.items():
        size = len(_packed(fields, order, 0, note_at))
        if note_at and note_at - size < at < (end := note_at + len(note)):
            at = end + end % 2
        places[key], at = at, at + size
    for key, parent in links:
        kept[parent][key] = (key, _LONG, 1, (places[key],))
    pieces |= {places[key]: _packed(fields, order, places[key], note_at) for key, fields in kept.items()}
    body = b""
    for place, piece in sorted(pieces.items()):
        body = body.ljust(place - start, b"\0") + piece
    return body, places


def upright(content: bytes) -> bytes:
    """With no orientation to apply, and no link to the thumbnail, which is still on its side."""
    edited = bytearray(_patched(content, {ORIENTATION: 1}))
    with suppress(struct.error):
        (start,) = struct.unpack_from(byte_order(content) + "I", content, 4)
        (count,) = struct.unpack_from(byte_order(content) + "H", content, start)
        struct.pack_into("I", edited, start + 2 + 12 * count, 0)
    return bytes(edited)


def resized(content: bytes, lengths: Mapping[str, int]) -> bytes:
    """With these lengths of X and Y, wherever it states them."""
    return _patched(content, {code: lengths[axis] for code, axis in _SIZES.items()})


def byte_order(content: Content) -> str:
    return "<" if content[:2] == b"II" else ">"


def _patched(content: bytes, numbers: Mapping[int, int]) -> bytes:
    """In place, which spares whatever a maker note points to."""
    edited, found = bytearray(content), _directories(content, None)
    for field in (*found.get(MAIN, ()), *found.get(PHOTO, ())):
        if field.code in numbers and field.kind in (_SHORT, _LONG):
            with suppress(struct.error):
                struct.pack_into(byte_order(content) + field.layout, edited, field.start, numbers[field.code])
    return bytes(edited)


def _directories(content: Content, start: int | None) -> dict[int, list[_Field]]:
    """Without the fields that link them."""
    found: dict[int, list[_Field]] = {}
    if content[:2] not in (b"II", b"MM"):
        return found
    start = start or int.from_bytes(content[4:8], "little" if content[:2] == b"II" else "big")
    found[MAIN] = list(_fields(content, start))
    for key, parent in _PARENTS.items():
        for link in [it for it in found.get(parent, ()) if it.code == key and it.length == 1]:
            if isinstance(place := _tag(content, link)[3][0], int) and place > 0 and key not in found:
                found[key] = list(_fields(content, place))
    return {key: [it for it in fields if it.code not in _PARENTS] for key, fields in found.items()}


def _fields(content: Content, start: int) -> Iterator[_Field]:
    order, room = byte_order(content), len(content)
    counter, word = ("Q", "Q") if content[2:4] in (b"+\0", b"\0+") else ("H", "I")  # BigTIFF, or not
    entry, inline = struct.Struct(f"{order}HH{word}{word}"), struct.calcsize(order + word)
    with suppress(struct.error, OverflowError):
        (count,) = struct.unpack_from(order + counter, content, start)
        first = start + struct.calcsize(order + counter)
        for at in range(first, first + count * entry.size, entry.size):
            code, kind, length, offset = entry.unpack_from(content, at)
            size = length * struct.calcsize(order + _PARTS.get(kind, ""))
            offset = offset if size > inline else at + entry.size - inline
            if size and offset + size <= len(content) and size <= room:  # fields may not share their bytes
                room -= size
                yield _Field(code, kind, length, offset)


def _tag(content: Content, field: _Field) -> Tag:
    values = struct.unpack_from(byte_order(content) + field.layout, content, field.start)
    return field.code, field.kind, field.length, values[0] if _PARTS[field.kind] == "s" else values


def _packed(fields: Directory, order: str, start: int, note_at: int | None) -> bytes:
    entries, heap = struct.pack(order + "H", len(fields)), b""
    for code, kind, count, values in (fields[code] for code in sorted(fields)):
        layout = order + _Field(code, kind, count, 0).layout
        stored = values if isinstance(values, bytes) else struct.pack(layout, *values)
        if code == MAKER_NOTE and note_at:
            stored = struct.pack(order + "I", note_at)
        elif len(stored) > 4:
            place = start + 6 + 12 * len(fields) + len(heap)
            heap, stored = heap + stored + bytes(len(stored) % 2), struct.pack(order + "I", place)
        entries += struct.pack(order + "HHI4s", code, kind, count, stored)
    return entries + bytes(4) + heap
