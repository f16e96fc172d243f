"""The surface of one mask, in voxel indices.

Marching cubes puts a point on each edge from an inside voxel to an outside one. The points only
slide along these edges, so the surface stays closed and within its bounds.
"""

import numpy as np
import pyvista as pv
from scipy.ndimage import binary_opening, value_indices

from ..compiled.components import components
from .level_set import LevelSet, fit_level_set

# How far an edge may cut the surface short before it is halved, in a voxel's shortest side.
_SAGITTA = 0.05


def mesh_mask(mask: np.ndarray, spacing: np.ndarray) -> list[np.ndarray]:
    """The points, their outward triangles, and whether each point's piece is resolved."""
    steps = pv.wrap(mask.astype(np.float32)).contour([0.5], method="flying_edges")
    if not steps.n_points:
        return [np.empty((0, 3)), np.empty((0, 3), int), np.empty(0, bool)]
    ends = np.array([np.floor(steps.points), np.ceil(steps.points)], int)
    inner, outer = np.where(mask[tuple(ends[0].T)][:, None], ends, ends[::-1])
    # A fifth of a resolved piece borders on matter, and on a gap, that are three voxels thick.
    thick = binary_opening(mask)[tuple(inner.T)] & binary_opening(~np.pad(mask, 2))[*outer.T + 2]
    triangles = steps.regular_faces
    piece = components(triangles[:, :2].ravel(), triangles[:, 1:].ravel(), len(inner))
    meshes, total = [], 0
    for rows in value_indices(piece[triangles[:, 0]]).values():
        own, faces = np.unique(triangles[rows], return_inverse=True)
        points, faces = _smooth_piece(inner[own], outer[own], faces, spacing)
        meshes.append((points, faces + total, np.full(len(points), thick[own].mean() > 0.2)))
        total += len(points)
    return [np.concatenate(arrays) for arrays in zip(*meshes, strict=True)]


def _smooth_piece(
    inner: np.ndarray, outer: np.ndarray, triangles: np.ndarray, spacing: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    if len(inner) < 20:  # a speck of up to four voxels, which tell nothing of its shape
        return (inner + outer) / 2, triangles
    ends = np.r_[inner, outer]
    _, first = np.unique(np.ravel_multi_index(tuple(ends.T), ends.max(axis=0) + 1), True)
    np.random.default_rng(0).shuffle(first)  # or a sample might hold only one side of a flat face
    level = fit_level_set(ends[first], np.where(first < len(inner), -1.0, 1.0), spacing)
    # Points stay apart, even around a voxel's centre.
    points = inner + _roots(level, inner, outer - inner).clip(1e-4, 1 - 1e-4) * (outer - inner)
    normals = np.empty((0, 3))
    for _ in range(3):
        values = level(new := points[len(normals) :])
        slopes = np.column_stack([level(new + step) - values for step in np.diag(1e-3 / spacing)])
        normals = np.r_[normals, slopes / (np.linalg.norm(slopes, axis=1)[:, None] + 1e-300)]
        points, triangles = _refine(level, points, normals, triangles, spacing)
    return points, triangles


def _roots(level: LevelSet, starts: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """(n, 1) shares of the steps, at which the sign changes, or 0. It is the Illinois method."""
    shares, at_ends = np.zeros((len(starts), 1)), np.array([level(starts), level(starts + steps)])
    rows = np.flatnonzero(at_ends.prod(axis=0) < 0)
    a, b, (at_a, at_b) = np.zeros(len(rows)), np.ones(len(rows)), at_ends[:, rows]
    for _ in range(30):
        shares[rows, 0] = t = (a * at_b - b * at_a) / (at_b - at_a)
        at_t = level(starts[rows] + shares[rows] * steps[rows])
        a, at_a = np.where(at_t * at_b < 0, [b, at_b], [a, at_a / 2])
        if not (left := abs(at_t) > 1e-5 * abs(at_ends[:, rows]).sum(axis=0)).any():
            break
        rows, a, b, at_a, at_b = (each[left] for each in (rows, a, t, at_a, at_t))
    return shares


def _refine(
    level: LevelSet, points: np.ndarray, normals: np.ndarray, faces: np.ndarray, spacing: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Halve the edges that cut the surface short, as those between thick slices do."""
    ends = faces, faces[:, [1, 2, 0]]
    keys = np.minimum(*ends) * len(points) + np.maximum(*ends)
    keys, sides, uses = np.unique(keys, return_inverse=True, return_counts=True)
    a, b = np.divmod(keys, len(points))
    lengths = np.linalg.norm(chords := (points[b] - points[a]) * spacing, axis=1)
    turns, bisectors = np.vecdot(normals[b] - normals[a], chords), normals[a] + normals[b]
    # Unless it is a simple arc, the level set near an edge may be another part of the surface.
    is_arc = abs(np.vecdot(bisectors, chords)) < abs(turns) / 4
    split = (abs(turns) / 8 > _SAGITTA) & (lengths > 1) & is_arc
    bisectors[(uses == 1)[:, None] & (chords == 0)] = 0  # an open edge stays on the image's side
    middles = (points[a[split]] + points[b[split]]) / 2
    reach = bisectors[split] * turns[split, None] / 4 / spacing
    numbers = np.where(split, len(points) + np.cumsum(split) - 1, -1)
    points = np.r_[points, middles + _roots(level, middles, reach) * reach]
    return points, _bisect(faces, numbers[sides], lengths[sides] * split[sides])


def _bisect(triangles: np.ndarray, middles: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Cut triangles at the middles of those sides that are given a length, longest first."""
    if not (cut := lengths.any(axis=1)).any():
        return triangles
    turned = np.flatnonzero(cut)[:, None], (lengths[cut].argmax(axis=1)[:, None] + [0, 1, 2]) % 3
    (a, b, c), middles, lengths = triangles[turned].T, middles[turned], lengths[turned]
    halves = np.r_[np.c_[a, middles[:, 0], c], np.c_[middles[:, 0], b, c]]
    lengths = np.r_[lengths * [0, 0, 1], lengths * [0, 1, 0]]
    return np.r_[triangles[~cut], _bisect(halves, np.r_[middles, middles], lengths)]
