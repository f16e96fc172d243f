"""From the rows of a text table to columns: how it writes numbers, and which cells are labels."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import compress

import numpy as np

from ..errors import SurfaceError
from .table import LARGEST_EXACT_INTEGER
from .text_records import Quoted, quoted_cells, split, unwrap

# In order of preference. None is any run of blanks; ", " parts numbers that have decimal commas.
SEPARATORS = (";", "\t", "|", ", ", ",", None)

_NOT_A_NUMBER = re.compile(r"|[+-]?(nan(\(\w*\))?|1\.#(qnan|ind)0*)", re.I)
# "Na" is sodium.
_MISSING = re.compile(rf"{_NOT_A_NUMBER.pattern}|-|(?-i:NA|na)|#?n/a|null|none", re.I)
_GROUPING = "' \xa0\u202f"
_NUMBER = {
    mark: re.compile(
        rf"[+−-]?(((\d+|[1-9]\d{{0,2}}([{group}{_GROUPING}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([ed][+−-]?\d+)?|inf|infinity)",
        re.I | re.A,
    )
    for mark, group in (".,", ",.")
}
_TO_PLAIN = {
    mark: str.maketrans(f"{mark}dD−", ".ee-", group + _GROUPING) for mark, group in (".,", ",.")
}
# These three search a column's cells, joined by line breaks.
_LEADING_ZERO = re.compile(r"\n0\d+\n")
_LETTER_CODE = re.compile(r"[deDE]\d")
_MEASUREMENT = re.compile(r"[.,]|[deDE][+−-]")
_FORMULA = re.compile(r"'*\s*[=+\-@]")


@dataclass(frozen=True)
class Column:
    """What a column's cells mean."""

    values: np.ndarray
    # The cells as text, if they can be read as numbers but are more likely labels.
    verbatim: np.ndarray | None = None
    # If it mixes numbers and words, the row of the first word.
    first_word: int | None = None


def escape(text: str) -> str:
    """Stop a spreadsheet from running a text as a formula."""
    return f"'{text}" if _FORMULA.match(text) and not is_number(text) else text


def unescape(cell: str) -> str:
    """Undo `escape`."""
    return cell[1:] if cell.startswith("'") and escape(cell[1:]) == cell else str(cell)


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def is_value(cell: str) -> bool:
    """Whether a cell is a number, or a word for a missing one."""
    cell = cell.strip()
    return bool(cell) and (is_number(cell) or _MISSING.fullmatch(cell) is not None)


def detect_layout(sample: Sequence[str]) -> tuple[str | None, int]:
    """Find the separator that makes the most regular table of numbers, and that table's width."""
    best, layout = (0, 0.0, 0, False), None
    sample = [quoted_cells().sub(_mask, unwrap(record)) for record in sample]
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


def _mask(cell: re.Match[str]) -> str:
    """Hide what is in quotes, since it says nothing about the separator."""
    if cell[1] is None:
        return cell[0]
    return cell[0].partition('"')[0] + ('"0"' if is_value(cell[1]) else '"text"')


def _quoted_columns(columns: Sequence[Sequence[str]], separator: str | None) -> set[int]:
    """Find the columns whose quotes mark them as text: the file has bare numbers elsewhere."""
    quoted = {
        position
        for position, cells in enumerate(columns)
        if Quoted in map(type, cells)
        and not any(type(cell) is not Quoted and is_number(cell) for cell in cells)
    }
    others = [cells for position, cells in enumerate(columns) if position not in quoted]
    if not quoted or not any(is_number(cell) for cells in others for cell in cells):
        return set()
    if separator == "," and not any("." in c and is_number(c) for cells in others for c in cells):
        # Decimal commas need their quotes.
        return {p for p in quoted if not all("," in c for c in columns[p] if type(c) is Quoted)}
    return quoted


def _decimal_mark(
    columns: Sequence[Sequence[str]], quoted: set[int], line_numbers: Sequence[int]
) -> str:
    """Find the file's decimal mark, from the cells that can be read in only one way."""
    bare = [cells for position, cells in enumerate(columns) if position not in quoted]
    if quoted and any(("." in c or "," in c) and is_number(c) for cells in bare for c in cells):
        columns = bare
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


def _parse_column(cells: Sequence[str], mark: str, is_quoted: bool = False) -> Column:
    """Read a column as numbers, as text, or as both where it may be either."""
    joined = "\n".join(cells)
    try:
        if mark != "." or "_" in joined:
            raise ValueError
        values = np.array(cells, dtype=np.float64)
    except ValueError:
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(map(str.strip, cells)):
            if _NUMBER[mark].fullmatch(cell):
                values[row] = float(cell.translate(_TO_PLAIN[mark]))
            elif not _MISSING.fullmatch(cell):
                is_mixed = any(map(_NUMBER[mark].fullmatch, cells))
                return Column(_as_text(cells), first_word=row if is_mixed else None)
    if is_quoted or _LEADING_ZERO.search(f"\n{joined}\n"):
        return Column(values, _as_text(cells))
    if np.isnan(values).all():
        return Column(values, None if all(map(_NOT_A_NUMBER.fullmatch, cells)) else _as_text(cells))
    if _MEASUREMENT.search(joined):
        return Column(values)
    if _LETTER_CODE.search(joined):
        return Column(values, _as_text(cells))
    if (is_long := np.abs(values) >= LARGEST_EXACT_INTEGER).any():
        for dtype in (np.int64, np.uint64):
            with suppress(ValueError, OverflowError):
                return Column(np.array([int(cell) for cell in cells], dtype=dtype))
        if any(cell[-1:].isdigit() for cell in compress(cells, is_long)):
            return Column(values, _as_text(cells))
    return Column(values)


def _as_text(cells: Sequence[str]) -> np.ndarray:
    # Objects, since one long cell would set the width of every row of a string array.
    return np.array([unescape(cell) for cell in cells], dtype=object)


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
            columns[position] = _parse_column([cell.strip() for cell in column], ".")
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
    quoted = _quoted_columns(cells, separator)
    mark = _decimal_mark(cells, quoted, [k + 1 for k in body])
    return [
        _parse_column(column, mark, position in quoted) for position, column in enumerate(cells)
    ]
