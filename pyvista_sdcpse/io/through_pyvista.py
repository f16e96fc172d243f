"""The VTK formats and everything else that PyVista reads, as `PolyData`."""

import mmap
import re
import tempfile
from importlib import import_module
from pathlib import Path

import numpy as np
import pyvista as pv
from pyvista import _vtk

from ..errors import SurfaceError, warn
from ..vtk_files import VtkError, vtk_errors_raised
from .column_names import NORMALS, find_triple, simplify
from .polydata import Faces, add_array, make_polydata
from .table import check_promise

_LEGACY_COUNT = re.compile(
    rb"\n(?:POINTS|VERTICES|LINES|POLYGONS|TRIANGLE_STRIPS|CELLS) +(\d{1,30})(?: +(\d{1,30}))?"
)
_XML_COUNT = re.compile(rb'NumberOf(?:Points|Cells|Verts|Lines|Strips|Polys)="\s*(\d{1,30})()')
# zlib shrinks data by at most 1032 to 1, and a point or a cell is at least 4 bytes before that.
# LZMA can do better, but not on points that differ.
_MOST_ITEMS_A_COMPRESSED_BYTE = 258


def read_through_pyvista(file: Path) -> pv.PolyData:
    """Read any dataset, and join the blocks of a composite one."""
    if file.suffix.lower() in (".pkl", ".pickle"):
        raise SurfaceError("pickles can run code, so they are not read. Save the mesh as .vtp.")
    _check_counts(file)
    try:
        _check_ascii_ending(file)
        with vtk_errors_raised():
            blocks = _blocks(_read_index(file) if file.suffix.lower() == ".pvtp" else pv.read(file))
    except (MemoryError, PermissionError):
        raise
    except Exception as error:  # Readers, and their plugins, raise many unrelated types.
        if "automatically read" in str(error):
            raise SurfaceError(
                f"the extension {file.suffix!r} is unknown. Use PLY, OBJ, STL, OFF, GIFTI, XYZ, "
                "CSV, PCD, LAS, E57, NPY or a format that PyVista reads."
            ) from error
        raise SurfaceError(f"it is truncated, damaged or in another format ({error}).") from error
    pieces = [as_polydata(block) for block in blocks if block.n_points]
    if not pieces:
        return pv.PolyData()
    cloud = pieces[0].append_polydata(*pieces[1:]) if pieces[1:] else pieces[0]
    if lost := {name for piece in pieces for name in piece.point_data} - set(cloud.point_data):
        warn(f"{file}: left out arrays that only some blocks have: {', '.join(sorted(lost))}.")
    _activate_normals(cloud)
    return cloud


def _check_counts(file: Path) -> None:
    """Check the counts of points and cells, which VTK allocates for before it reads them."""
    extension = file.suffix.lower()
    if extension not in (".vtk", ".vtp", ".vtu") or not file.is_file() or not file.stat().st_size:
        return
    with file.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        counts = (_LEGACY_COUNT if extension == ".vtk" else _XML_COUNT).findall(data)
        ratio = _MOST_ITEMS_A_COMPRESSED_BYTE if b"compressor=" in data[:1000] else 1
        promised = max((int(count or 0) for pair in counts for count in pair), default=0)
        check_promise(promised, ratio * len(data), "points or cells")


def _check_ascii_ending(file: Path) -> None:
    """VTK's legacy reader makes up numbers at the end of a file, but stops at a word."""
    if file.suffix.lower() != ".vtk":
        return
    with file.open("rb") as stream:
        if not re.search(rb"(?im)^\s*ascii\s*$", stream.read(1000)):
            return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "copy.vtk"
        copy.write_bytes(file.read_bytes() + b"\nend_of_file\n")
        try:
            with vtk_errors_raised():
                pv.read(copy)
        except VtkError as error:
            # After complete data the word is merely an unknown keyword.
            if "reading ascii" in str(error).lower():
                raise


def _read_index(file: Path) -> pv.PolyData:
    """PyVista has no reader for the parallel form of PolyData."""
    # PyVista may run on another build of VTK than the package `vtkmodules`.
    reader = import_module(_vtk.vtkXMLPolyDataReader.__module__).vtkXMLPPolyDataReader()
    reader.SetFileName(str(file.resolve()))
    reader.Update()
    return pv.wrap(reader.GetOutput())


def _blocks(data: object) -> list[pv.DataSet]:
    if isinstance(data, pv.MultiBlock | pv.PartitionedDataSet):
        return [leaf for block in data for leaf in _blocks(block)]
    return [data] if isinstance(data, pv.DataSet) else []


def _check_cells(block: pv.DataSet) -> None:
    """VTK trusts the point indices of cells, and crashes on a wrong one."""
    if isinstance(block, pv.PolyData):
        kinds = [block.GetVerts(), block.GetLines(), block.GetPolys(), block.GetStrips()]
    else:
        kinds = [block.GetCells()] if isinstance(block, pv.UnstructuredGrid) else []
    for cells in filter(None, kinds):
        low, high = cells.GetConnectivityArray().GetRange()
        if low < 0 or high >= block.n_points:
            raise SurfaceError(f"a cell uses a point that is not among its {block.n_points:,}.")


def as_polydata(block: pv.DataSet) -> pv.PolyData:
    """All the points in their own order, with their arrays and the outer faces."""
    _check_cells(block)
    if isinstance(block, pv.PolyData) and block.n_cells:
        block.points = np.array(block.points, dtype=np.float64)
        return block
    if block.n_cells == 0:
        cloud = make_polydata(block.points)
    else:
        skin = block.extract_surface(algorithm="dataset_surface", nonlinear_subdivision=0)
        polygons = skin.GetPolys()
        offsets = pv.convert_array(polygons.GetOffsetsArray())
        corners = pv.convert_array(polygons.GetConnectivityArray())
        faces = Faces(np.diff(offsets), skin.point_data["vtkOriginalPointIds"][corners])
        cloud = make_polydata(block.points, faces)
        if len(corners) and len(faces.sizes) == skin.n_cells:
            for name in block.cell_data:
                cloud.GetCellData().AddArray(skin.GetCellData().GetAbstractArray(name))
    cloud.GetPointData().DeepCopy(block.GetPointData())
    cloud.GetFieldData().DeepCopy(block.GetFieldData())
    return cloud


def _activate_normals(cloud: pv.PolyData) -> None:
    arrays = cloud.GetPointData()
    if arrays.GetNormals() is not None:
        return
    widths = {n: a.GetNumberOfComponents() for n in cloud.point_data if (a := arrays.GetArray(n))}
    scalars = [name for name, width in widths.items() if width == 1]
    for name, width in widths.items():
        if width == 3 and simplify(name) in ("normal", "normals"):
            cloud.point_data.active_normals_name = name
            return
    if triple := find_triple(scalars, NORMALS):
        normals = np.column_stack([cloud.point_data[scalars[k]] for k in triple]).astype(float)
        cloud.point_data.active_normals_name = add_array(cloud, "Normals", normals)
