"""Write a cloud whole or not at all, and say what the format cannot hold."""

import os
from pathlib import Path

import numpy as np
import pyvista as pv

from ..atomic import atomic_path
from ..errors import SurfaceError, warn
from ..vtk_files import save_dataset
from .flat_columns import write_csv, write_ply
from .partitioned import COMPOSITE, PARALLEL, cut_piece, piece_paths, write_composite
from .through_pyvista import as_polydata


def _write_las(cloud: pv.PolyData, file: Path) -> None:
    from .las_writer import write_las  # Late, since laspy is slow to import.

    write_las(cloud, file)


_COLUMN_WRITERS = {".csv": write_csv, ".las": _write_las, ".laz": _write_las, ".ply": write_ply}
_VTK = (".vtp", ".vtk", ".vtkhdf", ".vtu")
_SHAPE_ONLY = (".obj", ".stl", ".geo", ".iv")
EXTENSIONS = (*_COLUMN_WRITERS, *_VTK, *COMPOSITE, *PARALLEL, *_SHAPE_ONLY)


def write(cloud: pv.DataSet, path: str | os.PathLike[str]) -> None:
    """Write a cloud with its point arrays, whole or not at all.

    Parameters
    ----------
    cloud : pyvista.DataSet
        What to write. It is not changed. Of a grid's cells, only the outer faces are written.
    path : str or path-like
        A `.csv`, `.las` or `.laz` file, or one in a format that PyVista saves. A `SurfaceWarning`
        says what a format cannot hold.
    """
    if not isinstance(cloud, pv.DataSet):
        raise SurfaceError(f"Cannot write a {type(cloud).__name__}. Give pv.PolyData(points).")
    if not isinstance(cloud, pv.PolyData):
        cloud = as_polydata(cloud)
    file = Path(path).expanduser()
    check_output(file, cloud)
    extension = file.suffix.lower()
    if extension in PARALLEL:
        with piece_paths(cloud, file, 1) as (piece,):
            save_dataset(cut_piece(cloud, np.ones(cloud.n_points, bool)), piece)
        return
    if extension in COMPOSITE:
        write_composite({"Block-00": cloud}, file)
        return
    if extension in _SHAPE_ONLY:
        lost = [name for name in cloud.point_data if name != cloud.point_data.active_normals_name]
        warn(
            f"{file}: {extension} holds only the shape, and may round it"
            + (f"; it leaves out {', '.join(lost)}" if lost else "")
            + ". Use .vtp, .ply or .csv to keep every value."
        )
    elif extension in _COLUMN_WRITERS and cloud.cell_data:
        warn(
            f"{file}: left out the cell arrays {', '.join(cloud.cell_data)}. Use .vtp to keep them."
        )
    with atomic_path(file) as scratch:
        save = _COLUMN_WRITERS.get(extension, save_dataset)
        save(cloud.triangulate() if extension == ".stl" else cloud, scratch)


def check_output(file: Path, cloud: pv.PolyData | None = None) -> None:
    """Raise now what writing `cloud` to `file` would raise after the work is done."""
    extension = file.suffix.lower()
    known = list(EXTENSIONS)
    if extension not in known:  # Asking loads other packages' plugins.
        known += [entry.extension for entry in pv.registered_writers()]
    if extension not in known:
        raise SurfaceError(f"Cannot write {file}: end its name in one of {', '.join(known)}.")
    check_destination(file)
    if cloud is None:
        return
    lacking = None
    if extension in (".stl", ".geo") and not cloud.GetNumberOfPolys():
        lacking = "needs faces"
    if extension in (".las", ".laz") and (bad := np.sum(~np.isfinite(cloud.points).all(axis=1))):
        lacking = f"cannot hold the NaN or infinite coordinates of {bad:,} point(s)"
    if lacking:
        raise SurfaceError(f"Cannot write {file}: {extension} {lacking}. Use .vtp, .ply or .csv.")


def check_destination(file: Path) -> None:
    """Raise unless a file can be created at this path."""
    folder = file.resolve().parent
    if not folder.is_dir():
        raise FileNotFoundError(f"Cannot write {file}: its folder does not exist. Create it first.")
    if file.exists() and not file.is_file():
        raise SurfaceError(f"Cannot write {file}: it is a folder or a device. Name a file.")
    if not os.access(folder, os.W_OK) or (file.exists() and not os.access(file, os.W_OK)):
        raise PermissionError(f"Cannot write {file}: it or its folder is read-only.")
