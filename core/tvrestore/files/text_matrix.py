"""A matrix of numbers as MATLAB, ImageJ, NumPy and spreadsheets save one."""

import csv
import itertools
import json
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from tvrestore.arrays import Floats
from tvrestore.errors import InputError

Row = tuple[int, list[str]]
"""A line's number, and its cells."""

_NUMBER = re.compile(r"[+-]?((\d++[.,]?\d*+|[.,]\d++)(e[+-]?\d++)?|nan|inf)", re.IGNORECASE)
# Not the marks that spreadsheets leave in a cell: #DIV/0!, #NAME?, #N/A, ####.
_COMMENT = re.compile(r"\s*(%|#(?![A-Z][A-Z/0]*[!?]|N/[AV]|NV|#+[,;\t]))")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[,.]\d{3}")
_LINE = re.compile(r"([^\r\n]*+)(?:\r\n?|\n|\Z)")
_ROUNDING = 0.03  # of a step, between coordinates that were printed with few digits
_LARGEST_FILE = 2**25  # room for 1024 x 1024 numbers with all their digits
_FIRST_LINES = 1000  # these settle the layout, so that a long file of another kind is refused at once


def read(path: Path) -> tuple[Floats, tuple[str, ...]]:
    """The matrix, and notes on numbers that were taken for labels."""
    if path.stat().st_size > _LARGEST_FILE:
        raise InputError(
            "is no image, and is over the limit of 32 MiB for a matrix as text. Save it as .npy."
        )
    matrix, notes = _without_axes(parse(path.read_bytes()))
    _refuse_list(matrix)
    return matrix, notes


def parse(content: bytes) -> Floats:
    """The matrix in a text file. Titles, comments and row labels are skipped; nothing doubtful is guessed."""
    lines = (
        (number, line)
        for number, found in enumerate(_LINE.finditer(_decode(content)), 1)
        if (line := found[1]).strip(' \t\f,;|"') and not _COMMENT.match(line)
    )
    first = list(itertools.islice(lines, _FIRST_LINES))
    delimiter = _delimiter(
        [line for _, line in first if not re.search(r"[^\W\d_eE]", line)] or [x for _, x in first]
    )
    rows = _rows(first, delimiter)
    if len(first) == _FIRST_LINES:
        rows = _rows(itertools.chain(first, lines), delimiter)
    _check_commas(rows)
    _check_points(rows, delimiter)
    return np.array([[float(cell.replace(",", ".")) for cell in cells] for _, cells in rows])


def _rows(lines: Iterable[tuple[int, str]], delimiter: str) -> list[Row]:
    rows = _without_labels([(number, _cells(line, delimiter)) for number, line in lines])
    _check(rows)
    return rows


def _decode(content: bytes) -> str:
    # Digits are the same in every code page, so a title in a legacy one does no harm.
    text = content.decode(json.detect_encoding(content), errors="replace").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("is not an image, a MATLAB file or a matrix as text. Save the PSF as one of these.")
    return text.translate({0x2212: "-", 0xA0: " ", 0xFEFF: None, 0x200B: None, ord("["): " ", ord("]"): " "})


def _delimiter(lines: list[str]) -> str:
    """The first mark found between cells. Commas come last, since they may be decimal."""
    text = "\n".join(re.sub(r'"[^"]*"', "0", line).strip(" ;") for line in lines)
    for mark in ";\t|":
        if mark in text:
            return mark
    spaced = re.search(r"[^,\s] +[^,\s]", text)
    return "," if "," in text and not spaced else " "


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.strip(" ").rstrip(";")
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_title(cells: list[str]) -> bool:
    """Whether a line is words. One word among numbers is more likely a slip, and must be reported."""
    words = [cell for cell in cells if cell and not _NUMBER.fullmatch(cell)]
    has_letters = any(re.search(r"[^\W\d]|\ufffd", word) for word in words)
    return has_letters and 2 * len(words) > sum(map(bool, cells))


def _without_labels(rows: list[Row]) -> list[Row]:
    header: list[str] = []
    if titles := list(itertools.takewhile(lambda row: _is_title(row[1]) or not row[1], rows)):
        header, rows = titles[-1][1], rows[len(titles) :]
    if len(rows) > 1 and _numbers_the_columns(rows):
        header, rows = rows[0][1], rows[1:]
    rows = [row for row in rows if row[1]]
    if margin := min((next(at for at, cell in enumerate(cells) if cell) for _, cells in rows), default=0):
        rows, header = [(number, cells[margin:]) for number, cells in rows], header[margin:]
    unnamed = bool(header and rows) and (not header[0] or len(header) == len(rows[0][1]) - 1 > 1)
    labels = [cells[0] for _, cells in rows]
    if (unnamed and _counts(labels)) or labels == [f"Y{index}" for index in range(len(rows))]:
        rows = [(number, cells[1:]) for number, cells in rows]
    return rows


def _numbers_the_columns(rows: list[Row]) -> bool:
    """Whether the first row is 0, 1, 2... as pandas heads a bare matrix, and too unlike a PSF to be data."""
    first = rows[0][1]
    if not first[0]:
        return _counts(first[1:])
    has_fractions = not all(cell.isdigit() for _, cells in rows for cell in cells)
    return _counts(first, starts=(0,)) and len(first) >= (3 if has_fractions else 4)


def _counts(cells: list[str], starts: tuple[int, ...] = (0, 1)) -> bool:
    return any(cells == [str(start + index) for index in range(len(cells))] for start in starts)


def _check(rows: list[Row]) -> None:
    if not rows or not rows[0][1]:
        raise InputError("holds no matrix of numbers. A PSF is an image, a MATLAB file or rows of numbers.")
    first, width = rows[0][0], len(rows[0][1])
    for number, cells in rows:
        for cell in cells:
            if not _NUMBER.fullmatch(cell):
                what = repr(cell[:30]) if cell else "an empty cell"
                raise InputError(f"line {number} has {what} where a number should be. Save plain numbers.")
        if len(cells) != width:
            raise InputError(
                f"line {number} has {len(cells)} numbers, but line {first} has {width}. Make the rows equal."
            )


def _check_commas(rows: list[Row]) -> None:
    commas = [(number, cell) for number, cells in rows for cell in cells if "," in cell]
    has_points = any("." in cell for _, cells in rows for cell in cells)
    if commas and (has_points or all(_GROUPED.fullmatch(cell) for _, cell in commas)):
        raise InputError(
            f"line {commas[0][0]} has {commas[0][1]!r}, where the comma could mark decimals or thousands. "
            "Save it with decimal points and no thousands separators."
        )


def _check_points(rows: list[Row], delimiter: str) -> None:
    """Where all have the point, or are zero, either reading gives the same PSF."""
    cells = [(number, cell) for number, cells in rows for cell in cells if cell.strip("+-0")]
    points = [(number, cell) for number, cell in cells if "." in cell]
    if delimiter != "," and 0 < len(points) < len(cells) and all(_GROUPED.fullmatch(it) for _, it in points):
        raise InputError(
            f"line {points[0][0]} has {points[0][1]!r}, where the point could mark decimals or thousands. "
            "Save it with no thousands separators, or with decimals in every cell."
        )


def _without_axes(matrix: Floats) -> tuple[Floats, tuple[str, ...]]:
    """Drop a first row or column that numbers the others, or gives their places."""
    rows, columns = matrix.shape
    # Three small integers in a row can be light, unless a square is left without them.
    least = 3 if (matrix % 1).any() or abs(rows - columns) == 1 else 4
    row, column = _heads(matrix, least), _heads(matrix.T, least)
    if not (row or column) and rows > least < columns:  # with both, the corner can hold anything
        row = column = _heads(matrix[:, 1:], least) and _heads(matrix[1:].T, least)
    elif row != column:
        row, column = row or _heads(matrix[:, 1:], least), column or _heads(matrix[1:].T, least)
    labels = [name for name, found in (("row", row), ("column", column)) if found]
    notes = (f"Its first {' and '.join(labels)} counted evenly, so that was taken for labels.",)
    return matrix[int(row) :, int(column) :], notes if labels else ()


def _heads(matrix: Floats, least: int) -> bool:
    """Whether the first row rises in equal steps, as no side of a PSF does, and the next does not."""
    return len(matrix) > 1 and matrix.shape[1] >= least and _is_ruler(matrix[0]) and not _is_ruler(matrix[1])


def _is_ruler(values: Floats) -> bool:
    steps = np.diff(values)
    return bool(np.isfinite(steps).all() and steps[0] > 0 and np.ptp(steps) <= _ROUNDING * steps[0])


def _refuse_list(matrix: Floats) -> None:
    """Rows of x, y and a value do not say which is x, and may leave out what is dark."""
    if matrix.shape[1] not in (3, 4):
        return
    places = [np.unique(column) for column in matrix.T[:-1]]
    is_grid = all(1 < len(it) <= len(matrix) / 2 and _is_ruler(it) for it in places)
    if is_grid and len(np.unique(matrix[:, :-1], axis=0)) == len(matrix):
        raise InputError(
            "lists coordinates with a value on each line. Save the PSF as a matrix, with a line for each row."
        )
