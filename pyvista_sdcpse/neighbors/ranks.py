"""The neighbours that a fit needs, among the points of one process or of several ranks."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from ..collective import Collective, Route
from .supports import Supports
from .tree import Tree, build_tree
from .walk import nearest_to


@dataclass(frozen=True)
class Near:
    """Rows of neighbours. Those of other ranks are *ghosts*, which come after this rank's rows."""

    rows: np.ndarray
    ghosts: Route | None = None

    def extend(self, values: np.ndarray) -> np.ndarray:
        """This rank's values, and then the ghosts'."""
        return np.concatenate([values, self.ghosts.fetch(values)]) if self.ghosts else values

    def filled(self) -> "Near":
        """The same, with padding that repeats the last neighbour, which has no weight in a fit."""
        short = np.flatnonzero(self.rows[:, -1] < 0)
        rows, padded = np.array(self.rows, order="C", copy=len(short) > 0 or None), self.rows[short]
        last = padded[np.arange(len(short)), (padded >= 0).sum(axis=1) - 1]
        rows[short] = np.where(padded < 0, last[:, None], padded)
        return Near(rows, self.ghosts)

    def renumbered(self, order: np.ndarray) -> "Near":
        """The same, for arrays in which row i is at `order[i]`."""
        rows, places = np.empty_like(self.rows), np.arange(len(self.extend(order)), dtype=np.int32)
        places[: len(order)] = order
        rows[order] = places.take(self.rows)
        return Near(rows, self.ghosts and replace(self.ghosts, targets=order[self.ghosts.targets]))

    def mean(self, count: int) -> Callable[[np.ndarray], np.ndarray]:
        """What averages values over the first `count` of each row's neighbours."""
        columns, total = self.rows[:, :count].ravel(), len(self.rows)
        starts, width = np.arange(0, count * total + 1, count), len(self.extend(self.rows[:, 0]))
        starts = starts.astype(np.int32 if starts[-1] < 2**31 else np.int64)
        matrix = csr_array((np.full(len(columns), 1 / count), columns, starts), (total, width))
        return lambda values: matrix @ self.extend(values)


class Ranks(Collective):
    """With searches over the points of all ranks. On several, supports are nearest neighbours."""

    def query(self, supports: Supports, count: int, rows: np.ndarray | None = None) -> Near:
        """As `Supports.query`."""
        centres = supports.tree.points if rows is None else supports.tree.points[rows]
        return self._completed(supports.tree, centres, *supports.query(count, rows))

    def nearest_to(self, tree: Tree, centres: np.ndarray, count: int) -> Near:
        """As `walk.nearest_to`."""
        return self._completed(tree, centres, *nearest_to(tree, centres, count))

    def _completed(
        self, tree: Tree, centres: np.ndarray, near: np.ndarray, radius: np.ndarray
    ) -> Near:
        """Search again, with the other ranks' nearest, where a ball reaches into their boxes."""
        if self.size == 1:
            return Near(near)
        points, count = tree.points, near.shape[1]
        radius = np.where(near[:, -1] < 0, np.inf, radius * (1 + 1e-9))
        boxes = self.each(box_of(points))
        asking = [np.flatnonzero(gap_to(centres, centres, box) < radius) for box in boxes]
        asking[self.rank] = asking[self.rank][:0]
        arrived, counts = self.swap(centres[np.concatenate(asking)], list(map(len, asking)))
        offered = np.append(self.numbers(len(points)), -1)[nearest_to(tree, arrived, count)[0]]
        ghosts = np.setdiff1d(self.swap(offered, counts)[0], -1)
        found, rows = Near(near, self.route(ghosts, len(points))), np.unique(np.concatenate(asking))
        candidates = np.r_[np.setdiff1d(near[rows], -1), len(points) + np.arange(len(ghosts))]
        among, order = build_tree(found.extend(points)[candidates])
        near[rows] = np.append(candidates[order], -1)[nearest_to(among, centres[rows], count)[0]]
        return found


def box_of(points: np.ndarray) -> np.ndarray:
    """The lowest and the highest corner. The box of no points is infinitely far from any other."""
    return np.array([(axis.min(initial=np.inf), axis.max(initial=-np.inf)) for axis in points.T]).T


def gap_to(low: np.ndarray, high: np.ndarray, box: np.ndarray) -> np.ndarray:
    """The distances to one box from those with the given corners."""
    apart = np.maximum(np.maximum(low - box[1], box[0] - high), 0)
    return np.sqrt(np.einsum("...d,...d->...", apart, apart))


ALONE = Ranks()
