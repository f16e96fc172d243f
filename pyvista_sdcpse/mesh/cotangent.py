"""Cotangent weights and Voronoi areas on the intrinsic Delaunay triangulation.

Flipping an edge within the surface changes its triangles and not its shape. Once no edge can flip,
no weight inside is negative, however thin the given faces are (Bobenko and Springborn, 2007).
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..compiled.jit import inner, jit
from ..compiled.threads import CHUNK, map_chunks
from .halfedges import following, preceding
from .triangles import FLAT, Mesh, step, vertex_sums

# An edge flips if its weight is below minus this, so that rounding does not flip it back.
_NEGATIVE = 1e-10
# Flips for each triangle, at most. Only rounding in flat triangles could ask for more.
_MOST_FLIPS = 1000
# A vertex whose Voronoi cell is cut down to this share of its mixed area takes the mixed one.
_LEAST_AREA = 0.25
# A triangle that seems to bulge by more than this share is too thin for the series to hold.
_MOST_BULGE = 0.1


class Intrinsic(NamedTuple):
    """Triangles known by their side lengths alone. Arrays are by halfedge."""

    corners: np.ndarray
    mates: np.ndarray
    lengths: np.ndarray


def intrinsic_delaunay(mesh: Mesh) -> Intrinsic:
    """Flip edges until all are Delaunay. Boundary and non-manifold edges stay."""
    given = mesh.triangles, mesh.mates, mesh.measures.lengths
    flipped = Intrinsic(*(array.flatten() for array in given))
    _flip_all(flipped, np.empty_like(flipped.mates), np.zeros(len(flipped.mates), bool))
    return flipped


def stiffness_and_areas(intrinsic: Intrinsic, count: int) -> tuple[csr_array, np.ndarray]:
    """The symmetric, negative semidefinite matrix, and areas that add up to the mesh's."""
    triangles, lengths = intrinsic.corners.reshape(-1, 3), intrinsic.lengths.reshape(-1, 3)
    weights, voronoi, mixed = (np.empty(lengths.shape) for _ in range(3))
    map_chunks(
        lambda at: _weigh(lengths[at], weights[at], voronoi[at], mixed[at]),
        len(lengths),
        size=16 * CHUNK,
    )
    # Beside an edge that cannot flip, an obtuse triangle takes more from a cell than it has.
    least = _LEAST_AREA * vertex_sums(triangles, mixed, count)
    while (short := (areas := vertex_sums(triangles, voronoi, count)) < least).any():
        beside = short[triangles].any(axis=1)
        voronoi[beside] = mixed[beside]
    ends = np.roll(triangles, -1, axis=1)
    weights[ends == triangles] = 0.0
    half = csr_array((weights.ravel(), (triangles.ravel(), ends.ravel())), shape=(count, count))
    both = half + half.T
    return (both - diags_array(both.sum(axis=1))).tocsr(), areas


def bulge(
    intrinsic: Intrinsic, points: np.ndarray, normals: np.ndarray, rough: np.ndarray
) -> np.ndarray:
    """By vertex, the area that a smooth surface has beyond the triangles that are inscribed in it.

    Its sides are arcs, not chords, and its Gaussian curvature adds more, by Legendre's theorem.
    """
    triangles, lengths = intrinsic.corners.reshape(-1, 3), intrinsic.lengths.reshape(-1, 3)
    extra = np.zeros(len(lengths))
    map_chunks(
        lambda at: _bulge(points, normals, rough, triangles[at], lengths[at], extra[at]),
        len(lengths),
        size=16 * CHUNK,
    )
    return sum((np.bincount(corner, extra / 3, len(points)) for corner in triangles.T), np.zeros(1))


@inner
def heron(a: float, b: float, c: float) -> float:
    """Four times the area. A flat triangle gets a little, which keeps its weights finite."""
    product = (a + b + c) * (b + c - a) * (a + c - b) * (a + b - c)
    return np.sqrt(max(product, (FLAT * max(a, b, c) ** 2) ** 2))


@inner
def apex(lengths: np.ndarray, h: int) -> tuple[float, float]:
    """The corner opposite a halfedge that runs from the origin along the x axis. It has y > 0."""
    base, right, left = lengths[h], lengths[following(h)], lengths[preceding(h)]
    return (base + (left - right) * (left + right) / base) / 2, heron(base, right, left) / 2 / base


@inner
def _cotangent(opposite: float, b: float, c: float) -> float:
    return (b * b + c * c - opposite * opposite) / heron(opposite, b, c)


@inner
def _swap(intrinsic: Intrinsic, i: int, j: int) -> None:
    """Let two halfedges of different triangles change places."""
    _, mates, lengths = intrinsic
    before_i, before_j = i, j
    while mates[before_i] != i:
        before_i = mates[before_i]
    while mates[before_j] != j:
        before_j = mates[before_j]
    mates[before_i], mates[before_j] = j, i
    mates[i], mates[j] = mates[j], mates[i]
    lengths[i], lengths[j] = lengths[j], lengths[i]


@jit
def _flip_all(intrinsic: Intrinsic, stack: np.ndarray, waiting: np.ndarray) -> None:
    corners, mates, lengths = intrinsic
    budget = _MOST_FLIPS * len(mates) // 3
    for seed in range(len(mates)):
        stack[0], size = seed, int(mates[seed] > seed)
        while size and budget:
            size -= 1
            h = np.int64(stack[size])
            g, waiting[h] = np.int64(mates[h]), False
            h1, h2, g1, g2 = following(h), preceding(h), following(g), preceding(g)
            base, a, b, c, d = lengths[h], lengths[h1], lengths[h2], lengths[g1], lengths[g2]
            if base * base <= min(a * a + b * b, c * c + d * d) or g // 3 == h // 3:
                continue
            if mates[g] != h or corners[g] != corners[h1]:
                continue
            if _cotangent(base, a, b) + _cotangent(base, c, d) > -_NEGATIVE:
                continue
            above, below = apex(lengths, h), apex(lengths, g)
            lengths[h] = lengths[g] = np.hypot(above[0] + below[0] - base, above[1] + below[1])
            _swap(intrinsic, h, g1)
            _swap(intrinsic, g, h1)
            corners[h1], corners[g1] = corners[g2], corners[h2]
            budget -= 1
            for side in h, h2, g, g2:
                if not waiting[side]:
                    stack[size], waiting[side] = side, True
                    size += 1


@jit
def _weigh(
    lengths: np.ndarray, weights: np.ndarray, voronoi: np.ndarray, mixed: np.ndarray
) -> None:
    """Half the cotangent opposite each side, and two ways to share the area among the corners."""
    for f in range(len(lengths)):
        a, b, c = lengths[f, 0], lengths[f, 1], lengths[f, 2]
        size = heron(a, b, c)
        u, v, w = b * b + c * c - a * a, c * c + a * a - b * b, a * a + b * b - c * c
        weights[f, 0], weights[f, 1], weights[f, 2] = u / 2 / size, v / 2 / size, w / 2 / size
        for i in range(3):
            j, k = (i + 1) % 3, (i + 2) % 3
            share = weights[f, i] * lengths[f, i] ** 2 + weights[f, k] * lengths[f, k] ** 2
            voronoi[f, i] = mixed[f, i] = share / 4
            if min(u, v, w) < 0:
                mixed[f, i] = size / (8 if weights[f, j] < 0 else 16)
            if size <= 2 * FLAT * max(a, b, c) ** 2:
                voronoi[f, i] = mixed[f, i] = size / 12


@jit
def _bulge(
    points: np.ndarray,
    normals: np.ndarray,
    rough: np.ndarray,
    triangles: np.ndarray,
    lengths: np.ndarray,
    extra: np.ndarray,
) -> None:
    for f in range(len(triangles)):
        p, q, r = triangles[f, 0], triangles[f, 1], triangles[f, 2]
        if rough[p] or rough[q] or rough[r]:
            continue
        u, v, du, dv = (
            step(points, p, q),
            step(points, p, r),
            step(normals, p, q),
            step(normals, p, r),
        )
        if max(_dot(du, du), _dot(dv, dv)) > 2:  # the seam of a one-sided surface
            continue
        uu, uv, vu, vv = _dot(du, u), _dot(du, v), _dot(dv, u), _dot(dv, v)
        a, b, c = lengths[f, 0] ** 2, lengths[f, 1] ** 2, lengths[f, 2] ** 2
        size = heron(lengths[f, 0], lengths[f, 1], lengths[f, 2])
        arcs = (b + c - a) * uu**2 + (c + a - b) * (uu + vv - uv - vu) ** 2 + (a + b - c) * vv**2
        bulge = (arcs / 2 + (uu * vv - uv * vu) * (a + b + c)) / (24 * size)
        extra[f] = min(max(bulge, -_MOST_BULGE * size / 4), _MOST_BULGE * size / 4)


@inner
def _dot(u: tuple[float, float, float], v: tuple[float, float, float]) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]
