"""Choose a file's reader, and put the file's name on whatever goes wrong."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pyvista as pv

from ..errors import SurfaceError
from .columns import NO_COLUMNS, Selection
from .e57 import read_e57
from .las import read_las
from .neuroimaging import is_freesurfer, read_freesurfer, read_gifti
from .npy import read_npy
from .obj import read_obj
from .off import read_off
from .pcd import read_pcd
from .ply import read_ply
from .stl import read_stl
from .table import naming
from .text import read_text
from .through_pyvista import read_through_pyvista

_TABLE_READERS: dict[str, Callable[[Path, Selection], pv.PolyData]] = {
    **dict.fromkeys([".asc", ".csv", ".tsv", ".txt", ".xyz", ".xyzn", ".xyzrgb"], read_text),
    ".e57": read_e57,
    ".las": read_las,
    ".laz": read_las,
    ".npy": read_npy,
    ".pcd": read_pcd,
    ".ply": read_ply,
    ".pts": partial(read_text, dialect="pts"),
    ".pwn": partial(read_text, dialect="pwn"),
}
_MESH_READERS = {
    ".gii": read_gifti,
    ".gii.gz": read_gifti,
    ".obj": read_obj,
    ".off": read_off,
    ".stl": read_stl,
}


def read(path: str | os.PathLike[str], *, columns: Selection = None) -> pv.PolyData:
    """Read a point cloud or a mesh.

    Parameters
    ----------
    path : str or path-like
        A PLY, OBJ, STL, OFF, GIFTI, FreeSurfer, XYZ, TXT, ASC, PTS, PWN, CSV, PCD, LAS, LAZ, E57
        or NPY file, an ESRI ASCII grid, or any other local file that PyVista reads.
    columns : sequence of str or int, optional
        The columns of x, y and z, by name or by position from 0. Three more give the normals;
        two alone give points in the plane z = 0.

    Returns
    -------
    pyvista.PolyData
        Float64 points in the file's order, with its faces. The file's normals are the active
        normals, and its other columns are point arrays.

    Raises
    ------
    SurfaceError
        If the file is malformed, or if its coordinates are ambiguous.
    OSError
        If the file cannot be opened.

    Examples
    --------
    >>> from pyvista import examples
    >>> from pyvista_sdcpse.io import read
    >>> read(examples.antfile).points.dtype
    dtype('float64')
    """
    file = Path(path).expanduser()
    return read_as(file, extension_of(file), columns=columns)


def extension_of(file: Path) -> str:
    """The extension in lower case, with the one before it if it is .gz."""
    return "".join(file.suffixes[-2 if file.suffix.lower() == ".gz" else -1 :]).lower()


def read_as(file: Path, extension: str, *, columns: Selection = None) -> pv.PolyData:
    """Read a file in the format of `extension`, whatever its name."""
    with naming(file):
        if extension in _TABLE_READERS or extension in _MESH_READERS:
            if file.is_dir():
                raise SurfaceError("it is a folder. Name a file in it.")
            if file.stat().st_size == 0:
                raise SurfaceError("the file is empty.")
        if extension in _TABLE_READERS:
            cloud = _TABLE_READERS[extension](file, columns)
        elif columns is not None:
            raise SurfaceError(NO_COLUMNS)
        elif extension in _MESH_READERS:
            cloud = _MESH_READERS[extension](file)
        else:
            cloud = read_freesurfer(file) if is_freesurfer(file) else read_through_pyvista(file)
        if cloud.n_points == 0:
            raise SurfaceError("it holds no points.")
    return cloud
