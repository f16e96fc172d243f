"""PLY, ASCII or binary, with its doubles and all of its vertex properties.

VTK's reader rounds to float32 and drops unfamiliar properties, and plyfile is under the GPL.
"""

import re
import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyvista as pv

from ..errors import SurfaceError, warn
from .columns import Selection
from .encoding import decode, decode_lines, split_lines
from .polydata import Faces, table_to_polydata
from .table import LARGEST_EXACT_INTEGER, Table, check_promise, parse_declared

TYPES = {
    "char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2",
    "int": "i4", "uint": "u4", "float": "f4", "double": "f8",
}  # fmt: skip
_ALL_TYPES = TYPES | {np.dtype(code).name: code for code in [*TYPES.values(), "i8", "u8"]}
_BYTE_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}

# A scalar property's values, or a list property's lengths and items.
_Values = dict[str, np.ndarray | Faces]


@dataclass(frozen=True)
class _Property:
    name: str
    dtype: np.dtype
    length_dtype: np.dtype | None


@dataclass(frozen=True)
class _Element:
    name: str
    count: int
    properties: list[_Property]


def read_ply(file: Path, columns: Selection) -> pv.PolyData:
    """Read the vertices and faces."""
    content = file.read_bytes()
    if not re.match(rb"(?i)(\xef\xbb\xbf)?\s*ply\s", content):
        raise SurfaceError("it does not start with 'ply'. Check its extension.")
    end = re.search(rb"[\r\n][ \t]*end_header[ \t]*(\r\n|\r|\n|$)", content)
    if end is None:
        raise SurfaceError("it has no end_header line, so it is truncated.")
    is_text, elements = _parse_header(split_lines(decode(content[: end.start()])))
    stored = [element for element in elements if element.properties]
    found, surplus = (_read_text if is_text else _read_binary)(content[end.end() :], stored)
    if surplus:
        warn(f"{file}: left out data after what its header counts. Check the counts.")
    if "vertex" not in found:
        raise SurfaceError("it holds no vertices.")
    scalars = {name: v for name, v in found["vertex"].items() if isinstance(v, np.ndarray)}
    if lists := sorted(found["vertex"].keys() - scalars.keys()):
        warn(f"{file}: left out the lists on its vertices: {', '.join(lists)}.")
    face = found.get("face", {})
    faces = _corner_lists(face)
    strips = _corner_lists(found.get("tristrips", {}))
    used = {"vertex": True, "face": faces, "tristrips": strips}
    for element in elements:
        if _may_hold_faces(element) and not used.get(element.name):
            warn(
                f"{file}: left out its element {element.name!r}, so faces may be missing. "
                "Faces are read from the list 'vertex_indices' of the element 'face'."
            )
    if strips:
        if faces:
            warn(f"{file}: read its faces, but not its triangle strips.")
        else:
            faces, face = _strip_triangles(strips), {}
    cloud = table_to_polydata(Table(list(scalars), list(scalars.values())), columns, file, faces)
    for name, values in face.items():
        if faces and isinstance(values, np.ndarray) and cloud.n_points:
            cloud.cell_data.set_array(values.astype(values.dtype.newbyteorder("=")), name)
    return cloud


def _corner_lists(values: _Values) -> Faces | None:
    """The list of the usual name, or else the only one that can hold corners."""
    lists = {name: v for name, v in values.items() if isinstance(v, Faces)}
    for name in "vertex_indices", "vertex_index":
        if name in lists:
            return lists[name]
    whole = {name: v for name, v in lists.items() if v.corners.dtype.kind in "iu"}
    found = [v for name, v in whole.items() if "vert" in name.lower()] or list(whole.values())
    return found[0] if len(found) == 1 else None


def _may_hold_faces(element: _Element) -> bool:
    has_lists = any(p.length_dtype is not None for p in element.properties)
    # A range grid lists the point at each pixel of a scanner.
    return element.name == "face" or (has_lists and element.name != "range_grid")


def _strip_triangles(strips: Faces) -> Faces:
    """Unroll triangle strips, each of which ends with its list or at an index of -1."""
    corners = np.insert(strips.corners.astype(np.int64), np.cumsum(strips.sizes, dtype=int), -1)
    triangles = np.column_stack([corners[:-2], corners[1:-1], corners[2:]])
    place = np.arange(len(corners))
    steps_into_strip = place - np.maximum.accumulate(np.where(corners == -1, place + 1, 0))
    is_reversed = steps_into_strip[:-2] % 2 == 1
    triangles[is_reversed] = triangles[is_reversed][:, [1, 0, 2]]
    # Strips turn corners by repeating an index.
    is_real = ((triangles != -1) & (triangles != np.roll(triangles, 1, axis=1))).all(axis=1)
    return Faces(np.full(is_real.sum(), 3), triangles[is_real].ravel())


def _parse_header(lines: list[str]) -> tuple[bool, list[_Element]]:
    order, elements = None, list[_Element]()
    for line in lines:
        try:
            match line.split():
                case ["format", storage, *_]:
                    order = _BYTE_ORDERS[storage]
                case ["element", name, count] if count.isdecimal():
                    elements.append(_Element(name, int(count), []))
                case ["property", "list", length, item, name] if order:
                    length_dtype = np.dtype(order + _ALL_TYPES[length])
                    if length_dtype.kind == "f":
                        raise KeyError(length)
                    dtype = np.dtype(order + _ALL_TYPES[item])
                    elements[-1].properties.append(_Property(name, dtype, length_dtype))
                case ["property", item, *words] if order and words:
                    dtype = np.dtype(order + _ALL_TYPES[item])
                    elements[-1].properties.append(_Property(" ".join(words), dtype, None))
                case ["element" | "property", *_]:
                    raise KeyError(line)
        except (KeyError, IndexError):
            raise SurfaceError(f"its header has the invalid line {line[:60]!r}.") from None
    for element in elements:
        if len({p.name for p in element.properties}) < len(element.properties):
            raise SurfaceError(f"its header gives two properties of {element.name!r} one name.")
    return order == "=", [element for element in elements if element.count]


def _read_text(body: bytes, elements: list[_Element]) -> tuple[dict[str, _Values], bool]:
    lines = [line for line in decode_lines(body) if line.strip()]
    found, start = {}, 0
    for element in elements:
        check_promise(element.count, len(lines) - start, f"{element.name} rows")
        rows, start = lines[start : start + element.count], start + element.count
        if element.name not in ("vertex", "face", "tristrips"):
            found[element.name] = _Values()
        elif any(p.length_dtype is not None for p in element.properties):
            found[element.name] = _parse_text_lists(rows, element)
        else:
            columns = parse_declared(rows, [p.dtype for p in element.properties], element.name)
            names = [p.name for p in element.properties]
            found[element.name] = dict(zip(names, columns, strict=True))
    return found, start < len(lines)


def _parse_text_lists(rows: list[str], element: _Element) -> _Values:
    items: list[list[float]] = [[] for _ in element.properties]
    lengths: list[list[int]] = [[] for _ in element.properties]
    for number, row in enumerate(rows, 1):
        cells, at = row.split(), 0
        try:
            for k, prop in enumerate(element.properties):
                length = 1
                if prop.length_dtype is not None:
                    length, at = int(cells[at]), at + 1
                    if length < 0:
                        raise ValueError
                lengths[k].append(length)
                items[k] += map(_number, cells[at : at + length])
                at += length
            if at != len(cells):
                raise ValueError
        except (ValueError, IndexError):
            raise SurfaceError(f"{element.name} {number} is malformed: {row[:60]!r}.") from None
    return _collect(element, lengths, items)


def _number(cell: str) -> float:
    """Parse a cell, as an int where a double would drop digits."""
    value = float(cell)
    is_long = LARGEST_EXACT_INTEGER <= abs(value) < np.inf and cell.lstrip("+-").isdecimal()
    return int(cell) if is_long else value


def _read_binary(body: bytes, elements: list[_Element]) -> tuple[dict[str, _Values], bool]:
    found, start = {}, 0
    for element in elements:
        least = sum(
            (p.dtype if p.length_dtype is None else p.length_dtype).itemsize
            for p in element.properties
        )
        check_promise(element.count, (len(body) - start) // least, f"{element.name} rows")
        found[element.name], start = _unpack_uniform(body, start, element) or _unpack_rows(
            body, start, element, element.count
        )
    return found, bool(body[start:].strip(b"\0 \r\n"))


def _unpack_uniform(body: bytes, start: int, element: _Element) -> tuple[_Values, int] | None:
    """Unpack all rows at once, if every list is as long as in the first row."""
    first, first_end = _unpack_rows(body, start, element, 1)
    end = start + (first_end - start) * element.count
    if end > len(body):
        return None
    layout: list[tuple] = []
    for k, prop in enumerate(element.properties):
        if isinstance(sample := first[prop.name], Faces):
            layout += [(f"n{k}", prop.length_dtype), (f"v{k}", prop.dtype, (len(sample.corners),))]
        else:
            layout.append((f"v{k}", prop.dtype))
    records = np.frombuffer(body, np.dtype(layout), element.count, start)
    values = _Values()
    for k, prop in enumerate(element.properties):
        items = records[f"v{k}"]
        if prop.length_dtype is None:
            values[prop.name] = items
        elif (records[f"n{k}"] == items.shape[1]).all():
            values[prop.name] = Faces(records[f"n{k}"], items.ravel())
        else:
            return None
    return values, end


def _unpack_rows(body: bytes, at: int, element: _Element, count: int) -> tuple[_Values, int]:
    items: list[list[float]] = [[] for _ in element.properties]
    lengths: list[list[int]] = [[] for _ in element.properties]
    for number in range(1, count + 1):
        try:
            for k, prop in enumerate(element.properties):
                length = 1
                if prop.length_dtype is not None:
                    (length,) = _unpack(body, at, prop.length_dtype, 1)
                    at += prop.length_dtype.itemsize
                lengths[k].append(length)
                items[k] += _unpack(body, at, prop.dtype, length)
                at += length * prop.dtype.itemsize
        except struct.error:
            raise SurfaceError(
                f"it is truncated or damaged at {element.name} {number:,} of {element.count:,}."
            ) from None
    return _collect(element, lengths, items), at


def _unpack(body: bytes, at: int, dtype: np.dtype, count: int) -> tuple:
    order = ">" if dtype.str[0] == ">" else "<"
    code = {"i8": "q", "u8": "Q", "i4": "i", "u4": "I"}.get(dtype.str[1:], dtype.char)
    return struct.unpack_from(f"{order}{count}{code}", body, at)


def _collect(element: _Element, lengths: list[list[int]], items: list[list[float]]) -> _Values:
    values = _Values()
    for prop, sizes, numbers in zip(element.properties, lengths, items, strict=True):
        if prop.dtype.kind in "iu" and _fit(numbers, np.iinfo(prop.dtype)):
            array = np.array(numbers, dtype=prop.dtype)
        else:
            array = np.array(numbers, dtype=np.float64)
        values[prop.name] = array if prop.length_dtype is None else Faces(np.array(sizes), array)
    return values


def _fit(numbers: list[float], limits: np.iinfo) -> bool:
    return all(number % 1 == 0 for number in numbers) and (
        limits.min <= min(numbers, default=0) and max(numbers, default=0) <= limits.max
    )
