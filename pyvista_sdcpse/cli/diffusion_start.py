"""The field and the time that `diffuse` starts from."""

import numpy as np
import pyvista as pv
from numpy.typing import ArrayLike

from ..errors import SurfaceError
from ..picture.view import camera_axes, in_frame
from .arguments import CURVATURES
from .parallel import AnySurface

_COMPUTED_FIELDS = ("x", "y", "z", *(f"{kind}_curvature" for kind in CURVATURES))
# Shares of the cloud's diameter: a spot that is plain to see, and a spread that shows the shape.
_SPOT_RADIUS, _SPOT_SPREAD = 0.04, 0.25
# Point spacings over which a user's field spreads: removes noise, and keeps features.
_FIELD_SPREAD = 5.0


def diameter(points: np.ndarray) -> float:
    """Return the diagonal of the bounding box, less far strays."""
    return float(np.linalg.norm(np.ptp(points[in_frame(points)], axis=0))) or 1.0


def check_field(cloud: pv.PolyData, name: str | None) -> None:
    """Refuse a name that is neither a numeric point array nor a field that can be computed."""
    numeric = [key for key in cloud.point_data if cloud.GetPointData().GetArray(key) is not None]
    known = list(dict.fromkeys([*numeric, *_COMPUTED_FIELDS]))
    if name is not None and name not in known:
        raise SurfaceError(f"There is no numeric field {name!r}. Choose from {', '.join(known)}.")


def named_field(cloud: pv.PolyData, surface: AnySurface, name: str) -> np.ndarray:
    """Return a point array, or failing that a coordinate or a curvature."""
    if cloud.GetPointData().GetArray(name) is not None:
        return np.array(cloud.point_data[name], dtype=float)
    if name in ("x", "y", "z"):
        return np.array(cloud.points[:, "xyz".index(name)])
    return surface.curvature(name.removesuffix("_curvature"))


def hot_spot(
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
    radius = max(_SPOT_RADIUS * diameter(points), _spacing(surface))
    return centre, np.exp(-np.sum((points - points[centre]) ** 2, axis=1) / radius**2)


def default_time(
    points: np.ndarray, surface: AnySurface, diffusivity: float, is_spot: bool
) -> float:
    """Return a time, to two digits, after which the change is plain and the field not yet flat."""
    spread = _SPOT_SPREAD * diameter(points) if is_spot else _FIELD_SPREAD * _spacing(surface)
    return float(f"{spread**2 / (4 * (diffusivity or 1.0)):.2g}")


def _spacing(surface: AnySurface) -> float:
    areas = surface.areas()
    return float(np.sqrt(np.median(areas[areas > 0]))) if (areas > 0).any() else 0.0
