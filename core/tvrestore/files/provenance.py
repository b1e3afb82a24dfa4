"""The line by which a file says how it was made. Each format keeps it in a place of its own."""

import re
import shlex
from collections.abc import Iterable
from html import escape, unescape

from tvrestore import __version__
from tvrestore.image.picture import Metadata

PROGRAM = f"tvrestore {__version__}"

_OURS = re.compile(r"tvrestore \d+\.\d\S* [a-z-]+( .*)?")
_RDF_END = b"</rdf:RDF>"
_PACKET = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/">'
    b'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"></rdf:RDF></x:xmpmeta>'
)
_OPENING = b'<rdf:Description rdf:about="" xmlns:tvrestore="urn:tvrestore:1"><tvrestore:History>'
_CLOSING = b"</tvrestore:History></rdf:Description>"


def line(command: str, words: Iterable[str]) -> str:
    """In printable ASCII, which every format holds. It has no date, so the same run gives the same file."""
    text = f"{PROGRAM} {shlex.join([command, *words])}"
    return re.sub(r"[^ -~]", lambda found: ascii(found[0])[1:-1], text)


def as_comment(metadata: Metadata) -> str:
    """For a format with room for only one text."""
    return "\n".join(filter(None, (metadata.comment, *metadata.history)))


def from_comment(text: str) -> tuple[str, tuple[str, ...]]:
    """The comment, and the history."""
    lines = text.split("\n")
    return "\n".join(it for it in lines if not _OURS.fullmatch(it)), tuple(filter(_OURS.fullmatch, lines))


def as_xmp(metadata: Metadata) -> bytes | None:
    """For a format with no text but XMP. All else in the packet stays as it is."""
    if not metadata.history:
        return metadata.xmp
    ours = _OPENING + escape("\n".join(metadata.history), quote=False).encode() + _CLOSING
    return (metadata.xmp or _PACKET).replace(_RDF_END, ours + _RDF_END, 1)


def from_xmp(packet: bytes | None) -> tuple[bytes | None, tuple[str, ...]]:
    """The packet as it was before `as_xmp`, and the history."""
    before, _, rest = (packet or b"").partition(_OPENING)
    text, closing, after = rest.partition(_CLOSING)
    if not closing:
        return packet, ()
    history = tuple(unescape(text.decode(errors="replace")).split("\n"))
    return None if before + after == _PACKET else before + after, history
