"""The closest points on a mesh's faces."""

from typing import Any

import numpy as np
import pyvista as pv

from .triangles import Mesh


def closest_points(mesh: Mesh, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For finite (t, 3) targets: the vertices of the closest triangle, and barycentric weights."""
    if not len(targets):
        return np.empty((0, 3), np.int32), np.empty((0, 3))
    # VTK's tolerances suit a mesh of about unit size at the origin.
    origin, size = mesh.points[0], np.ptp(mesh.points, axis=0).max()
    points, triangles = (mesh.points - origin) / size, mesh.triangles
    triangles = triangles[mesh.measures.normals.any(axis=1)]
    surface = pv.PolyData.from_regular_faces(points, triangles.astype(int))
    found: Any = surface.find_closest_cell((targets - origin) / size, return_closest_point=True)
    faces, feet = found
    vertices = triangles[np.atleast_1d(faces)]
    rays = points[vertices] - np.reshape(feet, (-1, 1, 3))
    areas = np.linalg.norm(np.cross(rays[:, [1, 2, 0]], rays[:, [2, 0, 1]]), axis=2)
    return vertices, areas / areas.sum(axis=1, keepdims=True)
