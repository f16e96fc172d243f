"""The shortest path between two points: a route through neighbours, which is then pulled tight."""

import numpy as np
from scipy.sparse import csr_array

from ..discretization import Discretization, MeshDiscretization
from ..mesh.paths import path_length, path_over_faces, shortest_route
from ..neighbors.walk import nearest_to
from .interpolation import interpolation_to

# A step costs its length times the detour that its ends are, plus this share of the spacing.
_TOLL = 0.01
# Steps in each local spacing. More follow a crease more closely.
_STEPS_PER_SPACING = 2
# Tightening ends when it gains less than this share of the length, or after so many pulls.
_LEAST_SHORTENING, _MOST_PULLS = 1e-7, 60
# Each corner is held back by a spring, in units of the path's own stiffness. Beyond this one,
# corners hardly move.
_STIFFEST = 30.0


def geodesic_path(surface: Discretization, start: int, end: int, through: np.ndarray) -> np.ndarray:
    """The (k, 3) path. `through` is the length of the shortest one by way of each point."""
    points = surface.cloud.points
    if start == end:
        return points[[start]]
    if isinstance(surface, MeshDiscretization):
        corners = surface.mesh.triangles
        steps = corners.ravel(), np.roll(corners, -1, axis=1).ravel()
        return path_over_faces(surface.mesh, _route(surface, steps, start, end, through))
    route = _route(surface, surface.stiffness.nonzero(), start, end, through)
    return _tighten(surface, route) if surface.dim == 3 else points[route]


def _route(
    surface: Discretization,
    steps: tuple[np.ndarray, ...],
    start: int,
    end: int,
    through: np.ndarray,
) -> np.ndarray:
    """The points along the floor of the valley in `through`, which runs where the path does."""
    points, (rows, columns) = surface.points, steps
    graph = csr_array((np.ones(len(rows)), (rows, columns)), (len(points),) * 2)
    rows, columns = graph.nonzero()
    detour = np.minimum(through, 3 * through[start]) - through.min() + _TOLL * surface.spacing
    lengths = np.linalg.norm(points[rows] - points[columns], axis=1)
    graph.data = lengths * (detour[rows] + detour[columns])
    return shortest_route(graph, start, end)


def _tighten(surface: Discretization, route: np.ndarray) -> np.ndarray:
    """Newton's method on the corners' sideways shifts, damped after Levenberg and Marquardt."""
    from scipy.linalg import solve_banded

    # Evenly in the count of steps, so that the corners are dense where the points are.
    path = _resample(surface.points[route], np.arange(len(route)), _STEPS_PER_SPACING * len(route))
    path, hosts, pinned = _onto(surface, path)
    spring = 1e-3
    for _ in range(_MOST_PULLS):
        length, steps = path_length(path), np.diff(path, axis=0)
        sizes = np.maximum(np.linalg.norm(steps, axis=1), 1e-9 * length)
        bend = np.diff(steps / sizes[:, None], axis=0)
        side = np.cross(surface.normals[hosts[1:-1]], steps[1:] + steps[:-1])
        side /= np.maximum(np.linalg.norm(side, axis=1, keepdims=True), 1e-9 * length)
        pull = np.einsum("kd,kd->k", bend, side)
        # The boundary holds a corner that is pulled against it.
        outward = np.einsum("kd,kd->k", side, surface.conormals[hosts[1:-1]])
        springs = np.where(pinned[1:-1] & (pull * outward > 0), 1e6, spring)
        centre = (1 + springs) * (1 / sizes[1:] + 1 / sizes[:-1])
        shifts = solve_banded((1, 1), [-1 / sizes[:-1], centre, -1 / sizes[1:]], pull)
        shifts /= max(np.abs(shifts / surface.spacing[hosts[1:-1]]).max(), 1.0)
        if pull @ shifts < _LEAST_SHORTENING * length or spring > _STIFFEST:
            break
        moved = path + np.pad(shifts[:, None] * side, ((1, 1), (0, 0)))
        spans = np.linalg.norm(np.diff(moved, axis=0), axis=1) / surface.spacing[hosts[1:]]
        trial = _onto(surface, _resample(moved, np.r_[0, np.cumsum(spans)], len(path)))
        if path_length(trial[0]) < length:
            (path, hosts, pinned), spring = trial, spring / 8
        else:
            spring = max(8 * spring, 1e-3)
    return path


def _resample(path: np.ndarray, measure: np.ndarray, count: int) -> np.ndarray:
    places = np.linspace(0, measure[-1], count)
    return np.column_stack([np.interp(places, measure, axis) for axis in path.T])


def _onto(surface: Discretization, path: np.ndarray) -> tuple[np.ndarray, ...]:
    """A path's closest points, the cloud's points nearest to them, and which met the boundary."""
    points, hosts = surface.points, nearest_to(surface.cloud.supports.tree, path, 1)[0][:, 0]
    beyond = np.maximum(np.einsum("kd,kd->k", path - points[hosts], surface.conormals[hosts]), 0)
    matrix, far = interpolation_to(surface, path - beyond[:, None] * surface.conormals[hosts])
    feet = np.where(far[:, None], points[hosts], matrix @ (points - path[0]) + path[0])
    feet[[0, -1]] = path[[0, -1]]
    return feet, hosts, beyond > 0
