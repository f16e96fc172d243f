"""The boundary of a mesh: its edges with one face, and the direction across them."""

import numpy as np

from ..finite_volume.boundary import Boundary
from ..geometry.normals import unit
from .halfedges import ends_of, on_boundary
from .triangles import Mesh

# The cosine of the turn, 30°, from which a boundary has a corner.
_CORNER = 0.866
# A boundary is a smooth curve where the tangents from three and from five of its vertices differ
# by less than this many radians. Higher keeps the order on coarser curves, and on ragged ones.
_SMOOTH = 0.02


def mesh_boundary(mesh: Mesh, normals: np.ndarray) -> Boundary:
    """The boundary, with conormals of fourth order where it is smooth."""
    count, edges = len(mesh.points), on_boundary(mesh.mates)
    first, second = ends_of(mesh.triangles, edges)
    vertices, halves = np.r_[first, second], np.tile(mesh.measures.lengths.ravel()[edges] / 2, 2)
    lengths, smooth = np.bincount(vertices, halves, count).astype(float), np.zeros(count, bool)
    mask, conormals = lengths > 0, np.zeros((count, 3))
    across = np.cross(mesh.points[second] - mesh.points[first], mesh.measures.normals[edges // 3])
    np.add.at(conormals, vertices, np.tile(across, (2, 1)))

    rows, near = _chains(first, second, count)
    steps = mesh.points[near] - mesh.points[rows, None]
    squares = np.einsum("mkd,mkd->mk", steps, steps)
    # Inversion about a vertex turns the circle through it and its neighbours into a line.
    inverted = steps / squares[..., None]
    outward = unit(np.cross(inverted[:, 2] - inverted[:, 1], normals[rows]))
    along = np.cross(normals[rows], outward)
    x, y = np.einsum("mkd,amd->amk", inverted, [along, outward]) * np.sqrt(squares[:, :1])
    straight = np.zeros(count, bool)
    straight[rows] = _turn(steps[:, 1], steps[:, 2]) > _CORNER
    fitted = straight[rows] & straight[near[:, 1:3]].all(axis=1)
    fitted &= (x * [-1, -1, 1, 1] > 0).all(axis=1) & (np.diff(np.abs(x))[:, ::2] != 0).all(axis=1)
    terms = x[fitted, :, None] ** np.array([1.0, 0.0, -1.0, -2.0])
    slope = np.linalg.solve(terms, y[fitted, :, None])[:, 0]
    tangent = np.abs(slope[:, 0]) < _SMOOTH
    rows, turned = rows[fitted][tangent], (outward[fitted] - slope * along[fitted])[tangent]
    smooth[rows] = True
    conormals[rows] = turned * np.sign(np.einsum("md,md->m", turned, conormals[rows]))[:, None]
    at = np.flatnonzero(mask)
    height = np.einsum("md,md->m", conormals[at], normals[at])
    conormals[at] = unit(conormals[at] - height[:, None] * normals[at])
    return Boundary(mask, conormals, smooth, lengths)


def irregular_vertices(mesh: Mesh, angle_sums: np.ndarray) -> np.ndarray:
    """The boundary's vertices at which fields are not smooth: inner corners and crossings."""
    vertices = np.concatenate(ends_of(mesh.triangles, on_boundary(mesh.mates)))
    crossings = np.bincount(vertices)[vertices] != 2
    return vertices[crossings | (angle_sums[vertices] > np.pi + np.arccos(_CORNER))]


def _turn(back: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    return -np.einsum("md,md->m", unit(back), unit(ahead))


def _chains(first: np.ndarray, second: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The vertices amid a plain run of the boundary, each with the two before and the two after."""
    vertices, others = np.r_[first, second], np.r_[second, first]
    plain = np.bincount(vertices, minlength=count) == 2
    sums = np.bincount(vertices, others, count).astype(np.int64)
    rows, places = np.unique(vertices, return_index=True)
    before = others[places]
    rows, before = rows[plain[rows]], before[plain[rows]]
    after = sums[rows] - before
    near = np.column_stack([sums[before] - rows, before, after, sums[after] - rows])
    kept = plain[before] & plain[after]
    return rows[kept], near[kept]
