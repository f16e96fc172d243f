"""Geomview's OFF. The libraries that read it take triangles only, or drop normals and colours."""

import re
from pathlib import Path

import numpy as np
import pyvista as pv

from ..errors import SurfaceError, warn
from .colours import compact_colours
from .encoding import decode_lines
from .polydata import Faces, add_array, make_polydata
from .table import check_promise, parse_rows

# The keyword may be absent. ModelNet's files run it into the counts.
_HEADER = re.compile(
    r"(?:(?P<texture>ST)?(?P<letters>[CN]{0,2})(?P<weight>4)?(?:OFF|nOFF\s+3\s)\s*)?"
    r"(?P<vertices>\d{1,30})[ \t]+(?P<faces>\d{1,30})(?:[ \t]+\d+)?"
)


def read_off(file: Path) -> pv.PolyData:
    """Read vertices, their normals and colours, and polygons."""
    content = file.read_bytes()
    if re.search(rb"(?m)^\w*OFF\s+BINARY", content[:1000]):
        raise SurfaceError("binary OFF is not read. Save it as text, or as PLY.")
    lines = [kept for line in decode_lines(content) if (kept := line.partition("#")[0].strip())]
    for start in (1, 2, 3):
        if header := _HEADER.fullmatch("\n".join(lines[:start])):
            break
    else:
        raise SurfaceError("it does not start with OFF and the counts of vertices and faces.")
    n_vertices, n_faces = int(header["vertices"]), int(header["faces"])
    check_promise(n_vertices + n_faces, len(lines) - start, "vertices and faces")
    if n_vertices == 0:
        return pv.PolyData()
    vertices, rest = lines[start : start + n_vertices], lines[start + n_vertices :]
    if len(rest) > n_faces:
        warn(f"{file}: left out data after what its header counts. Check the counts.")
    letters = header["letters"] or ""
    normals_at = 4 if header["weight"] else 3
    colours_at = normals_at + 3 * ("N" in letters)
    width = max(len(vertices[0].split()), colours_at)
    values = parse_rows(vertices, width, "vertex")
    with np.errstate(all="ignore"):
        points = values[:, :3] / values[:, 3:4] if header["weight"] else values[:, :3]
    mesh = make_polydata(points, _parse_faces(rest[:n_faces]))
    if "N" in letters:
        normals = values[:, normals_at:colours_at]
        mesh.point_data.active_normals_name = add_array(mesh, "Normals", normals)
    colours = values[:, colours_at : width - 2 * bool(header["texture"])]
    if "C" in letters and colours.shape[1] >= 3:
        are_fractions = colours[:, :3].max() <= 1
        add_array(mesh, "RGB", colours[:, :3] if are_fractions else compact_colours(colours[:, :3]))
    return mesh


def _parse_faces(lines: list[str]) -> Faces:
    sizes, corners = list[int](), list[int]()
    for number, line in enumerate(lines, 1):
        # A colour may follow the corners.
        count, *cells = line.split()
        try:
            size = int(count)
            if not 0 < size <= len(cells):
                raise ValueError
            face = [int(cell) for cell in cells[:size]]
        except ValueError:
            raise SurfaceError(f"face {number} is malformed: {line[:60]!r}.") from None
        if size >= 3:  # Shorter ones mark a point or an edge.
            sizes.append(size)
            corners += face
    return Faces(np.array(sizes), np.array(corners, dtype=np.float64))
