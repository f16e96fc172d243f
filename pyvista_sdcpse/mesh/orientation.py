"""Which side of a mesh is out."""

import numpy as np

from ..geometry.orientation import MAJORITY, outward_signs
from .halfedges import on_boundary, wind_alike
from .repair import linked
from .triangles import Mesh


def orient(mesh: Mesh, has_side: bool) -> tuple[Mesh, np.ndarray]:
    """The mesh wound outward, and the vertices at which a one-sided patch meets its reverse.

    A closed patch faces away from what it encloses. An open one keeps the winding of most of its
    faces; if they are mixed, or without `has_side`, it faces up or outward.
    """
    patches, reverse, clashes = wind_alike(mesh.triangles, mesh.mates)
    normals, areas, _ = mesh.measures
    signed = np.where(reverse, -areas, areas)
    total = np.bincount(patches, areas) + 1e-300
    agreement = np.bincount(patches, signed) / total
    is_open = np.bincount(patches[on_boundary(mesh.mates) // 3], minlength=len(total)) > 0
    side, chosen = agreement, is_open & (np.abs(agreement) > 2 * MAJORITY - 1) & has_side
    if not chosen.all():
        corners = mesh.points.take(mesh.triangles[:, 0], axis=0) - mesh.points[0]
        volume = np.bincount(patches, signed * np.einsum("fd,fd->f", corners, normals))
        if (is_open & ~chosen).any():
            wound = np.where(reverse[:, None], -normals, normals)
            outward = outward_signs(corners, wound, areas, patches, 3)[0]
            volume = np.where(is_open, outward, volume)
        side = np.where(chosen, agreement, volume)
    reverse ^= (side < 0)[patches]
    seam = mesh.triangles[clashes].ravel()
    if reverse.any():
        triangles = mesh.triangles.copy()
        triangles[reverse] = triangles[reverse, ::-1]
        mesh = linked(mesh.points, triangles)
    return mesh, seam
