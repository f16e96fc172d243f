"""Ever coarser versions of a cloud, so that a wide fit reads no more points than a narrow one."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from .ranks import ALONE, Near, Ranks, Route
from .search import distances
from .supports import Supports
from .walk import TIE_BREAK


class Level(NamedTuple):
    """Clusters of points. On the finest level each point is its own."""

    supports: Supports  # the search among them
    masses: np.ndarray
    covariances: np.ndarray | None  # (m, 3, 3), and None on the finest level
    parents: Route  # to each one's cluster on the next level, which the last does not have
    size: int  # the number of clusters, on all ranks

    @property
    def centroids(self) -> np.ndarray:
        """The (m, 3) means of the clusters' points."""
        return self.supports.tree.points


def random_keys(points: np.ndarray, length: float, ranks: Ranks = ALONE) -> np.ndarray:
    """Numbers in [0, 1] as good as random, however the cloud is turned, scaled or shuffled.

    They are the low digits of the distances to its extremes. `length` is a typical spacing.
    """
    anchor, keys = ranks.mean(points), np.zeros(len(points))
    for factor in 101.3, 173.7, 257.9:
        apart = distances(points, anchor)
        keys += apart * (factor / length)
        # Of extremes that tie, as on voxels, the one towards a fixed direction counts.
        extremes = ranks.join(points[apart >= (1 - 10 * TIE_BREAK) * apart.max(initial=0)])
        tilted = distances(extremes, anchor) + TIE_BREAK * (extremes - anchor) @ np.sqrt([1, 2, 3])
        anchor = extremes[tilted.argmax()]
    # The keys of mirror images then tie, whatever the rounding.
    return (keys - np.floor(keys)).astype(np.float32)


def build_hierarchy(
    supports: Supports,
    near: Near,
    keys: np.ndarray,
    masses: np.ndarray,
    dim: int,
    fewest: int,
    ranks: Ranks,
) -> list[Level]:
    """Levels from the tree's own points up to the last with at least `fewest` clusters."""
    levels, covariances = list[Level](), None
    while True:
        # The points cost most, and so shrink fastest. Above them, closer levels fit better.
        seeds, chosen = _cluster(near, keys, dim - 1 if levels else dim, ranks)
        numbers = np.zeros(len(keys), np.int64)
        numbers[seeds] = ranks.numbers(len(seeds))
        parents = ranks.route(near.extend(numbers)[chosen], len(seeds))
        level = Level(supports, masses, covariances, parents, ranks.total(len(keys)))
        if not fewest <= ranks.total(len(seeds)) < level.size:
            return [*levels, level]
        mean, centroids, masses, covariances = _pool(level, len(seeds))
        supports, order = supports.merged(centroids, mean)
        numbers[seeds[order]] = ranks.numbers(len(seeds))
        levels.append(level._replace(parents=ranks.route(near.extend(numbers)[chosen], len(seeds))))
        masses, covariances, keys = masses[order], covariances[order], keys[seeds[order]]
        near = ranks.query(supports, dim - 1).filled()


def _cluster(near: Near, keys: np.ndarray, count: int, ranks: Ranks) -> tuple[np.ndarray, ...]:
    """The seeds, and the nearest seed of each point.

    A seed has none with a lower key among `count` neighbours. That leaves under half of the points.
    """
    columns = np.ascontiguousarray(near.rows[:, : count + 1].T)
    earlier, seeds = near.extend(keys)[columns] < keys, np.ones(len(keys), bool)
    while True:
        found = near.extend(seeds)[columns]
        before, seeds = seeds, ~(found & earlier).any(axis=0)
        if not ranks.total(np.count_nonzero(seeds != before)):
            return np.flatnonzero(seeds), columns[found.argmax(axis=0), np.arange(len(keys))]


def _pool(level: Level, count: int) -> tuple[csr_array, np.ndarray, np.ndarray, np.ndarray]:
    """The matrix of means over the `count` parents; their centroids, masses and covariances."""
    send, parents = level.parents.send, level.parents.targets
    points, masses = send(level.centroids), send(level.masses)
    totals, starts = np.bincount(parents, masses, count), np.arange(len(points) + 1)
    mean = csc_array((masses / totals[parents], parents, starts), (count, len(points))).tocsr()
    centroids = mean @ points
    offsets = points - centroids[parents]
    spread = offsets[:, :, None] * offsets[:, None]
    if level.covariances is not None:
        spread += send(level.covariances)
    return mean, centroids, 1.0 * totals, (mean @ spread.reshape(-1, 9)).reshape(-1, 3, 3)
