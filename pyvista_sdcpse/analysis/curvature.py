"""The curvatures and principal directions that a shape operator holds."""

import numpy as np

from ..fitting.frames import tangent_frames
from ..geometry.cloud import Cloud
from ..rounding import ROUNDING
from ..solvers.domain import Domain

CURVATURES = ("mean", "gaussian", "maximum", "minimum", "shape_index", "curvedness")
_LARGEST_CHANGE = 0.3  # of a rough point's Gaussian curvature. More would hide a false handle.


def _in_tangent_plane(shape: np.ndarray, normals: np.ndarray) -> tuple[np.ndarray, ...]:
    """The tangents, then the traceless part [[a, b], [b, -a]] of the shape operator in them."""
    frames = tangent_frames(normals, 3)
    flat = frames @ shape @ frames.swapaxes(1, 2)
    return frames, (flat[:, 0, 0] - flat[:, 1, 1]) / 2, flat[:, 0, 1]


def curvature(shape: np.ndarray, cloud: Cloud, kind: str) -> np.ndarray:
    """One of `CURVATURES`, but for a surface's Gaussian. A curve's principal ones are equal."""
    mean = np.einsum("mii->m", shape) / (cloud.dim - 1)
    if kind == "mean":
        return mean
    spread = np.hypot(*_in_tangent_plane(shape, cloud.normals)[1:]) if cloud.dim == 3 else 0.0
    if kind == "curvedness":
        return np.hypot(mean, spread)
    if kind == "shape_index":
        flat = np.hypot(mean, spread) * cloud.radius < ROUNDING
        return np.where(flat, 0.0, np.arctan2(mean, spread) / (np.pi / 2))
    return mean + spread if kind == "maximum" else mean - spread


def principal_directions(shape: np.ndarray, normals: np.ndarray, dim: int) -> np.ndarray:
    """(m, dim - 1, 3) unit tangents, the maximum's first, right-handed with the normal."""
    if dim == 2:
        return tangent_frames(normals, dim)
    frames, a, b = _in_tangent_plane(shape, normals)
    angle = np.arctan2(b, a)[:, None] / 2
    first = np.cos(angle) * frames[:, 0] + np.sin(angle) * frames[:, 1]
    return np.stack([first, np.cross(normals, first)], axis=1)


def with_total_curvature(domain: Domain, gaussian: np.ndarray) -> np.ndarray:
    """A user's (n,) Gaussian curvature, scaled at rough points so that it integrates to 2πχ.

    That is exact on each closed piece, by the Gauss–Bonnet theorem, and fits miss it where they
    do not resolve the shape.
    """
    surface, indexing = domain.surface, domain.indexing
    if not domain.layout.any(rough := domain.own(surface.rough)):
        return gaussian
    mesh, count = surface.triangulation, len(surface.points)
    is_open = mesh.boundary.mask.copy()
    is_open[mesh.loose] = True
    pieces, values = domain.pieces, np.nan_to_num(indexing.restrict(gaussian))
    # A vertex adds 1 to χ, and -1/6 for each of its triangles.
    euler = domain.own(1 - np.bincount(mesh.triangles.ravel(), minlength=count) / 6)
    missing, doubt = 2 * np.pi * euler / domain.areas - values, rough * np.abs(values)
    change = pieces.means(missing) / (pieces.means(doubt) + 1e-300)
    change = np.clip(change, -_LARGEST_CHANGE, _LARGEST_CHANGE) * ~pieces.any(domain.own(is_open))
    return gaussian + indexing.expand(change[pieces.labels] * doubt)
