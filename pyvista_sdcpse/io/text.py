"""XYZ, CSV, PTS and their kin: rows of numbers, under whatever people put above them."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyvista as pv

from ..errors import SurfaceError, warn
from .columns import COORDINATES, NO_COLUMNS, Selection, find_triple
from .neuroimaging import parse_freesurfer_text
from .polydata import table_to_polydata
from .table import Table
from .terrain_grid import parse_terrain_grid
from .text_cells import SEPARATORS, detect_layout, is_value, parse_cells, parse_plain, unescape
from .text_records import COMMENT, decode, may_span_lines, split, split_lines, split_records

_BLANK = re.compile(r'[\s,;|"]*')
_NUMBER_STARTS = list("0123456789-")
# Three numbers or more, and then a remark.
_REMARK = re.compile(r"^((?>[^#/]*?\d[\s,;|]){2}[^#/]*?\d\.?[,;]?)\s+(?:#|//).*")
# What spreadsheets put below a table.
_SUMMARY = re.compile(
    r'[\s"]*((grand )?totals?|sum|mean|average):?"?\s*[\s,;|][\s,;|"]*[\d.−-]', re.I
)
# Lines, spread over the file, from which the separator is judged. More costs time only.
_SAMPLE_SIZE = 200
_POINTS_WITH_NORMALS = ["x", "y", "z", "nx", "ny", "nz"]
COUNT = re.compile(r'[\s"]*(\d{1,30})[\s,;|"]*')
_STARTS_AS_NUMBER = re.compile(r"[+−-]?[.,]?\d")


def read_text(file: Path, columns: Selection, *, dialect: str = "") -> pv.PolyData:
    """Read a text table. The dialects "pts" and "pwn" say what unnamed columns hold."""

    def to_polydata(records: list[str]) -> pv.PolyData:
        table = replace(_parse(records, file), intensity_first=dialect == "pts")
        if dialect == "pwn" and table.names == [""] * 6 and columns is None:
            table = replace(table, names=_POINTS_WITH_NORMALS)
        return table_to_polydata(table, columns, file)

    text = decode(file.read_bytes())
    # These share the extensions of tables, and are known by their first lines.
    for parse in parse_terrain_grid, parse_freesurfer_text:
        if (mesh := parse(text)) is not None:
            if columns is not None:
                raise SurfaceError(NO_COLUMNS)
            return mesh
    lines = _records(text)
    try:
        return to_polydata(lines)
    except SurfaceError as error:
        # A # within a line is data, unless the table makes sense only without it.
        bare = [_REMARK.sub(r"\1", line) if "#" in line or "//" in line else line for line in lines]
        changed = [k for k, line in enumerate(lines) if line != bare[k]]
        if not changed:
            raise
        try:
            cloud = to_polydata(bare)
        except SurfaceError:
            raise error from None
    warn(f"{file}: left out what follows # or // on {_some_lines(lines, changed)}.")
    return cloud


def _records(text: str) -> list[str]:
    lines = split_records(text)
    if may_span_lines(text):
        # Only a quote that starts a cell can hold a line break, and that depends on the separator.
        separator, _ = detect_layout(_sample(lines, _sort_lines(lines)[0]))
        return split_records(text, separator[0] if separator else " \t")
    return lines


def _sort_lines(lines: list[str]) -> tuple[list[int], list[int]]:
    """Return the numbers of the lines that hold something, and of the comments."""
    others = np.flatnonzero(~np.isin(np.array(lines, dtype="U1"), _NUMBER_STARTS)).tolist()
    comments = [k for k in others if COMMENT.match(lines[k])]
    is_row = np.ones(len(lines), dtype=bool)
    is_row[comments + [k for k in others if _BLANK.fullmatch(lines[k])]] = False
    return np.flatnonzero(is_row).tolist(), comments


def _sample(lines: list[str], rows: list[int]) -> list[str]:
    return [lines[k] for k in rows[:: len(rows) // _SAMPLE_SIZE + 1]]


def _some_lines(lines: list[str], chosen: list[int]) -> str:
    return f"{len(chosen):,} line(s), from line {chosen[0] + 1}: {lines[chosen[0]][:40]!r}"


def _parse(lines: list[str], file: Path) -> Table:
    rows, comments = _sort_lines(lines)
    if not any(_has_numbers(lines[k]) for k in rows):
        # With no other rows, #1 or #ff0000 at the start of a line is a label.
        labelled = [k for k in comments if re.match(r"#\w", lines[k]) and _has_numbers(lines[k], 4)]
        if labelled:
            warn(f"{file}: took # for part of a label on {_some_lines(lines, labelled)}.")
            rows, comments = sorted(rows + labelled), []
    if not rows:
        return Table([], [])
    separator, width = detect_layout(_sample(lines, rows))
    first = next((i for i, k in enumerate(rows) if _is_data(split(lines[k], separator), width)), 0)
    above, body = rows[:first], rows[first:]
    if _is_numbered_header(lines, body[:_SAMPLE_SIZE], separator, file):
        names, header_line, body = [""] * width, body[0], body[1:]
    else:
        top = [lines[k] for k in body[:_SAMPLE_SIZE]]
        header, names = _find_header(lines[: body[0]], top, separator, width)
        names += [""] * (width - len(names))
        header_line = lines.index(header) if header else -1
        if header:
            # Files that were joined end to end repeat their header.
            body = [k for k in body if lines[k] != header]
            comments = [k for k in comments if lines[k] != header]
    body = _without_footer(lines, body, separator, file)
    body = _without_counts(lines, above, body, file)
    if not body:
        return Table([], [])
    parsed = parse_plain([lines[k] for k in body], separator, width)
    if parsed is None:
        parsed = parse_cells(lines, body, separator, width, names)
        _check_quoted_rows(lines, body, separator, file)
    _check_comments(lines, [k for k in comments if k > header_line], body[0], separator, file)
    flaws = {
        position: f"{column.values[row][:40]!r} on line {body[row] + 1}"
        for position, column in enumerate(parsed)
        if (row := column.first_word) is not None
    }
    verbatim = {p: each.verbatim for p, each in enumerate(parsed) if each.verbatim is not None}
    return Table(names[: len(parsed)], [column.values for column in parsed], flaws, verbatim)


def _has_numbers(line: str, least_cells: int = 2) -> bool:
    cells = re.split(r'[\s,;|"]+', line.strip())
    return len(cells) >= least_cells and sum(map(is_value, cells)) >= max(least_cells - 1, 2)


def _resembles(line: str, model: list[str], separator: str | None) -> bool:
    """Whether a line has as many cells as a row, and numbers or gaps where that has numbers."""
    cells = split(line, separator)
    if len(cells) != len(model) or sum(map(is_value, cells)) < 2:
        return False
    pairs = zip(cells[1:], model[1:], strict=True)
    return all(is_value(cell) or not cell or not is_value(usual) for cell, usual in pairs)


def _check_comments(
    lines: list[str], comments: list[int], first_row: int, separator: str | None, file: Path
) -> None:
    model = split(lines[first_row], separator)
    spellings = {k: (lines[k], COMMENT.sub("", lines[k], count=1)) for k in comments}
    suspects = [k for k in comments if any(_resembles(s, model, separator) for s in spellings[k])]
    if suspects:
        warn(
            f"{file}: left out comments that look like rows, on {_some_lines(lines, suspects)}. "
            "If they are points, remove the mark or put the first cell in quotes."
        )


def _check_quoted_rows(
    lines: list[str], body: list[int], separator: str | None, file: Path
) -> None:
    """Two stray quotes, such as ditto marks, make one cell of the rows between them."""

    def holds_a_row(record: str) -> bool:
        cells = split(record, separator)
        return any(_resembles(line, cells, separator) for c in cells for line in split_lines(c))

    suspects = [k for k in body if ("\n" in lines[k] or "\r" in lines[k]) and holds_a_row(lines[k])]
    if suspects:
        warn(
            f"{file}: a quoted cell holds what look like rows, on {_some_lines(lines, suspects)}. "
            "If they are points, remove the quotes."
        )


def _without_footer(
    lines: list[str], body: list[int], separator: str | None, file: Path
) -> list[int]:
    end = len(body)
    # A word such as "mean" in the first row too is a label.
    has_labels = _SUMMARY.match(lines[body[0]]) if body else None
    while end > 1 and re.match(r'[\s"]*[^\W\d]', last := lines[body[end - 1]]):
        is_summary = _SUMMARY.match(last) and not has_labels
        if not is_summary and sum(map(is_value, split(last, separator))) >= 2:
            break
        end -= 1
    if end < len(body):
        warn(f"{file}: left out {_some_lines(lines, body[end:])}, as text below the points.")
    return body[:end]


def _without_counts(lines: list[str], above: list[int], body: list[int], file: Path) -> list[int]:
    """Check a count above the data. In PTS, each further scan starts with its own."""
    counts = [int(match[1]) for k in above if (match := COUNT.fullmatch(lines[k]))][-1:]
    if not counts:
        return body
    rows, promised = list[int](), counts[0]
    for k in body:
        if len(rows) == promised and (match := COUNT.fullmatch(lines[k])):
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


def _is_data(cells: list[str], width: int) -> bool:
    """Tell a row, even a damaged one, from a title or a header."""
    if find_triple(cells, COORDINATES):
        return False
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
    if any(COUNT.fullmatch(cell) for k in rows[1:] for cell in split(lines[k], separator)[:3]):
        return False
    warn(f"{file}: took line {rows[0] + 1} for column numbers. If it is a point, write it as 0.0.")
    return True


def _width_to_name(cells: list[str]) -> int:
    """Empty cells at the end of a row need no name, and nor does a remark."""
    cells = cells[: next((k for k, cell in enumerate(cells) if cell in ("#", "//")), None)]
    return max((position + 1 for position, cell in enumerate(cells) if cell), default=0)


def _find_header(
    above: list[str], rows: list[str], separator: str | None, width: int
) -> tuple[str, list[str]]:
    """Return the header's line and its names. A comment counts if it names the coordinates."""
    widths = range(min(width, _width_to_name(split(rows[0], separator))), width + 1)
    fallback, mismatch = ("", [""] * width), None
    for number, line in enumerate(above, 1):
        comment = COMMENT.match(line)
        text = re.sub(
            r"(?i)^\s*(columns|fields)\s*:", "", line[comment.end() :] if comment else line
        )
        for candidate in (separator, *SEPARATORS):
            names = _split_names(text, candidate, width)
            if axes := find_triple(names, COORDINATES):
                mark = comment[0].strip() if comment else ""
                if len(names) in widths:
                    return line, [names[0] or mark, *names[1:]]
                # R leaves its row names without a heading, and a lone # may head an index.
                if len(names) == width - 1 and (
                    rows[0].startswith('"') or (mark == "#" and _are_numbered(rows, separator))
                ):
                    return line, [mark, *names]
                is_reordered = len(names) == 3 and axes != [0, 1, 2]
                if is_reordered or (not comment and candidate == separator):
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


def _are_numbered(rows: list[str], separator: str | None) -> bool:
    firsts = [split(row, separator)[:1] for row in rows]
    return any(firsts == [[str(k)] for k in range(one, one + len(rows))] for one in (0, 1))


def _split_names(line: str, separator: str | None, width: int) -> list[str]:
    if separator is None:
        line = re.sub(r"\s+(?=[(\[])", "", line)  # "X (mm)" is one name.
    names = [unescape(name) for name in split(line, separator)]
    while len(names) > width and not names[-1]:
        names.pop()
    return names
