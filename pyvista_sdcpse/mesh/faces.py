"""Triangles from a dataset's cells, or from a user's array of faces."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyvista as pv

from ..errors import SurfaceError, warn
from .outside import GHOSTS, IDS, outside_of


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
    if array.dtype.kind not in "iu" and (array.dtype.kind != "f" or (array != array.round()).any()):
        raise SurfaceError("faces must hold whole numbers: the indices of each face's points.")
    if array.min() < 0 or array.max() >= len(points):
        stray = array.min() if array.min() < 0 else array.max()
        raise SurfaceError(
            f"A face uses point {stray:.0f}, but the {len(points)} points are numbered from 0 to "
            f"{len(points) - 1}."
        )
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
        arrays += [np.array(cells.GetNumberOfCells()), _corners(cells)]
    flags = (data.get(GHOSTS, ()) for data in (dataset.point_data, dataset.cell_data))
    return [*arrays, *map(np.asarray, flags)]


def check_cells(lists: Iterable[Any], count: int, remedy: str) -> None:
    """VTK trusts the point indices in its lists of cells, and crashes on a wrong one."""
    for corners in map(_corners, filter(None, lists)):
        if len(corners) and not 0 <= corners.min() <= corners.max() < count:
            raise SurfaceError(
                f"A cell uses a point that is not among the dataset's {count}. {remedy}"
            )


def _corners(cells: Any) -> np.ndarray:
    return np.asarray(pv.convert_array(cells.GetConnectivityArray()))


def _triangles(surface: pv.PolyData) -> np.ndarray:
    polygons, strips = surface.GetPolys(), surface.GetStrips()
    if not polygons.GetNumberOfCells() + strips.GetNumberOfCells():
        return np.empty((0, 3), np.int32)
    check_cells([polygons, strips], surface.n_points, "Mend the faces, or pass use_faces=False.")
    size = polygons.IsHomogeneous()
    if size not in (3, 4) or strips.GetNumberOfCells():
        polygons, size = _triangulated(surface), 3
    corners = _corners(polygons).astype(np.int32)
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
