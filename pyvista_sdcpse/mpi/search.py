"""Searches among points that are spread over the ranks, with the serial results."""

import numpy as np

from ..neighbors.ranks import Near, Ranks
from ..neighbors.supports import Supports
from ..neighbors.tree import Tree, build_tree
from ..neighbors.walk import nearest_to
from .halo import box_of, gap_to


class SeveralRanks(Ranks):
    """Those of a communicator. Their supports are plain nearest neighbours."""

    def query(self, supports: Supports, count: int, rows: np.ndarray | None = None) -> Near:
        """Among all ranks' points."""
        centres = supports.tree.points if rows is None else supports.tree.points[rows]
        return self._completed(supports.tree, centres, *supports.query(count, rows))

    def nearest_to(self, tree: Tree, centres: np.ndarray, count: int) -> Near:
        """Among the points of all ranks' trees."""
        return self._completed(tree, centres, *nearest_to(tree, centres, count))

    def _completed(
        self, tree: Tree, centres: np.ndarray, near: np.ndarray, radius: np.ndarray
    ) -> Near:
        """Search again, with the other ranks' nearest, where a ball reaches into their boxes."""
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
