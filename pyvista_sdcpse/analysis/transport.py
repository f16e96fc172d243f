"""Parallel transport along shortest paths, and the logarithmic map.

A front reaches each point across an edge, so the point takes what the edge's ends hold, turned into
its own plane. In the order of arrival that is a linear system which is all but triangular.
"""

import numpy as np
from scipy.sparse import bsr_array, eye_array

from ..fitting.frames import tangent_frames
from ..geometry.normals import unit
from ..period import nearest_image
from ..solvers.domain import Domain
from .connection import turned_into
from .marching import Front, march
from .net import fans_for


class _Paths:
    """Arrays by the points that a front from the source reaches, in the order of their distance."""

    def __init__(self, domain: Domain, source: int) -> None:
        front = Front.of(domain.indexing.m)
        front.times[source], self.times = 0.0, front.times
        count = march(fans_for(domain), front, np.array([source], np.int64), -np.inf, np.inf)
        order = np.argsort(front.times, kind="stable")
        self.order, shares = order[:count], front.shares[order[1:count]]
        self.parents = np.argsort(order)[front.parents[self.order]]
        self.weights = np.vstack([[0, 0], np.column_stack([1 - shares, shares])])

        normals = domain.own(domain.surface.cloud.normals)[self.order]
        own = tangent_frames(normals, domain.surface.dim)
        theirs = turned_into(own[self.parents], normals[self.parents], normals[:, None])
        at_source = np.eye(own.shape[1]) * (self.order == source)[:, None, None]
        carried = self.gathered(own[:, None] @ theirs.swapaxes(2, 3), at_source)
        # The mean of two rotations shrinks, by the same factor in every direction.
        self.frames = unit((carried.swapaxes(1, 2) @ own).reshape(-1, 3)).reshape(own.shape)

    def gathered(self, turns: np.ndarray, added: np.ndarray) -> np.ndarray:
        """The (k, a, b) x that is `added` plus the parents' mean of (k, 2, a, a) `turns` @ x."""
        from scipy.sparse.linalg import splu

        count, size = added.shape[:2]
        blocks = (self.weights[..., None, None] * turns).reshape(-1, size, size)
        means = bsr_array(
            (blocks, self.parents.ravel(), 2 * np.arange(count + 1)), (count * size,) * 2
        )
        matrix = (eye_array(count * size) - means).tocsc()
        factors = splu(matrix, "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)
        return factors.solve(added.reshape(count * size, -1)).reshape(added.shape)

    def by_point(self, values: np.ndarray) -> np.ndarray:
        """Values in the internal order, and NaN where the front never came."""
        result = np.full((len(self.times), *values.shape[1:]), np.nan)
        result[self.order] = values
        return result


def transported_frames(domain: Domain, source: int) -> np.ndarray:
    """The source's tangents at every point, (m, dim - 1, 3)."""
    paths = _Paths(domain, source)
    return paths.by_point(paths.frames)


def log_map(domain: Domain, source: int) -> np.ndarray:
    """The (m, dim - 1) sums of the steps from the source, each in the frame carried there."""
    paths, surface = _Paths(domain, source), domain.surface
    points, frames = domain.own(surface.cloud.points)[paths.order], paths.frames
    chords = nearest_image(points[:, None] - points[paths.parents], surface.options.period)
    steps = np.vecdot(frames[:, None] + frames[paths.parents], chords[:, :, None])
    sizes = np.linalg.norm(chords, axis=2) / np.maximum(np.linalg.norm(steps, axis=2), 1e-150)
    sums = paths.gathered(np.ones((1, 1)), (paths.weights * sizes)[:, None] @ steps)
    return paths.by_point(unit(sums[:, 0]) * paths.times[paths.order, None])
