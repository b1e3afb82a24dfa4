"""Text in any alphabet, as formats that were made for ASCII hold it."""

import re


def decoded(text: bytes) -> str:
    """As UTF-8. A comment names no code page, so other bytes are carried for `encoded` to give back."""
    return text.rstrip(b"\0").decode(errors="surrogateescape")


def encoded(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def valid(text: str) -> str:
    """For a format that holds only Unicode: such bytes are spelt out, as in `Caf\\xe9`."""
    return encoded(text).decode(errors="backslashreplace")


def unescaped(text: str) -> str:
    """ImageJ writes what is not ASCII as Java's escapes."""
    return re.sub(r"\\u([0-9a-fA-F]{4})", lambda found: chr(int(found[1], 16)), text)


def escaped(text: str) -> str:
    return re.sub(r"[^\0-\x7f]", lambda found: "\\u" + _code_units(found[0]).replace(" ", "\\u"), text)


def _code_units(character: str) -> str:
    return character.encode("utf-16-be", "surrogatepass").hex(" ", 2).upper()
