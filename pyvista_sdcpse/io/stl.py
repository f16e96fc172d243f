"""STL. VTK's reader accepts a truncated binary file and rounds an ASCII one to float32."""

import re
import struct
from pathlib import Path

import numpy as np
import pyvista as pv

from ..errors import SurfaceError, warn
from .polydata import Faces, make_polydata
from .table import check_promise, parse_rows
from .text_records import decode_lines

_HEADER = struct.Struct("<80xI")  # A title, and the count of triangles.
_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])


def read_stl(file: Path) -> pv.PolyData:
    """Read triangles, joining equal corners into points in order of first use."""
    content = file.read_bytes()
    # Binary files may start with "solid" too, but then zero bytes follow.
    is_text = re.match(rb"(?i)(\xef\xbb\xbf)?\s*solid", content) and b"\0" not in content[:1000]
    corners = _text_corners(content) if is_text else _binary_corners(content, file)
    _, first, inverse = np.unique(corners, axis=0, return_index=True, return_inverse=True)
    order = np.argsort(first)
    faces = Faces.of_triangles(np.argsort(order)[inverse.reshape(-1, 3)])
    return make_polydata(corners[first[order]], faces)


def _text_corners(content: bytes) -> np.ndarray:
    lines = [line.strip().lower() for line in decode_lines(content) if line.strip()]
    vertices = [line.removeprefix("vertex") or line for line in lines if line.startswith("vertex")]
    if not lines[-1].replace(" ", "").startswith("endsolid") or len(vertices) % 3:
        raise SurfaceError("it is truncated: it lacks 'endsolid', or a triangle lacks a corner.")
    return parse_rows(vertices, 3, "vertex")


def _binary_corners(content: bytes, file: Path) -> np.ndarray:
    if len(content) < _HEADER.size:
        raise SurfaceError("it is too short to be an STL file.")
    (count,) = _HEADER.unpack_from(content)
    present = (len(content) - _HEADER.size) // _TRIANGLE.itemsize
    check_promise(count, present, "triangles")
    if present > count:
        warn(f"{file}: left out data after the {count:,} triangles that its header counts.")
    return np.frombuffer(content, _TRIANGLE, count, _HEADER.size)["corners"].reshape(-1, 3)
