"""Ever coarser versions of a cloud, so that a wide fit reads no more points than a narrow one."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from ..compiled.jit import jit
from .search import nearest_neighbors
from .tree import Tree, build_tree

# A seed gathers this many nearest neighbours, by dimension. That leaves about a third of the
# points of a surface, and half of those of a curve.
_GATHERED = {2: 2, 3: 3}
_CANDIDATES = 6  # neighbours among which a point looks for its nearest seed


class Level(NamedTuple):
    """Clusters of points. On the finest level each point is its own."""

    centroids: np.ndarray
    masses: np.ndarray
    covariances: np.ndarray  # (m, 3, 3), and empty on the finest level
    parents: np.ndarray  # each cluster's number on the next level, and empty on the last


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
    tree: Tree, neighbors: np.ndarray, keys: np.ndarray, masses: np.ndarray, dim: int, fewest: int
) -> list[Level]:
    """Levels from the tree's own points up to the last with at least `fewest` clusters."""
    levels: list[Level] = []
    points, covariances = tree.points, np.empty((0, 3, 3))
    while True:
        parents = np.full(len(points), -1, np.int32)
        _cluster(neighbors, np.argsort(keys), _GATHERED[dim], parents)
        seeds = np.flatnonzero(parents == np.arange(len(points)))
        if not fewest <= len(seeds) < len(points):
            return [*levels, Level(points, masses, covariances, parents[:0])]
        number = np.empty(len(points), np.int32)
        number[seeds] = np.arange(len(seeds))
        parents = number[parents]
        pooled = _pool(Level(points, masses, covariances, parents), len(seeds))
        tree, order = build_tree(pooled[0])
        number[order] = np.arange(len(seeds))
        levels.append(Level(points, masses, covariances, number[parents]))
        points, masses, covariances = tree.points, pooled[1][order], pooled[2][order]
        keys, neighbors = keys[seeds[order]], nearest_neighbors(tree, _CANDIDATES)[0]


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


def _pool(level: Level, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The centroids, masses and covariances of the `count` parents of a level's clusters."""
    points, masses, covariances, parents = level
    totals, starts = np.bincount(parents, masses), np.arange(len(points) + 1)
    mean = csc_array((masses / totals[parents], parents, starts), (count, len(points)))
    centroids = mean @ points
    offsets = points - centroids[parents]
    spread = offsets[:, :, None] * offsets[:, None] + (covariances if len(covariances) else 0)
    return centroids, totals, (mean @ spread.reshape(-1, 9)).reshape(-1, 3, 3)
