"""Edges of a smooth boundary, which are curved and whose fields depend on boundary points alone.

Otherwise Dirichlet values at the points would not fix a field along the boundary.
"""

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, kron, vstack

from ..fitting.least_squares import LeastSquares
from ..geometry.normals import unit
from ..mesh.boundary import Boundary, chains
from ..mesh.halfedges import ends_of, on_boundary
from .linear import Elements
from .quadratic import Corners
from .slopes import Slopes

# An edge stays straight if its arc would take up this share of the triangle's angle, and fold it.
_FOLDING = (0.3, 0.6)
_REACH, _FARTHEST = 8, 2.0  # of a fit to either side: in points, and in widths of its window


def aligned_slopes(
    points: np.ndarray, normals: np.ndarray, elements: Elements, boundary: Boundary, slopes: Slopes
) -> tuple[Slopes, np.ndarray]:
    """Slopes whose first, at smooth points, is a parabola's along the boundary; and their mask."""
    aligned = boundary.smooth & (slopes.supports[:, 0] >= 0) & (elements.corners.shape[1] == 3)
    if not aligned.any():
        return slopes, aligned
    border = ends_of(elements.corners, on_boundary(elements.mates))
    rows, near = chains(*border, len(points), _REACH)
    kept = aligned[rows] & (near[:, _REACH - 2 : _REACH + 3] >= 0).all(axis=1)
    rows, near = rows[kept], near[kept]
    steps = points[near] - points[rows, None]
    along = np.vecdot(steps, np.cross(normals[rows], boundary.conormals[rows])[:, None])
    # A chain ends where it turns back, or one step beyond its last smooth point.
    is_run, onward = near >= 0, np.sign(along[:, [_REACH + 1]]) * np.diff(along) > 0
    for way in 1, -1:
        run, smooth = is_run[:, _REACH + way :: way], boundary.smooth[near[:, _REACH::way][:, :-1]]
        run[:] = np.logical_and.accumulate(run & smooth & onward[:, ::way][:, _REACH:], axis=1)
    # The window spans the longer edge, or few points would have to bear its weight.
    width = np.abs(along[:, [_REACH - 1, _REACH + 1]]).max(axis=1, keepdims=True)
    width = np.maximum(width, np.abs(along[:, [_REACH + 2]] - along[:, [_REACH - 2]]) / 3)
    is_run &= np.abs(along) < _FARTHEST * width
    window = is_run * np.exp(-((along / width) ** 2)) * boundary.lengths[near] / width
    fit = LeastSquares((along / width)[..., None] ** np.arange(3), window)
    weights = fit.weights(np.eye(3)[:, 1:2])[..., 0]
    weights[:, _REACH] -= weights.sum(axis=1)
    # The frame follows the weights, so that they are exact for linear fields in a plane.
    tangents = np.einsum("kj,kjd->kd", weights, steps)
    weights /= np.linalg.norm(tangents, axis=1, keepdims=True)
    frames = np.stack([unit(tangents), unit(np.cross(normals[rows], tangents))], axis=1)
    aligned = np.bincount(rows, minlength=len(points)) > 0
    return _with_rows(slopes, rows, np.where(is_run, near, -1), weights, frames), aligned


def _with_rows(
    slopes: Slopes, rows: np.ndarray, near: np.ndarray, weights: np.ndarray, frames: np.ndarray
) -> Slopes:
    """New slopes, whose first at the rows has these weights on these points."""
    across = np.einsum("kja,kad,kd->kj", slopes.weights[rows], slopes.frames[rows], frames[:, 1])
    shared = (slopes.supports[rows, :, None] == near[:, None]) & (near >= 0)[:, None]
    supports = np.hstack([slopes.supports[rows], np.where(shared.any(axis=1), -1, near)])
    first = np.hstack([np.einsum("kij,kj->ki", shared, weights), weights]) * (supports >= 0)
    both = np.stack([first, np.hstack([across, 0 * weights])], axis=2)
    more = max((supports >= 0).sum(axis=1).max(initial=0) - slopes.supports.shape[1], 0)
    order = np.argsort(supports < 0, axis=1, kind="stable")[:, : slopes.supports.shape[1] + more]
    wider = Slopes(
        np.pad(slopes.supports, ((0, 0), (0, more)), constant_values=-1),
        np.pad(slopes.weights, ((0, 0), (0, more), (0, 0))),
        slopes.frames.copy(),
    )
    wider.supports[rows] = np.take_along_axis(supports, order, 1)
    wider.weights[rows], wider.frames[rows] = np.take_along_axis(both, order[..., None], 1), frames
    return wider


def arc_trust(
    points: np.ndarray, elements: Elements, boundary: Boundary, aligned: np.ndarray
) -> np.ndarray:
    """By side: how far it may be an arc, from 0 to 1."""
    trust = np.zeros(elements.lengths.shape)
    if not aligned.any():
        return trust
    sides = on_boundary(elements.mates)
    first, second = ends_of(elements.corners, sides)
    kept = aligned[first] & aligned[second] & (elements.shares[sides // 3] == 1)
    sides, first, second = sides[kept], first[kept], second[kept]
    apex = points[elements.corners[sides // 3, (sides + 2) % 3]]
    ahead, shares = unit(points[second] - points[first]), np.zeros(len(sides))
    for end, sign in (first, 1), (second, -1):
        # The chord points out of the surface by the angle that a concave arc takes.
        taken = np.arcsin(np.clip(sign * np.vecdot(ahead, boundary.conormals[end]), 0, 1))
        angle = np.arccos(np.clip(sign * np.vecdot(unit(apex - points[end]), ahead), -1, 1))
        shares = np.maximum(shares, taken / np.maximum(angle, 1e-9))
    trust.ravel()[sides] = np.interp(shares, _FOLDING, (1, 0))
    return trust


def arc_excess(elements: Elements, corners: Corners, arcs: np.ndarray) -> np.ndarray:
    """By point, its share of the length that arcs have beyond their chords."""
    sides, frames, curving = np.flatnonzero(arcs), corners.frames, corners.curving
    first, second = ends_of(elements.corners, sides)
    turn = np.linalg.norm(np.cross(frames[first, 0], frames[second, 0]), axis=1)
    turn *= arcs.flat[sides] * curving[first] * curving[second]
    halves = elements.lengths.flat[sides] * turn**2 / 48
    return np.bincount(np.r_[first, second], np.tile(halves, 2), len(curving))


def boundary_mass(
    elements: Elements, corners: Corners, arcs: np.ndarray, slopes: Slopes
) -> csr_array:
    """∫ φ ψ along the arcs."""
    sides, trust, count = np.flatnonzero(arcs), corners.arc_trust, len(corners.points)
    first, second = ends_of(elements.corners, sides)
    shares = arcs.flat[sides] * np.minimum(trust[first], trust[second])
    chords = corners.points[second] - corners.points[first]
    hats = [eye_array(count, format="csr")[end] for end in (first, second)]
    rises = [
        diags_array(shares * np.vecdot(chords, corners.frames[end, 0])) @ slopes.matrix(0)[end]
        for end in (first, second)
    ]
    nodes = vstack([*hats, (rises[0] - rises[1]) / 8])
    # The products of two hat functions and a bubble, on a segment of unit length.
    unit_mass = np.array([[10, 5, 10], [5, 10, 10], [10, 10, 16]]) / 30
    return (nodes.T @ kron(unit_mass, diags_array(elements.lengths.flat[sides])) @ nodes).tocsr()
