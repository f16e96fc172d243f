"""Distance over the triangles of a mesh, by unfolding them.

A window is a part of an edge that straight lines reach from one source, unfolded into the plane of
the next triangle. Following all windows is exact (Chen and Han, 1990), and those that a path by way
of a vertex beats are dropped (Xin and Wang, 2009). Their number grows faster than the mesh, so far
from the sources of a large one, fast marching with round fronts takes over.
"""

import heapq
from typing import Any

import numpy as np

from ..compiled.jit import inner, jit_allocating
from ..mesh.cotangent import Intrinsic, apex
from ..mesh.halfedges import following, preceding
from ..rounding import ROUNDING
from .marching import Fans, Front, march

# Windows to follow, about a second's work. More make distances exact over more of a large mesh.
_MOST_WINDOWS = 2_000_000
# Up to so many vertices, windows cost little, and the faces are too large for marching.
COARSE = 500

# The least distance; the halfedge to enter by, or -1 less a vertex; the window's two ends along
# the halfedge; the source's x, and its y below the halfedge; the source's own distance.
Event = tuple[float, int, float, float, float, float, float]


def mesh_distance(
    fans: Fans, sources: np.ndarray, starts: np.ndarray | float, limit: float, quick: bool = False
) -> np.ndarray:
    """The (m,) least of a source's start plus its distance; infinite beyond a limit.

    On a smooth surface no window is followed, nor on a fine mesh if it is to be `quick`.
    """
    front, exact, first = Front.of(len(fans.curvature)), -np.inf, np.min(starts)
    times, sources, limit = front.times, sources.astype(np.int64), limit - first
    np.minimum.at(times, sources, starts - first)
    seeds = np.unique(sources)
    if not (fans.is_smooth or (quick and len(times) > COARSE)):
        pivots = fans.pivots.copy()
        pivots[seeds] = True
        arrays = fans.intrinsic, fans.starts.view(np.int64), fans.halfedges, pivots
        exact = _unfold(*arrays, seeds, _MOST_WINDOWS, limit, times)
        reached = np.setdiff1d(np.flatnonzero(times < np.inf), seeds)
        seeds, front.bends[reached] = np.r_[seeds, reached], 1 / times[reached]
    if exact <= limit and exact < np.inf:
        march(fans, front, seeds, exact, limit)
    return np.where(times <= limit, times + first, np.inf)


@inner
def _norm(x: float, y: float) -> float:
    return np.sqrt(x * x + y * y)


@inner
def _is_beaten(first: float, second: float, length: float, window: Event) -> bool:
    """Whether a path by way of an end of the edge, at these distances, is shorter all along."""
    _, _, low, high, x, y, base = window
    return first + high < (base + _norm(high - x, y)) * (1 - ROUNDING) or (
        second + length - low < (base + _norm(low - x, y)) * (1 - ROUNDING)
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
    pivots: np.ndarray,
    sources: np.ndarray,
    budget: int,
    limit: float,
    distance: np.ndarray,
) -> float:
    """Follow up to `budget` windows. Return the distance up to which all is exact."""
    corners, lengths = intrinsic.corners, intrinsic.lengths
    queue = [(distance[source], -1 - source, 0.0, 0.0, 0.0, 0.0, 0.0) for source in sources]
    heapq.heapify(queue)
    for _ in range(budget):
        if not queue or queue[0][0] > limit:
            break
        window = heapq.heappop(queue)
        key, h, low, high, x, y, base = window
        if h < 0:
            for at in range(starts[-1 - h], starts[-h] if key == distance[-1 - h] else 0):
                out = outgoing[at]
                far, back = following(out), preceding(out)
                for edge, end in (out, corners[far]), (back, corners[back]):
                    if key + lengths[edge] < distance[end] * (1 - ROUNDING):
                        distance[end] = key + lengths[edge]
                        heapq.heappush(queue, (distance[end], -1 - end, 0.0, 0.0, 0.0, 0.0, 0.0))
                if pivots[-1 - h]:
                    x, y = apex(lengths, far)
                    _pass_on(intrinsic, queue, (key + y, far, 0.0, lengths[far], x, y, key))
            continue
        right, left, length = following(h), preceding(h), lengths[h]
        first, second, top = distance[corners[h]], distance[corners[right]], corners[left]
        if _is_beaten(first, second, length, window):
            continue
        across, up = apex(lengths, h)
        reached = _by_way_of(window, across, up)
        if reached < distance[top] * (1 - ROUNDING):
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
            if stop - start < ROUNDING * size or _is_beaten(ends[0], ends[1], size, child):
                continue
            # A path from the triangle's third corner to the window's far end crosses all its rays.
            end = stop if is_left else start
            cx, cy = apex(lengths, side)
            around = (second if is_left else first) + _norm(cx - end, cy)
            if around >= (base + _norm(end - sx, sy)) * (1 - ROUNDING):
                _pass_on(intrinsic, queue, child)
    return queue[0][0] if queue else np.inf
