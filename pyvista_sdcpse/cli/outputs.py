"""Check the outputs before the work, and write them after it."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv

from ..atomic import listed_files
from ..errors import SurfaceError, warn
from ..io.partitioned import COMPOSITE, PARALLEL, with_pieces
from ..io.polydata import add_array, unused_name
from ..io.writing import check_destination, check_output, write
from ..picture import save_picture
from .parallel import AnySurface, SharedSurface

_PICTURE_FORMATS = (".png", ".jpg", ".jpeg", ".pdf", ".svg")
_WITHOUT_FACES = (".csv", ".las", ".laz")
_Y_UP_FORMATS = (".obj", ".ply", ".glb", ".gltf", ".wrl", ".vrml")


def check_outputs(arguments: Namespace) -> None:
    """Refuse outputs that cannot be written, or that would replace the input."""
    if arguments.output:
        check_output(arguments.output)
    if arguments.command == "triangulate" and arguments.output.suffix.lower() in _WITHOUT_FACES:
        raise SurfaceError(f"Cannot write {arguments.output}: it holds no faces. Use .vtp or .ply.")
    if table := getattr(arguments, "table", None):
        if table.suffix.lower() != ".csv" or table.resolve() == arguments.output.resolve():
            raise SurfaceError(f"Cannot write {table}: give the table its own name, with .csv.")
        check_destination(table)
    if arguments.png:
        if arguments.png.suffix.lower() not in _PICTURE_FORMATS:
            raise SurfaceError(
                f"Cannot draw {arguments.png}: end its name in {', '.join(_PICTURE_FORMATS)}."
            )
        check_destination(arguments.png)
    if arguments.view is not None and not any(arguments.view):
        raise SurfaceError("--view is a direction, so it cannot be 0 0 0.")
    if "file" in arguments and arguments.file.exists():
        for target in filter(None, (arguments.output, arguments.png, table)):
            _check_spares_input(target, arguments.file)


def _check_spares_input(target: Path, source: Path) -> None:
    if not target.exists():
        return
    inputs = with_pieces(source)
    if any(map(target.samefile, inputs)):
        what = "the input" if source.samefile(target) else "a piece of the input"
        raise SurfaceError(f"Cannot write {target}: it is {what}. Choose another name.")
    if target.suffix.lower() in PARALLEL + COMPOSITE and (shared := inputs & listed_files(target)):
        raise SurfaceError(
            f"Cannot write {target}: the input {min(shared).name} is a piece of it. "
            "Choose another name."
        )


def vertical(arguments: Namespace) -> np.ndarray:
    """Return the picture's up direction: the user's, or the one usual in the file's format."""
    is_y_up = "file" in arguments and arguments.file.suffix.lower() in _Y_UP_FORMATS
    return np.eye(3)["xyz".index(arguments.up or ("y" if is_y_up else "z"))]


def write_results(
    arguments: Namespace, cloud: pv.PolyData, surface: AnySurface, results: dict[str, np.ndarray]
) -> None:
    """Write the cloud with its own arrays and the results, the first of them active."""
    if not arguments.output:
        return
    output = cloud.copy()
    for name, values in results.items():
        if name in output.point_data:
            kept = unused_name(f"input_{name}", [*output.point_data, *results])
            output.GetPointData().GetAbstractArray(name).SetName(kept)
            warn(f"The input already has an array {name!r}; the output keeps it as {kept!r}.")
        add_array(output, name, values.astype(np.uint8) if values.dtype == bool else values)
    if results:
        output.GetPointData().SetActiveScalars(next(iter(results)))
    if isinstance(surface, SharedSurface) and arguments.output.suffix.lower() in PARALLEL:
        surface.write_pieces(output, arguments.output)
    else:
        write(output, arguments.output)
    print(f"Wrote {arguments.output}")


def draw_results(
    arguments: Namespace, surface: AnySurface, values: Any, points: Any = None, **style: Any
) -> None:
    """Write the picture, by default of the surface's own points and faces."""
    points = surface.points if points is None else points
    style = {"normals": surface.normals(), "faces": surface._faces} | style
    title = arguments.file.name if "file" in arguments else f"{len(points):,} bare points"
    up = vertical(arguments)
    save_picture(arguments.png, points, values, title=title, view=arguments.view, up=up, **style)
    print(f"Wrote {arguments.png}")
