"""VTK's parallel format: a file for each piece, and an index that lists them."""

import tempfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyvista as pv
from vtkmodules.util.numpy_support import numpy_to_vtkIdTypeArray, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkIdList
from vtkmodules.vtkCommonDataModel import vtkCellArray

from ..atomic import atomic_path
from ..vtk_files import save_dataset
from .polydata import add_array

PARALLEL = ".pvtu", ".pvtp"  # of the index
_CELL_KINDS = "Verts", "Lines", "Polys", "Strips"  # in the order of the cell arrays


def piece_path(index: Path, number: int) -> Path:
    """Where a piece goes: in a folder beside the index, of the same name."""
    return index.with_suffix("") / f"{index.stem}_{number}.{index.suffix[2:].lower()}"


def cut_piece(cloud: pv.PolyData, owned: np.ndarray) -> pv.PolyData:
    """The points in a mask and the cells that start at them, with those cells' other points.

    `vtkGhostType` marks these others, and `vtkOriginalPointIds` has each point's place.
    """
    used, chosen, cells = owned.copy(), [], {}
    for kind in _CELL_KINDS:
        given = getattr(cloud, f"Get{kind}")()
        corners = vtk_to_numpy(given.GetConnectivityArray())
        offsets = vtk_to_numpy(given.GetOffsetsArray())
        sizes = np.diff(offsets)
        chosen.append(kept := sizes > 0)
        kept[kept] = owned[corners[offsets[:-1][kept]]]
        cells[kind] = np.r_[0, np.cumsum(sizes[kept])], corners[np.repeat(kept, sizes)]
        used[cells[kind][1]] = True
    piece, places = pv.PolyData(), np.cumsum(used) - 1
    piece.SetPoints(pv.vtk_points(cloud.points[used]))
    for kind, (offsets, corners) in cells.items():
        arrays = (each.astype(pv.ID_TYPE) for each in (offsets, places[corners]))
        own = vtkCellArray()
        own.SetData(*(numpy_to_vtkIdTypeArray(each, deep=True) for each in arrays))
        getattr(piece, f"Set{kind}")(own)
    _copy_some(cloud.GetPointData(), piece.GetPointData(), used)
    _copy_some(cloud.GetCellData(), piece.GetCellData(), np.concatenate(chosen))
    piece.GetFieldData().ShallowCopy(cloud.GetFieldData())
    add_array(piece, "vtkOriginalPointIds", np.flatnonzero(used))
    add_array(piece, "vtkGhostType", (~owned[used]).astype(np.uint8))
    return piece


def _copy_some(source: Any, target: Any, mask: np.ndarray) -> None:
    ids = vtkIdList()
    for place in np.flatnonzero(mask).tolist():
        ids.InsertNextId(place)
    target.CopyAllocate(source, ids.GetNumberOfIds())
    target.CopyData(source, ids, 0)


def write_piece(piece: pv.PolyData, index: Path, number: int) -> None:
    """Write one piece, whole or not at all."""
    path = piece_path(index, number)
    path.parent.mkdir(exist_ok=True)
    with atomic_path(path) as scratch:
        _save(piece, scratch)


def _save(piece: pv.PolyData, file: Path) -> None:
    save_dataset(piece.cast_to_unstructured_grid() if file.suffix == ".vtu" else piece, file)


def write_index(cloud: pv.PolyData, index: Path, count: int) -> None:
    """List so many pieces of a cloud, once they are written."""
    # A piece of one point tells how VTK's writer names the arrays and their types.
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / piece_path(index, 0).name
        _save(cut_piece(cloud, np.arange(cloud.n_points) == 0), file)
        sample = ElementTree.parse(file).getroot()
    kind = sample.attrib["type"]
    root = ElementTree.Element("VTKFile", type=f"P{kind}", version="0.1")
    whole = ElementTree.SubElement(root, f"P{kind}", GhostLevel="0")
    for name in "PointData", "CellData", "Points":
        (arrays,) = sample.findall(f"{kind}/Piece/{name}")
        listed = ElementTree.SubElement(whole, f"P{name}", arrays.attrib)
        for array in arrays:
            kept = {k: v for k, v in array.items() if not k.startswith(("format", "Range"))}
            ElementTree.SubElement(listed, f"P{array.tag}", kept)
    for number in range(count):
        source = piece_path(Path(index.name), number).as_posix()
        ElementTree.SubElement(whole, "Piece", Source=source)
    ElementTree.indent(root)
    with atomic_path(index) as scratch:
        ElementTree.ElementTree(root).write(scratch, encoding="utf-8", xml_declaration=True)
