"""Find the truncated VTK files on which VTK's readers would crash, or make up numbers."""

import base64
import mmap
import re
import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyvista as pv

from ..vtk_files import VtkError, vtk_errors_raised
from .partitioned import with_pieces
from .table import check_promise, naming

_XML = (".vtp", ".vtu", ".vts", ".vtr", ".vti")
_APPENDED = re.compile(rb"""<AppendedData\s+encoding\s*=\s*["'](raw|base64)["']\s*>\s*_""")
_OFFSET = re.compile(rb"""\soffset\s*=\s*["']\s*(\d{1,30})""")
_LEGACY_COUNT = re.compile(
    rb"\n(?:POINTS|VERTICES|LINES|POLYGONS|TRIANGLE_STRIPS|CELLS) +(\d{1,30})(?: +(\d{1,30}))?"
)
_XML_COUNT = re.compile(rb'NumberOf(?:Points|Cells|Verts|Lines|Strips|Polys)="\s*(\d{1,30})()')
# zlib shrinks data by at most 1032 to 1, and a point or a cell is at least 4 bytes before that.
# LZMA can do better, but not on points that differ.
_MOST_ITEMS_A_COMPRESSED_BYTE = 258


def check_sizes(file: Path) -> None:
    """Check the counts of points, cells and bytes, which VTK trusts."""
    extension = file.suffix.lower()
    if extension not in (".vtk", *_XML) or not file.is_file() or not file.stat().st_size:
        return
    with file.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        counts = (_LEGACY_COUNT if extension == ".vtk" else _XML_COUNT).findall(data)
        is_compressed = b"compressor=" in data[:1000]
        ratio = _MOST_ITEMS_A_COMPRESSED_BYTE if is_compressed else 1
        promised = max((int(count or 0) for pair in counts for count in pair), default=0)
        check_promise(promised, ratio * len(data), "points or cells")
        if extension in _XML and (tag := _APPENDED.search(data)):
            _check_appended(data, tag.end(), tag[1] == b"raw", is_compressed)


def check_pieces(file: Path) -> None:
    """Check the files that an index brings in. Of a time series, only the first frame is read."""
    index = file.resolve()
    match file.suffix.lower():
        case ".pvd":
            names = [entry.path for entry in pv.PVDReader(index).active_datasets]
        case ".series":
            names = [pv.SeriesReader(index).active_dataset.name]
        case _:
            names = [index.name]
    pieces = {piece for name in names for piece in with_pieces(index.parent / name)}
    for piece in sorted(pieces - {index}):
        with naming(piece):
            check_sizes(piece)


def _check_appended(data: mmap.mmap, start: int, is_raw: bool, is_compressed: bool) -> None:
    """Each array starts with its size, and must end before the next one or the file does."""
    markup = data[:start]
    order = ">" if re.search(rb"byte_order\s*=\s*.BigEndian", markup) else "<"
    word = np.dtype(order + ("u8" if re.search(rb"header_type\s*=\s*.UInt64", markup) else "u4"))
    closing = data.rfind(b"</AppendedData>", start)
    end = len(data) if closing < 0 else closing
    end -= 3 * (data[end - 3 : end] == b"\n  ")  # VTK indents the closing tag.
    places = sorted({min(start + int(offset), end) for offset in _OFFSET.findall(markup)})
    for place, following in pairwise([*places, end]):
        array = data[place:following] if is_raw else _from_base64(data[place:following])
        words = np.frombuffer(array, word, len(array) // word.itemsize)
        # Compressed data has the count of its blocks, two other numbers, and each block's size.
        count = 3 + sum(words[:1].tolist()) if is_compressed else 1
        check_promise(count * word.itemsize, len(array), "bytes in an array")
        size = count * word.itemsize + sum(words[3 if is_compressed else 0 : count].tolist())
        check_promise(size, len(array), "bytes in an array")


def _from_base64(text: bytes) -> bytes:
    """Decode runs that are padded one by one, as far as they have whole groups of four."""
    runs = re.findall(rb"[A-Za-z0-9+/]+=*", b"".join(text.split()))
    return b"".join(base64.b64decode(run[: len(run) // 4 * 4]) for run in runs)


def check_ascii_ending(file: Path) -> None:
    """VTK's legacy reader makes up numbers at the end of a file, but stops at a word."""
    if file.suffix.lower() != ".vtk":
        return
    with file.open("rb") as stream:
        if not re.search(rb"(?im)^\s*ascii\s*$", stream.read(1000)):
            return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "copy.vtk"
        copy.write_bytes(file.read_bytes() + b"\nend_of_file\n")
        try:
            with vtk_errors_raised():
                pv.read(copy)
        except VtkError as error:
            # After complete data the word is merely an unknown keyword.
            if "reading ascii" in str(error).lower():
                raise
