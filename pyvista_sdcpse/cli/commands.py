"""What each command computes, prints and draws."""

from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np
import pyvista as pv
from numpy.typing import ArrayLike

from ..errors import SurfaceError, warn
from ..io import read
from ..io.writing import check_output
from ..mpi.ranks import among_ranks
from ..petsc.library import load_petsc
from ..picture.figure import camera_axes, in_frame, symmetric_limits
from ..report import describe_smoothing
from ..surface import Surface
from .arguments import CURVATURES, DEMO_PICTURE, as_flags, surface_options
from .cells import run_cells
from .outputs import check_outputs, draw_results, vertical, write_results
from .parallel import AnySurface, SharedSurface
from .warm_up import pollen_grain, warm_up

# Curvature times diameter below this is drawn as flat, so that rounding is not drawn as shape.
_FLAT = 1e-2
_COMPUTED_FIELDS = ("x", "y", "z", *(f"{kind}_curvature" for kind in CURVATURES))
# Shares of the cloud's diameter: a spot that is plain to see, and a spread that shows the shape.
_SPOT_RADIUS, _SPOT_SPREAD = 0.04, 0.25
# Point spacings over which a user's field spreads: removes noise, and keeps features.
_FIELD_SPREAD = 5.0


def run(arguments: Namespace) -> None:
    """Run the command that `arguments` names, on all ranks if `mpiexec` started several."""
    if arguments.command == "warm-up":
        warm_up()
        print("Everything is compiled.")
    elif among_ranks():
        SharedSurface().run(partial(_run, arguments))
    else:
        _run(arguments, None)


def _run(arguments: Namespace, shared: SharedSurface | None) -> None:
    if arguments.command == "demo" and not (arguments.output or arguments.png):
        arguments.png = Path(DEMO_PICTURE).absolute()
    check_outputs(arguments)
    if arguments.command == "cells":
        return run_cells(arguments)
    if arguments.command == "diffuse" and arguments.backend == "petsc":
        load_petsc()
    if arguments.command == "demo":
        cloud = pv.PolyData(pollen_grain())
    else:
        cloud = read(arguments.file, columns=arguments.columns)
    if arguments.output and arguments.command != "triangulate":
        check_output(arguments.output, cloud)
    if arguments.command == "diffuse":
        _check_field(cloud, arguments.field)
    surface = cloud.sdcpse.surface(**(options := surface_options(arguments)))
    if serial := {"inspect": _inspect, "triangulate": _triangulate}.get(arguments.command):
        return serial(arguments, cloud, surface)
    if shared:
        print(shared.distribute(options, cloud=cloud))
    else:
        print(describe_smoothing(surface._discretization.cloud))
    command = _diffuse if arguments.command == "diffuse" else _curvature
    command(arguments, cloud, shared or surface)
    if not (arguments.output or arguments.png):
        print("Add -o OUT.vtp to save the result, or --png PICTURE.png to see it.")


def _curvature(arguments: Namespace, cloud: pv.PolyData, surface: AnySurface) -> None:
    results = {f"{kind}_curvature": surface.curvature(kind) for kind in CURVATURES}
    _summarize(results)
    write_results(arguments, cloud, surface, results | {"surface_normals": surface.normals()})
    if arguments.png:
        values = results[f"{arguments.type}_curvature"]
        least = (_FLAT / _diameter(cloud.points)) ** (2 if arguments.type == "gaussian" else 1)
        limits = symmetric_limits(values, least)
        draw_results(arguments, surface, values, label=f"{arguments.type} curvature", limits=limits)


def _diffuse(arguments: Namespace, cloud: pv.PolyData, surface: AnySurface) -> None:
    name, t = arguments.field or "heat", arguments.time
    if arguments.field is None:
        centre, field = _hot_spot(cloud.points, surface, arguments.view, vertical(arguments))
        print(f"Field: heat, a hot spot at point {centre}. Choose another with --field.")
    else:
        field = _named_field(cloud, surface, name)
    if t is None:
        t = _default_time(cloud.points, surface, arguments.diffusivity, arguments.field is None)
    print(
        f"Time: {t:g} at diffusivity {arguments.diffusivity:g}, which spreads a point over about "
        f"{np.sqrt(4 * arguments.diffusivity * t):.3g}. Choose another with --time."
    )
    diffused = surface.diffuse(
        field, t, diffusivity=arguments.diffusivity, backend=arguments.backend
    )
    results = {f"diffused_{name}": diffused}
    _summarize({name: field} | results)
    is_new = arguments.field is None or name not in [*cloud.point_data, *"xyz"]
    write_results(arguments, cloud, surface, results | ({name: field} if is_new else {}))
    if arguments.png:
        shown = diffused if diffused.ndim == 1 else np.linalg.norm(diffused, axis=1)
        label = f"{name if diffused.ndim == 1 else f'|{name}|'} at t = {t:g}"
        draw_results(arguments, surface, shown, label=label)


def _inspect(arguments: Namespace, cloud: pv.PolyData, surface: Surface) -> None:
    report = surface.report()
    print(as_flags(str(report)))
    masks = {name: getattr(report, name) for name in ("unusable", "rim", "low_order", "widened")}
    write_results(
        arguments, cloud, surface, {"low_order": report.low_order} | masks | {"scale": report.scale}
    )
    if arguments.png:
        named = {name.replace("_", " "): mask for name, mask in masks.items()}
        draw_results(arguments, surface, named)


def _triangulate(arguments: Namespace, cloud: pv.PolyData, surface: Surface) -> None:
    triangles, points, rim = surface.triangles(), np.array(cloud.points), surface.boundary()
    print(describe_smoothing(surface._discretization.cloud))
    print(
        f"{len(triangles):,} triangles join {len(np.unique(triangles)):,} of {len(rim):,} points."
    )
    if arguments.fitted:
        fitted = surface.fitted_points()
        points = np.where(np.isfinite(fitted), fitted, points)
    mesh = pv.PolyData.from_regular_faces(points, triangles)
    mesh.GetPointData().ShallowCopy(cloud.GetPointData())
    mesh.GetFieldData().ShallowCopy(cloud.GetFieldData())
    if cloud.cell_data:
        warn(
            f"Left out the cell arrays {', '.join(cloud.cell_data)}. Make them point arrays first."
        )
    write_results(arguments, mesh, surface, {})
    if arguments.png:
        draw_results(arguments, surface, {"boundary": rim}, points, faces=triangles)


def _summarize(fields: dict[str, np.ndarray]) -> None:
    n, width = len(next(iter(fields.values()))), max(18, *map(len, fields))
    headings = "".join(f"{word:>12}" for word in ("least", "5%", "median", "95%", "greatest"))
    print(f"{f'{n:,} points':{width}}{headings}{'NaN':>9}")
    for name, values in fields.items():
        finite = values[np.isfinite(values)]
        marks = np.quantile(finite, [0, 0.05, 0.5, 0.95, 1]) if len(finite) else np.full(5, np.nan)
        row = "".join(f"{mark:12.4g}" for mark in marks)
        print(f"{name:{width}}{row}{values.size - len(finite):9,}")


def _diameter(points: np.ndarray) -> float:
    """Return the diagonal of the bounding box, less far strays."""
    return float(np.linalg.norm(np.ptp(points[in_frame(points)], axis=0))) or 1.0


def _check_field(cloud: pv.PolyData, name: str | None) -> None:
    """Refuse a name that is neither a numeric point array nor a field that can be computed."""
    numeric = [key for key in cloud.point_data if cloud.GetPointData().GetArray(key) is not None]
    known = list(dict.fromkeys([*numeric, *_COMPUTED_FIELDS]))
    if name is not None and name not in known:
        raise SurfaceError(f"There is no numeric field {name!r}. Choose from {', '.join(known)}.")


def _named_field(cloud: pv.PolyData, surface: AnySurface, name: str) -> np.ndarray:
    """Return a point array, or failing that a coordinate or a curvature."""
    if cloud.GetPointData().GetArray(name) is not None:
        return np.array(cloud.point_data[name], dtype=float)
    if name in ("x", "y", "z"):
        return np.array(cloud.points[:, "xyz".index(name)])
    return surface.curvature(name.removesuffix("_curvature"))


def _hot_spot(
    points: np.ndarray, surface: AnySurface, view: ArrayLike | None, up: ArrayLike
) -> tuple[int, np.ndarray]:
    """Return a point in the middle of the picture, and a Gaussian of height 1 around it."""
    points, normals = np.asarray(points), surface.normals()
    usable = np.flatnonzero(in_frame(points) & np.isfinite(normals).all(axis=1))
    if len(usable) == 0:
        raise SurfaceError("No point lies on a surface. `pyvista-sdcpse inspect` says why.")
    centred = points[usable] - points[usable].mean(axis=0)
    x, y, depth = camera_axes(centred, normals[usable], view, up) @ centred.T
    middle = np.argsort(np.hypot(x, y))[: len(usable) // 50 + 1]
    centre = int(usable[middle[np.argmax(depth[middle])]])
    radius = max(_SPOT_RADIUS * _diameter(points), _spacing(surface))
    return centre, np.exp(-np.sum((points - points[centre]) ** 2, axis=1) / radius**2)


def _default_time(
    points: np.ndarray, surface: AnySurface, diffusivity: float, is_spot: bool
) -> float:
    """Return a time, to two digits, after which the change is plain and the field not yet flat."""
    spread = _SPOT_SPREAD * _diameter(points) if is_spot else _FIELD_SPREAD * _spacing(surface)
    return float(f"{spread**2 / (4 * (diffusivity or 1.0)):.2g}")


def _spacing(surface: AnySurface) -> float:
    areas = surface.areas()
    return float(np.sqrt(np.median(areas[areas > 0]))) if (areas > 0).any() else 0.0
