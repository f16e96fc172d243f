"""Parallel transport along shortest paths, and the logarithmic map.

A front reaches each point across an edge, so the point takes what the edge's ends hold, turned into
its own plane. In the order of arrival that is a linear system which is all but triangular.
"""

import numpy as np
from scipy.sparse import bsr_array, eye_array

from ..fitting.frames import tangent_frames
from ..geometry.indexing import Indexing
from ..geometry.normals import unit
from ..period import nearest_image
from ..solvers.domain import Domain
from .connection import turned_into
from .marching import Front, march
from .net import fans_for


def carried_from(domain: Domain, source: int) -> tuple[np.ndarray, np.ndarray]:
    """The source's tangents at every point, (m, dim - 1, 3), and the (m, dim - 1) logarithmic map.

    That sums the steps from the source, each in the frame carried there. Both are NaN where the
    front never came.
    """
    surface, front = domain.surface, Front.of(domain.indexing.m)
    front.times[source] = 0.0
    count = march(fans_for(domain), front, np.array([source], np.int64), -np.inf, np.inf)
    ranks = np.argsort(order := np.argsort(front.times, kind="stable"))
    order, shares = order[:count], front.shares[order[1:count]]
    parents = ranks[front.parents[order]]
    weights = np.vstack([[0, 0], np.column_stack([1 - shares, shares])])

    normals = domain.own(surface.cloud.normals)[order]
    own = tangent_frames(normals, surface.dim)
    theirs = turned_into(own[parents], normals[parents], normals[:, None])
    turns = weights[..., None, None] * (own[:, None] @ theirs.swapaxes(2, 3))
    carried = _gathered(parents, turns, np.eye(own.shape[1]) * (order == source)[:, None, None])
    # The mean of two rotations shrinks, by the same factor in every direction.
    frames = unit((carried.swapaxes(1, 2) @ own).reshape(-1, 3)).reshape(own.shape)

    points = domain.own(surface.cloud.points)[order]
    chords = nearest_image(points[:, None] - points[parents], surface.options.period)
    steps = np.vecdot(frames[:, None] + frames[parents], chords[:, :, None])
    sizes = np.linalg.norm(chords, axis=2) / np.maximum(np.linalg.norm(steps, axis=2), 1e-150)
    sums = _gathered(parents, weights[..., None, None], (weights * sizes)[:, None] @ steps)
    reached = Indexing(np.where(ranks < count, ranks, -1), count)
    return reached.expand(frames), reached.expand(unit(sums[:, 0]) * front.times[order, None])


def _gathered(parents: np.ndarray, factors: np.ndarray, added: np.ndarray) -> np.ndarray:
    """The (k, a, b) x that is `added` plus the sum over two parents of (k, 2, a, a) factors @ x."""
    from scipy.sparse.linalg import splu

    count, size = added.shape[:2]
    arrays = factors.reshape(-1, size, size), parents.ravel(), 2 * np.arange(count + 1)
    matrix = (eye_array(count * size) - bsr_array(arrays, (count * size,) * 2)).tocsc()
    solver = splu(matrix, "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)
    return solver.solve(added.reshape(count * size, -1)).reshape(added.shape)
