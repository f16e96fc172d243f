"""Turn the rows of a text table into columns."""

import numpy as np

from ..errors import SurfaceError
from .table import LARGEST_EXACT_INTEGER
from .text_cells import Column, decimal_mark, parse_column, quoted_columns
from .text_records import split

# Bytes scanned at a time: few enough to stay in the cache.
_SCAN_CHUNK = 2**17


def parse_plain(rows: list[str], separator: str | None, width: int) -> list[Column] | None:
    """Parse nothing but plain numbers, several times as fast as `parse_cells`."""
    if separator == ", ":
        return None
    text = "\n".join(rows)
    if "−" in text or (separator != "," and "," in text and "." not in text):
        text = text.replace("−", "-")
        text = text if separator == "," or "." in text else text.replace(",", ".")
        rows = text.split("\n")
    try:
        values = np.loadtxt(rows, delimiter=separator, comments=None, ndmin=2)
    except ValueError:
        return None
    if values.shape != (len(rows), width):
        return None
    columns = [Column(column) for column in values.T]
    doubtful = np.abs(values) >= LARGEST_EXACT_INTEGER
    if _may_hold_labels(text):
        doubtful |= values == np.floor(values)
    if positions := np.flatnonzero(doubtful.any(axis=0)).tolist() if doubtful.any() else []:
        cells = np.loadtxt(rows, object, None, separator, usecols=positions, ndmin=2)
        for position, column in zip(positions, cells.T, strict=True):
            columns[position] = parse_column([cell.strip() for cell in column], ".")
    return columns


def _may_hold_labels(text: str) -> bool:
    """Look for a cell such as 007 or 2E2, ten times as fast as a regular expression."""
    codes = np.frombuffer(f"\n{text}\n".encode(), np.uint8)
    for start in range(0, len(codes), _SCAN_CHUNK):
        chunk = codes[start : start + _SCAN_CHUNK + 2]
        before, at, after = chunk[:-2], chunk[1:-1], chunk[2:]
        follows_gap = (before <= ord(" ")) | (before == ord(",")) | (before == ord(";"))
        is_padding = (at == ord("0")) & (follows_gap | (before == ord("|")))
        is_exponent = (at == ord("e")) | (at == ord("E"))
        if ((is_padding | is_exponent) & (after >= ord("0")) & (after <= ord("9"))).any():
            return True
    return False


def parse_cells(
    lines: list[str], body: list[int], separator: str | None, width: int, names: list[str]
) -> list[Column]:
    """Parse the lines that `body` numbers, whatever their cells hold."""
    rows = [split(lines[k], separator) for k in body]
    while not names[width - 1] and not any(any(row[width - 1 :]) for row in rows):
        width -= 1
    for k, row in zip(body, rows, strict=True):
        if len(row) < width or any(row[width:]):
            raise SurfaceError(
                f"line {k + 1} has {len(row)} values where the others have {width}: "
                f"{lines[k][:60]!r}. Correct or remove it."
            )
    cells = [[row[position] for row in rows] for position in range(width)]
    quoted = quoted_columns(cells, separator)
    mark = decimal_mark(cells, quoted, [k + 1 for k in body])
    return [parse_column(column, mark, position in quoted) for position, column in enumerate(cells)]
