"""The Point Cloud Library's PCD: ASCII, binary and compressed."""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyvista as pv

from ..errors import SurfaceError, warn
from .columns import Selection
from .encoding import decode_lines
from .polydata import table_to_polydata
from .table import Table, as_declared, check_promise, parse_declared

# LZF's longest back reference turns 3 bytes into 264.
_LZF_MAX_RATIO = 88
_PADDING = "_"


@dataclass(frozen=True)
class _Field:
    name: str
    dtype: np.dtype
    count: int

    @property
    def size(self) -> int:
        return self.dtype.itemsize * self.count


def read_pcd(file: Path, columns: Selection) -> pv.PolyData:
    """Read every field but padding, with packed colours unpacked."""
    with file.open("rb") as stream:
        fields, n, storage = _read_header(stream)
        body = stream.read()
    if n == 0:
        return pv.PolyData()
    if storage == "ascii":
        arrays = _read_ascii(body, fields, n, file)
    elif storage == "binary":
        arrays = _read_binary(body, fields, n, file)
    elif storage == "binary_compressed":
        arrays = _read_compressed(body, fields, n)
    else:
        raise SurfaceError(f"DATA is {storage!r}, not ascii, binary or binary_compressed.")
    named: list[tuple[str, np.ndarray]] = []
    for field, values in arrays:
        if field.name.lower() in ("rgb", "rgba") and field.size == 4 and field.count == 1:
            named += _unpack_colours(values[:, 0], field.name)
        elif field.name != _PADDING:
            named.append((field.name, values[:, 0] if field.count == 1 else values))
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
        fields = [
            _Field(name, np.dtype(f"<{_kind(kind)}{int(size)}"), int(count))
            for name, kind, size, count in zip(
                names, entries["TYPE"], entries["SIZE"], counts, strict=True
            )
        ]
        if "POINTS" in entries:
            n = int(entries["POINTS"][0])
        else:
            n = int(entries["WIDTH"][0]) * int(entries.get("HEIGHT", ["1"])[0])
        if n < 0 or min(field.count for field in fields) < 1:
            raise ValueError
        return fields, n, entries["DATA"][0].lower()
    except KeyError as error:
        raise SurfaceError(f"its header has no {error.args[0]} line.") from None
    except (ValueError, TypeError, IndexError):
        raise SurfaceError(
            "FIELDS, SIZE, TYPE, COUNT and POINTS in its header are invalid or disagree."
        ) from None


def _kind(letter: str) -> str:
    if letter.upper() not in ("F", "I", "U"):
        raise ValueError
    return letter.lower()


def _read_ascii(
    body: bytes, fields: list[_Field], n: int, file: Path
) -> list[tuple[_Field, np.ndarray]]:
    lines = [line for line in decode_lines(body) if line.strip()]
    check_promise(n, len(lines), "points")
    if len(lines) > n:
        warn(f"{file}: its header says {n:,} points, but it holds {len(lines):,}. Read all.")
    if len(lines[0].split()) < sum(field.count for field in fields):
        fields = [field for field in fields if field.name != _PADDING]
    check_promise(sum(field.count for field in fields), len(body), "values a point")
    columns = parse_declared(lines, [f.dtype for f in fields for _ in range(f.count)], "point")
    ends = np.cumsum([field.count for field in fields])
    return [
        (field, np.column_stack(columns[end - field.count : end]))
        for field, end in zip(fields, ends, strict=True)
    ]


def _read_binary(
    body: bytes, fields: list[_Field], n: int, file: Path
) -> list[tuple[_Field, np.ndarray]]:
    stride = sum(field.size for field in fields)
    check_promise(n, len(body) // stride, "points")
    # PCL itself pads files with zeros.
    if len(body[n * stride :].rstrip(b"\0")) >= stride:
        warn(f"{file}: left out data after the {n:,} points that its header counts.")
    records = np.frombuffer(body, np.uint8, n * stride).reshape(n, stride)
    ends = np.cumsum([field.size for field in fields])
    return [
        (field, records[:, end - field.size : end].copy().view(field.dtype))
        for field, end in zip(fields, ends, strict=True)
    ]


def _read_compressed(body: bytes, fields: list[_Field], n: int) -> list[tuple[_Field, np.ndarray]]:
    import lzf

    check_promise(8, len(body), "bytes of data")
    packed, unpacked = struct.unpack_from("<II", body)
    check_promise(packed, len(body) - 8, "bytes of data")
    if unpacked != n * sum(field.size for field in fields):
        fields = [field for field in fields if field.name != _PADDING]
    stride = max(sum(field.size for field in fields), 1)
    check_promise(n, min(unpacked, packed * _LZF_MAX_RATIO) // stride, "points")
    try:
        content = lzf.decompress(body[8 : 8 + packed], n * stride)
    except ValueError:
        content = None
    if content is None or len(content) != n * stride:
        raise SurfaceError("its compressed data is damaged; copy or export it again.")
    # Compressed files hold one whole field after another.
    starts = np.cumsum([0] + [n * field.size for field in fields])
    return [
        (field, np.frombuffer(content, field.dtype, n * field.count, start).reshape(n, -1))
        for field, start in zip(fields, starts, strict=False)
    ]


def _unpack_colours(values: np.ndarray, name: str) -> list[tuple[str, np.ndarray]]:
    if values.dtype == np.float64:
        # Text gives either the packed integer or the float that has its bits.
        values = as_declared(values, np.dtype("<u4"))
        with np.errstate(over="ignore"):
            values = values.astype("<f4") if values.dtype == np.float64 else values
    blue, green, red, alpha = np.ascontiguousarray(values).view(np.uint8).reshape(-1, 4).T
    return [("red", red), ("green", green), ("blue", blue), ("alpha", alpha)][: len(name)]
