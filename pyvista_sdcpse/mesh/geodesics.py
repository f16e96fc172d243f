"""Distance over the triangles of a mesh, by unfolding them.

A window is a part of an edge that straight lines reach from one source, unfolded into the plane of
the next triangle. Following all windows is exact (Chen and Han, 1990), and those that a path by way
of a vertex beats are dropped (Xin and Wang, 2009). Their number grows faster than the mesh, so far
from the sources of a large one, fast marching with round fronts takes over.
"""

import heapq
from typing import Any

import numpy as np

from ..compiled.components import components
from ..compiled.jit import inner, jit_allocating
from .cotangent import Intrinsic, apex
from .halfedges import following, preceding

# Windows to follow, about a second's work. More make distances exact over more of a large mesh.
_MOST_WINDOWS = 2_000_000
# A finished vertex is taken up again if it gains this share of an edge.
_WORTH = 1e-3
# Lengths and angles that differ by less than this share are equal but for rounding.
_ROUNDING = 1e-10
# A vertex with less than this many radians of surplus angle casts no shadow worth filling.
_SADDLE = 1e-6

# The least distance; the halfedge to enter by, or -1 less a vertex; the window's two ends along
# the halfedge; the source's x, and its y below the halfedge; the source's own distance.
Event = tuple[float, int, float, float, float, float, float]


def mesh_distance(intrinsic: Intrinsic, count: int, sources: np.ndarray) -> np.ndarray:
    """The (m,) distance to the nearest of some vertices; infinite on pieces with none."""
    corners, mates, lengths = intrinsic
    outgoing = np.argsort(corners, kind="stable")
    starts = np.r_[0, np.cumsum(np.bincount(corners, minlength=count))]
    sides = lengths.reshape(-1, 3)
    before, opposite = sides[:, [2, 0, 1]], sides[:, [1, 2, 0]]
    angles = np.arccos(np.clip((sides**2 + before**2 - opposite**2) / (2 * sides * before), -1, 1))
    # Shortest paths bend only at saddles, on boundaries, and where sheets meet.
    bends = np.bincount(corners, angles.ravel(), count) > 2 * np.pi + _SADDLE
    own = np.arange(len(mates))
    faces, corner = np.divmod(np.flatnonzero((mates == own) | (mates[mates] != own)), 3)
    bends[corners[3 * faces + corner]] = bends[corners[3 * faces + (corner + 1) % 3]] = True
    bends[sources] = True
    bends |= _count_fans(intrinsic, count) > 1
    distance = np.full(count, np.inf)
    sources = np.unique(sources).astype(np.int64)
    distance[sources] = 0.0
    exact = _unfold(intrinsic, starts, outgoing, bends, sources, _MOST_WINDOWS, distance)
    if exact < np.inf:
        _march(intrinsic, starts, outgoing, exact, np.zeros(count, bool), distance)
    return distance


def _count_fans(intrinsic: Intrinsic, count: int) -> np.ndarray:
    """How many separate fans of triangles meet at each vertex."""
    corners, own = intrinsic.corners, np.arange(len(intrinsic.corners))
    turned = intrinsic.mates.reshape(-1, 3)[:, [2, 0, 1]].ravel()
    fans = components(own, np.where(corners[turned] == corners, turned, own), len(own))
    return np.bincount(corners[np.unique(fans, return_index=True)[1]], minlength=count)


@inner
def _norm(x: float, y: float) -> float:
    return np.sqrt(x * x + y * y)


@inner
def _is_beaten(first: float, second: float, length: float, window: Event) -> bool:
    """Whether a path by way of an end of the edge, at these distances, is shorter all along."""
    _, _, low, high, x, y, base = window
    return first + high < (base + _norm(high - x, y)) * (1 - _ROUNDING) or (
        second + length - low < (base + _norm(low - x, y)) * (1 - _ROUNDING)
    )


@inner
def _pass_on(intrinsic: Intrinsic, queue: list[Event], window: Event) -> None:
    """Queue a window on a halfedge of the triangle just crossed, for the triangles beyond it."""
    corners, mates, lengths = intrinsic
    key, h, low, high, x, y, base = window
    g: Any = np.int64(mates[h])
    while g != h:
        if corners[g] == corners[following(h)]:
            length = lengths[h]
            heapq.heappush(queue, (key, g, length - high, length - low, length - x, y, base))
        else:  # wound the other way
            heapq.heappush(queue, (key, g, low, high, x, y, base))
        g = np.int64(mates[g])


@inner
def _crossing(window: Event, across: float, up: float) -> float:
    """Where the line from the source to a point beyond the edge crosses the edge's line."""
    return window[4] + (across - window[4]) * window[5] / (window[5] + up)


@inner
def _by_way_of(window: Event, across: float, up: float) -> float:
    """The length of the shortest path through a window to a point beyond it."""
    _, _, low, high, x, y, base = window
    at = min(max(_crossing(window, across, up), low), high)
    return base + _norm(at - x, y) + _norm(across - at, up)


@inner
def _hit(x: float, y: float, along: float, out: float, length: float) -> float:
    """Where the ray from (x, -y) through (along, out) meets the x axis, up to `length`."""
    return min(max(x + (along - x) * y / (y + out), 0.0), length)


@jit_allocating
def _unfold(
    intrinsic: Intrinsic,
    starts: np.ndarray,
    outgoing: np.ndarray,
    bends: np.ndarray,
    sources: np.ndarray,
    budget: int,
    distance: np.ndarray,
) -> float:
    """Follow up to `budget` windows. Return the distance up to which all is exact."""
    corners, lengths = intrinsic.corners, intrinsic.lengths
    queue = [(0.0, -1 - source, 0.0, 0.0, 0.0, 0.0, 0.0) for source in sources]
    for _ in range(budget):
        if not queue:
            break
        window = heapq.heappop(queue)
        key, h, low, high, x, y, base = window
        if h < 0:
            for at in range(starts[-1 - h], starts[-h] if key == distance[-1 - h] else 0):
                out = outgoing[at]
                far, back = following(out), preceding(out)
                for edge, end in (out, corners[far]), (back, corners[back]):
                    if key + lengths[edge] < distance[end] * (1 - _ROUNDING):
                        distance[end] = key + lengths[edge]
                        heapq.heappush(queue, (distance[end], -1 - end, 0.0, 0.0, 0.0, 0.0, 0.0))
                if bends[-1 - h]:
                    x, y = apex(lengths, far)
                    _pass_on(intrinsic, queue, (key + y, far, 0.0, lengths[far], x, y, key))
            continue
        right, left, length = following(h), preceding(h), lengths[h]
        first, second, top = distance[corners[h]], distance[corners[right]], corners[left]
        if _is_beaten(first, second, length, window):
            continue
        across, up = apex(lengths, h)
        reached = _by_way_of(window, across, up)
        if reached < distance[top] * (1 - _ROUNDING):
            distance[top] = reached
            heapq.heappush(queue, (reached, -1 - np.int64(top), 0.0, 0.0, 0.0, 0.0, 0.0))
        split = _crossing(window, across, up)
        for side in left, right:
            # The side's own frame: it starts at (ox, oy), runs along (ux, uy), and y is outward.
            size, is_left = lengths[side], side == left
            ox, oy = (across, up) if is_left else (length, 0.0)
            ux, uy = (-across / size, -up / size) if is_left else ((across - ox) / size, up / size)
            sx, sy = (x - ox) * ux - (y + oy) * uy, -(y + oy) * ux - (x - ox) * uy
            if sy <= 0 or (split <= low if is_left else split >= high):
                continue
            start, stop = 0.0, size
            if not is_left or high < split:
                start = _hit(sx, sy, (high - ox) * ux - oy * uy, oy * ux + (high - ox) * uy, size)
            if is_left or low > split:
                stop = _hit(sx, sy, (low - ox) * ux - oy * uy, oy * ux + (low - ox) * uy, size)
            nearest = base + _norm(min(max(sx, start), stop) - sx, sy)
            child = nearest, side, start, stop, sx, sy, base
            ends = distance[corners[side]], distance[corners[following(side)]]
            if stop - start < _ROUNDING * size or _is_beaten(ends[0], ends[1], size, child):
                continue
            # A path from the triangle's third corner to the window's far end crosses all its rays.
            end = stop if is_left else start
            cx, cy = apex(lengths, side)
            around = (second if is_left else first) + _norm(cx - end, cy)
            if around >= (base + _norm(end - sx, sy)) * (1 - _ROUNDING):
                _pass_on(intrinsic, queue, child)
    return queue[0][0] if queue else np.inf


@inner
def _beyond(lengths: np.ndarray, h: int, first: float, second: float) -> float:
    """The distance opposite a halfedge, from the one source that fits those at its two ends."""
    length = lengths[h]
    x = (length + (first - second) * (first + second) / length) / 2
    y = np.sqrt(max(first * first - x * x, 0.0))
    across, up = apex(lengths, h)
    is_seen = y > 0 and 0 <= x + (across - x) * y / (y + up) <= length
    return _norm(across - x, up + y) if is_seen else np.inf


@jit_allocating
def _march(
    intrinsic: Intrinsic,
    starts: np.ndarray,
    outgoing: np.ndarray,
    exact: float,
    done: np.ndarray,
    distance: np.ndarray,
) -> None:
    """Go on from the distances up to `exact`, one triangle at a time."""
    corners, _, lengths = intrinsic
    queue: list[Any] = [(distance[p], p) for p in range(len(distance)) if distance[p] < np.inf]
    heapq.heapify(queue)
    while queue:
        key, p = heapq.heappop(queue)
        if key != distance[p]:
            continue
        done[p] = True
        for at in range(starts[p], starts[p + 1]):
            out = outgoing[at]
            far, back = following(out), preceding(out)
            for target, other, edge in (far, back, out), (back, far, back):
                q, r = np.int64(corners[target]), corners[other]
                if distance[q] <= exact:
                    continue
                reached = key + lengths[edge]
                if done[r] and target == far:
                    reached = min(reached, _beyond(lengths, back, distance[r], key))
                elif done[r]:
                    reached = min(reached, _beyond(lengths, out, key, distance[r]))
                # Past an obtuse corner, a vertex may be reached from one that is farther than it.
                if reached < distance[q] * (1 - _ROUNDING) - done[q] * _WORTH * lengths[edge]:
                    distance[q] = reached
                    heapq.heappush(queue, (reached, q))
