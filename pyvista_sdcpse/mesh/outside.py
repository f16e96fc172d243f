"""The outside of a grid's visible cells, as polygons between the grid's own points."""

from typing import NoReturn

import numpy as np
import pyvista as pv

from ..errors import SurfaceError
from ..rounding import SINGLE_ROUNDING

# VTK's array of flags, and those that blank a point and a cell.
GHOSTS, _HIDDEN_POINT, _HIDDEN_CELL = "vtkGhostType", 2, 32
# VTK's own record of the original points is wrong for curved cells.
IDS = "sdcpse point ids"
# The share of the area that halving the edges of curved cells may add: 3/4 of an error of 2%.
_UNRESOLVED = 0.015


def outside_of(grid: pv.DataSet) -> pv.PolyData:
    """The polygons and strips, with the point array `IDS`. Curved cells are cut at their nodes."""
    kinds = grid.distinct_cell_types if isinstance(grid, pv.UnstructuredGrid) else set()
    if unknown := {kind for kind in kinds if kind.vtk_class is None}:
        raise SurfaceError(
            f"VTK cannot find the faces of {_names(unknown)} cells. Export linear or quadratic "
            "cells, or pass use_faces=False for the points alone."
        )
    hidden = _flagged(grid.point_data, _HIDDEN_POINT)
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
    points, hidden = np.asarray(dataset.points), _flagged(dataset.point_data, _HIDDEN_POINT)
    return np.where(hidden[:, None], np.nan, points) if hidden.any() else points


def _flagged(data: pv.DataSetAttributes, flag: int) -> np.ndarray:
    flags = np.asarray(data[GHOSTS], np.uint8) if GHOSTS in data else np.zeros(1, np.uint8)
    return flags & flag > 0


def _blanked_cells(grid: pv.DataSet, hidden: np.ndarray) -> np.ndarray:
    """The mask of the cells that are blanked, or have a `hidden` point."""
    blanked = _flagged(grid.cell_data, _HIDDEN_CELL)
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
