"""From the points' proposals to an oriented manifold.

The triangles that all three corners propose fit together as they are. From their border, a front
then advances by one triangle at a time: by the most votes first, and then by the smallest. The
order of the given triangles settles what is left open.
"""

import heapq
from typing import Any, NamedTuple

import numpy as np

from ..compiled.jit import inlined, inner, jit, jit_allocating
from ..compiled.threads import CHUNK, map_chunks
from ..geometry.cloud import Cloud
from ..mesh.halfedges import following, preceding
from ..mesh.triangles import Vector, cross, dot, row_of, step
from ..neighbors.search import nearest_neighbors
from .cells import Fans

_CANDIDATES = 16  # nearest points of an edge's ends that may complete its triangle
# A triangle may turn away from a corner's normal up to this cosine, as a thin part's edge does.
_FACING = -0.5
_MOST_EDGES = 24  # around a small gap, which is closed whatever the normals say
# The circumradii, over a hole's radius, of a sliver and of three points on one line.
_SLIVER, _STRAIGHT = 4.0, 1e5
# A lid has a lower cosine with its corners' normals, and they a higher one with each other.
_LID = (0.2, -0.9)


class _Front(NamedTuple):
    points: np.ndarray
    normals: np.ndarray
    pieces: np.ndarray
    fans: Fans
    near: np.ndarray  # candidates, in the row `places[p]`
    places: np.ndarray  # -1 at a point whose fan was agreed whole
    notches: np.ndarray  # the mask of the points that are to be closed in by triangles of any size
    corners: np.ndarray  # by halfedge, with room for more
    heads: np.ndarray  # the first halfedge out of each point
    chain: np.ndarray  # and the next one out of the same point
    degrees: np.ndarray  # how many there are


class Votes(NamedTuple):
    """Triangles with three votes and with fewer, and the mask of the points the former close in."""

    agreed: np.ndarray
    seeds: np.ndarray
    whole: np.ndarray


def count_votes(fans: Fans, numbers: np.ndarray) -> Votes:
    """Compare each proposal with its other corners'. An agreed one starts at its lowest number."""
    votes, whole = np.zeros(len(fans.triangles), np.int8), fans.closed.copy()
    arrays = fans, numbers, votes, whole
    map_chunks(lambda at: _vote(*arrays, at.start, at.stop), len(votes), size=8 * CHUNK)
    return Votes(fans.triangles.compress(votes == 3, 0), fans.triangles[votes == 1], whole)


def advanced(
    cloud: Cloud, fans: Fans, votes: Votes, triangles: np.ndarray, notches: np.ndarray
) -> np.ndarray:
    """The triangles, and those that the front adds."""
    rows, count = np.flatnonzero(~votes.whole), len(votes.whole)
    if not len(rows):
        return triangles
    places = np.full(count, -1, np.int32)
    places[rows] = np.arange(len(rows))
    near = nearest_neighbors(cloud.supports.tree, _CANDIDATES, rows)[0]
    # A manifold has two triangles for each point, and four more for each handle.
    corners = np.concatenate([triangles.ravel(), np.empty(12 * len(rows), np.int32)])
    lists = np.full(count, -1, np.int32), np.empty(len(corners), np.int32)
    geometry = cloud.points, np.ascontiguousarray(cloud.normals), cloud.supports.sheets.pieces
    front = _Front(*geometry, fans, near, places, notches, corners, *lists, np.zeros_like(places))
    return corners[: _advance(front, votes.seeds, triangles.size)].reshape(-1, 3)


@inlined
def _proposes(fans: Fans, p: int, q: int, r: int) -> int:
    for at in range(fans.starts[p], fans.starts[p] + fans.counts[p]):
        if fans.triangles[at, 1] == q:
            return int(fans.triangles[at, 2] == r)
    return 0


@jit
def _vote(
    fans: Fans, numbers: np.ndarray, votes: np.ndarray, whole: np.ndarray, first: int, last: int
) -> None:
    """One proposal of each triangle is marked: with 3 if all its corners agree, and else with 1."""
    for at in range(first, last):
        p, q = np.int64(fans.triangles[at, 0]), np.int64(fans.triangles[at, 1])
        r = np.int64(fans.triangles[at, 2])
        by_q, by_r = _proposes(fans, q, r, p), _proposes(fans, r, p, q)
        if by_q and by_r:
            votes[at] = 3 * (numbers[p] < min(numbers[q], numbers[r]))
        else:
            votes[at], whole[p], whole[q], whole[r] = 1 - by_r, False, False, False


@inlined
def _halfedge(front: _Front, p: int, q: int) -> Any:
    """The one from p to q, or -1."""
    h = np.int64(front.heads[p])
    while h >= 0 and front.corners[following(h)] != q:
        h = np.int64(front.chain[h])
    return h


@inlined
def _has_edge(front: _Front, p: int, q: int) -> bool:
    return bool(_halfedge(front, p, q) >= 0)


@inlined
def _next_on_border(front: _Front, p: int) -> Any:
    """The end of a border edge out of p, or -1."""
    h = np.int64(front.heads[p])
    while h >= 0 and _has_edge(front, np.int64(front.corners[following(h)]), p):
        h = np.int64(front.chain[h])
    return np.int64(front.corners[following(h)] if h >= 0 else -1)


@inner
def _is_closed(front: _Front, p: int) -> bool:
    return front.places[p] < 0 or (front.heads[p] >= 0 and _next_on_border(front, p) < 0)


@inner
def _is_small_gap(front: _Front, p: int, without: int) -> bool:
    """Whether the border through p misses `without`, and rounds a gap too small to be a hole."""
    q, length, turn, least = p, 0.0, 0.0, np.pi
    for _ in range(_MOST_EDGES):
        h = np.int64(front.heads[q])
        while h >= 0:
            u = step(front.points, q, np.int64(front.corners[following(h)]))
            v = step(front.points, q, np.int64(front.corners[preceding(h)]))
            turn += np.arctan2(np.sqrt(dot(cross(u, v), cross(u, v))), dot(u, v))
            h = np.int64(front.chain[h])
        before, q = q, _next_on_border(front, q)
        edge, least = step(front.points, before, q), least * (not front.fans.closed[before])
        length, turn = length + np.sqrt(dot(edge, edge)), turn - np.pi
        if q in (-1, p, without) or length > 2 * np.pi * front.fans.holes[p]:
            # The border of an island turns the other way, and the open end of a tube hardly at all.
            return q == p and turn > least and length < 2 * np.pi * front.fans.holes[p]
    return False


@inner
def _fits(front: _Front, normal: Vector, p: int, q: int, r: int) -> bool:
    """Whether a triangle with this unit normal faces p's way, and covers none of p's triangles."""
    points, h = front.points, np.int64(front.heads[p])
    if dot(normal, row_of(front.normals, p)) < _FACING:
        return False
    first, last = step(points, p, q), step(points, p, r)
    while h >= 0:
        a, b = np.int64(front.corners[following(h)]), np.int64(front.corners[preceding(h)])
        start, end = step(points, p, a), step(points, p, b)
        x, y, z = cross(start, end)
        size = np.sqrt(x * x + y * y + z * z)
        up = x + size * normal[0], y + size * normal[1], z + size * normal[2]
        if a == r and b == q:
            return False
        if dot(normal, (x, y, z)) > 0:
            if dot(up, cross(start, first)) >= 0:
                if b != q and dot(up, cross(first, end)) > 0:
                    return False
            elif a != r and dot(up, cross(start, last)) > 0:
                return False
        h = np.int64(front.chain[h])
    return True


@inner
def _pinches(front: _Front, p: int, q: int, r: int) -> bool:
    """Whether the triangle would close one fan round p while p has another."""
    h = _halfedge(front, p, r)
    for _ in range(front.degrees[p] - 1):
        if h < 0 or front.corners[preceding(h)] == q:
            return bool(h >= 0)
        h = _halfedge(front, p, np.int64(front.corners[preceding(h)]))
    return False


@inlined
def _cost(front: _Front, a: int, b: int, c: int, least: float, doubt: float) -> tuple[float, float]:
    """Of the triangle (a, b, c) on the open side of ab: its rank among all, and among ab's.

    One that cannot beat the rank `least` among ab's is not checked. It lacks `doubt` votes or more.
    """
    fans, refused = front.fans, (np.inf, np.inf)
    if c < 0 or c in (a, b) or front.places[c] < 0 or front.pieces[c] != front.pieces[a]:
        return refused
    u, v, base = step(front.points, c, a), step(front.points, c, b), step(front.points, a, b)
    x, y, z = cross(u, v)
    size, sides = np.sqrt(x * x + y * y + z * z) + 1e-300, np.sqrt(dot(u, u) * dot(v, v))
    # On one edge, the widest angle has the emptiest circle.
    angle = (1 + dot(u, v) / sides) / 2
    if doubt + angle >= least:
        return refused
    doubt = 3.0 - _proposes(fans, a, b, c) - _proposes(fans, b, c, a) - _proposes(fans, c, a, b)
    if doubt + angle >= least or _has_edge(front, b, c) or _has_edge(front, c, a):
        return refused
    if _is_closed(front, c) or _pinches(front, a, b, c):
        return refused
    if _pinches(front, b, c, a) or _pinches(front, c, a, b):
        return refused
    radius = np.sqrt(dot(base, base)) * sides / (2 * size)
    hole = max(fans.holes[a], fans.holes[b], fans.holes[c])
    at_a, at_b = _has_edge(front, a, c), _has_edge(front, c, b)
    normal = x / size, y / size, z / size
    in_notch = (at_a and front.notches[a]) or (at_b and front.notches[b])
    in_notch &= radius < _STRAIGHT * hole
    # A narrow gap is filled, but a lid across one sheet's open fans would cap the end of a tube.
    is_lid = True
    for p, q in (a, b), (b, c), (c, a):
        own = row_of(front.normals, p)
        is_lid &= dot(own, row_of(front.normals, q)) > _LID[1]
        is_lid &= (not fans.closed[p]) & (abs(dot(normal, own)) < _LID[0])
    if (
        (doubt < 3 or (radius < hole and not is_lid) or in_notch)
        and _fits(front, normal, a, b, c)
        and _fits(front, normal, b, c, a)
        and _fits(front, normal, c, a, b)
    ):
        # To reach from a small gap to another border would make a handle.
        if not (at_a or at_b) and front.heads[c] >= 0 and _is_small_gap(front, a, c):
            return refused
        return doubt + radius / (radius + hole), doubt + angle
    # A point between a convex boundary and its chord is closed in by a sliver that faces away.
    is_sliver = in_notch and radius > _SLIVER * hole
    behind = _halfedge(front, b, a)
    if not (at_a or at_b) or behind < 0 or front.corners[preceding(behind)] == c:
        return refused
    if is_sliver or _is_small_gap(front, a, np.int64(-1)):
        return 4 + radius / (radius + hole), 4 + angle
    return refused


@jit  # an inner function would count references as its caller does, and so would its own
def _best(front: _Front, a: int, b: int, given: int, tried: np.ndarray) -> tuple[float, Any]:
    """The cost and the third corner of the best triangle on the open side of ab.

    A corner that is `given` is the only one tried.
    """
    if _has_edge(front, a, b) or _is_closed(front, a) or _is_closed(front, b):
        return np.inf, given
    tried[0], count, fans = given, int(given >= 0), front.fans
    for end in range(2 * (given < 0)):
        p = b if end else a
        for at in range(fans.starts[p], fans.starts[p] + fans.counts[p]):
            if fans.triangles[at, 1] == b or fans.triangles[at, 2] == a:
                tried[count], count = fans.triangles[at, 1 + (p == a)], count + 1
    proposed = count
    for end in range(2 * (given < 0)):
        p = b if end else a
        for c in front.near[front.places[p]]:
            tried[count], count = c, count + 1
        h = np.int64(front.heads[p])
        while h >= 0 and count < len(tried) // (1 + (p == a)) - 4:
            c = np.int64(front.corners[following(h) if p == a else preceding(h)])
            if not (_has_edge(front, c, a) if p == a else _has_edge(front, b, c)):
                tried[count], count = c, count + 1
            h = np.int64(front.chain[h])
    cost, least, best = np.inf, np.inf, np.int64(-1)
    for i in range(count):
        overall, own = _cost(front, a, b, tried[i], least, 2.0 * (i >= proposed))
        if own < least:
            cost, least, best = overall, own, tried[i]
    return cost, best


@jit_allocating
def _advance(front: _Front, seeds: np.ndarray, size: int) -> int:
    """Add to the first `size` corners, and return how many there are then.

    The queue holds halfedges on the border, and as negative numbers the `seeds`, which are
    proposals that need no neighbour.
    """
    corners, heads, chain = front.corners, front.heads, front.chain
    places, degrees = front.places, front.degrees
    tried, listed = np.empty(8 * _CANDIDATES, np.int64), 0
    queue = [(0.0, -1 - i) for i in range(len(seeds) - 1, -1, -1)]
    while True:
        for h in range(listed, size):
            chain[h], heads[corners[h]] = heads[corners[h]], h
            degrees[corners[h]] += 1
            if places[corners[h]] >= 0 and places[corners[following(h)]] >= 0:
                heapq.heappush(queue, (0.0, h))
        listed = size
        if not queue or size == len(corners):
            return size
        known, h = heapq.heappop(queue)
        if h < 0:
            seed = seeds[-1 - h]
            a, b, c = np.int64(seed[0]), np.int64(seed[1]), np.int64(seed[2])
        else:
            b, a, c = np.int64(corners[h]), np.int64(corners[following(h)]), np.int64(-1)
        cost, c = _best(front, a, b, c, tried)
        if cost <= known:
            corners[size], corners[size + 1], corners[size + 2] = a, b, c
            size += 3
        elif cost < np.inf:
            heapq.heappush(queue, (cost, h))
