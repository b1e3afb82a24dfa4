"""Text in any alphabet, as formats that were made for ASCII hold it."""

import re


def decoded(text: bytes) -> str:
    """UTF-8 if it can be, and otherwise Latin-1, which loses no byte."""
    try:
        return text.rstrip(b"\0").decode()
    except UnicodeDecodeError:
        return text.rstrip(b"\0").decode("latin-1")


def unescaped(text: str) -> str:
    """ImageJ writes what is not ASCII as Java's escapes."""
    return re.sub(r"\\u([0-9a-fA-F]{4})", lambda found: chr(int(found[1], 16)), text)


def escaped(text: str) -> str:
    return re.sub(r"[^\0-\x7f]", lambda found: "\\u" + _code_units(found[0]).replace(" ", "\\u"), text)


def _code_units(character: str) -> str:
    return character.encode("utf-16-be", "surrogatepass").hex(" ", 2).upper()
