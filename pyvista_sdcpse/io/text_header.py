"""Find where a text table's rows start, and the names above them."""

import re
from pathlib import Path

from ..errors import SurfaceError, warn
from .columns import COORDINATES, find_triple
from .text_cells import SEPARATORS, is_value, unescape
from .text_records import COMMENT, split

COUNT = re.compile(r'[\s"]*(\d{1,30})[\s,;|"]*')
_STARTS_AS_NUMBER = re.compile(r"[+−-]?[.,]?\d")


def is_data(cells: list[str], width: int) -> bool:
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


def is_numbered_header(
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


def find_header(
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
