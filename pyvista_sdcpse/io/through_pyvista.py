"""The VTK formats and everything else that PyVista reads, as `PolyData`."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pyvista as pv
from pyvista import _vtk

from ..errors import SurfaceError, warn
from ..mesh.faces import check_cells
from ..mesh.outside import IDS, outside_of
from ..vtk_files import vtk_errors_raised
from .column_names import NORMALS, find_triple, simplify
from .polydata import Faces, add_normals, make_polydata
from .table import library_errors
from .vtk_checks import check_ascii_ending, check_pieces, check_sizes


def read_through_pyvista(file: Path) -> pv.PolyData:
    """Read any dataset, and join the blocks of a composite one."""
    if file.suffix.lower() in (".pkl", ".pickle"):
        raise SurfaceError("pickles can run code, so they are not read. Save the mesh as .vtp.")
    check_sizes(file)
    with library_errors():
        check_pieces(file)
        check_ascii_ending(file)
        with vtk_errors_raised():
            blocks = _blocks(_read(file))
    stacks = (b for b in blocks if isinstance(b, pv.ImageData) and b.dimensionality == 3)
    if any(np.asarray(stack.active_scalars).dtype.kind in "biu" for stack in stacks):
        warn(f"{file}: each voxel is a point. For labels, use from_labels, or the command cells.")
    pieces = [as_polydata(block) for block in blocks if block.n_points]
    if not pieces:
        return pv.PolyData()
    cloud = pieces[0].append_polydata(*pieces[1:]) if pieces[1:] else pieces[0]
    if lost := {name for piece in pieces for name in piece.point_data} - set(cloud.point_data):
        warn(f"{file}: left out arrays that only some blocks have: {', '.join(sorted(lost))}.")
    _activate_normals(cloud)
    return cloud


def _read(file: Path) -> object:
    if file.suffix.lower() == ".pvtp":
        # PyVista has no reader for it, and may run on another build of VTK than `vtkmodules`.
        reader = import_module(_vtk.vtkXMLPolyDataReader.__module__).vtkXMLPPolyDataReader()
        reader.SetFileName(str(file.resolve()))
        reader.Update()
        return pv.wrap(reader.GetOutput())
    try:
        return pv.read(file)
    except OSError as error:
        if "automatically read" not in str(error):
            raise
        raise SurfaceError(
            f"the extension {file.suffix!r} is unknown. Use PLY, OBJ, STL, OFF, GIFTI, XYZ, "
            "CSV, PCD, LAS, E57, NPY or a format that PyVista reads; for labels, from_labels."
        ) from error


def _blocks(data: object) -> list[pv.DataSet]:
    if isinstance(data, pv.MultiBlock | pv.PartitionedDataSet):
        return [leaf for block in data for leaf in _blocks(block)]
    return [data] if isinstance(data, pv.DataSet) else []


def as_polydata(block: pv.DataSet) -> pv.PolyData:
    """All the points in their own order, with their arrays and the outer faces."""
    if isinstance(block, pv.PolyData):
        lists = [block.GetVerts(), block.GetLines(), block.GetPolys(), block.GetStrips()]
    else:
        lists = [block.GetCells()] if isinstance(block, pv.UnstructuredGrid) else []
    check_cells(lists, block.n_points, "Mend the cells.")
    if isinstance(block, pv.PolyData) and block.n_cells:
        block.points = np.array(block.points, dtype=np.float64)
        return block
    cloud = _with_outer_faces(block) if block.n_cells else make_polydata(block.points)
    cloud.GetPointData().DeepCopy(block.GetPointData())
    cloud.GetFieldData().DeepCopy(block.GetFieldData())
    return cloud


def _with_outer_faces(grid: pv.DataSet) -> pv.PolyData:
    try:
        skin = outside_of(grid)
    except SurfaceError as error:
        warn(f"Kept the points, but left out the faces. {error}")
        return make_polydata(grid.points)
    polygons = skin.GetPolys()
    if not polygons.GetNumberOfCells():
        return make_polydata(grid.points)
    sizes = np.diff(pv.convert_array(polygons.GetOffsetsArray()))
    corners = skin.point_data[IDS][pv.convert_array(polygons.GetConnectivityArray())]
    cloud = make_polydata(grid.points, Faces(sizes, corners))
    if len(sizes) == skin.n_cells:
        for name in grid.cell_data:
            cloud.GetCellData().AddArray(skin.GetCellData().GetAbstractArray(name))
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
        add_normals(cloud, normals)
