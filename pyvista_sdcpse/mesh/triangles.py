"""A repaired triangle mesh, and its plain measures."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..compiled.jit import inner, jit
from ..compiled.threads import CHUNK, map_chunks
from ..geometry.normals import unit

# A triangle whose height is below this share of its longest side is flat: rounding sets its normal.
FLAT = 1e-7

Vector = tuple[float, float, float]


class Measures(NamedTuple):
    """Arrays by triangle."""

    normals: np.ndarray  # unit, and zero on a flat triangle
    areas: np.ndarray
    lengths: np.ndarray  # (f, 3), by halfedge


@dataclass(frozen=True)
class Mesh:
    """Triangles on the m distinct, usable points, wound alike wherever they can be."""

    points: np.ndarray
    triangles: np.ndarray
    mates: np.ndarray  # see `halfedges`
    measures: Measures


def measure(points: np.ndarray, triangles: np.ndarray) -> Measures:
    """The normals, areas and side lengths."""
    count = len(triangles)
    found = Measures(np.empty((count, 3)), np.empty(count), np.empty((count, 3)))
    arrays = points, triangles, found
    map_chunks(lambda at: _measure(*arrays, at.start, at.stop), count, size=8 * CHUNK)
    return found


def corner_angles(mesh: Mesh) -> np.ndarray:
    """The (f, 3) angle at each corner."""
    a, b, c = mesh.measures.lengths.T**2
    first, second = np.arctan2(4 * mesh.measures.areas, [a + c - b, a + b - c])
    return np.column_stack([first, second, np.pi - first - second])


def dihedral_angles(mesh: Mesh, faces: np.ndarray) -> np.ndarray:
    """By face and side, how far the normal turns: positive if convex, and NaN on the boundary."""
    normals, others = mesh.measures.normals, mesh.mates.reshape(-1, 3)[faces] // 3
    corners, own, theirs = mesh.points[mesh.triangles[faces]], normals[faces, None], normals[others]
    along = unit((np.roll(corners, -1, axis=1) - corners).reshape(-1, 3)).reshape(corners.shape)
    angles = np.arctan2(np.vecdot(np.cross(own, theirs), along), np.vecdot(own, theirs) + 1e-300)
    return np.where(others == faces[:, None], np.nan, angles)


def vertex_normals(
    mesh: Mesh, angles: np.ndarray, one_sided: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the faces' normals by angle, which no retriangulation changes; the angle sums."""
    sums, largest = np.zeros((2, len(mesh.points), 3))
    totals, weights = np.zeros((2, len(mesh.points)))
    _sum_normals(
        mesh.triangles, mesh.measures.normals, angles, one_sided, sums, totals, largest, weights
    )
    # Opposite faces cancel, as along the edge of a closed part with no thickness.
    cancelled = np.flatnonzero(np.einsum("md,md->m", sums, sums) < 1e-12 * weights**2)
    sums[cancelled] = largest[cancelled]
    normals = unit(sums)
    normals[weights == 0] = 0.0, 0.0, 1.0
    return normals, totals


def vertex_sums(triangles: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """Add up (f, 3) values at the corners' vertices."""
    return np.bincount(triangles.ravel(), values.ravel(), count)


@inner
def row_of(vectors: np.ndarray, p: int) -> Vector:
    """One row of an (m, 3) array."""
    return vectors[p, 0], vectors[p, 1], vectors[p, 2]


@inner
def dot(u: Vector, v: Vector) -> float:
    """The scalar product."""
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inner
def cross(u: Vector, v: Vector) -> Vector:
    """The vector product."""
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@inner
def step(points: np.ndarray, p: int, q: int) -> Vector:
    """From one point to another."""
    return points[q, 0] - points[p, 0], points[q, 1] - points[p, 1], points[q, 2] - points[p, 2]


@jit
def _measure(
    points: np.ndarray, triangles: np.ndarray, found: Measures, first: int, last: int
) -> None:
    normals, areas, lengths = found
    for f in range(first, last):
        a, b, c = triangles[f, 0], triangles[f, 1], triangles[f, 2]
        u, v, w = step(points, a, b), step(points, b, c), step(points, c, a)
        for i, side in enumerate((u, v, w)):
            lengths[f, i] = np.sqrt(dot(side, side))
        x, y, z = cross(u, v)
        size = np.sqrt(x * x + y * y + z * z)
        longest = max(lengths[f, 0], lengths[f, 1], lengths[f, 2])
        scale = 1 / size if size > FLAT * longest * longest else 0.0
        normals[f, 0], normals[f, 1], normals[f, 2] = x * scale, y * scale, z * scale
        areas[f] = size / 2


@jit
def _sum_normals(
    triangles: np.ndarray,
    normals: np.ndarray,
    angles: np.ndarray,
    one_sided: np.ndarray,
    sums: np.ndarray,
    totals: np.ndarray,
    largest: np.ndarray,
    weights: np.ndarray,
) -> None:
    for f in range(len(triangles)):
        x, y, z = normals[f, 0], normals[f, 1], normals[f, 2]
        for corner in range(3):
            p, angle = triangles[f, corner], angles[f, corner]
            totals[p] += angle
            # A sliver with an angle near 180° may stand at any tilt to the surface.
            weight = min(angle, 4 * (np.pi - angle)) * (x * x + y * y + z * z)
            if weight > weights[p]:
                weights[p], largest[p, 0], largest[p, 1], largest[p, 2] = weight, x, y, z
            if one_sided[p] and sums[p, 0] * x + sums[p, 1] * y + sums[p, 2] * z < 0:
                weight = -weight
            sums[p, 0] += weight * x
            sums[p, 1] += weight * y
            sums[p, 2] += weight * z
