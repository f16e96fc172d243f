"""A shortest path over the faces of a mesh, from a path along its edges.

Dijkstra's search among points on the edges nearby (Lanthier, Maheshwari and Sack, 1997) finds which
edges the path crosses. Its length is a convex function of where it crosses them.
"""

import numpy as np
from scipy.sparse import csr_array

# Where a path may cross an edge. More places tell routes of nearly equal length apart.
_PLACES = np.array([0.01, 0.15, 0.32, 0.5, 0.68, 0.85, 0.99])
# A search covers rings of faces round the last path: so many, or more up to so many faces.
_RINGS, _FACES = 2, 2000
# Searches go on while they shorten the path by this share.
_LEAST_SHORTENING = 1e-4
_MOST_SLIDES = 300


def shortest_route(graph: csr_array, start: int, end: int) -> np.ndarray:
    """The nodes of the cheapest route through an undirected graph; none if there is no route."""
    from scipy.sparse.csgraph import dijkstra

    # SciPy 1.14 takes only 32-bit indices.
    pattern = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
    graph = csr_array((graph.data, *pattern), graph.shape)
    following = dijkstra(graph, directed=False, indices=end, return_predecessors=True)[1]
    route = [start]
    while route[-1] != end and route[-1] >= 0:
        route.append(following[route[-1]])
    return np.array(route if route[-1] == end else [], int)


def path_length(path: np.ndarray) -> float:
    """The length of a polyline."""
    return float(np.linalg.norm(np.diff(path, axis=0), axis=1).sum())


def path_over_faces(points: np.ndarray, triangles: np.ndarray, route: np.ndarray) -> np.ndarray:
    """The (k, 3) corners of the shortest path near a route of vertices. Each part is in a face."""
    path, near = points[route], route
    while True:
        edges, shares = _crossings(
            points, _faces_around(triangles, len(points), near), route[0], route[-1]
        )
        shorter = _slide(points[edges], shares)
        if path_length(shorter) >= (1 - _LEAST_SHORTENING) * path_length(path):
            return min(path, shorter, key=path_length)
        path, near = shorter, edges.ravel()


def _faces_around(triangles: np.ndarray, count: int, vertices: np.ndarray) -> np.ndarray:
    reached, faces = np.zeros(count, bool), triangles[:0]
    reached[vertices] = True
    for ring in range(_FACES):
        before, faces = len(faces), triangles[reached[triangles].any(axis=1)]
        reached[faces] = True
        if len(faces) == before or (ring + 1 >= _RINGS and len(faces) >= _FACES):
            break
    return faces


def _crossings(
    points: np.ndarray, faces: np.ndarray, start: int, end: int
) -> tuple[np.ndarray, np.ndarray]:
    """The (k, 2) ends of the edges that the best path crosses, and the share along each."""
    sides = np.sort(np.stack([faces, np.roll(faces, -1, axis=1)], axis=2).reshape(-1, 2))
    edges, side_edges = np.unique(sides, axis=0, return_inverse=True)
    vertices, corners = np.unique(faces, return_inverse=True)
    # A vertex is a node too, as an edge of no length.
    count = len(_PLACES)
    ends = np.vstack([np.column_stack([vertices, vertices]), np.repeat(edges, count, axis=0)])
    shares = np.r_[np.zeros(len(vertices)), np.tile(_PLACES, len(edges))]
    positions = _along(points[ends] - points[start], shares)
    on_sides = len(vertices) + count * side_edges.reshape(-1, 3, 1) + np.arange(count)
    nodes = np.hstack([corners.reshape(-1, 3), on_sides.reshape(len(faces), -1)])
    side = np.r_[-3:0, np.repeat(np.arange(3), count)]
    first, second = np.nonzero(side[:, None] < side)
    pairs = nodes[:, first].ravel(), nodes[:, second].ravel()
    graph = csr_array((np.ones(len(pairs[0])), pairs), (len(ends),) * 2)
    rows, columns = graph.nonzero()
    graph.data = np.linalg.norm(positions[rows] - positions[columns], axis=1)
    # A path cannot slide off a vertex. For this toll it takes one only where sheets touch.
    terminals = np.searchsorted(vertices, [start, end])
    tolled = np.arange(len(ends)) < len(vertices)
    tolled[terminals] = False
    graph.data *= 1 + (tolled[rows] | tolled[columns])
    route = shortest_route(graph, *terminals)
    return ends[route], shares[route]


def _along(ends: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return ends[:, 0] + shares[:, None] * (ends[:, 1] - ends[:, 0])


def _slide(ends: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The shortest polyline with a corner on each of (k, 2, 3) segments, by damped Newton steps."""
    from scipy.linalg import solve_banded

    scaled = (ends - ends[0, 0]) * len(ends) / path_length(_along(ends, shares))
    edges, damping = scaled[:, 1] - scaled[:, 0], 1e-3

    def measure(shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        steps = np.diff(_along(scaled, shares), axis=0)
        # Rounded off, since corners meet where the path bends round a vertex.
        sizes = np.sqrt(np.vecdot(steps, steps) + 1e-7)
        return sizes, steps / sizes[:, None]

    for _ in range(_MOST_SLIDES):
        sizes, units = measure(shares)
        leaving, arriving = np.vecdot(units, edges[:-1]), np.vecdot(units, edges[1:])
        slope, squares = np.r_[0, arriving] - np.r_[leaving, 0], np.vecdot(edges, edges)
        centre = np.r_[(squares[:-1] - leaving**2) / sizes, 0] + damping * (squares + 1e-9)
        centre[1:] += (squares[1:] - arriving**2) / sizes
        free = np.where(slope > 0, shares > 0, shares < 1)
        link = (
            (leaving * arriving - np.vecdot(edges[:-1], edges[1:])) / sizes * free[1:] * free[:-1]
        )
        change = solve_banded((1, 1), [np.r_[0, link], centre, np.r_[link, 0]], -slope * free)
        if -slope @ change < 1e-10 * len(ends):
            break
        trial = np.clip(shares + change, 0, 1)
        better = measure(trial)[0].sum() < sizes.sum()
        shares, damping = (trial, max(damping / 4, 1e-9)) if better else (shares, 4 * damping)
    path = _along(ends, shares)
    return path[np.r_[True, np.diff(path, axis=0).any(axis=1)]]
