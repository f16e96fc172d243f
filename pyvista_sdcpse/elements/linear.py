"""Linear elements on the intrinsic Delaunay triangles, or on the segments of a curve."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..compiled.threads import CHUNK, map_chunks
from ..geometry.cloud import Cloud
from ..mesh.cotangent import flip_to_delaunay, weigh_triangles
from ..mesh.halfedges import adjacency, ends_of, non_manifold, on_boundary
from ..mesh.triangles import measure, vertex_sums
from ..triangulation.triangulate import Triangulation

# A link's width over its length. It then conducts as a typical edge does.
_LINK_WIDTH = 0.5
# A vertex whose Voronoi cell is cut down to this share of its mixed area takes the mixed one.
_LEAST_AREA = 0.25


class Elements(NamedTuple):
    """Triangles or segments, known by the lengths of their sides. Side i starts at corner i."""

    corners: np.ndarray  # (f, 3) or (f, 2)
    lengths: np.ndarray  # (f, 3) or (f, 1)
    mates: np.ndarray  # by side, as in `halfedges`
    shares: np.ndarray  # (f,) 1, or less where fans overlap

    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """The points at which each side starts and ends."""
        sides = self.lengths.shape[1]
        return self.corners[:, :sides], np.roll(self.corners, -1, axis=1)[:, :sides]

    def rings(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The points next to p are `ends[starts[p]:starts[p + 1]]`. One may come twice."""
        if self.corners.shape[1] == 3:
            return adjacency(self.corners, self.mates, count)
        first, second = self.corners.ravel(), self.corners[:, ::-1].ravel()
        order = np.argsort(first, kind="stable")
        return np.searchsorted(first[order], np.arange(count + 1)), second[order]


def elements_of(cloud: Cloud, triangulation: Triangulation) -> Elements:
    """The triangles, the loose fans and the links, in that order."""
    links, loose, size = triangulation.links, triangulation.loose, cloud.dim
    # A link is a triangle whose base lies within one point.
    corners = np.vstack([triangulation.triangles, loose, links[:, [0, 1, 1][:size]]])
    shares = np.repeat([1, 1 / size, 1], [len(triangulation.triangles), len(loose), len(links)])
    if size == 2:
        lengths = np.linalg.norm(np.subtract(*cloud.points[corners.T]), axis=1, keepdims=True)
        return Elements(corners, lengths, np.arange(len(corners), dtype=np.int32), shares)
    lengths = measure(cloud.points, corners).lengths
    linking = slice(len(corners) - len(links), None)
    lengths[linking, 1] = _LINK_WIDTH * lengths[linking, 0]
    mates = np.arange(corners.size, dtype=np.int32)
    mates[: len(triangulation.mates)] = triangulation.mates
    flip_to_delaunay(corners, mates, lengths)
    return Elements(corners, lengths, mates, shares)


def weigh(elements: Elements) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each side's conductance, and each corner's Voronoi area and mixed area."""
    if elements.corners.shape[1] == 2:
        halves = np.repeat(elements.shares[:, None] * elements.lengths / 2, 2, axis=1)
        return elements.shares[:, None] / elements.lengths, halves, halves
    count = len(elements.shares)
    arrays = elements.lengths, elements.shares, (found := np.empty((3, count, 3)))
    map_chunks(lambda at: weigh_triangles(*arrays, at.start, at.stop), count, size=8 * CHUNK)
    return found[0], found[1], found[2]


def voronoi_areas(elements: Elements, count: int) -> np.ndarray:
    """Positive areas that add up to the elements'."""
    corners, (_, voronoi, mixed) = elements.corners, weigh(elements)
    # Beside an edge that cannot flip, an obtuse triangle takes more from a cell than it has.
    least = _LEAST_AREA * vertex_sums(corners, mixed, count)
    while (short := (areas := vertex_sums(corners, voronoi, count)) < least).any():
        beside = short[corners].any(axis=1)
        voronoi[beside] = mixed[beside]
    return np.maximum(areas, 1e-300)  # at the edge of a halo, a point may have no element


def conductances(elements: Elements, count: int) -> csr_array:
    """The symmetric matrix of each edge's weight, which on triangles is the cotangent one."""
    first, second = elements.ends()
    weights = weigh(elements)[0] * (first != second)
    half = csr_array((weights.ravel(), (first.ravel(), second.ravel())), shape=(count, count))
    return half + half.T


def stiffness_of(weights: csr_array) -> csr_array:
    """The matrix with zero row sums whose edges have these weights."""
    return (diags_array(weights.sum(axis=1), shape=weights.shape) - weights).tocsr()


def per_area(stiffness: csr_array, areas: np.ndarray) -> csr_array:
    """-M⁻¹K, in the memory of K."""

    def scale(at: slice) -> None:
        starts = stiffness.indptr[at.start : at.stop + 1]
        stiffness.data[starts[0] : starts[-1]] /= np.repeat(-areas[at], np.diff(starts))

    map_chunks(scale, len(areas))
    return stiffness


def mirrored(elements: Elements, unsealed: np.ndarray | None = None) -> Elements:
    """Elements with no negative weight, except on boundary edges between `unsealed` points.

    An obtuse angle at the boundary gives its edge a negative weight, and that edge cannot flip. It
    can once the surface is glued to its mirror image, which is what a boundary with no flux means
    (Sharp and Crane, 2020). The triangles that this changes come twice, loose, with half a share.
    """
    corners, lengths, mates, shares = elements
    if corners.shape[1] == 2:
        return elements
    border = on_boundary(mates)
    if unsealed is not None:
        border = border[~np.logical_and(*(unsealed[end] for end in ends_of(corners, border)))]
    squares = lengths[border // 3] ** 2
    if not (2 * lengths.ravel()[border] ** 2 > (1 + 1e-9) * squares.sum(axis=1)).any():
        return elements
    # Reversing a triangle's corners exchanges its first two sides.
    image = np.arange(len(mates), 2 * len(mates), dtype=np.int32)
    image += np.tile(np.array([1, -1, 0], np.int32), len(shares))
    both = np.concatenate([mates, image.take(mates.take(image - len(mates)))])
    both[border], both[image[border]] = image[border], border
    given = np.vstack([corners, corners[:, ::-1]]), np.vstack([lengths, lengths.take([1, 0, 2], 1)])
    flipped, stays = (given[0].copy(), given[1].copy()), np.ones(len(shares), bool)
    flip_to_delaunay(flipped[0], both, flipped[1])
    changed = np.flatnonzero((flipped[0] != given[0]) | (flipped[1] != given[1]))
    stays[changed // 3 % len(stays)] = False
    kept, twice = np.flatnonzero(stays), np.flatnonzero(~stays)
    rows, sides = np.r_[kept, twice, twice + len(stays)], np.repeat(stays, 3)
    places, others = np.cumsum(sides, dtype=np.int32) - 1, mates[sides]
    sides[non_manifold(mates)] = False
    new_mates = np.arange(3 * len(rows), dtype=np.int32)
    np.copyto(new_mates[: len(others)], places.take(others), where=sides.take(others))
    new_shares = np.r_[shares[kept], np.tile(shares[twice] / 2, 2)]
    return Elements(flipped[0].take(rows, 0), flipped[1].take(rows, 0), new_mates, new_shares)


def edge_stiffness(elements: Elements, points: np.ndarray, diffusivity: np.ndarray) -> csr_array:
    """Finite volumes: an edge conducts by the harmonic mean of its ends, or not at all."""
    edges = conductances(elements, len(points)).tocoo()
    ends = diffusivity[edges.row], diffusivity[edges.col]
    if diffusivity.ndim > 1:
        steps = points[edges.col] - points[edges.row]
        steps /= np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1e-300)
        ends = tuple(np.abs(np.einsum("ei,eij,ej->e", steps, each, steps)) for each in ends)
    least, most = np.minimum(*ends), np.maximum(*ends)
    edges.data = np.maximum(edges.data, 0) * 2 * least / (1 + least / np.where(most > 0, most, 1))
    edges.eliminate_zeros()
    return stiffness_of(edges.tocsr())
