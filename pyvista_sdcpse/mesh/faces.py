"""Triangles from a user's array of faces, or from the outside of a dataset's visible cells."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn

import numpy as np
import pyvista as pv

from ..errors import SurfaceError, warn
from ..rounding import SINGLE_ROUNDING

_GHOSTS = "vtkGhostType"  # VTK's array of flags, which may blank a point or a cell
# VTK's own record of the original points is wrong for curved cells.
IDS = "sdcpse point ids"
# The share of the area that halving the edges of curved cells may add: 3/4 of an error of 2%.
_UNRESOLVED = 0.015


@dataclass(frozen=True, eq=False)
class Faces:
    """The triangles that a user gave, or that a dataset's cells come to."""

    triangles: np.ndarray  # (f, 3) indices of the user's points
    of_volume: bool = False  # they are the outside of solid cells
    has_side: bool = True  # their winding is meant; that of a grid is an accident of its axes


def checked_faces(given: Any, points: np.ndarray) -> Faces | None:
    """The triangles of an (f, k) array of polygons; None if there are none."""
    if given is None:
        return None
    try:
        array = given.triangles if isinstance(given, Faces) else np.asarray(given)
    except ValueError:
        raise SurfaceError(
            "The faces differ in size. Triangulate them, or put them in a pv.PolyData and use its "
            ".sdcpse."
        ) from None
    if not array.size:
        return None
    if points.shape[1] != 3:
        raise SurfaceError("faces need (n, 3) points. For a flat mesh, add a column of zeros.")
    if array.ndim != 2 or array.shape[1] < 3:
        hint = " Use mesh.regular_faces, not mesh.faces." * (array.ndim == 1)
        raise SurfaceError(f"faces must have shape (f, 3), not {array.shape}.{hint}")
    check_corners(array, len(points))
    if isinstance(given, Faces):
        return given
    if array.shape[1] > 3 and (array[:, 0] == array.shape[1] - 1).all() and len(array) > 8:
        raise SurfaceError("Each face starts with its size, as in VTK. Pass faces[:, 1:].")
    if array.shape[1] > 4:
        return faces_of(pv.PolyData.from_regular_faces(points.copy(), array.astype(int)))
    return Faces(_split(array.astype(np.int32, order="C"), points))


def faces_of(dataset: pv.DataSet) -> Faces | None:
    """The triangles of a dataset's polygons and strips, or of the outside of its solid cells."""
    if not dataset.n_cells or not dataset.n_points:
        return None
    if isinstance(dataset, pv.PolyData):
        triangles = _triangles(dataset)
        return Faces(triangles) if len(triangles) else None
    triangles = _triangles(outside := outside_of(dataset))
    if not len(triangles):
        return None
    original = np.asarray(outside.point_data[IDS], np.int32)
    solid = dataset.max_cell_dimensionality == 3
    return Faces(original[triangles], solid, not hasattr(dataset, "dimensions"))


def cell_arrays(dataset: pv.DataSet) -> list[np.ndarray]:
    """Views of all that `faces_of` reads, apart from the points: a quick way to see a change."""
    arrays: list[np.ndarray]
    if isinstance(dataset, pv.PolyData):
        lists, arrays = [dataset.GetPolys(), dataset.GetStrips()], []
    elif isinstance(dataset, pv.UnstructuredGrid):
        lists, arrays = ([dataset.GetCells()], [dataset.celltypes]) if dataset.n_cells else ([], [])
    else:
        lists, arrays = [], [np.array(getattr(dataset, "dimensions", ()))]
    for cells in lists:
        arrays += [np.array(cells.GetNumberOfCells()), corners_of(cells)]
    flags = (data.get(_GHOSTS, ()) for data in (dataset.point_data, dataset.cell_data))
    return [*arrays, *map(np.asarray, flags)]


def check_corners(corners: np.ndarray, count: int, remedy: str = "Mend the faces.") -> None:
    """VTK and compiled code trust the point indices in cells, and crash on a wrong one."""
    kind = corners.dtype.kind
    if kind not in "iu" and (kind != "f" or (corners != corners.round()).any()):
        raise SurfaceError(f"Faces must hold whole numbers: the indices of their points. {remedy}")
    if corners.size and not 0 <= corners.min() <= corners.max() < count:
        stray = corners.min() if corners.min() < 0 else corners.max()
        raise SurfaceError(
            f"A cell uses point {stray:.0f}, but the {count:,} points are numbered from 0. {remedy}"
        )


def corners_of(cells: Any) -> np.ndarray:
    """A view of the point indices in one of VTK's lists of cells."""
    return np.asarray(pv.convert_array(cells.GetConnectivityArray()))


def _triangles(surface: pv.PolyData) -> np.ndarray:
    polygons, strips = surface.GetPolys(), surface.GetStrips()
    if not polygons.GetNumberOfCells() + strips.GetNumberOfCells():
        return np.empty((0, 3), np.int32)
    for cells in polygons, strips:
        check_corners(
            corners_of(cells), surface.n_points, "Mend the faces, or pass use_faces=False."
        )
    size = polygons.IsHomogeneous()
    if size not in (3, 4) or strips.GetNumberOfCells():
        polygons, size = _triangulated(surface), 3
    corners = corners_of(polygons).astype(np.int32)
    return _split(corners.reshape(-1, size), np.asarray(surface.points, float))


def _triangulated(surface: pv.PolyData) -> Any:
    """VTK's triangles for the polygons and strips. It does not say when it gives up on one."""
    bare = pv.PolyData()
    bare.SetPoints(surface.GetPoints())
    bare.SetPolys(surface.GetPolys())
    bare.SetStrips(surface.GetStrips())
    bare.cell_data["source"] = np.arange(bare.n_cells)
    cut = bare.triangulate()
    wanted = np.diff(pv.convert_array(surface.GetPolys().GetOffsetsArray())) - 2
    found = np.bincount(cut.cell_data["source"] if cut.n_cells else [], minlength=len(wanted))
    if len(short := np.flatnonzero(found[: len(wanted)] < wanted)):
        warn(
            f"{len(short)} of {len(wanted)} polygons could not be cut wholly into triangles, so "
            "some of their area may be missing. They may cross themselves, repeat a corner or be "
            "far from flat. Mend or triangulate them first."
        )
    return cut.GetPolys()


def _split(faces: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Triangles as they are. Quads are cut along the shorter diagonal that stays inside them."""
    if faces.shape[1] == 3:
        return faces
    a, b, c, d = (points.take(corner, axis=0) for corner in faces.T)

    dot = partial(np.einsum, "fd,fd->f")

    def is_inside(diagonal: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        along = dot(left, diagonal) * dot(right, diagonal)
        return dot(left, right) * dot(diagonal, diagonal) < along

    with np.errstate(all="ignore"):
        # The margin cuts all rectangles alike, whatever the rounding.
        shorter = dot(d - b, d - b) < (1 - 1e-4) * dot(c - a, c - a)
        other = is_inside(d - b, a - b, c - b) & (shorter | ~is_inside(c - a, b - a, d - a))
    faces = np.where(other[:, None], np.roll(faces, -1, axis=1), faces)
    return faces[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def outside_of(grid: pv.DataSet) -> pv.PolyData:
    """The polygons and strips, with the point array `IDS`. Curved cells are cut at their nodes."""
    kinds = grid.distinct_cell_types if isinstance(grid, pv.UnstructuredGrid) else set()
    if unknown := {kind for kind in kinds if kind.vtk_class is None}:
        raise SurfaceError(
            f"VTK cannot find the faces of {_names(unknown)} cells. Export linear or quadratic "
            "cells, or pass use_faces=False for the points alone."
        )
    hidden = _hidden(grid.point_data)
    if curved := {kind for kind in kinds if kind.dimension > 1 and not kind.is_linear}:
        # VTK merges the nodes of curved cells by position, and takes NaN for any other.
        hidden = hidden | ~np.isfinite(grid.points).all(axis=1)
    bare = grid.copy(deep=False)
    bare.point_data.clear()
    bare.point_data[IDS] = np.arange(grid.n_points, dtype=float)
    if (blanked := _blanked_cells(grid, hidden)).all():
        raise SurfaceError(
            "Every cell of the dataset is blanked or not finite. Leave some visible."
        )
    if blanked.any():
        bare = bare.extract_cells(~blanked)
    outside = _extract(bare, 1)
    if outside.n_points and curved:
        outside.point_data[IDS] = ids = np.rint(outside.point_data[IDS])
        nodes = grid.points[ids.astype(int).clip(0, grid.n_points - 1)]
        slack = SINGLE_ROUNDING * outside.length + 16 * np.spacing(np.abs(outside.points))
        if (np.abs(outside.points - nodes) > slack).any():
            _refuse(curved, "do not pass through the dataset's points")
        if abs(_extract(bare, 2).area - outside.area) > _UNRESOLVED * outside.area:
            _refuse(curved, "curve too much between their points")
    return outside


def visible_points(dataset: pv.DataSet) -> np.ndarray:
    """The points, with NaN for those that are blanked."""
    points, hidden = np.asarray(dataset.points), _hidden(dataset.point_data)
    return np.where(hidden[:, None], np.nan, points) if hidden.any() else points


def _hidden(data: pv.DataSetAttributes) -> np.ndarray:
    flags = np.asarray(data[_GHOSTS], np.uint8) if _GHOSTS in data else np.zeros(1, np.uint8)
    of_points = data.association == pv.FieldAssociation.POINT
    return flags & (data.HIDDENPOINT if of_points else data.HIDDENCELL) > 0


def _blanked_cells(grid: pv.DataSet, hidden: np.ndarray) -> np.ndarray:
    """The mask of the cells that are blanked, or have a `hidden` point."""
    blanked = _hidden(grid.cell_data)
    if hidden.any():
        marked = grid.copy(deep=False)
        marked.clear_data()
        marked.point_data["hidden"] = hidden.astype(float)
        blanked = blanked | (np.asarray(marked.point_data_to_cell_data()["hidden"]) > 0)
    return blanked


def _extract(grid: pv.DataSet, subdivision: int) -> pv.PolyData:
    return grid.extract_surface(
        pass_pointid=False,
        pass_cellid=False,
        nonlinear_subdivision=subdivision,
        algorithm="dataset_surface",
    )


def _names(kinds: set[pv.CellType]) -> str:
    return " and ".join(sorted(kind.name for kind in kinds))


def _refuse(kinds: set[pv.CellType], fault: str) -> NoReturn:
    raise SurfaceError(
        f"The {_names(kinds)} cells {fault}. Use extract_surface(nonlinear_subdivision=3, "
        "algorithm='dataset_surface'), which samples them and their fields more finely."
    )
