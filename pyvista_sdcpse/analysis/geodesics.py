"""Distance along the surface, by fast marching with a cubic model of the front.

Each point carries its distance and the direction in which the front passed it. A point is reached
across the edge between two finished neighbours, along which the squared distance is a Hermite
cubic. In a plane that is exact for round fronts and for straight ones.
"""

import heapq
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..compiled.jit import inner, jit
from ..discretization import Discretization
from ..neighbors.supports import usual_count
from ..neighbors.tree import build_tree
from ..neighbors.walk import nearest_to

# Two fronts have met on an edge if the slope along it drops by this much; no cubic joins them.
_MET = 0.7
# A crossing far from both ends of a long edge is in doubt. Without this handicap the least of many
# estimates wins, and distances come out short; a higher one makes them long.
_DOUBT = 2.0
# Steps of the search along an edge. The distance's error is the square of the search's.
_SEARCH_STEPS = 4


class _Front(NamedTuple):
    points: np.ndarray
    normals: np.ndarray
    straight: np.ndarray  # the distance through space, which no path can beat
    distance: np.ndarray
    heading: np.ndarray  # (m, 3) unit tangents; zero at a source


def geodesic_distance(surface: Discretization, sources: np.ndarray) -> np.ndarray:
    """The (m,) distance to the nearest of some points; infinite on pieces with none."""
    cloud, graph = surface.cloud, _graph(surface)
    front = _Front(
        np.ascontiguousarray(cloud.points),
        np.ascontiguousarray(cloud.normals),
        nearest_to(build_tree(cloud.points[sources])[0], cloud.points, 1)[1],
        np.full(len(cloud.points), np.inf),
        np.zeros(cloud.points.shape),
    )
    starts, ends = graph.indptr.astype(np.int64), graph.indices.astype(np.int32)
    _march(front, starts, ends, np.unique(sources).astype(np.int64), surface.dim == 3)
    return front.distance


def _graph(surface: Discretization) -> csr_array:
    """The symmetric pattern of straight steps, which connects all that the Laplacian does."""
    from scipy.sparse.csgraph import connected_components

    near = surface.cloud.supports.query(usual_count(surface.dim, 3))[0][:, 1:]
    rows, columns = np.nonzero(near >= 0)
    shape = len(near), len(near)
    graph = csr_array((np.ones(len(rows), bool), (rows, near[rows, columns])), shape)
    # Voronoi neighbours surround a point even where its nearest ones lie to one side.
    graph += surface.stiffness > 0
    count, labels = connected_components(graph, directed=False)
    if count > 1:
        rows, columns = surface.laplacian().matrix.nonzero()
        bridge = labels[rows] != labels[columns]
        graph += csr_array((bridge[bridge], (rows[bridge], columns[bridge])), shape)
    return (graph + graph.T).tocsr()


@inner
def _offset(points: np.ndarray, p: int, q: int) -> tuple[float, float, float]:
    return points[q, 0] - points[p, 0], points[q, 1] - points[p, 1], points[q, 2] - points[p, 2]


@inner
def _dot(vectors: np.ndarray, p: int, v: tuple[float, float, float]) -> float:
    return vectors[p, 0] * v[0] + vectors[p, 1] * v[1] + vectors[p, 2] * v[2]


@inner
def _arc(points: np.ndarray, normals: np.ndarray, p: int, q: int) -> float:
    """The length of the circular arc that bends as the normals do between two points."""
    step = _offset(points, p, q)
    squared = step[0] ** 2 + step[1] ** 2 + step[2] ** 2
    # Only the seam of a one-sided surface has opposite normals.
    sign = -1.0 if _dot(normals, p, (normals[q, 0], normals[q, 1], normals[q, 2])) < -0.7 else 1.0
    sine = (sign * _dot(normals, q, step) - _dot(normals, p, step)) ** 2 / (4 * squared)
    return np.sqrt(squared) * (1 + sine * (1 / 6 + sine * (3 / 40 + sine * 5 / 112)))


@inner
def _across(
    near: float, far: float, slopes: tuple[float, float], edge: float, x: float, y: float
) -> tuple[float, float]:
    """The distance at (x, y) through the edge from (0, 0) to (edge, 0), and the share along it.

    `near` and `far` are the distances at its ends, and `slopes` their derivatives by the share.
    """
    first, last, rise = 2 * near * slopes[0], 2 * far * slopes[1], far * far - near * near
    second, third = 3 * rise - 2 * first - last, first + last - 2 * rise
    low, high = 0.0, 1.0
    at_low = slopes[0] - edge * x / np.sqrt(x * x + y * y)
    at_high = slopes[1] + edge * (edge - x) / np.sqrt((edge - x) ** 2 + y * y)
    if not at_low < 0 < at_high:
        return np.inf, 0.0
    total = share = 0.0
    for _ in range(_SEARCH_STEPS):
        share = (low * at_high - high * at_low) / (at_high - at_low)
        behind = np.sqrt(near * near + share * (first + share * (second + share * third)))
        ahead = np.sqrt((share * edge - x) ** 2 + y * y)
        slope = (first + share * (2 * second + 3 * share * third)) / (2 * behind)
        slope += edge * (share * edge - x) / ahead
        total = behind + ahead
        if slope < 0:
            low, at_low = share, slope
        else:
            high, at_high = share, slope
    return total, share


@inner
def _slope(
    normals: np.ndarray, heading: np.ndarray, p: int, step: tuple[float, float, float]
) -> float:
    """How fast the distance grows from p, in the direction of a step along the surface."""
    flat = step[0] ** 2 + step[1] ** 2 + step[2] ** 2 - _dot(normals, p, step) ** 2
    return _dot(heading, p, step) / np.sqrt(flat)


@jit
def _march(
    front: _Front, starts: np.ndarray, ends: np.ndarray, sources: np.ndarray, triangles: bool
) -> None:
    points, normals, straight, distance, heading = front
    done = np.zeros(len(points), np.bool_)
    # The shortest path by a plain step, and the least distance with doubt by way of an edge.
    stepped, crossed = distance.copy(), distance.copy()
    queue = [(0.0, source) for source in sources]
    for source in sources:
        distance[source] = stepped[source] = 0.0
    while queue:
        reached, a = heapq.heappop(queue)
        if done[a] or reached != distance[a]:
            continue
        done[a] = True
        for i in range(starts[a], starts[a + 1]):
            p = np.int64(ends[i])
            if done[p]:
                continue
            to_a, before = _arc(points, normals, a, p), distance[p]
            stepped[p] = min(stepped[p], reached + to_a)
            if stepped[p] < distance[p]:
                distance[p] = stepped[p]
                _head(points, normals, heading, p, a, a, 0.0)
            ray = _offset(points, a, p)
            for j in range(starts[p], starts[p + 1] if triangles and reached > 0 else 0):
                b = np.int64(ends[j])
                if not done[b] or b == a or distance[b] == 0:
                    continue
                step = _offset(points, a, b)
                towards = ray[0] * step[0] + ray[1] * step[1] + ray[2] * step[2]
                # A quick test: most edges lead away from where the front would cross.
                if _dot(heading, a, step) * to_a > towards + 0.1 * to_a * to_a:
                    continue
                edge, to_b = _arc(points, normals, a, b), _arc(points, normals, b, p)
                if edge * edge > to_a * to_a + to_b * to_b + to_a * to_b:  # wider than 120° at p
                    continue
                first, last = _slope(normals, heading, a, step), _slope(normals, heading, b, step)
                if not first - last < _MET:
                    continue
                x = (edge * edge + to_a * to_a - to_b * to_b) / (2 * edge)
                y = np.sqrt(max(to_a * to_a - x * x, 0.0))
                total, share = _across(
                    reached, distance[b], (edge * first, edge * last), edge, x, y
                )
                doubt = _DOUBT * share * (1 - share) * edge * edge / (to_a + to_b)
                if total + doubt < crossed[p] and total < stepped[p]:
                    distance[p], crossed[p] = max(total, straight[p]), total + doubt
                    _head(points, normals, heading, p, a, b, share)
            if distance[p] != before:
                heapq.heappush(queue, (distance[p], p))


@inner
def _head(
    points: np.ndarray,
    normals: np.ndarray,
    heading: np.ndarray,
    p: int,
    a: int,
    b: int,
    share: float,
) -> None:
    """Record that the front came to p from a share of the way from a to b."""
    u, v = _offset(points, a, p), _offset(points, a, b)
    step = u[0] - share * v[0], u[1] - share * v[1], u[2] - share * v[2]
    height, squared = _dot(normals, p, step), 0.0
    for axis in range(3):
        heading[p, axis] = step[axis] - height * normals[p, axis]
        squared += heading[p, axis] ** 2
    for axis in range(3):
        heading[p, axis] *= 1 / np.sqrt(squared) if squared > 0 else 0.0
