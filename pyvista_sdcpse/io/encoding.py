"""Bytes to lines of text, however the file was saved."""

import codecs

from ..errors import SurfaceError

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What editors and the joining of files leave behind.
INVISIBLE = "\ufeff\u200b\x1a"


def decode_lines(content: bytes) -> list[str]:
    """Decode a file of keywords and numbers."""
    return split_lines(decode(content).replace("−", "-"))


def split_lines(text: str) -> list[str]:
    """Split at any line ending, and drop invisible characters."""
    for character in INVISIBLE:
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
