"""Linear finite elements for a tensor diffusivity, on faces or on fans of neighbours."""

import numpy as np
from scipy import sparse

from ..analysis.connection import turned_into
from ..discretization import Discretization, MeshDiscretization
from ..fitting.frames import tangent_frames
from .conditions import along_boundary

# A triangle whose height is below this share of its sides has no direction that can be trusted.
_FLAT = 1e-4


def element_stiffness(
    surface: Discretization, tensors: np.ndarray, least: np.ndarray
) -> sparse.csr_array:
    """∫ div(D grad u): symmetric and negative semidefinite. `least` is D's least eigenvalue."""
    points, normals = surface.points, surface.normals
    if isinstance(surface, MeshDiscretization):
        triangles, shares = surface.mesh.triangles, np.ones(len(surface.mesh.triangles))
    else:
        triangles, shares = _fans(surface)
    opposite = points[triangles[:, [2, 0, 1]]] - points[triangles[:, [1, 2, 0]]]
    own = np.cross(opposite[:, 0], opposite[:, 1])
    doubled = np.linalg.norm(own, axis=1)
    kept = doubled > _FLAT * np.vecdot(opposite, opposite).max(axis=1)
    triangles, own = triangles[kept], own[kept, None] / doubled[kept, None, None]
    slopes, local = np.cross(own, opposite[kept]), np.zeros((len(triangles), 3, 3))
    for corner in triangles.T:
        turned = turned_into(slopes, own[:, 0], normals[corner])
        local -= turned @ tensors[corner] @ turned.swapaxes(1, 2)
    local *= (shares[kept] / doubled[kept] / 6)[:, None, None]
    entries = np.repeat(triangles, 3, axis=1).ravel(), np.tile(triangles, 3).ravel()
    cells = surface.connected_stiffness().tocoo()
    weights = sparse.csr_array((local.ravel(), entries), cells.shape)
    # Where there are no triangles, as along a wire, the cells' links keep a piece together.
    bare = ~sparse.csr_array((np.ones(local.size, bool), entries), cells.shape)[
        cells.row, cells.col
    ]
    links = bare * cells.data * (least[cells.row] + least[cells.col]) / 2
    weights += sparse.csr_array((links, (cells.row, cells.col)), cells.shape)
    return (weights - sparse.diags_array(weights.sum(axis=1))).tocsr()


def _fans(surface: Discretization) -> tuple[np.ndarray, np.ndarray]:
    """The triangles between each point's consecutive Voronoi neighbours, and their shares.

    A share is the angle at the point over π. So a triangle on which its corners agree counts once.
    """
    # A cell that reaches the boundary parts its two neighbours there, which the triangles join.
    ends = along_boundary(surface, boundary := np.flatnonzero(surface.boundary))[0]
    pairs = np.broadcast_to(boundary, ends.shape)[ends >= 0], ends[ends >= 0]
    outline = sparse.csr_array((np.ones(len(pairs[0]), bool), pairs), surface.stiffness.shape)
    centres, others = ((surface.stiffness > 0) + outline + outline.T).nonzero()
    steps = surface.points[others] - surface.points[centres]
    # On the boundary, angles start outside. So the last opening of a fan there is no triangle.
    first = tangent_frames(surface.normals, 3)[:, 0]
    first[boundary] = -surface.conormals[boundary]
    x, y = np.vecdot([first[centres], np.cross(surface.normals, first)[centres]], steps)
    order = np.lexsort((angles := np.arctan2(y, x), centres))
    centres, others, angles = centres[order], others[order], angles[order]
    following = np.arange(1, len(centres) + 1)
    last = np.append(centres, -1)[following] != centres
    following[last] = np.searchsorted(centres, centres[last])
    openings = (angles[following] - angles) % (2 * np.pi)
    triangles = np.column_stack([centres, others, others[following]])
    inside = (openings < np.pi) & ~(last & surface.boundary[centres])
    return triangles[inside], openings[inside] / np.pi
