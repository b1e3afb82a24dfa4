"""What HEIC, AVIF and JPEG XL have in common: ISO's container of boxes, and depths between 8 and 16 bits."""

from pathlib import Path

from tvrestore.arrays import Pixels

_MOST_BOXES = 2**12  # a file has about four
_CODED = (b"mdat", b"jxlc", b"jxlp")


def boxes(path: Path) -> list[tuple[bytes, slice]]:
    """The name of each at the top level, and where its content lies. Those of coded pixels must be whole."""
    size, start, found = path.stat().st_size, 0, list[tuple[bytes, slice]]()
    with path.open("rb") as file:
        while start + 8 <= size and len(found) < _MOST_BOXES:
            file.seek(start)
            head = file.read(16)
            length, skipped = int.from_bytes(head[:4]), 8
            if length == 1:
                length, skipped = int.from_bytes(head[8:]), 16
            end = start + length if length >= skipped else size  # the last box may leave its length open
            if end > size and head[4:8] in _CODED:
                raise EOFError("its pixels run past its end")
            found.append((head[4:8], slice(start + skipped, end)))
            start = end
    return found


def widened(pixels: Pixels, bits: int) -> tuple[Pixels, tuple[str, ...]]:
    """With a note. White becomes 65535 if the high bits are repeated in the low ones."""
    if not 8 < bits < 16:
        return pixels, ()
    return pixels << (16 - bits) | pixels >> (2 * bits - 16), (
        f"{bits}-bit values were widened to 0..65535.",
    )
