"""Restricted Voronoi cells: each point's cell in space, cut by its tangent plane.

A corner of a cell is where it meets two others, and so proposes a triangle (Boltcheva and Lévy,
2017). A corner farther away than the radius of a support is a hole's centre, and proposes none.
"""

from typing import NamedTuple

import numpy as np

from ..compiled.jit import inner, jit
from ..compiled.threads import CHUNK, map_chunks
from ..fitting.frames import tangent_frames
from ..geometry.cloud import Cloud
from ..neighbors.search import distance_to
from ..neighbors.walk import TIE_BREAK

# Neighbours to try in turn, until no farther one can cut the cell. The last two serve only where
# points crowd along lines.
_COUNTS = (52, 120, 480, 1920)
AT_HAND = 23  # columns of the supports to try before those
_COARSER = 0.8  # the share of a coarser neighbour's radius up to which a gap is ordinary
# Chance leaves wide gaps among random points, and none on a lattice. So the radius of a hole falls
# to the given share as the distances to nearest neighbours scatter less, relative to their mean.
_SCATTER, _ON_LATTICE = (0.15, 0.3), 0.5


class Fans(NamedTuple):
    """What each point proposes: the triangles `triangles[starts[p] : starts[p] + counts[p]]`."""

    triangles: np.ndarray  # each starts with its point, and is wound about that point's normal
    starts: np.ndarray
    counts: np.ndarray
    closed: np.ndarray  # the mask of the fans that go all the way round
    holes: np.ndarray  # the radius from which an empty disc is a hole


def propose(cloud: Cloud) -> Fans:
    """Clip every point's cell."""
    count = len(cloud.points)
    starts, counts = np.zeros((2, count), np.int64)
    closed, holes, proposed = np.zeros(count, bool), np.zeros(count), [np.empty((0, 3), np.int32)]
    spread, plain = cloud.supports.separation > 0, cloud.supports.unthinned()

    nearest, even = distance_to(cloud.points, cloud.neighbors, 1), cloud.near_boundary & ~spread
    around = cloud.neighbors[even, :AT_HAND]
    around, shares = nearest[np.where(around < 0, around[:, :1], around)], np.ones(count)
    shares[even] = np.interp(around.std(axis=1) / around.mean(axis=1), _SCATTER, (_ON_LATTICE, 1))

    def settle(near: np.ndarray, radius: np.ndarray) -> np.ndarray:
        """Keep the cells that no point beyond the radius can cut, and return the other rows."""

        def work(at: slice) -> np.ndarray:
            frames = tangent_frames(cloud.normals[near[at, 0]], 3)
            polygons = np.empty((2, near.shape[1] + 8, 3))
            found = np.empty((near[at].size, 3), np.int32)
            cells = shares, Fans(found, starts, counts, closed, holes)
            size = _clip(cloud.points, cloud.scale, near[at], radius[at], frames, polygons, *cells)
            return found[:size].copy()

        before, rows = sum(map(len, proposed)), near[:, 0]
        proposed.extend(map_chunks(work, len(near), size=8 * CHUNK // near.shape[1] + 1))
        sizes = np.maximum(counts[rows], 0)
        starts[rows] = before + np.cumsum(sizes) - sizes
        return rows[counts[rows] < 0]

    # Most cells need no more than the supports that are at hand.
    easy = ~spread & ~cloud.near_boundary & (cloud.neighbors[:, -1] >= 0)
    near = cloud.neighbors[easy, :AT_HAND]
    steps = cloud.points.take(near[:, -1], axis=0) - cloud.points[easy]
    radius = np.minimum(np.sqrt(np.einsum("md,md->m", steps, steps)), cloud.scale[easy])
    rows = np.sort(np.r_[settle(near, radius), np.flatnonzero(~easy)])
    for wanted in _COUNTS:
        left = []
        for part in np.array_split(rows, len(rows) * wanted // 8_000_000 + 1) if len(rows) else ():
            near, radius = plain.query(wanted, part)
            more = wanted < _COUNTS[1] or spread[part] & (wanted < _COUNTS[-1])
            radius[~((near[:, wanted] >= 0) & more)] = np.inf
            if spread[part].any():
                thinned = np.where(spread[part, None], cloud.neighbors[part, 1:], -1)
                near = np.hstack([near, thinned])
            left.append(settle(near, radius))
        rows = np.concatenate(left) if left else rows
    return Fans(np.concatenate(proposed), starts, counts, closed, holes)


@inner
def _cut(
    polygons: np.ndarray, side: int, corners: int, x: float, y: float, limit: float, label: int
) -> int:
    """Clip by the line (x, y)·corner = limit into the other polygon; return 0 if it misses.

    A corner is (x, y, the neighbour whose edge starts there).
    """
    cuts = False
    for i in range(corners):
        cuts |= polygons[side, i, 0] * x + polygons[side, i, 1] * y > limit * (1 + 1e-14)
    if not cuts:
        return 0
    kept = 0
    for i in range(corners):
        j = i + 1 if i + 1 < corners else 0
        ax, ay, edge = polygons[side, i, 0], polygons[side, i, 1], polygons[side, i, 2]
        bx, by = polygons[side, j, 0], polygons[side, j, 1]
        a, b = ax * x + ay * y - limit, bx * x + by * y - limit
        for crossing in range(2):
            if (a <= 0) != (b <= 0) if crossing else a <= 0:
                share = a / (a - b) if crossing else 0.0
                polygons[1 - side, kept, 0] = ax + share * (bx - ax)
                polygons[1 - side, kept, 1] = ay + share * (by - ay)
                polygons[1 - side, kept, 2] = label if crossing and a <= 0 else edge
                kept = min(kept + 1, polygons.shape[1] - 1)
    return kept


@inner
def _hole_radius(scale: np.ndarray, near: np.ndarray) -> float:
    total, known, coarsest = 0.0, 0, 0.0
    for j in range(len(near)):
        if near[j] >= 0:
            coarsest = max(coarsest, scale[near[j]])
            if j < AT_HAND:
                total, known = total + scale[near[j]], known + 1
    return max(total / known, _COARSER * coarsest)


@jit
def _clip(
    points: np.ndarray,
    scale: np.ndarray,
    near: np.ndarray,
    radius: np.ndarray,
    frames: np.ndarray,
    polygons: np.ndarray,
    shares: np.ndarray,
    fans: Fans,
) -> int:
    """Returns the number of triangles. A cell that farther points might cut gets a count of -1."""
    size, (found, _, counts, closed, holes) = 0, fans
    for row in range(len(near)):
        p = near[row, 0]
        hole = shares[p] * _hole_radius(scale, near[row])
        side, corners, within = np.int64(0), np.int64(4), np.inf
        for i in range(4):
            polygons[0, i, 0] = 4 * hole * (1 if i == 0 or i == 3 else -1)
            polygons[0, i, 1] = 4 * hole * (1 if i < 2 else -1)
            polygons[0, i, 2] = -1
        for j in range(1, near.shape[1]):
            q = np.int64(near[row, j])
            if q < 0:
                continue
            dx, dy = points[q, 0] - points[p, 0], points[q, 1] - points[p, 1]
            dz = points[q, 2] - points[p, 2]
            # A slightly stretched metric parts the corners of a square alike from every side.
            lean = 0.2672612 * dx + 0.5140733 * dy + 0.8150451 * dz
            squared = dx * dx + dy * dy + dz * dz + TIE_BREAK * lean * lean
            if squared > within:
                continue
            x = dx * frames[row, 0, 0] + dy * frames[row, 0, 1] + dz * frames[row, 0, 2]
            y = dx * frames[row, 1, 0] + dy * frames[row, 1, 1] + dz * frames[row, 1, 2]
            kept = _cut(polygons, side, corners, x, y, squared / 2, q)
            if kept:
                side, corners, within = 1 - side, kept, 0.0
                for i in range(corners):
                    ax, ay = polygons[side, i, 0], polygons[side, i, 1]
                    within = max(within, 4.0001 * (ax * ax + ay * ay))
        if min(within, 4 * hole * hole) > radius[row] ** 2:
            counts[p] = -1
            continue
        first = size
        for i in range(corners):
            before, after = polygons[side, i - 1 if i else corners - 1, 2], polygons[side, i, 2]
            if polygons[side, i, 0] ** 2 + polygons[side, i, 1] ** 2 < hole**2 and before != after:
                found[size, 0], found[size, 1], found[size, 2] = p, before, after
                size += 1
        counts[p], closed[p], holes[p] = size - first, within < 4 * hole * hole, hole
    return size
