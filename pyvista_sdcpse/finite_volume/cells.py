"""Voronoi cells in each point's tangent plane. They give areas, low-order rows and the boundary."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ..compiled.jit import inner, jit
from ..compiled.threads import map_chunks
from ..fitting.frames import tangent_frames
from ..geometry.prepare import Cloud

# Neighbours to try in turn, until no farther one can cut the cell. The last two serve only where
# points crowd along lines.
_COUNTS = (52, 120, 480, 1920)
_AT_HAND, _CHUNK = 23, 32_000  # columns of the supports to try before those; entries in one task
_STEEPEST = 0.75  # squared sine of the angle out of the tangent plane, 60°
_DANGLING = 0.3  # the weight of an edge with no triangle on either side


@dataclass(frozen=True)
class Cells:
    """The cells of some points. All arrays have one entry or row for every point of the cloud."""

    weights: (
        csr_array  # shared edge over distance; negative where a boundary cuts an obtuse triangle
    )
    boundary_length: np.ndarray  # the length of boundary that the cell holds
    outward: np.ndarray  # (m, 3): across that boundary, from the point and its two neighbours on it


def find_cells(cloud: Cloud, rows: np.ndarray) -> Cells:
    """Clip the rows' cells.

    A corner farther away than the radius of a support is the centre of an empty disc: a hole. The
    cell is closed there, along the edges between boundary points.
    """
    count = len(cloud.points)
    boundary_length, outward = np.zeros(count), np.zeros((count, 3))
    spread = cloud.supports.separation > 0
    plain = cloud.supports.unthinned()
    entries = [(np.empty(0), np.empty(0, np.int32), np.empty(0, np.int32))]
    clip = _clip_cells if cloud.dim == 3 else _segments

    def settle(near: np.ndarray, radius: np.ndarray) -> np.ndarray:
        """Keep the cells that no point beyond the radius can cut, and return the other rows."""

        def work(at: slice) -> tuple[np.ndarray, ...]:
            part = near[at, 0]
            weights, boundary_length[part], outward[part], extent = clip(cloud, near[at])
            unsettled = extent > radius[at]
            weights[unsettled] = 0.0
            kept = np.flatnonzero(weights)
            owners = part[kept // near.shape[1]]
            return weights.take(kept), owners, near[at].take(kept), part[unsettled]

        found = map_chunks(work, len(near), size=_CHUNK // near.shape[1] + 1)
        entries.extend((values, first, second) for values, first, second, _ in found)
        return np.concatenate([rows[:0], *(each[-1] for each in found)])

    # Most cells need no more than the supports that are at hand.
    easy = ~spread[rows] & ~cloud.exposed[rows] & (cloud.neighbors[rows, -1] >= 0)
    near = cloud.neighbors[rows[easy], :_AT_HAND]
    steps = cloud.points.take(near[:, -1], axis=0) - cloud.points.take(near[:, 0], axis=0)
    radius = np.sqrt(np.einsum("md,md->m", steps, steps))
    rows = np.sort(np.r_[settle(near, np.minimum(radius, cloud.scale[near[:, 0]])), rows[~easy]])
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
    values, first, second = map(np.concatenate, zip(*entries, strict=True))
    return Cells(
        csr_array((values, (first, second)), shape=(count, count)), boundary_length, outward
    )


def stiffness_and_areas(cloud: Cloud, cells: Cells) -> tuple[csr_array, np.ndarray]:
    """The symmetric matrix whose rows, over the areas, are a Laplacian with no boundary flux."""
    count = len(cloud.points)
    weights = ((cells.weights + cells.weights.T) / 2).tocsr()
    first = np.repeat(np.arange(count), np.diff(weights.indptr))
    offsets = cloud.points.take(weights.indices, axis=0) - cloud.points.take(first, axis=0)
    shares = weights.data * np.einsum("ed,ed->e", offsets, offsets) / (2 * (cloud.dim - 1))
    areas = _positive_areas(first, weights.indices, shares, count)
    areas = np.where(areas > 0, areas, 0.1 * cloud.spacing ** (cloud.dim - 1))
    np.maximum(weights.data, 0, out=weights.data)
    diagonal = np.arange(count, dtype=np.int32)
    return weights - csr_array((weights.sum(axis=1), (diagonal, diagonal)), weights.shape), areas


def _positive_areas(
    first: np.ndarray, second: np.ndarray, shares: np.ndarray, count: int
) -> np.ndarray:
    """Sum the edges' shares. What an obtuse boundary cell lacks, its neighbours have in excess."""
    gains = np.maximum(shares, 0)
    areas, positive = np.bincount(first, shares, count), np.bincount(first, gains, count)
    lacking = np.maximum(0.5 * positive - areas, 0)
    edges = np.flatnonzero((lacking > 0)[first] & (gains > 0))
    taken = gains[edges] * lacking[first[edges]] / positive[first[edges]]
    return np.maximum(areas + lacking - np.bincount(second[edges], taken, count), 0.15 * positive)


def _segments(cloud: Cloud, near: np.ndarray) -> tuple[np.ndarray, ...]:
    """On a curve, a cell ends halfway to the next point on either side."""
    rows = np.arange(len(near))
    tangent = tangent_frames(cloud.normals[near[:, 0]], 2)[:, 0]
    offsets = cloud.points[near] - cloud.points[near[:, :1]]
    along, distance = np.einsum("mkd,md->mk", offsets, tangent), np.linalg.norm(offsets, axis=2)
    usable = (near >= 0) & (along**2 > (1 - _STEEPEST) * distance**2)
    usable &= (distance <= cloud.scale[near[:, :1]] * (1 + 1e-9)) | ~cloud.exposed[near[:, :1]]
    weights, ends, outward = np.zeros(near.shape), np.zeros(len(near)), np.zeros((len(near), 3))
    for side in -1, 1:
        gaps = np.where(usable & (side * along > 0), distance, np.inf)
        weights[rows, gaps.argmin(axis=1)] += 1 / gaps.min(axis=1)
        is_end = np.isinf(gaps.min(axis=1))
        ends += is_end
        outward[is_end] = side * tangent[is_end]
    return weights, ends, outward, np.where(ends > 0, np.inf, 0.0)


def _clip_cells(cloud: Cloud, near: np.ndarray) -> tuple[np.ndarray, ...]:
    """Weights, boundary lengths, outward directions, and how far off a neighbour could cut."""
    weights, results = np.zeros(near.shape), np.zeros((len(near), 4))
    frames = tangent_frames(cloud.normals[near[:, 0]], 3)
    scratch = np.empty((near.shape[1], 2)), np.empty((2, near.shape[1] + 8, 3))
    _clip(cloud.points, cloud.scale, near, frames, *scratch, weights, results)
    return weights, results[:, 0], np.einsum("mt,mtd->md", results[:, 1:3], frames), results[:, 3]


@inner
def _cut(polygons: np.ndarray, side: int, corners: int, x: float, y: float, label: int) -> int:
    """Clip by the bisector of (x, y) into the other polygon; return 0 if it misses.

    A corner is (x, y, the neighbour whose edge starts there).
    """
    limit, cuts = 0.5 * (x * x + y * y), False
    for i in range(corners):
        cuts |= polygons[side, i, 0] * x + polygons[side, i, 1] * y > limit * (1 + 1e-9)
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


@jit
def _clip(
    points: np.ndarray,
    scale: np.ndarray,
    near: np.ndarray,
    frames: np.ndarray,
    flat: np.ndarray,
    polygons: np.ndarray,
    weights: np.ndarray,
    results: np.ndarray,
) -> None:
    for row in range(len(near)):
        p, hole, known = near[row, 0], 0.0, 0
        for j in range(min(near.shape[1], 24)):
            if near[row, j] >= 0:
                hole, known = hole + scale[near[row, j]], known + 1
        hole /= known
        # Coarser points nearby make a wide gap ordinary.
        for j in range(near.shape[1]):
            hole = max(hole, 0.8 * scale[near[row, j]] * (near[row, j] >= 0))
        side, corners, within = np.int64(0), np.int64(4), np.inf
        for i in range(4):
            polygons[0, i, 0] = 4 * hole * (1 if i == 0 or i == 3 else -1)
            polygons[0, i, 1] = 4 * hole * (1 if i < 2 else -1)
            polygons[0, i, 2] = 0
        for j in range(1, near.shape[1]):
            if near[row, j] < 0:
                continue
            x = y = squared = 0.0
            for axis in range(3):
                step = points[near[row, j], axis] - points[p, axis]
                x, y = x + step * frames[row, 0, axis], y + step * frames[row, 1, axis]
                squared += step * step
            if squared > within:
                continue
            # Turn the neighbour into the plane, keeping its distance. The nearest always counts.
            if x * x + y * y > (1 - _STEEPEST if j > 1 else 1e-12) * squared:
                stretch = np.sqrt(squared / (x * x + y * y))
                flat[j, 0], flat[j, 1] = x * stretch, y * stretch
                kept = _cut(polygons, side, corners, flat[j, 0], flat[j, 1], j)
                if kept:
                    side, corners, within = 1 - side, kept, 0.0
                    for i in range(corners):
                        ax, ay = polygons[side, i, 0], polygons[side, i, 1]
                        within = max(within, 4 * (ax * ax + ay * ay))

        for i in range(corners):
            after = i + 1 if i + 1 < corners else 0
            ax, ay, j = polygons[side, i, 0], polygons[side, i, 1], int(polygons[side, i, 2])
            bx, by = polygons[side, after, 0], polygons[side, after, 1]
            radius = np.sqrt(ax * ax + ay * ay)
            results[row, 3] = max(results[row, 3], 2 * min(radius, hole))
            if j == 0:
                continue
            x, y = flat[j, 0], flat[j, 1]
            squared = x * x + y * y
            starts_open, ends_open = radius > hole, bx * bx + by * by > hole * hole
            start, end = (x * ay - y * ax) / squared, (x * by - y * bx) / squared
            if starts_open and ends_open:
                weights[row, j] = _DANGLING if start < 0 < end and squared < hole * hole else 0.0
            else:
                weights[row, j] = (0.0 if ends_open else end) - (0.0 if starts_open else start)
            if starts_open != ends_open:
                # These terms add up to the normal of the circle through three boundary points.
                turn = 1.0 if starts_open else -1.0
                results[row, 0] += 0.5 * np.sqrt(squared)
                results[row, 1] += turn * y / squared
                results[row, 2] -= turn * x / squared
            elif starts_open and weights[row, j] > 0:
                results[row, 0] += np.sqrt(squared)
