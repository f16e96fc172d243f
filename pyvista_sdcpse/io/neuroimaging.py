"""GIFTI and FreeSurfer surfaces, through nibabel."""

import gzip
import io
import math
import re
import struct
from pathlib import Path
from typing import cast
from xml.etree import ElementTree

import numpy as np
import pyvista as pv

from ..errors import SurfaceError, warn
from .polydata import Faces, add_array, make_polydata
from .table import check_promise, library_errors, load_extra, parse_rows
from .text_records import decode, split_lines

_GZIP = b"\x1f\x8b"
# A FreeSurfer file's first bytes. Files of values, such as lh.curv, share the old quads' mark.
_TRIANGLES, _OLD_QUADS, _QUADS = b"\xff\xff\xfe", b"\xff\xff\xff", b"\xff\xff\xfd"
_TEXT = "#!ascii version"
_NO_SURFACE = "it holds values but no surface. Read the surface that they belong to, such as {}."


def read_gifti(file: Path) -> pv.PolyData:
    """Read the points, the triangles, and each array that has a row for every point."""
    gifti = load_extra("nibabel.gifti", "neuro")
    content = file.read_bytes()
    with library_errors():
        content = gzip.decompress(content) if content.startswith(_GZIP) else content
        _check_external_data(content, file.absolute().parent)
        stream = io.BytesIO(content)
        stream.name = str(file)  # nibabel looks for external data beside this.
        image = gifti.GiftiImage.from_stream(stream)
        point_sets = image.get_arrays_from_intent("pointset")
        triangle_sets = image.get_arrays_from_intent("triangle")
    if not point_sets:
        raise SurfaceError(_NO_SURFACE.format("a .surf.gii file"))
    shape = [*point_sets[:1], *triangle_sets[:1]]
    if any(np.shape(array.data)[1:] != (3,) for array in shape):
        raise SurfaceError("its points or its triangles do not have three columns.")
    mesh = make_polydata(
        shape[0].data, Faces.of_triangles(shape[1].data) if triangle_sets else None
    )
    for number, array in enumerate(image.darrays):
        if not any(array is used for used in shape):
            name = array.meta.get("Name") or f"array_{number}"
            if array not in triangle_sets and np.shape(array.data)[:1] == (mesh.n_points,):
                add_array(mesh, name, array.data)
            else:
                warn(f"{file}: left out {name!r}, which is not one row for each point.")
    return mesh


def _check_external_data(content: bytes, folder: Path) -> None:
    """A file from someone else must not bring the reader's other files into its arrays."""
    for array in ElementTree.fromstring(content).iter():
        # nibabel also takes the spellings External and GIFTI_ENCODING_EXTBIN.
        if "ext" not in array.get("Encoding", "").lower():
            continue
        name = array.get("ExternalFileName", "")
        data = (folder / name).resolve()
        if not data.is_relative_to(folder.resolve()) or not data.is_file():
            raise SurfaceError(
                f"its external data {name!r} is not a file in its own folder. "
                "Copy the data there, and give ExternalFileName the bare name."
            )
        sizes = [int(size) for key, size in array.items() if re.fullmatch(r"Dim\d", key)]
        check_promise(math.prod(sizes), data.stat().st_size, f"values in {name}")


def is_freesurfer(file: Path) -> bool:
    """Recognise a FreeSurfer file, whose extension may be anything."""
    if not file.is_file():
        return False
    with file.open("rb") as stream:
        start = stream.read(len(_TEXT))
    # A raw image may well start with the bytes that mark quads.
    is_hemisphere = file.name.startswith(("lh.", "rh."))
    is_quads = is_hemisphere and start.startswith((_OLD_QUADS, _QUADS))
    return is_quads or start.startswith((_TRIANGLES, _TEXT.encode()))


def parse_freesurfer_text(text: str) -> pv.PolyData | None:
    """Parse what `mris_convert` writes, if this is that. Each row ends in an unused flag."""
    if not text.startswith(_TEXT):
        return None
    lines = [line for line in split_lines(text.replace("−", "-"))[1:] if line.strip()]
    counts = re.fullmatch(r"\s*(\d{1,30})\s+(\d{1,30})\s*", lines[0] if lines else "")
    if counts is None:
        raise SurfaceError("its second line is not the counts of vertices and faces.")
    n_points, n_faces = map(int, counts.groups())
    check_promise(n_points + n_faces, len(lines) - 1, "vertices and faces")
    if n_points + n_faces < len(lines) - 1:
        raise SurfaceError("it has more rows than its counts say. Convert a whole surface again.")
    rows = parse_rows(lines[1:], 4, "row")[:, :3]
    return make_polydata(rows[:n_points], Faces.of_triangles(rows[n_points:]))


def read_freesurfer(file: Path) -> pv.PolyData:
    """Read a surface such as lh.pial, in the file's own coordinates."""
    content = file.read_bytes()
    if content.startswith(_TEXT.encode()):
        return cast(pv.PolyData, parse_freesurfer_text(decode(content)))
    has_triangles = content.startswith(_TRIANGLES)  # Two lines of text then precede the counts.
    body = content.split(b"\n", 2)[-1] if has_triangles else content[len(_QUADS) :]
    check_promise(8, len(body), "bytes of counts")
    first, second = struct.unpack_from(">II", body)
    if has_triangles:
        check_promise(first + second, len(body) // 12, "vertices and faces")
    elif len(body) == 4 * (3 + first):  # three counts, and a value for each vertex
        raise SurfaceError(_NO_SURFACE.format("lh.pial or lh.white"))
    freesurfer = load_extra("nibabel.freesurfer", "neuro")
    with library_errors(), np.errstate(invalid="ignore"):
        points, triangles = freesurfer.read_geometry(file)
    return make_polydata(points, Faces.of_triangles(triangles))
