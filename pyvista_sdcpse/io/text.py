"""XYZ, TXT, ASC, PTS and CSV: rows of numbers, under whatever people put above them."""

import re
from pathlib import Path

import numpy as np
import pyvista as pv

from ..errors import SurfaceError, warn
from .column_names import COORDINATES, find_triple
from .columns import Selection
from .encoding import decode_lines
from .polydata import table_to_polydata
from .table import Table
from .text_cells import (
    LARGEST_EXACT_INTEGER,
    SEPARATORS,
    decimal_mark,
    detect_layout,
    is_value,
    parse_column,
    split,
)

_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?]|[0-9a-fA-F]{6}[,;\t])|//|%|!|```)+")
_BLANK = re.compile(r'[\s,;|"]*')
_COUNT = re.compile(r'[\s"]*(\d{1,30})[\s,;|"]*')
_STARTS_AS_NUMBER = re.compile(r"[+-]?[.,]?\d")
# Lines, spread over the file, from which the separator is judged. More costs time only.
_SAMPLE_SIZE = 200


def read_text(file: Path, columns: Selection) -> pv.PolyData:
    """Read a text table."""
    return table_to_polydata(_parse(decode_lines(file.read_bytes()), file), columns, file)


def _parse(lines: list[str], file: Path) -> Table:
    rows = [
        k for k, line in enumerate(lines) if not (_BLANK.fullmatch(line) or _COMMENT.match(line))
    ]
    if not rows:
        return Table([], [])
    separator, width = detect_layout([lines[k] for k in rows[:: len(rows) // _SAMPLE_SIZE + 1]])
    start = next((k for k in rows if _is_data(split(lines[k], separator), width)), rows[0])
    if _is_numbered_header(lines, [k for k in rows if k >= start][:_SAMPLE_SIZE], separator, file):
        names, body = [""] * width, [k for k in rows if k > start]
    else:
        header, names = _find_header(lines[:start], lines[start], separator, width)
        names += [""] * (width - len(names))
        # Files that were joined end to end repeat their header.
        body = [k for k in rows if k >= start and lines[k] != header]
    body = _without_footer(lines, body, separator, file)
    body = _without_counts(lines, [k for k in rows if k < start], body, file)
    columns, flaws = _parse_plain([lines[k] for k in body], separator, width), dict[int, str]()
    if columns is None:
        columns, flaws = _parse_cells(lines, body, separator, width, names)
    return Table(names[: len(columns)], columns, flaws)


def _is_data(cells: list[str], width: int) -> bool:
    """Tell a row, even a damaged one, from a title or a header."""
    filled = [cell for cell in cells if cell not in ("", "-")]  # A row of units may be dashes.
    numbers = sum(is_value(cell) or bool(_STARTS_AS_NUMBER.match(cell)) for cell in filled)
    if len(cells) == width and sum(map(is_value, filled)) >= 2:
        return True
    if len(filled) == 1:
        return is_value(filled[0]) and not filled[0].isdigit()
    return any(map(is_value, filled)) and numbers > 2 * (len(filled) - numbers)


def _is_numbered_header(
    lines: list[str], rows: list[int], separator: str | None, file: Path
) -> bool:
    """Recognise the header 0,1,2 that pandas gives to unnamed columns."""
    cells = split(lines[rows[0]], separator)
    numbers = cells[1:] if cells[0] == "" else cells
    if separator is None or numbers != [str(k) for k in range(len(numbers))] or len(rows) < 2:
        return False
    if cells[0] == "":
        return True
    if any(_COUNT.fullmatch(cell) for k in rows[1:] for cell in split(lines[k], separator)[:3]):
        return False
    warn(f"{file}: took line {rows[0] + 1} for column numbers. If it is a point, write it as 0.0.")
    return True


def _filled_width(cells: list[str]) -> int:
    return max((position + 1 for position, cell in enumerate(cells) if cell), default=0)


def _find_header(
    above: list[str], first_row: str, separator: str | None, width: int
) -> tuple[str, list[str]]:
    """Return the header's line and its names. A comment counts if it names the coordinates."""
    # Empty cells at the end of a row need no name.
    widths = range(min(width, _filled_width(split(first_row, separator))), width + 1)
    fallback, mismatch = ("", [""] * width), None
    for number, line in enumerate(above, 1):
        comment = _COMMENT.match(line)
        text = re.sub(
            r"(?i)^\s*(columns|fields)\s*:", "", line[comment.end() :] if comment else line
        )
        for candidate in (separator, *SEPARATORS):
            names = _split_names(text, candidate, width)
            if find_triple(names, COORDINATES):
                if len(names) in widths:
                    return line, names
                if len(names) == width - 1 and first_row.startswith('"'):
                    return line, ["", *names]  # R leaves its row names without a heading.
                if not comment and candidate == separator:
                    mismatch = f"line {number} names {len(names)} columns"
        names = _split_names(text, separator, width)
        is_title = sum(map(bool, names)) < 2
        if not comment and not is_title and len(names) in widths:
            fallback = (line, names)
    if mismatch:
        raise SurfaceError(
            f"{mismatch}, but the rows have {width}. Give each column a name; if commas are both "
            "separators and decimal marks, save it with semicolons."
        )
    return fallback


def _split_names(line: str, separator: str | None, width: int) -> list[str]:
    if separator is None:
        line = re.sub(r"\s+(?=[(\[])", "", line)  # "X (mm)" is one name.
    names = [re.sub(r"^'(?=[=+\-@])", "", name) for name in split(line, separator)]
    while len(names) > width and not names[-1]:
        names.pop()
    return names


def _without_footer(
    lines: list[str], body: list[int], separator: str | None, file: Path
) -> list[int]:
    end = len(body)
    while end > 1 and re.match(r'[\s"]*[^\W\d]', last := lines[body[end - 1]]):
        if sum(map(is_value, split(last, separator))) >= 2:
            break
        end -= 1
    if end < len(body):
        warn(
            f"{file}: left out {len(body) - end} line(s) of text below the points, from line "
            f"{body[end] + 1}: {lines[body[end]][:40]!r}."
        )
    return body[:end]


def _without_counts(lines: list[str], above: list[int], body: list[int], file: Path) -> list[int]:
    """Check a count above the data. In PTS, each further scan starts with its own."""
    counts = [int(match[1]) for k in above if (match := _COUNT.fullmatch(lines[k]))][-1:]
    if not counts:
        return body
    rows, promised = list[int](), counts[0]
    for k in body:
        if len(rows) == promised and (match := _COUNT.fullmatch(lines[k])):
            promised += int(match[1])
        else:
            rows.append(k)
    if promised > len(rows):
        raise SurfaceError(
            f"its count promises {promised:,} points, but it holds {len(rows):,}. "
            "It is truncated; if it is not, correct or remove the count."
        )
    if promised < len(rows):
        warn(f"{file}: its count says {promised:,} points, but it holds {len(rows):,}. Read all.")
    return rows


def _parse_plain(rows: list[str], separator: str | None, width: int) -> list[np.ndarray] | None:
    """Parse nothing but plain numbers, several times as fast as `_parse_cells`."""
    if separator == ", ":
        return None
    if separator != "," and not any("." in row for row in rows):
        rows = [row.replace(",", ".") for row in rows]
    try:
        values = np.loadtxt(rows, delimiter=separator, comments=None, ndmin=2)
    except ValueError:
        return None
    if values.shape != (len(rows), width) or (np.abs(values) > LARGEST_EXACT_INTEGER).any():
        return None
    return list(values.T)


def _parse_cells(
    lines: list[str], body: list[int], separator: str | None, width: int, names: list[str]
) -> tuple[list[np.ndarray], dict[int, str]]:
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
    mark = decimal_mark(cells, [k + 1 for k in body])
    parsed = [parse_column(column, mark) for column in cells]
    flaws = {
        position: f"{cells[position][row][:40]!r} on line {body[row] + 1}"
        for position, (_, row) in enumerate(parsed)
        if row is not None
    }
    return [values for values, _ in parsed], flaws
