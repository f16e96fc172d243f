"""Noise along a surface folds faces over each other, and smoothing presses the folds flat.

Their area would count three times. So the vertices of folded faces slide along the surface.
"""

import numpy as np
from scipy.sparse import csr_array

from ..fitting.jets import fit_jets
from ..geometry.denoising import Fitted
from ..geometry.normals import unit
from ..neighbors.along_edges import EdgeSupports
from ..neighbors.supports import usual_count
from .halfedges import ends_of, on_boundary
from .triangles import Mesh

_ROUNDS = 40
_ALIKE = 0.95  # the length of the mean of a face's three normals; below it, the fold is a true one
_STEP = 0.5  # the longest slide in one round, in deviations of the noise


def untangle(mesh: Mesh, supports: EdgeSupports, edges: csr_array, smoothed: Fitted) -> Fitted:
    """Slide towards the mean of the vertices that `edges` joins, until few faces are folded."""
    points, normals = smoothed.points.copy(), smoothed.normals
    free = smoothed.lengths > 0
    free[np.concatenate(ends_of(mesh.triangles, on_boundary(mesh.mates)))] = False
    doubtful, slid = mesh.triangles, np.zeros(len(points), bool)
    for _ in range(_ROUNDS):
        a, b, c = (points.take(corner, axis=0) for corner in doubtful.T)
        up = sum(normals.take(corner, axis=0) for corner in doubtful.T)
        sliding = np.zeros(len(points), bool)
        folded = np.einsum("fd,fd->f", np.cross(b - a, c - a), up) < 0
        sliding[doubtful[folded & (np.linalg.norm(up, axis=1) > 3 * _ALIKE)]] = True
        sliding &= free
        if not len(rows := np.flatnonzero(sliding)):
            break
        ring = edges[rows]
        pull = (ring @ points / ring.sum(axis=1)[:, None] - points[rows]) / 2
        pull -= np.einsum("md,md->m", pull, normals[rows])[:, None] * normals[rows]
        size = np.minimum(np.linalg.norm(pull, axis=1), _STEP * smoothed.noise)
        points[rows] += size[:, None] * unit(pull)
        doubtful, slid = mesh.triangles[sliding[mesh.triangles].any(axis=1)], slid | sliding
    return _follow_surface(smoothed, supports, points, np.flatnonzero(slid))


def _follow_surface(
    smoothed: Fitted, supports: EdgeSupports, slid: np.ndarray, rows: np.ndarray
) -> Fitted:
    """Bring the `rows` back down from their tangent planes, and turn their normals to match."""
    points, normals = smoothed.points.copy(), smoothed.normals.copy()
    near = supports.query(usual_count(3, 3), rows)[0]
    rows, near = rows[near[:, -1] >= 0], near[near[:, -1] >= 0]
    points[rows] = slid[rows]
    # Only the change between two fits counts, so their own error leaves no mark.
    for places, sign in (smoothed.points, -1), (slid, 1):
        jets = fit_jets(smoothed.points, places[rows], near, 3, 2, taper=0.0)
        side = np.copysign(1.0, np.einsum("md,md->m", jets.normals, smoothed.normals[rows]))
        points[rows] += (sign * jets.height * jets.radius)[:, None] * jets.normals
        normals[rows] += (sign * side)[:, None] * jets.normals
    return smoothed._replace(points=points, normals=unit(normals))
