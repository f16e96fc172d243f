"""Geomview's OFF. The libraries that read it take triangles only, or drop normals and colours."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyvista as pv

from ..errors import SurfaceError, warn
from .polydata import Faces, add_array, add_colours, add_normals, make_polydata
from .table import check_promise, parse_rows
from .text_records import decode_lines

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
    letters = header["letters"] or ""
    normals_at = 4 if header["weight"] else 3
    colours_at = normals_at + 3 * ("N" in letters)
    rest = iter(lines[start:])
    vertices = [" ".join(_continued([], colours_at, rest, "vertex", k)) for k in range(n_vertices)]
    width = len(vertices[0].split())
    values = parse_rows(vertices, width, "vertex")
    with np.errstate(all="ignore"):
        points = values[:, :3] / values[:, 3:4] if header["weight"] else values[:, :3]
    mesh = make_polydata(points, _parse_faces(rest, n_faces, file))
    if next(rest, None):
        warn(f"{file}: left out data after what its header counts. Check the counts.")
    if "N" in letters:
        add_normals(mesh, values[:, normals_at:colours_at])
    colours = values[:, colours_at : width - 2 * bool(header["texture"])]
    if "C" in letters and colours.shape[1] >= 3:
        if colours[:, :3].max() <= 1:  # fractions
            add_array(mesh, "RGB", colours[:, :3])
        else:
            add_colours(mesh, colours[:, :3])
    return mesh


def _continued(cells: list[str], size: int, lines: Iterator[str], what: str, k: int) -> list[str]:
    """Add whole lines to a record until it has `size` cells, since a record may wrap."""
    while len(cells) < size:
        if (line := next(lines, None)) is None:
            raise SurfaceError(
                f"it ends within {what} {k + 1:,}, so it is truncated or a record lacks a number."
            )
        cells += line.split()
    return cells


def _parse_faces(lines: Iterator[str], count: int, file: Path) -> Faces:
    sizes, corners = list[int](), list[str]()
    for k in range(count):
        cells = _continued([], 1, lines, "face", k)
        size = int(cells[0]) if re.fullmatch(r"\+?\d{1,18}", cells[0]) else 0
        # A colour may follow the corners.
        face = _continued(cells, size + 1, lines, "face", k)[1 : size + 1]
        if size == 0:
            raise SurfaceError(f"face {k + 1} is malformed: {' '.join(cells)[:60]!r}.")
        if size >= 3:
            sizes.append(size)
            corners += face
    if len(sizes) < count:
        warn(f"{file}: left out {count - len(sizes):,} face(s) of one or two corners.")
    return Faces(np.array(sizes), parse_rows(corners, 1, "corner").ravel())
