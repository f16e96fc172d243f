"""The Point Cloud Library's PCD: ASCII, binary and compressed."""

import io
import struct
from itertools import islice
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyvista as pv

from ..errors import SurfaceError, warn
from .columns import Selection
from .polydata import table_to_polydata
from .table import Table, as_declared, check_promise, library_errors, parse_declared
from .text_records import decode_lines

# LZF's longest back reference turns 3 bytes into 264.
_LZF_MAX_RATIO = 88
_PADDING = "_"


_Field = tuple[str, np.dtype]  # The type has the shape (count,).
_Arrays = list[tuple[_Field, np.ndarray]]


def read_pcd(file: Path, columns: Selection) -> pv.PolyData:
    """Read every field but padding, with packed colours unpacked."""
    with file.open("rb") as stream:
        fields, n, storage = _read_header(stream)
        body = stream.read()
    if n == 0:
        return pv.PolyData()
    readers = {"ascii": _read_ascii, "binary": _read_binary, "binary_compressed": _read_compressed}
    if storage not in readers:
        raise SurfaceError(f"DATA is {storage!r}, not ascii, binary or binary_compressed.")
    named: list[tuple[str, np.ndarray]] = []
    for (name, dtype), values in readers[storage](body, fields, n, file):
        if name.lower() in ("rgb", "rgba") and dtype.itemsize == 4 and dtype.shape == (1,):
            named += _unpack_colours(values[:, 0], name)
        elif name != _PADDING:
            named.append((name, values[:, 0] if dtype.shape == (1,) else values))
    table = Table([name for name, _ in named], [values for _, values in named])
    return table_to_polydata(table, columns, file)


def _read_header(stream: BinaryIO) -> tuple[list[_Field], int, str]:
    entries: dict[str, list[str]] = {}
    while "DATA" not in entries:
        line = stream.readline()
        if not line:
            raise SurfaceError("it has no DATA line, so it is truncated or not a PCD file.")
        key, *words = line.decode("utf-8-sig", errors="replace").split() or [""]
        entries[key.upper()] = words
    try:
        names = entries.get("COLUMNS") or entries["FIELDS"]
        counts = entries.get("COUNT", ["1"] * len(names))
        described = zip(entries["TYPE"], entries["SIZE"], counts, strict=True)
        fields = list(zip(names, (_dtype(*words) for words in described), strict=True))
        if "POINTS" in entries:
            n = int(entries["POINTS"][0])
        else:
            n = int(entries["WIDTH"][0]) * int(entries.get("HEIGHT", ["1"])[0])
        if n < 0 or not fields:
            raise ValueError
        return fields, n, entries["DATA"][0].lower()
    except KeyError as error:
        raise SurfaceError(f"its header has no {error.args[0]} line.") from None
    except (ValueError, TypeError, IndexError):
        raise SurfaceError(
            "FIELDS, SIZE, TYPE, COUNT and POINTS in its header are invalid or disagree."
        ) from None


def _dtype(kind: str, size: str, count: str) -> np.dtype:
    if kind.upper() not in ("F", "I", "U") or int(count) < 1:
        raise ValueError
    return np.dtype((f"<{kind.lower()}{int(size)}", (int(count),)))


def _read_ascii(body: bytes, fields: list[_Field], n: int, file: Path) -> _Arrays:
    lines = [line for line in decode_lines(body) if line.strip()]
    check_promise(n, len(lines), "points")
    if len(lines) > n:
        warn(f"{file}: its header says {n:,} points, but it holds {len(lines):,}. Read all.")
    if len(lines[0].split()) < sum(dtype.shape[0] for _, dtype in fields):
        fields = [field for field in fields if field[0] != _PADDING]
    check_promise(sum(dtype.shape[0] for _, dtype in fields), len(body), "values a point")
    types = [dtype.base for _, dtype in fields for _ in range(dtype.shape[0])]
    columns = iter(parse_declared(lines, types, "point"))
    return [(field, np.column_stack(list(islice(columns, *field[1].shape)))) for field in fields]


def _read_binary(body: bytes, fields: list[_Field], n: int, file: Path) -> _Arrays:
    stride = sum(dtype.itemsize for _, dtype in fields)
    check_promise(n, len(body) // stride, "points")
    # PCL itself pads files with zeros.
    if len(body[n * stride :].rstrip(b"\0")) >= stride:
        warn(f"{file}: left out data after the {n:,} points that its header counts.")
    records = np.frombuffer(body, [("", dtype) for _, dtype in fields], n)
    return [(field, records[f"f{k}"]) for k, field in enumerate(fields)]


def _read_compressed(body: bytes, fields: list[_Field], n: int, file: Path) -> _Arrays:
    import lzf

    check_promise(8, len(body), "bytes of data")
    packed, unpacked = struct.unpack_from("<II", body)
    check_promise(packed, len(body) - 8, "bytes of data")
    if unpacked != n * sum(dtype.itemsize for _, dtype in fields):
        fields = [field for field in fields if field[0] != _PADDING]
    stride = max(sum(dtype.itemsize for _, dtype in fields), 1)
    check_promise(n, min(unpacked, packed * _LZF_MAX_RATIO) // stride, "points")
    with library_errors():
        content = lzf.decompress(body[8 : 8 + packed], n * stride) or b""
    check_promise(n, len(content) // stride, "points")
    # Compressed files hold one whole field after another.
    take = io.BytesIO(content).read
    return [(field, np.frombuffer(take(n * field[1].itemsize), field[1])) for field in fields]


def _unpack_colours(values: np.ndarray, name: str) -> list[tuple[str, np.ndarray]]:
    if values.dtype == np.float64:
        # Text gives either the packed integer or the float that has its bits.
        values = as_declared(values, np.dtype("<u4"))
        with np.errstate(over="ignore"):
            values = values.astype("<f4") if values.dtype == np.float64 else values
    blue, green, red, alpha = np.ascontiguousarray(values).view(np.uint8).reshape(-1, 4).T
    return [("red", red), ("green", green), ("blue", blue), ("alpha", alpha)][: len(name)]
