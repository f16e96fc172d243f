"""The shortest path between two points: a route along edges, pulled tight over the triangles.

Dijkstra's search among points on the edges nearby (Lanthier, Maheshwari and Sack, 1997) finds which
edges the path crosses. Its length is a convex function of where it crosses them.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_banded
from scipy.sparse import csr_array

from ..discretization import Discretization
from ..errors import SurfaceError
from ..geometry.normals import unit
from ..period import nearest_image
from ..rounding import ROUNDING
from ..solvers.domain import Domain
from .interpolation import interpolation_to
from .net import net_of

# A step costs its length times the detour that its ends are, plus this share of the spacing.
_TOLL = 0.01
# Where a path may cross an edge. More places tell routes of nearly equal length apart.
_PLACES = np.array([0.01, 0.15, 0.32, 0.5, 0.68, 0.85, 0.99])
# A search covers rings of faces round the last path: two, or more up to so many faces.
_FACES = 2000
# Searches go on while they shorten the path by this share.
_LEAST_SHORTENING = 1e-4
_MOST_SLIDES = 300


def geodesic_path(domain: Domain, start: int, end: int, through: np.ndarray) -> np.ndarray:
    """The (k, 3) path. `through` is the length of the shortest one by way of each point."""
    surface, net = domain.surface, net_of(domain)
    if start == end:
        return net.points[[start]]
    # The floor of the valley in `through` runs where the path does.
    corners, points = net.corners, net.points
    steps = corners.ravel(), np.roll(corners, -1, axis=1).ravel()
    detour = np.minimum(through, 3 * through[start]) - through.min()
    detour += _TOLL * domain.own(surface.spacing)

    def cost(p: np.ndarray, q: np.ndarray) -> np.ndarray:
        return np.linalg.norm(net.chords(p, q), axis=1) * (detour[p] + detour[q])

    route = _cheapest_route(steps, cost, len(points), start, end)
    if net.period:
        # Cut the box open about the route.
        unwrapped = points[start] + np.cumsum(net.chords(np.r_[start, route[:-1]], route), axis=0)
        middle = (unwrapped.min(axis=0) + unwrapped.max(axis=0)) / 2
        points = middle + nearest_image(points - middle, net.period)
        sides = points[steps[1]] - points[steps[0]]
        corners = corners[(sides == nearest_image(sides, net.period)).reshape(-1, 9).all(axis=1)]
        if np.abs(points[route] - unwrapped).max() > min(filter(None, net.period)) / 2:
            raise SurfaceError("The path is wider than the period. Find it in two parts.")
    if surface.dim == 2:
        return points[route]
    path = _over_faces(points, corners, route)
    return path if surface.on_mesh else _onto_smooth(surface, path)


def _onto_smooth(surface: Discretization, path: np.ndarray) -> np.ndarray:
    """Lift a path onto the smooth surface, and let its corners slide sideways there."""
    # Two corners for each crossing, evenly spread: close ones would only add a zigzag.
    along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1))]
    places = np.linspace(0, along[-1], 2 * len(path))
    path, hosts = _lifted(surface, np.column_stack([np.interp(places, along, x) for x in path.T]))
    # The triangles know better at a boundary or a crease.
    reach = surface.spacing * ~(surface.boundary | surface.rough)
    for share in 1.0, 0.1, 0.01:
        while True:
            sides = unit(np.cross(surface.normals[hosts[1:-1]], path[2:] - path[:-2]))
            sides = np.pad(share * reach[hosts[1:-1], None] * sides, ((1, 1), (0, 0)))
            segments = np.stack([path - sides, path + sides], axis=1)
            trial = _lifted(surface, _slide(segments, np.full(len(path), 0.5)))
            if not path_length(trial[0]) < (1 - ROUNDING) * path_length(path):
                break
            path, hosts = trial
    return path


def _lifted(surface: Discretization, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A path's closest points where the surface is smooth, and the cloud's points next to them."""
    matrix, far = interpolation_to(surface, path)
    lifts, hosts = matrix @ (surface.points - path[0]) + path[0] - path, matrix.argmax(axis=1)
    lifts[far | (abs(matrix) @ surface.rough > 0)] = 0.0
    return path + nearest_image(lifts, surface.options.period), hosts


def path_length(path: np.ndarray) -> float:
    """The length of a polyline."""
    return float(np.linalg.norm(np.diff(path, axis=0), axis=1).sum())


def _cheapest_route(
    steps: tuple[np.ndarray, np.ndarray],
    cost: Callable[..., np.ndarray],
    count: int,
    start: int,
    end: int,
) -> np.ndarray:
    """The nodes of a route by steps either way. Their `cost` is a function of their ends."""
    from scipy.sparse.csgraph import dijkstra

    # SciPy 1.14 takes only 32-bit indices.
    graph = csr_array((np.ones(len(steps[0])), np.array(steps, np.int32)), (count, count))
    graph.data = cost(*graph.nonzero())
    following = dijkstra(graph, directed=False, indices=end, return_predecessors=True)[1]
    route = [start]
    while route[-1] != end and route[-1] >= 0:
        route.append(following[route[-1]])
    return np.array(route if route[-1] == end else [], int)


def _over_faces(points: np.ndarray, triangles: np.ndarray, route: np.ndarray) -> np.ndarray:
    """The (k, 3) corners of the shortest path near a route of vertices. Each part is in a face."""
    path, near = points[route], route
    while True:
        faces = _faces_around(triangles, len(points), near)
        edges, shares = _crossings(points, faces, route[0], route[-1])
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
        if len(faces) == before or (ring and len(faces) >= _FACES):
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
    # A path cannot slide off a vertex. For this toll it takes one only where sheets touch.
    terminals = np.searchsorted(vertices, [start, end])
    tolled = np.arange(len(ends)) < len(vertices)
    tolled[terminals] = False

    def cost(p: np.ndarray, q: np.ndarray) -> np.ndarray:
        return np.linalg.norm(positions[p] - positions[q], axis=1) * (1 + (tolled[p] | tolled[q]))

    route = _cheapest_route(pairs, cost, len(ends), *terminals)
    return ends[route], shares[route]


def _along(ends: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return ends[:, 0] + shares[:, None] * (ends[:, 1] - ends[:, 0])


def _slide(ends: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The shortest polyline with a corner on each of (k, 2, 3) segments, by damped Newton steps."""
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
        link = (leaving * arriving - np.vecdot(edges[:-1], edges[1:])) / sizes
        link *= free[1:] & free[:-1]
        change = solve_banded((1, 1), [np.r_[0, link], centre, np.r_[link, 0]], -slope * free)
        if -slope @ change < 1e-10 * len(ends):
            break
        trial = np.clip(shares + change, 0, 1)
        better = measure(trial)[0].sum() < sizes.sum()
        shares, damping = (trial, max(damping / 4, 1e-9)) if better else (shares, 4 * damping)
    path = _along(ends, shares)
    return path[np.r_[True, np.diff(path, axis=0).any(axis=1)]]
