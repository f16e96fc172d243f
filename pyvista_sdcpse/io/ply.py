"""PLY, ASCII or binary, with its doubles and all of its vertex properties.

VTK's reader rounds to float32 and drops unfamiliar properties, and plyfile is under the GPL.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyvista as pv

from ..errors import SurfaceError, warn
from .columns import Selection
from .polydata import Faces, table_to_polydata
from .table import Table, check_promise, parse_declared
from .text_records import decode, decode_lines, split_lines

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

    @property
    def has_lists(self) -> bool:
        return any(p.length_dtype is not None for p in self.properties)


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
        # A range grid lists the point at each pixel of a scanner.
        may_be_faces = element.name == "face" or (
            element.has_lists and element.name != "range_grid"
        )
        if may_be_faces and not used.get(element.name):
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
    return Faces.of_triangles(triangles[is_real])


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
        elif element.has_lists:
            found[element.name] = _parse_text_lists(rows, element)
        else:
            columns = parse_declared(rows, [p.dtype for p in element.properties], element.name)
            names = [p.name for p in element.properties]
            found[element.name] = dict(zip(names, columns, strict=True))
    return found, start < len(lines)


def _parse_text_lists(rows: list[str], element: _Element) -> _Values:
    cells = np.array(" ".join(rows).split(), object)

    def fetch(dtype: np.dtype, places: np.ndarray) -> np.ndarray:
        return parse_declared(cells[places].tolist(), [dtype], f"{element.name} value")[0]

    bounds = np.cumsum([0, *(len(row.split()) for row in rows)])
    return _gather(element, bounds, fetch, lambda dtype: 1)


def _read_binary(body: bytes, elements: list[_Element]) -> tuple[dict[str, _Values], bool]:
    found, start = {}, 0
    for element in elements:
        least = sum(
            (p.dtype if p.length_dtype is None else p.length_dtype).itemsize
            for p in element.properties
        )
        check_promise(element.count, (len(body) - start) // least, f"{element.name} rows")
        found[element.name], start = _unpack(body, start, element)
    return found, bool(body[start:].strip(b"\0 \r\n"))


def _unpack(body: bytes, start: int, element: _Element) -> tuple[_Values, int]:
    """A binary element's values, and where it ends."""
    if not element.has_lists:
        layout = np.dtype([(p.name, p.dtype) for p in element.properties])
        rows = np.frombuffer(body, layout, element.count, start)
        return {p.name: rows[p.name] for p in element.properties}, start + rows.nbytes

    def fetch(dtype: np.dtype, places: np.ndarray) -> np.ndarray:
        return np.ndarray(max(len(body) - dtype.itemsize + 1, 0), dtype, body, strides=1)[places]

    def within(bounds: np.ndarray) -> tuple[_Values, int]:
        check_promise(bounds[-1], len(body), "bytes")
        return _gather(element, bounds, fetch, lambda dtype: dtype.itemsize), int(bounds[-1])

    with suppress(SurfaceError):  # Mostly, all rows are as long as the first.
        return within(
            start + (_row_end(body, start, element) - start) * np.arange(element.count + 1)
        )
    bounds = [start]
    for _ in range(element.count):
        bounds.append(_row_end(body, bounds[-1], element))
    return within(np.array(bounds))


def _row_end(body: bytes, at: int, element: _Element) -> int:
    for prop in element.properties:
        count = 1
        if prop.length_dtype is not None:
            length, at = body[at : at + prop.length_dtype.itemsize], at + prop.length_dtype.itemsize
            count = int.from_bytes(length, "big" if prop.length_dtype.str[0] == ">" else "little")
        at += count * prop.dtype.itemsize
    check_promise(at, len(body), "bytes")
    return at


def _gather(
    element: _Element,
    bounds: np.ndarray,
    fetch: Callable[[np.dtype, np.ndarray], np.ndarray],
    width: Callable[[np.dtype], int],
) -> _Values:
    """The values of the rows between the `bounds`, which count cells of text or bytes."""
    at, ends, values = bounds[:-1].copy(), bounds[1:], _Values()

    def require(sound: np.ndarray) -> None:
        if not sound.all():
            raise SurfaceError(
                f"{element.name} {sound.argmin() + 1} is malformed. Check its length."
            )

    def take(dtype: np.dtype, sizes: np.ndarray) -> np.ndarray:
        step = width(dtype)
        require((sizes >= 0) & (sizes == sizes.round()) & (sizes <= (ends - at) // step))
        sizes = sizes.astype(np.int64)
        at[:] += step * sizes
        places = np.repeat(at - step * np.cumsum(sizes), sizes)
        return fetch(dtype, places + np.arange(0, step * len(places), step))

    for prop in element.properties:
        if prop.length_dtype is None:
            values[prop.name] = take(prop.dtype, np.ones_like(at))
        else:
            sizes = take(prop.length_dtype, np.ones_like(at))
            values[prop.name] = Faces(sizes, take(prop.dtype, sizes))
    require(at == ends)
    return values
