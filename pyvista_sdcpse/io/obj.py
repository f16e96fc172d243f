"""Wavefront OBJ, with the file's own vertices: VTK's reader splits them at texture seams."""

from pathlib import Path

import numpy as np
import pyvista as pv

from ..errors import SurfaceError, warn
from .polydata import Faces, add_array, add_normals, make_polydata
from .table import parse_rows
from .text_records import decode_lines


def read_obj(file: Path) -> pv.PolyData:
    """Read vertices, their colours and normals, and faces."""
    vertices, normals, sizes = list[str](), list[str](), list[int]()
    corners, corner_normals = list[int](), list[int]()
    continued, free_form = "", 0
    for number, line in enumerate(decode_lines(file.read_bytes()), 1):
        line = continued + line.partition("#")[0].rstrip()
        continued = line[:-1] + " " if line.endswith("\\") else ""
        match [] if continued else line.split(None, 1):
            case ["v", *rest]:
                vertices.append("".join(rest) or line)
            case ["vn", *rest]:
                normals.append("".join(rest) or line)
            case ["surf", *_]:
                free_form += 1
            case ["f" | "fo", *rest]:
                try:
                    face = [corner.split("/") for corner in "".join(rest).split()]
                    if len(face) < 3:
                        raise ValueError
                    corners += [_index(parts[0], len(vertices)) for parts in face]
                    corner_normals += [
                        _index(parts[2], len(normals)) if parts[2:] and parts[2] else -1
                        for parts in face
                    ]
                except ValueError:
                    raise SurfaceError(f"line {number} is no valid face: {line[:60]!r}.") from None
                sizes.append(len(face))
    if free_form:
        warn(f"{file}: left out {free_form:,} free-form surface(s). Export them as polygons.")
    widths = {len(vertex.split()) for vertex in vertices}
    width = max(min(widths, default=3), 3)
    if len(widths) > 1:
        vertices = [" ".join(vertex.split()[:width]) for vertex in vertices]
    values = parse_rows(vertices, width, "vertex")
    faces = Faces(np.array(sizes), np.array(corners, dtype=np.int64))
    cloud = make_polydata(values[:, :3], faces)
    if width >= 6:
        add_array(cloud, "RGB", values[:, 3:6])
    if normals and vertices:
        table = parse_rows(normals, 3, "normal")
        _attach_normals(cloud, table, faces.corners, np.array(corner_normals, dtype=np.int64))
    return cloud


def _index(word: str, defined: int) -> int:
    """Count from 0. The file counts from 1, or backward from the latest entry."""
    index = int(word)
    if index == 0 or abs(index) >= 2**63:
        raise ValueError
    return index - 1 if index > 0 else defined + index


def _attach_normals(
    cloud: pv.PolyData, normals: np.ndarray, corners: np.ndarray, chosen: np.ndarray
) -> None:
    """Keep normals that belong to vertices. Those of a faceted model belong to its faces."""
    corners, chosen = corners[chosen >= 0], chosen[chosen >= 0]
    if (chosen >= len(normals)).any():
        raise SurfaceError(f"a face uses normal {chosen.max() + 1}, but there are {len(normals)}.")
    # With no faces to say whose they are, MeshLab and CloudCompare write one for each vertex.
    if cloud.GetNumberOfPolys() or len(normals) != cloud.n_points:
        at_corners, normals = normals[chosen], np.zeros((cloud.n_points, 3))
        normals[corners] = at_corners
        if len(chosen) == 0 or not np.array_equal(normals[corners], at_corners, equal_nan=True):
            return
    add_normals(cloud, normals)
