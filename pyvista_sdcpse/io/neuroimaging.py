"""GIFTI and FreeSurfer surfaces, through nibabel."""

import gzip
import struct
from pathlib import Path

import numpy as np
import pyvista as pv

from ..errors import SurfaceError, warn
from .extras import load_extra
from .polydata import Faces, add_array, make_polydata
from .table import check_promise, library_errors

_GZIP = b"\x1f\x8b"
# A FreeSurfer file's first bytes. Files of values, such as lh.curv, share the old quads' mark.
_TRIANGLES, _OLD_QUADS, _QUADS = b"\xff\xff\xfe", b"\xff\xff\xff", b"\xff\xff\xfd"
_VALUES_HEADER_BYTES = 15
_NO_SURFACE = "it holds values but no surface. Read the surface that they belong to, such as {}."


def read_gifti(file: Path) -> pv.PolyData:
    """Read the points, the triangles, and each array that has a row for every point."""
    gifti = load_extra("nibabel.gifti", "neuro")
    content = file.read_bytes()
    with library_errors():
        content = gzip.decompress(content) if content.startswith(_GZIP) else content
        image = gifti.GiftiImage.from_bytes(content)
        point_sets = image.get_arrays_from_intent("pointset")
        triangle_sets = image.get_arrays_from_intent("triangle")
    if not point_sets:
        raise SurfaceError(_NO_SURFACE.format("a .surf.gii file"))
    shape = [*point_sets[:1], *triangle_sets[:1]]
    if any(np.shape(array.data)[1:] != (3,) for array in shape):
        raise SurfaceError("its points or its triangles do not have three columns.")
    mesh = _triangle_mesh(shape[0].data, shape[1].data if triangle_sets else np.empty((0, 3)))
    for number, array in enumerate(image.darrays):
        if not any(array is used for used in shape):
            name = array.meta.get("Name") or f"array_{number}"
            if array not in triangle_sets and np.shape(array.data)[:1] == (mesh.n_points,):
                add_array(mesh, name, array.data)
            else:
                warn(f"{file}: left out {name!r}, which is not one row for each point.")
    return mesh


def is_freesurfer(file: Path) -> bool:
    """Recognise a FreeSurfer file, whose extension may be anything."""
    if not file.is_file():
        return False
    with file.open("rb") as stream:
        mark = stream.read(3)
    # A raw image may well start with the bytes that mark quads.
    is_hemisphere = file.name.startswith(("lh.", "rh."))
    return mark == _TRIANGLES or (is_hemisphere and mark in (_OLD_QUADS, _QUADS))


def read_freesurfer(file: Path) -> pv.PolyData:
    """Read a surface such as lh.pial, in the file's own coordinates."""
    _check_freesurfer_counts(file)
    freesurfer = load_extra("nibabel.freesurfer", "neuro")
    with library_errors(), np.errstate(invalid="ignore"):
        points, triangles = freesurfer.read_geometry(file)
    return _triangle_mesh(points, triangles)


def _check_freesurfer_counts(file: Path) -> None:
    size = file.stat().st_size
    with file.open("rb") as stream:
        mark = stream.read(3)
        if mark == _TRIANGLES:
            stream.readline(), stream.readline()
        counts = stream.read(8)
    check_promise(8, len(counts), "bytes of counts")
    first, second = struct.unpack(">II", counts)
    if mark == _TRIANGLES:
        check_promise(first + second, size // 12, "vertices and faces")
    elif size == _VALUES_HEADER_BYTES + 4 * first:
        raise SurfaceError(_NO_SURFACE.format("lh.pial or lh.white"))


def _triangle_mesh(points: np.ndarray, triangles: np.ndarray) -> pv.PolyData:
    return make_polydata(points, Faces(np.full(len(triangles), 3), triangles.ravel()))
