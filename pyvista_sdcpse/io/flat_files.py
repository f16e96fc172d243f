"""Write CSV and PLY, which hold point arrays as columns, without losing a digit."""

import csv
import re
from pathlib import Path

import numpy as np
import pyvista as pv

from ..errors import warn
from .ply import TYPES
from .polydata import unused_name
from .text_cells import is_number

# Rows turned into Python objects at a time: bounds memory at no cost in speed.
_CSV_CHUNK = 20_000
_PLY_NAMES = {np.dtype(code): name for name, code in TYPES.items()}


def write_csv(cloud: pv.PolyData, file: Path) -> None:
    """Write a header and one row a point."""
    columns = _columns(cloud)
    with file.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(map(_as_text, columns))
        for start in range(0, cloud.n_points, _CSV_CHUNK):
            parts = [values[start : start + _CSV_CHUNK] for values in columns.values()]
            cells = [map(_as_text, v) if v.dtype.kind == "O" else v.tolist() for v in parts]
            writer.writerows(zip(*cells, strict=True))


def _as_text(cell: str) -> str:
    """Keep a cell on one line, and stop a spreadsheet from running it as a formula."""
    cell = re.sub(r"[\r\n]+", " ", cell)
    is_formula = cell.lstrip().startswith(("=", "+", "-", "@")) and not is_number(cell)
    return f"'{cell}" if is_formula else cell


def write_ply(cloud: pv.PolyData, file: Path) -> None:
    """Write binary PLY with double coordinates, every numeric point array, and the faces."""
    columns: dict[str, np.ndarray] = {}
    for name, values in _columns(cloud).items():
        if values.dtype not in _PLY_NAMES:
            if (
                values.dtype.kind == "O"
                or (values.astype(float).astype(values.dtype) != values).any()
            ):
                warn(
                    f"{file.name}: PLY cannot hold the array {name!r}. Use .vtp or .csv to keep it."
                )
                continue
            values = values.astype(np.float64)
        columns[unused_name(re.sub(r"\s", "_", name), columns)] = values
    polygons = (cloud.triangulate() if cloud.n_strips else cloud).GetPolys()
    offsets = pv.convert_array(polygons.GetOffsetsArray())
    sizes = np.diff(offsets)
    header = ["ply", "format binary_little_endian 1.0", f"element vertex {cloud.n_points}"]
    header += [f"property {_PLY_NAMES[values.dtype]} {name}" for name, values in columns.items()]
    # Some programs read only one-byte lengths.
    length_type = "uchar" if sizes.max(initial=0) < 256 else "int"
    if len(sizes):
        header += [f"element face {len(sizes)}", f"property list {length_type} int vertex_indices"]
    layout = [(name, values.dtype.newbyteorder("<")) for name, values in columns.items()]
    corners = pv.convert_array(polygons.GetConnectivityArray()).astype("<i4").view(np.uint8)
    lengths = sizes.astype("<" + TYPES[length_type])
    with file.open("wb") as stream:
        stream.write("\n".join([*header, "end_header\n"]).encode())
        stream.write(np.rec.fromarrays(list(columns.values()), dtype=layout).tobytes())
        before = np.repeat(4 * offsets[:-1].astype(np.int64), lengths.itemsize)
        stream.write(np.insert(corners, before, lengths.view(np.uint8)).tobytes())


def _columns(cloud: pv.PolyData) -> dict[str, np.ndarray]:
    """Split points and point arrays into columns, under the names that readers look for."""
    columns = dict(zip("xyz", np.asarray(cloud.points, dtype=np.float64).T, strict=True))
    for name in cloud.point_data:
        array = cloud.GetPointData().GetAbstractArray(name)
        if array.IsA("vtkStringArray"):
            values = np.array([array.GetValue(k) for k in range(cloud.n_points)], dtype=object)
        else:
            values = np.asarray(pv.convert_array(array))
        parts = values.reshape(cloud.n_points, -1).T
        if name == cloud.point_data.active_normals_name:
            names = ["nx", "ny", "nz"]
        elif name in ("RGB", "RGBA") and len(parts) == len(name):
            names = ["red", "green", "blue", "alpha"][: len(parts)]
        else:
            names = [f"{name}_{k}" for k in range(len(parts))] if len(parts) > 1 else [name]
        for part_name, part in zip(names, parts, strict=True):
            columns[unused_name(part_name, columns)] = part
    return columns
