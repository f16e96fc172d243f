"""The shortest path between two points: a route along edges, pulled tight over the triangles."""

import numpy as np
from scipy.sparse import csr_array

from ..discretization import Discretization
from ..errors import SurfaceError
from ..geometry.normals import unit
from ..mesh.paths import path_length, path_over_faces, shortest_route
from ..period import nearest_image
from ..solvers.domain import Domain
from .interpolation import interpolation_to
from .net import net_of

# A step costs its length times the detour that its ends are, plus this share of the spacing.
_TOLL = 0.01


def geodesic_path(domain: Domain, start: int, end: int, through: np.ndarray) -> np.ndarray:
    """The (k, 3) path. `through` is the length of the shortest one by way of each point."""
    surface, net = domain.surface, net_of(domain)
    if start == end:
        return net.points[[start]]
    # The floor of the valley in `through` runs where the path does.
    corners, points = net.corners, net.points
    steps = corners.ravel(), np.roll(corners, -1, axis=1).ravel()
    graph = csr_array((np.ones(corners.size), steps), (len(points),) * 2)
    rows, columns = graph.nonzero()
    detour = np.minimum(through, 3 * through[start]) - through.min()
    detour += _TOLL * domain.own(surface.spacing)
    lengths = np.linalg.norm(net.chords(rows, columns), axis=1)
    graph.data = lengths * (detour[rows] + detour[columns])
    route = shortest_route(graph, start, end)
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
    path = path_over_faces(points, corners, route)
    return path if surface.on_mesh else _onto_smooth(surface, path)


def _onto_smooth(surface: Discretization, path: np.ndarray) -> np.ndarray:
    """Lift a path onto the smooth surface, and straighten it there by Newton's method."""
    from scipy.linalg import solve_banded

    # Two corners for each crossing, evenly spread: close ones would only add a zigzag.
    along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1))]
    places = np.linspace(0, along[-1], 2 * len(path))
    path = np.column_stack([np.interp(places, along, axis) for axis in path.T])
    path, hosts = _lifted(surface, path)
    spring, least = 1e-4, 1e-9 * path_length(path)
    while spring < 1:
        steps = np.diff(path, axis=0)
        sizes = np.maximum(np.linalg.norm(steps, axis=1), least)
        side = unit(np.cross(surface.normals[hosts[1:-1]], path[2:] - path[:-2]))
        # The triangles know better at a boundary or a crease.
        free = ~(surface.boundary | surface.rough)[hosts[1:-1]]
        pull = np.vecdot(np.diff(steps / sizes[:, None], axis=0), side) * free
        centre = np.where(free, 1 + spring, 1e6) * (1 / sizes[1:] + 1 / sizes[:-1])
        shifts = solve_banded((1, 1), [-1 / sizes[:-1], centre, -1 / sizes[1:]], pull)
        trial = _lifted(surface, path + np.pad(shifts[:, None] * side, ((1, 1), (0, 0))))
        if path_length(trial[0]) < path_length(path) - 10 * least:
            path, hosts = trial
        else:
            spring *= 30
    return path


def _lifted(surface: Discretization, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A path's closest points where the surface is smooth, and the cloud's points next to them."""
    matrix, far = interpolation_to(surface, path)
    lifts, hosts = matrix @ (surface.points - path[0]) + path[0] - path, matrix.argmax(axis=1)
    lifts[far | (abs(matrix) @ surface.rough > 0)] = 0.0
    return path + nearest_image(lifts, surface.options.period), hosts
