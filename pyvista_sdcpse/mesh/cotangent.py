"""Cotangent weights and Voronoi areas on the intrinsic Delaunay triangulation.

Flipping an edge within the surface changes its triangles and not its shape. Once no edge can flip,
no weight inside is negative, however thin the given faces are (Bobenko and Springborn, 2007).
"""

from typing import NamedTuple

import numpy as np

from ..compiled.jit import inner, jit
from .halfedges import following, preceding
from .triangles import FLAT

# An edge flips if its weight is below minus this, so that rounding does not flip it back.
_NEGATIVE = 1e-10
# Flips for each triangle, at most. Only rounding in flat triangles could ask for more.
_MOST_FLIPS = 1000


class Intrinsic(NamedTuple):
    """Triangles known by their side lengths alone. Arrays are by halfedge."""

    corners: np.ndarray
    mates: np.ndarray
    lengths: np.ndarray


def flip_to_delaunay(triangles: np.ndarray, mates: np.ndarray, lengths: np.ndarray) -> None:
    """Flip edges in place until all are Delaunay. Boundary and non-manifold edges stay."""
    flipped = Intrinsic(triangles.reshape(-1), mates, lengths.reshape(-1))
    _flip_all(flipped, np.empty_like(mates), np.zeros(len(mates), bool))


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
        # Only an edge that faces an obtuse angle may have to flip.
        others = lengths[following(seed)] ** 2 + lengths[preceding(seed)] ** 2
        stack[0], size = seed, int(lengths[seed] ** 2 > others)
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
def weigh_triangles(
    lengths: np.ndarray, shares: np.ndarray, found: np.ndarray, first: int, last: int
) -> None:
    """Half the cotangent opposite each side, and each corner's Voronoi area and mixed area."""
    weights, voronoi, mixed = found[0], found[1], found[2]
    for f in range(first, last):
        a, b, c = lengths[f, 0], lengths[f, 1], lengths[f, 2]
        size, part = heron(a, b, c), shares[f]
        u, v, w = b * b + c * c - a * a, c * c + a * a - b * b, a * a + b * b - c * c
        for i, cosine in enumerate((u, v, w)):
            weights[f, i] = part * (cosine / 2 / size)
        for i in range(3):
            j, k = (i + 1) % 3, (i + 2) % 3
            share = weights[f, i] * lengths[f, i] ** 2 + weights[f, k] * lengths[f, k] ** 2
            voronoi[f, i] = mixed[f, i] = share / 4
            if min(u, v, w) < 0:
                mixed[f, i] = part * size / (8 if weights[f, j] < 0 else 16)
            if size <= 2 * FLAT * max(a, b, c) ** 2:
                voronoi[f, i] = mixed[f, i] = part * size / 12
