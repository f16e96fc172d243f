"""Turn the rows of a text table into columns."""

from collections.abc import Iterable
from itertools import compress

import numpy as np

from ..errors import SurfaceError
from .table import LARGEST_EXACT_INTEGER
from .text_cells import Column, decimal_mark, parse_column, quoted_columns
from .text_records import split


def parse_plain(rows: list[str], separator: str | None, width: int) -> list[Column] | None:
    """Parse nothing but plain numbers, several times as fast as `parse_cells`."""
    if separator == ", ":
        return None
    values = _load(rows, separator)
    if values is None:
        text = "\n".join(rows)
        plain = text.replace("−", "-")
        if separator != "," and "." not in text:
            plain = plain.replace(",", ".")
        if plain != text:
            rows = plain.split("\n")
            values = _load(rows, separator)
    if values is None or values.shape != (len(rows), width):
        return None
    columns = [Column(column) for column in values.T]
    doubtful = np.abs(values) >= LARGEST_EXACT_INTEGER
    is_whole = values == np.floor(values)
    if _may_hold_labels(compress(rows, is_whole.any(axis=1).tolist())):
        doubtful |= is_whole
    if doubtful.any():
        positions = np.flatnonzero(doubtful.any(axis=0)).tolist()
        cells = np.loadtxt(rows, object, None, separator, usecols=positions, ndmin=2)
        for position, column in zip(positions, cells.T, strict=True):
            columns[position] = parse_column([cell.strip() for cell in column], ".")
    return columns


def _load(rows: list[str], separator: str | None) -> np.ndarray | None:
    try:
        return np.loadtxt(rows, delimiter=separator, comments=None, ndmin=2)
    except ValueError:
        return None


def _may_hold_labels(rows: Iterable[str]) -> bool:
    """Look for a cell such as 007 or 2E2, much faster than a regular expression would."""
    shapes = " ".join(["", *rows]).translate(str.maketrans("23456789E\t,;|", "11111111e    "))
    return any(mark in shapes for mark in (" 00", " 01", "e0", "e1"))


def parse_cells(
    lines: list[str], body: list[int], separator: str | None, width: int, names: list[str]
) -> list[Column]:
    """Parse the lines that `body` numbers, whatever their cells hold."""
    # One flat list, since a list for each row would keep the garbage collector busy.
    flat, lengths, overlong = list[str](), list[int](), set[int]()
    for k in body:
        row = split(lines[k], separator)
        lengths.append(len(row))
        if len(row) != width:
            if any(row[width:]):
                overlong.add(k)
            row = row[:width] + [""] * (width - len(row))
        flat += row
    cells = [flat[position::width] for position in range(width)]
    while len(cells) > 1 and not (names[len(cells) - 1] or any(cells[-1]) or overlong):
        cells.pop()
    for k, length in zip(body, lengths, strict=True):
        if length < len(cells) or k in overlong:
            raise SurfaceError(
                f"line {k + 1} has {length} values where the others have {len(cells)}: "
                f"{lines[k][:60]!r}. Correct or remove it."
            )
    quoted = quoted_columns(cells, separator)
    mark = decimal_mark(cells, quoted, [k + 1 for k in body])
    return [parse_column(column, mark, position in quoted) for position, column in enumerate(cells)]
