"""From bytes in any encoding to lines, records and cells, with quoting as in RFC 4180.

Python's csv module cannot say which cells were quoted, and that is what marks "007" as a label.
"""

import codecs
import re
from functools import cache

from ..errors import SurfaceError

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What editors and the joining of files leave behind.
_INVISIBLE = "\ufeff\u200b\x1a"
# The lookahead spares hexadecimal colours and a spreadsheet's #N/A or #DIV/0!.
COMMENT = re.compile(r"[ \t]*(?:#(?!N/A|[A-Z/0]+[!?]|[0-9a-fA-F]{6}[,;\t])|//|%|!|```)+")
_IN_QUOTES = r'(?:[^"]++|"")*+'
_ANY_SEPARATOR = " \t,;|"
_NEEDS_CARE = re.compile(f"[\r\n{_INVISIBLE}]")
_OPEN_QUOTE = re.compile(
    rf'"(?<![^\r\n{_ANY_SEPARATOR}]")(?:[^"\r\n{_INVISIBLE}]++|"")*+[\r\n{_INVISIBLE}]'
)
_LINE_END = re.compile(r"\r\n?|\n")
# A spreadsheet that did not know the separator quotes whole rows.
_QUOTED_ROW = re.compile(rf'"({_IN_QUOTES})"')


def decode_lines(content: bytes) -> list[str]:
    """Decode a file of keywords and numbers."""
    return split_lines(decode(content).replace("−", "-"))


def split_lines(text: str) -> list[str]:
    """Split at any line ending, and drop invisible characters."""
    for character in _INVISIBLE:
        text = text.replace(character, "")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.split("\n")


def decode(content: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or a Windows code page."""
    encoding = _encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise SurfaceError(f"its {encoding.upper()} text is cut short or damaged.") from None
        # Numbers read the same in every code page, so a wrong guess can only misspell a name.
        text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise SurfaceError("it holds binary data where text is expected. Check its extension.")
    return text.removeprefix("\ufeff")


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = content[:400:2].count(0), content[1:400:2].count(0)
    if max(even, odd) > len(content[:400]) / 4 and min(even, odd) == 0:
        return "utf-16-le" if odd else "utf-16-be"
    return "utf-8"


class Quoted(str):
    """A cell that stood in quotes."""

    __slots__ = ()


@cache
def quoted_cells(separators: str = _ANY_SEPARATOR) -> re.Pattern[str]:
    """A pattern for a quoted cell, whose inside is group 1, or else a comment line."""
    return re.compile(
        rf"(?<![^\r\n]){COMMENT.pattern}[^\r\n]*+"
        rf'|(?<![^\r\n{separators}]) *+"({_IN_QUOTES})"(?= *(?:[\r\n{separators}]|\Z))'
    )


def may_span_lines(text: str) -> bool:
    """Quickly rule out a quoted cell with a line break or an invisible character in it."""
    return '"' in text and _OPEN_QUOTE.search(text) is not None


def split_records(text: str, separators: str = _ANY_SEPARATOR) -> list[str]:
    """Return one entry a line. A record of several lines is whole in the first one's entry."""
    if not may_span_lines(text):
        return split_lines(text)
    records, start, extra_lines = [""], 0, 0
    cells = (m for m in quoted_cells(separators).finditer(text) if _NEEDS_CARE.search(m[1] or ""))
    for cell in [*cells, None]:
        first, *rest = split_lines(text[start : cell.start() if cell else None])
        records[-1] += first
        if rest:
            records += [""] * extra_lines + rest
            extra_lines = 0
        if cell:
            records[-1] += cell[0]
            start, extra_lines = cell.end(), extra_lines + len(_LINE_END.findall(cell[0]))
    return records


def unwrap(record: str) -> str:
    """Take off the quotes round a whole record."""
    whole = _QUOTED_ROW.fullmatch(record)
    return whole[1].replace('""', '"') if whole else record


def split(record: str, separator: str | None) -> list[str]:
    """Split a record into cells, which are trimmed unless they are quoted."""
    if separator is None:
        record = record.rstrip().rstrip(",;")
    if record.startswith('"'):
        record = unwrap(record)
    if '"' not in record:
        return list(map(str.strip, record.split(separator)))
    return [
        Quoted(quoted[1:-1].replace('""', '"')) if quoted else bare.strip()
        for quoted, bare in _cell(separator).findall(record + (separator or " "))
    ]


@cache
def _cell(separator: str | None) -> re.Pattern[str]:
    if separator is None:
        return re.compile(rf'("{_IN_QUOTES}")\s|(\S+)')
    end = re.escape(separator)
    return re.compile(rf' *+("{_IN_QUOTES}") *{end}|(.*?){end}', re.S)
