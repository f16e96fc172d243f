"""Linear finite elements on faces or on fans of neighbours, and a tensor diffusivity's rows."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..analysis.connection import turned_into
from ..discretization import Discretization, MeshDiscretization
from ..fitting.frames import tangent_frames
from .conditions import along_boundary

# A triangle whose height is below this share of its sides has no direction that can be trusted.
_FLAT = 1e-4
# The share of a piece's area that may have elements among kernels. Where the two meet, a mode can
# grow. Past this share the order is lost anyway, so the piece has elements throughout.
FEW_ELEMENTS = 0.01


class Elements(NamedTuple):
    """Triangles with an area. Those of bare points overlap, and each counts by a share."""

    triangles: np.ndarray
    normals: np.ndarray
    areas: np.ndarray  # times the shares
    slopes: np.ndarray  # (f, 3, 3) the gradient of each corner's hat function


def elements_of(surface: Discretization) -> Elements:
    """A mesh's faces, or the fans of bare points."""
    if isinstance(surface, MeshDiscretization):
        triangles, shares = surface.mesh.triangles, np.ones(len(surface.mesh.triangles))
    else:
        triangles, shares = _fans(surface)
    opposite = surface.points[triangles[:, [2, 0, 1]]] - surface.points[triangles[:, [1, 2, 0]]]
    normals = np.cross(opposite[:, 0], opposite[:, 1])
    doubled = np.linalg.norm(normals, axis=1)
    kept = doubled > _FLAT * np.vecdot(opposite, opposite).max(axis=1)
    normals = normals[kept] / doubled[kept, None]
    slopes = np.cross(normals[:, None], opposite[kept]) / doubled[kept, None, None]
    return Elements(triangles[kept], normals, (shares * doubled)[kept] / 2, slopes)


def element_stiffness(
    surface: Discretization, tensors: np.ndarray, least: np.ndarray
) -> sparse.csr_array:
    """∫ div(D grad u): symmetric and negative semidefinite. `least` is D's least eigenvalue."""
    triangles, normals, areas, slopes = elements_of(surface)
    local = np.zeros((len(triangles), 3, 3))
    for corner in triangles.T:
        turned = turned_into(slopes, normals, surface.normals[corner])
        local -= turned @ tensors[corner] @ turned.swapaxes(1, 2)
    local *= areas[:, None, None] / 3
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
