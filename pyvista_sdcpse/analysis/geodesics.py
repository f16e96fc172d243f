"""Distance along the surface, by fast marching with a cubic model of the front.

Each point carries its distance and the direction in which the front passed it. A point is reached
across the edge between two finished neighbours, along which the squared distance is a Hermite
cubic. In a plane that is exact for round fronts and for straight ones.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..compiled.heap import pop, push
from ..compiled.jit import inner, jit, jit_allocating
from ..compiled.threads import map_chunks
from ..discretization import Discretization
from ..mesh.cotangent import Intrinsic
from ..mesh.geodesics import mesh_distance
from ..mesh.triangles import dot, row_of, step
from ..neighbors.supports import usual_count
from ..neighbors.tree import build_tree
from ..neighbors.walk import nearest_to
from ..solvers.domain import Domain

# Two fronts have met on an edge if the slope along it drops by this much; no cubic joins them.
_MET = 0.7
# A crossing far from both ends of a long edge is in doubt. Without this handicap the least of many
# estimates wins, and distances come out short; a higher one makes them long.
_DOUBT = 5.0
# Steps of the search along an edge. The distance's error is the square of the search's.
_SEARCH_STEPS = 4
# On each side of the path to a point, so many finished neighbours are tried as an end of the edge.
_ENDS = 2


class _Steps(NamedTuple):
    """The straight steps from each point, in CSR form."""

    starts: np.ndarray
    ends: np.ndarray
    lengths: np.ndarray

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self)


class _Front(NamedTuple):
    points: np.ndarray
    normals: np.ndarray
    straight: np.ndarray  # the distance through space, which no path can beat
    distance: np.ndarray
    heading: np.ndarray  # (m, 3) unit tangents; zero at a source


def geodesic_distance(domain: Domain, sources: np.ndarray) -> np.ndarray:
    """The (m,) distance to the nearest of some points; infinite on pieces with none."""
    surface, cloud = domain.surface, domain.surface.cloud
    # Paths over the triangles cut a smooth surface short, but only they follow creases and corners.
    if surface.dim == 3 and (surface.rough | surface.boundary).any():
        corners, lengths, mates, _ = surface.elements
        intrinsic = Intrinsic(corners.ravel(), mates, lengths.ravel())
        return mesh_distance(intrinsic, len(surface.points), sources)
    points, normals = np.ascontiguousarray(cloud.points), np.ascontiguousarray(cloud.normals)

    def measure_steps() -> _Steps:
        graph = _graph(surface)
        steps = _Steps(
            graph.indptr.astype(np.int64), graph.indices.astype(np.int32), np.empty(graph.nnz)
        )
        map_chunks(lambda at: _measure(points, normals, steps, at.start, at.stop), len(points))
        return steps

    steps = domain.cache.get(("geodesic steps",), measure_steps)
    straight = nearest_to(build_tree(points[sources])[0], points, 1)[1]
    front = _Front(points, normals, straight, np.full(len(points), np.inf), np.zeros(points.shape))
    # A point enters the queue again whenever a step brings it nearer.
    room = len(steps.ends) + len(sources) + 2
    queue = np.empty(room), np.empty(room, np.int64)
    _march(front, steps, np.unique(sources).astype(np.int64), *queue, cloud.dim == 3)
    return front.distance


def _graph(surface: Discretization) -> csr_array:
    """The symmetric pattern of straight steps."""
    near = surface.cloud.supports.query(usual_count(surface.dim, 3))[0][:, 1:]
    rows, columns = np.nonzero(near >= 0)
    graph = csr_array((np.ones(len(rows), bool), (rows, near[rows, columns])), (len(near),) * 2)
    # Voronoi neighbours surround a point even where its nearest ones lie to one side.
    graph += surface.stiffness < 0
    return (graph + graph.T).tocsr()


@inner
def _arc(points: np.ndarray, normals: np.ndarray, p: int, q: int) -> float:
    """The length of a curve between two points that is tangent to the surface at both."""
    chord = step(points, p, q)
    squared = dot(chord, chord)
    # Only the seam of a one-sided surface has opposite normals.
    sign = -1.0 if dot(row_of(normals, p), row_of(normals, q)) < -0.7 else 1.0
    at_p, at_q = dot(row_of(normals, p), chord), sign * dot(row_of(normals, q), chord)
    # The squared sines of the ends' mean angle, which makes a circular arc, and of the S-shape.
    sine, wave = (at_q - at_p) ** 2 / (4 * squared), (at_q + at_p) ** 2 / (4 * squared)
    return np.sqrt(squared) * (1 + wave / 10 + sine * (1 / 6 + sine * (3 / 40 + sine * 5 / 112)))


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
    normals: np.ndarray, heading: np.ndarray, p: int, chord: tuple[float, float, float]
) -> float:
    """How fast the distance grows from p, in the direction of a step along the surface."""
    flat = dot(chord, chord) - dot(row_of(normals, p), chord) ** 2
    return dot(row_of(heading, p), chord) / np.sqrt(flat)


@jit
def _measure(points: np.ndarray, normals: np.ndarray, steps: _Steps, first: int, last: int) -> None:
    starts, ends, lengths = steps
    for p in range(first, last):
        for i in range(starts[p], starts[p + 1]):
            lengths[i] = _arc(points, normals, p, np.int64(ends[i])) if ends[i] != p else 0.0


@jit_allocating
def _march(
    front: _Front,
    steps: _Steps,
    sources: np.ndarray,
    keys: np.ndarray,
    items: np.ndarray,
    triangles: bool,
) -> None:
    """Points are taken in the order of their best plain step, which is then improved on."""
    points, normals, straight, distance, heading = front
    starts, ends, lengths = steps
    done, size = np.zeros(len(points), np.bool_), np.int64(0)
    behind = np.empty(np.max(starts[1:] - starts[:-1]) + 1, np.int64)
    best, totals = np.empty((2, _ENDS), np.int64), np.empty((2, _ENDS))
    for source in sources:
        distance[source] = 0.0
        push(keys, items, size, 0.0, source)
        size += 1
    while size:
        p = items[1]
        pop(keys, items, size)
        size -= 1
        if done[p]:
            continue
        count = 0
        for i in range(starts[p], starts[p + 1]):
            behind[count] = i
            count += done[np.uint64(ends[i])]
        if distance[p] > 0:
            for side in range(2):
                for place in range(_ENDS):
                    best[side, place], totals[side, place] = -1, np.inf
            for j in range(count):
                i = behind[j]
                a = np.int64(ends[i])
                side, total = _side(points, normals, heading, a, p), distance[a] + lengths[i]
                for place in range(_ENDS):
                    better = total < totals[side, place]
                    best[side, place], i = (
                        (i, best[side, place]) if better else (best[side, place], i)
                    )
                    totals[side, place], total = (
                        min(total, totals[side, place]),
                        max(total, totals[side, place]),
                    )
            first = second = np.int64(ends[best[int(totals[1, 0] < totals[0, 0]), 0]])
            stepped, least, along = distance[p], np.inf, 0.0
            for left in range(_ENDS if triangles else 0):
                for right in range(_ENDS):
                    i, j = best[0, left], best[1, right]
                    if i < 0 or j < 0:
                        continue
                    a, b = np.int64(ends[i]), np.int64(ends[j])
                    total, doubt, share = _crossing(front, a, b, lengths[i], lengths[j])
                    if total + doubt < least and total < stepped:
                        distance[p], least = max(total, straight[p]), total + doubt
                        first, second, along = a, b, share
            _head(points, normals, heading, p, first, second, along)
        done[p] = True
        for i in range(starts[p], starts[p + 1]):
            q, total = np.uint64(ends[i]), distance[p] + lengths[i]
            if (total < distance[q]) & (not done[q]):
                distance[q] = total
                push(keys, items, size, total, np.int64(q))
                size += 1


@inner
def _side(points: np.ndarray, normals: np.ndarray, heading: np.ndarray, a: int, p: int) -> int:
    """0 or 1, as p lies to the right or to the left of the path through a."""
    x, y, z = step(points, a, p)
    u, v, w = heading[a, 0], heading[a, 1], heading[a, 2]
    return int(dot(row_of(normals, p), (v * z - w * y, w * x - u * z, u * y - v * x)) > 0)


@inner
def _crossing(
    front: _Front, a: int, b: int, to_a: float, to_b: float
) -> tuple[float, float, float]:
    """A point's distance across the edge from a to b, its doubt, and the share along the edge."""
    points, normals, _, distance, heading = front
    chord, edge = step(points, a, b), _arc(points, normals, a, b)
    first, last = _slope(normals, heading, a, chord), _slope(normals, heading, b, chord)
    obtuse = edge * edge > to_a * to_a + to_b * to_b + to_a * to_b  # wider than 120° at the point
    if obtuse or not first - last < _MET or distance[a] == 0 or distance[b] == 0:
        return np.inf, 0.0, 0.0
    x = (edge * edge + to_a * to_a - to_b * to_b) / (2 * edge)
    y = np.sqrt(max(to_a * to_a - x * x, 0.0))
    total, share = _across(distance[a], distance[b], (edge * first, edge * last), edge, x, y)
    return total, _DOUBT * share * (1 - share) * edge * edge / (to_a + to_b), share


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
    u, v = step(points, a, p), step(points, a, b)
    chord = u[0] - share * v[0], u[1] - share * v[1], u[2] - share * v[2]
    height, squared = dot(row_of(normals, p), chord), 0.0
    for axis in range(3):
        heading[p, axis] = chord[axis] - height * normals[p, axis]
        squared += heading[p, axis] ** 2
    for axis in range(3):
        heading[p, axis] *= 1 / np.sqrt(squared) if squared > 0 else 0.0
