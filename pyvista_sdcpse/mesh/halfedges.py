"""Which triangles share an edge, for any set of triangles, manifold or not.

Halfedge h = 3f + i runs from corner i of triangle f to the next corner. The halfedges of one edge
form a cycle under `mates`: of one on a boundary, of two inside, and of more where sheets meet.
"""

import numpy as np

from ..compiled.jit import inner, jit


@inner
def following(h: int) -> int:
    """The next halfedge of the same triangle."""
    return h - 2 if h % 3 == 2 else h + 1


@inner
def preceding(h: int) -> int:
    """The halfedge before, which starts at the corner opposite h."""
    return h + 2 if h % 3 == 0 else h - 1


def find_mates(triangles: np.ndarray, count: int) -> np.ndarray:
    """For each halfedge, the next one on the same edge."""
    mates, chain = np.empty((2, triangles.size), np.int32)
    _link(triangles.ravel(), *np.full((3, count), -1, np.int32), chain, mates)
    return mates.copy()


def ends_of(triangles: np.ndarray, halfedges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The vertices at which some halfedges start and end."""
    face, corner = np.divmod(halfedges, 3)
    return triangles[face, corner], triangles[face, (corner + 1) % 3]


def on_boundary(mates: np.ndarray) -> np.ndarray:
    """The halfedges that have no other on their edge."""
    return np.flatnonzero(mates == np.arange(len(mates), dtype=np.int32))


def non_manifold(mates: np.ndarray) -> np.ndarray:
    """The halfedges on edges with three or more triangles."""
    return np.flatnonzero(mates.take(mates) != np.arange(len(mates), dtype=np.int32))


def repeated_triangles(triangles: np.ndarray, mates: np.ndarray) -> np.ndarray:
    """The mask of triangles that have the same three vertices as an earlier one."""
    own, other = np.arange(0, len(mates), 3), mates[::3]
    facing = triangles.take(other - other % 3 + (other + 2) % 3)
    repeated = (facing == triangles[:, 2]) & (other != own) | (mates.take(other) != own)
    suspects = np.flatnonzero(repeated)
    repeated[suspects[np.unique(np.sort(triangles[suspects]), True, axis=0)[1]]] = False
    return repeated


def adjacency(
    triangles: np.ndarray, mates: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The vertices next to vertex p are `ends[starts[p]:starts[p + 1]]`."""
    starts = np.zeros(count + 2, np.int64)
    _list_edges(triangles.ravel(), mates, starts[2:], np.empty(0, np.int32))
    np.cumsum(starts, out=starts)
    ends = np.empty(starts[-1], np.int32)
    _list_edges(triangles.ravel(), mates, starts[1:], ends)
    return starts[:-1], ends


def wind_alike(triangles: np.ndarray, mates: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each triangle's patch, whether to reverse it, and whether it clashes even so.

    A patch is connected across manifold edges. Only a one-sided patch has clashes.
    """
    patches = np.full(len(triangles), -1, np.int32)
    reverse, clashes = np.zeros((2, len(triangles)), bool)
    _flood(triangles.ravel(), mates, np.empty_like(patches), patches, reverse, clashes)
    return patches, reverse, clashes


@jit
def _link(
    corners: np.ndarray,
    heads: np.ndarray,
    seen_from: np.ndarray,
    seen_as: np.ndarray,
    chain: np.ndarray,
    mates: np.ndarray,
) -> None:
    """Chain the halfedges by their lower vertex, and match each chain's by the higher."""
    for h in range(len(corners)):
        a, b = corners[h], corners[following(h)]
        chain[h], mates[h] = heads[min(a, b)], max(a, b)
        heads[min(a, b)] = h
    for low in range(len(heads)):
        h = heads[low]
        while h >= 0:
            high = mates[h]
            if seen_from[high] == low:
                mates[h] = mates[seen_as[high]]
                mates[seen_as[high]] = h
            else:
                seen_from[high], seen_as[high], mates[h] = low, h, h
            h = chain[h]


@jit
def _list_edges(
    corners: np.ndarray, mates: np.ndarray, places: np.ndarray, ends: np.ndarray
) -> None:
    """Count each vertex's edges, and list them if there is room. A cycle of mates falls once."""
    for h in range(len(corners)):
        a, b = corners[h], corners[following(h)]
        if mates[h] <= h and a != b:
            if len(ends):
                ends[places[a]], ends[places[b]] = b, a
            places[a] += 1
            places[b] += 1


@jit
def _flood(
    corners: np.ndarray,
    mates: np.ndarray,
    stack: np.ndarray,
    patches: np.ndarray,
    reverse: np.ndarray,
    clashes: np.ndarray,
) -> None:
    count = 0
    for seed in range(len(patches)):
        if patches[seed] >= 0:
            continue
        patches[seed], stack[0], first, last = count, seed, 0, 1
        while first < last:
            face = stack[first]
            first += 1
            for h in range(3 * face, 3 * face + 3):
                mate = mates[h]
                if mate != h and mates[mate] == h:
                    other, wanted = mate // 3, reverse[face] != (corners[h] == corners[mate])
                    if patches[other] < 0:
                        patches[other], reverse[other], stack[last] = count, wanted, other
                        last += 1
                    elif reverse[other] != wanted:
                        clashes[face] = True
        count += 1
