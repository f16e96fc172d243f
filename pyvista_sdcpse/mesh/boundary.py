"""The boundary of a surface: its edges with one triangle, and the direction across them."""

from dataclasses import dataclass, field

import numpy as np

from ..geometry.normals import unit
from .halfedges import ends_of, on_boundary
from .triangles import Mesh

# The cosine of the turn, 30°, from which a boundary has a corner.
_CORNER = 0.866
# A boundary is a smooth curve where the tangents from three and from five of its vertices differ
# by less than this many radians. Higher keeps the order on coarser curves, and on ragged ones.
_SMOOTH = 0.02


@dataclass(frozen=True)
class Boundary:
    """Arrays by point."""

    mask: np.ndarray
    conormals: np.ndarray  # (m, 3): unit, tangent and outward on the boundary, and zero elsewhere
    smooth: np.ndarray  # the mask of the boundary's points that lie on a smooth curve
    lengths: np.ndarray  # each point's share of the boundary's length
    # (k, 3), not by point: each corner, between the points before and after it.
    corners: np.ndarray = field(default_factory=lambda: np.empty((0, 3), int))

    def open_shares(self, points: np.ndarray, unsealed: np.ndarray) -> np.ndarray:
        """The share of each point's length on which a condition holds. It turns no corner."""
        shares, ends = np.ones(len(points)), self.corners[:, ::2]
        sides = np.linalg.norm(points[ends] - points[self.corners[:, 1:2]], axis=2)
        held = (sides * unsealed[ends]).sum(axis=1) / sides.sum(axis=1)
        shares[self.corners[:, 1]] = np.where(held > 0, held, 1.0)
        return shares


def mesh_boundary(
    points: np.ndarray,
    normals: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    facing: np.ndarray,
) -> Boundary:
    """The boundary along some edges, with conormals of fourth order where it is smooth.

    Seen from the side of each edge's `facing`, the surface lies to its left.
    """
    count = len(points)
    chords, vertices = points[second] - points[first], np.r_[first, second]
    lengths = np.bincount(vertices, np.tile(np.linalg.norm(chords, axis=1) / 2, 2), count) + 0.0
    mask, smooth, conormals = lengths > 0, np.zeros(count, bool), np.zeros((count, 3))
    across = np.cross(chords, facing)
    np.add.at(conormals, vertices, np.tile(across, (2, 1)))

    rows, near = chains(first, second, count, 2)
    is_corner = _turn(*(points[near[:, i]] - points[rows] for i in (1, 3))) <= _CORNER
    straight, corners = np.zeros(count, bool), near[is_corner, 1:4]
    straight[rows] = ~is_corner & (near >= 0).all(axis=1)
    rows, near = rows[whole := (near >= 0).all(axis=1)], near[whole][:, [0, 1, 3, 4]]
    steps = points[near] - points[rows, None]
    squares = np.einsum("mkd,mkd->mk", steps, steps)
    # Inversion about a vertex turns the circle through it and its neighbours into a line.
    inverted = steps / squares[..., None]
    outward = unit(np.cross(inverted[:, 2] - inverted[:, 1], normals[rows]))
    along = np.cross(normals[rows], outward)
    x, y = np.einsum("mkd,amd->amk", inverted, [along, outward]) * np.sqrt(squares[:, :1])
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
    return Boundary(mask, conormals, smooth, lengths, corners)


def irregular_vertices(mesh: Mesh, angle_sums: np.ndarray) -> np.ndarray:
    """The boundary's vertices at which fields are not smooth: inner corners and crossings."""
    vertices = np.concatenate(ends_of(mesh.triangles, on_boundary(mesh.mates)))
    crossings = np.bincount(vertices)[vertices] != 2
    return vertices[crossings | (angle_sums[vertices] > np.pi + np.arccos(_CORNER))]


def _turn(back: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    return -np.einsum("md,md->m", unit(back), unit(ahead))


def chains(
    first: np.ndarray, second: np.ndarray, count: int, reach: int
) -> tuple[np.ndarray, np.ndarray]:
    """The vertices on two of these edges, each amid so many before and after it.

    A chain runs the way of the edges. Beyond a vertex where it ends or forks, it holds -1.
    """
    vertices, others = np.r_[second, first], np.r_[first, second]
    plain = np.append(np.bincount(vertices, minlength=count) == 2, False)
    sums = np.bincount(vertices, others, count + 1).astype(np.int64)
    rows, places = np.unique(vertices, return_index=True)
    rows, before = rows[plain[rows]], others[places[plain[rows]]]
    chain = [before, rows, sums[rows] - before]
    for _ in range(reach - 1):
        ends = (
            np.where(plain[chain[i]], sums[chain[i]] - chain[j], -1) for i, j in ((0, 1), (-1, -2))
        )
        chain = [next(ends), *chain, next(ends)]
    return rows, np.column_stack(chain)
