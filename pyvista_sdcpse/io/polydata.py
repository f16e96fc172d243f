"""Assemble what a reader found into `PolyData`."""

from collections.abc import Container
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import numpy as np
import pyvista as pv
from pyvista import _vtk

from ..mesh.faces import check_corners
from .columns import Selection, assign_roles
from .table import Table, as_declared


@dataclass(frozen=True)
class Faces:
    """Polygons: the number of corners of each, and all their point indices in a row."""

    sizes: np.ndarray
    corners: np.ndarray

    @classmethod
    def of_triangles(cls, triangles: np.ndarray) -> "Faces":
        """From (f, 3) indices."""
        return cls(np.full(len(triangles), 3), triangles.ravel())


def make_polydata(points: np.ndarray, faces: Faces | None = None) -> pv.PolyData:
    """Make a mesh, or without faces a cloud with one vertex cell a point, so that it plots."""
    with np.errstate(invalid="ignore"):
        points = np.array(points, dtype=np.float64, order="C")
    if faces is None or len(faces.sizes) == 0:
        return pv.PolyData(points)
    check_corners(faces.corners, len(points), "Check its faces, and the counts in its header.")
    offsets = np.r_[0, np.cumsum(faces.sizes, dtype=np.int64)]
    corners: np.ndarray = faces.corners.astype(np.int64)
    return pv.PolyData(points, faces=pv.CellArray.from_arrays(offsets, corners, deep=True))


def table_to_polydata(
    table: Table, selection: Selection, file: Path, faces: Faces | None = None
) -> pv.PolyData:
    """Turn coordinates into points, and every other column into a point array."""
    if not table.columns or len(table.columns[0]) == 0:
        return pv.PolyData()
    coordinates, normals, colours = assign_roles(table, selection, file)
    points = table.stack(coordinates)
    cloud = make_polydata(np.pad(points, [(0, 0), (0, 3 - points.shape[1])]), faces)
    if normals:
        add_normals(cloud, table.stack(normals))
    if colours:
        add_colours(cloud, table.stack(colours))
    for position, label in enumerate(table.labels):
        if position not in coordinates + normals + colours:
            add_array(cloud, label, table.verbatim.get(position, table.columns[position]))
    return cloud


def add_array(cloud: pv.PolyData, name: str, values: np.ndarray) -> str:
    """Add a point array without replacing one or making it active, and return its name."""
    name = unused_name(name, cloud.point_data.keys())
    if values.dtype.kind in "OUS":
        # PyVista's own conversion takes ASCII only.
        strings = _vtk.vtkStringArray()
        strings.SetName(name)
        for value in values.tolist():
            strings.InsertNextValue(value)
        cloud.GetPointData().AddArray(strings)
    else:
        dtype = values.dtype.newbyteorder("=")
        if dtype.kind == "f":  # VTK has neither half nor extended precision.
            dtype = np.dtype(np.float32 if dtype.itemsize <= 4 else np.float64)
        with np.errstate(over="ignore"):
            native = np.array(values, dtype=dtype, order="C")
        columns = native.reshape(len(native), -1) if native.ndim > 2 else native
        cloud.point_data.set_array(columns, name)
    return name


def add_normals(cloud: pv.PolyData, normals: np.ndarray) -> None:
    """Add the active normals."""
    cloud.point_data.active_normals_name = add_array(cloud, "Normals", normals)


def add_colours(cloud: pv.PolyData, colours: np.ndarray) -> None:
    """Add the array RGB. Whole numbers get the smallest unsigned type that holds them."""
    small = as_declared(colours, np.dtype(np.uint8))
    add_array(
        cloud, "RGB", small if small.dtype == np.uint8 else as_declared(colours, np.dtype("u2"))
    )


def unused_name(name: str, taken: Container[str]) -> str:
    """Return `name`, or failing that `name_2`, `name_3` and so on."""
    numbered = (f"{name}_{number}" for number in count(2))
    return name if name not in taken else next(new for new in numbered if new not in taken)
