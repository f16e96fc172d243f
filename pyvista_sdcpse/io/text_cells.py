"""Split lines into cells, and turn cells into numbers."""

import csv
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..errors import SurfaceError

# In order of preference. None is any run of blanks; ", " parts numbers that have decimal commas.
SEPARATORS = (";", "\t", "|", ", ", ",", None)

_MISSING = re.compile(r"|-|na|#?n/a|null|none|[+-]?(nan(\(\w*\))?|1\.#(qnan|ind)0*)", re.I)
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(((\d+|[1-9]\d{{0,2}}([{group}' \u202f]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([ed][+-]?\d+)?|inf|infinity)",
        re.I | re.A,
    )
    for mark, group in (".,", ",.")
}
_TO_PLAIN = {
    mark: str.maketrans(f"{mark}dD", ".ee", f"{group}' \u202f") for mark, group in (".,", ",.")
}
# The lookahead spares hexadecimal colours and a spreadsheet's #N/A or #DIV/0!.
_TRAILING_COMMENT = re.compile(r'\s(//|#(?![0-9a-fA-F]{6}\b|N/A|[A-Z/0]+[!?]))[^"]*$')
# Above this, float64 skips whole numbers, which would corrupt ids and time stamps.
LARGEST_EXACT_INTEGER = 2**53


def split(line: str, separator: str | None) -> list[str]:
    """Split a line into trimmed cells, less quotes and a trailing comment."""
    if "#" in line or "//" in line:
        line = _TRAILING_COMMENT.sub("", line)
    if separator is None:
        line = line.rstrip().rstrip(",;")
    if line.count('"') == 2 and line[0] == line[-1] == '"':
        line = line[1:-1]  # A spreadsheet that did not know the separator quotes whole rows.
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    if separator is None:
        line = line.strip().replace("\t", " ")
    try:
        cells = next(csv.reader([line], delimiter=(separator or " ")[0], skipinitialspace=True))
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def is_value(cell: str) -> bool:
    """Whether a cell is a number, or a word for a missing one."""
    return bool(cell) and (is_number(cell) or _MISSING.fullmatch(cell) is not None)


def detect_layout(sample: Sequence[str]) -> tuple[str | None, int]:
    """Find the separator that makes the most regular table of numbers, and that table's width."""
    best, layout = (0, 0.0, 0, False), None
    for separator in SEPARATORS:
        if separator == ", " and not any(re.search(r"\d,\d+, .*, ", line) for line in sample):
            continue
        every = [split(line, separator) for line in sample]
        rows = [row for row in every if sum(map(is_value, row)) >= 2]
        if rows:
            width, regular = Counter(map(len, rows)).most_common(1)[0]
            cells = [cell for row in rows for cell in row if cell]
            score = (
                len(rows) + regular,
                sum(map(is_value, cells)) / len(cells),
                sum(len(row) == width for row in every),
                # Other things being equal, doubled tabs align columns and are no empty cells.
                separator != "\t" or all(map(all, rows)),
            )
            if score > best:
                best, layout = score, (separator, width)
    if layout is None:
        raise SurfaceError(
            "found no rows of numbers separated by blanks, tabs, commas, semicolons or bars."
        )
    return layout


def decimal_mark(columns: Sequence[Sequence[str]], line_numbers: Sequence[int]) -> str:
    """Find the file's decimal mark, from the cells that can be read in only one way."""
    with_commas = [column for column in columns if "," in "".join(column)]
    if not any("," in cell and is_number(cell) for column in with_commas for cell in column):
        return "."
    proof: dict[str, str] = {}
    undecided: dict[str, str] = {}
    for column in columns:
        for line, cell in zip(line_numbers, column, strict=True):
            marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
            if len(marks) == 1:
                proof.setdefault(marks[0], f"{cell!r} on line {line}")
            elif marks and ("." in cell or "," in cell):
                undecided.setdefault("." if "." in cell else ",", f"{cell!r} on line {line}")
    evidence = proof or undecided
    if len(evidence) > 1:
        raise SurfaceError(
            f"it mixes decimal points ({evidence['.']}) and decimal commas ({evidence[',']}). "
            "Save it with one kind."
        )
    return next(iter(evidence))


def parse_column(cells: Sequence[str], mark: str) -> tuple[np.ndarray, int | None]:
    """Return numbers, or else text and, if some cells are numbers, the first row that is not."""
    try:
        if mark != "." or "_" in "".join(cells):
            raise ValueError
        values = np.array(cells, dtype=np.float64)
    except ValueError:
        values, words = np.full(len(cells), np.nan), []
        for row, cell in enumerate(cells):
            if _NUMBER[mark].fullmatch(cell):
                values[row] = float(cell.translate(_TO_PLAIN[mark]))
            elif not _MISSING.fullmatch(cell):
                words.append(row)
        if words:
            # Objects, since one long cell would set the width of every row of a string array.
            return np.array(cells, dtype=object), None if np.isnan(values).all() else words[0]
    if (np.abs(values) > LARGEST_EXACT_INTEGER).any():
        try:
            return np.array([int(cell) for cell in cells], dtype=np.int64), None
        except (ValueError, OverflowError):
            pass
    return values, None
