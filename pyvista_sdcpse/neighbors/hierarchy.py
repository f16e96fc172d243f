"""Ever coarser versions of a cloud, so that a wide fit reads no more points than a narrow one."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from ..compiled.jit import jit
from .supports import Supports

# A seed gathers this many nearest neighbours, by dimension. That leaves about a third of the
# points of a surface, and half of those of a curve.
_GATHERED = {2: 2, 3: 3}
_CANDIDATES = 6  # neighbours among which a point looks for its nearest seed


class Level(NamedTuple):
    """Clusters of points. On the finest level each point is its own."""

    supports: Supports  # the search among them
    masses: np.ndarray
    covariances: np.ndarray  # (m, 3, 3), and empty on the finest level
    parents: np.ndarray  # each cluster's number on the next level, and empty on the last

    @property
    def centroids(self) -> np.ndarray:
        """The (m, 3) means of the clusters' points."""
        return self.supports.tree.points


def filled(neighbors: np.ndarray) -> np.ndarray:
    """Rows whose padding repeats their last neighbour, which has no weight in a fit."""
    short = np.flatnonzero(neighbors[:, -1] < 0)
    if not len(short):
        return np.ascontiguousarray(neighbors)
    neighbors, rows = neighbors.copy(), neighbors[short]
    last = rows[np.arange(len(rows)), (rows >= 0).sum(axis=1) - 1]
    neighbors[short] = np.where(rows < 0, last[:, None], rows)
    return neighbors


def random_keys(points: np.ndarray, length: float) -> np.ndarray:
    """Numbers in [0, 1) as good as random, however the cloud is turned, scaled or shuffled.

    They are the low digits of the distances to its extremes. `length` is a typical spacing.
    """
    anchor, keys = np.einsum("md->d", points) / len(points), np.zeros(len(points))
    for factor in 101.3, 173.7, 257.9:
        offsets = points - anchor
        distances = np.sqrt(np.einsum("md,md->m", offsets, offsets))
        keys += distances * (factor / length)
        anchor = points[distances.argmax()]
    return keys - np.floor(keys)


def build_hierarchy(
    supports: Supports,
    neighbors: np.ndarray,
    keys: np.ndarray,
    masses: np.ndarray,
    dim: int,
    fewest: int,
) -> list[Level]:
    """Levels from the tree's own points up to the last with at least `fewest` clusters."""
    levels: list[Level] = []
    covariances = np.empty((0, 3, 3))
    while True:
        count = len(masses)
        parents = np.full(count, -1, np.int32)
        _cluster(neighbors, np.argsort(keys), _GATHERED[dim], parents)
        seeds = np.flatnonzero(parents == np.arange(count))
        if not fewest <= len(seeds) < count:
            return [*levels, Level(supports, masses, covariances, parents[:0])]
        number = np.empty(count, np.int32)
        number[seeds] = np.arange(len(seeds))
        level = Level(supports, masses, covariances, number[parents])
        mean, centroids, masses, covariances = _pool(level, len(seeds))
        supports, order = supports.merged(centroids, mean)
        number[order] = np.arange(len(seeds))
        levels.append(level._replace(parents=number[level.parents]))
        masses, covariances, keys = masses[order], covariances[order], keys[seeds[order]]
        neighbors = filled(supports.query(_CANDIDATES)[0])


@jit
def _cluster(neighbors: np.ndarray, turns: np.ndarray, gathered: int, parents: np.ndarray) -> None:
    """In turn, each point that no seed has gathered becomes one. All then join the nearest."""
    for p in turns:
        if parents[p] < 0:
            parents[p] = p
            for j in range(1, gathered + 1):
                if parents[neighbors[p, j]] < 0:
                    parents[neighbors[p, j]] = p
    for p in range(len(parents)):
        for j in range(_CANDIDATES + 1):
            if parents[neighbors[p, j]] == neighbors[p, j]:
                parents[p] = neighbors[p, j]
                break


def _pool(level: Level, count: int) -> tuple[csr_array, np.ndarray, np.ndarray, np.ndarray]:
    """The matrix of means over the `count` parents; their centroids, masses and covariances."""
    points, (_, masses, covariances, parents) = level.centroids, level
    totals, starts = np.bincount(parents, masses), np.arange(len(points) + 1)
    mean = csc_array((masses / totals[parents], parents, starts), (count, len(points))).tocsr()
    centroids = mean @ points
    offsets = points - centroids[parents]
    spread = offsets[:, :, None] * offsets[:, None] + (covariances if len(covariances) else 0)
    return mean, centroids, totals, (mean @ spread.reshape(-1, 9)).reshape(-1, 3, 3)
