"""The serial fit of noisy points, of which each rank holds only its own."""

import numpy as np

from ..geometry.denoising import Fitted, denoise
from ..geometry.estimators import in_space
from ..geometry.noise import doubtful_pieces
from ..geometry.selection import select_distinct
from ..neighbors.ranks import Near, Ranks
from ..neighbors.supports import Supports
from ..neighbors.tree import Tree, build_tree
from ..neighbors.walk import nearest_to
from .halo import Halo, box_of, gap_to


class _SeveralRanks(Ranks):
    """Searches with the serial results. The supports are plain nearest neighbours."""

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


class DistinctPoints:
    """A rank's distinct points and their pieces. A repeat belongs to its first copy's rank."""

    def __init__(self, halo: Halo) -> None:
        part, ranks = halo.part, _SeveralRanks(halo.ranks.comm)
        self._part, self._ranks = part, ranks
        own, points = len(part.points), np.r_[part.points, ranks.fetch(part.points, halo.numbers)]
        with ranks.together():
            selection = select_distinct(in_space(points), part.dim, 0)
            indexing = selection.indexing
            parts = selection.parts_around(indexing.first < own)
        numbers, usable = np.r_[part.numbers, halo.numbers], indexing.usable
        first = np.full(indexing.m, part.total)
        np.minimum.at(first, indexing.index[usable], numbers[usable])
        self._first_copies = indexing.expand(first, -1)[:own]
        rows = np.flatnonzero(self._first_copies == numbers[:own])
        tree, order = build_tree(selection.tree.points[indexing.index[rows]])
        self._rows, self._supports = rows[order], Supports(tree, np.zeros(len(rows)))
        self._pieces = ranks.whole_pieces(indexing.expand(parts, -1), halo.numbers)[1][self._rows]
        self.doubtful = doubtful_pieces(self._supports, self._pieces, part.dim, ranks)

    def denoised(self) -> Fitted | None:
        """At the points that this rank gave. None if there are close sheets, or little noise."""
        part, ranks = self._part, self._ranks
        found, left = denoise(self._supports, self._pieces, self.doubtful, part.dim, ranks=ranks)
        moved = found.lengths[np.isin(self._pieces, self.doubtful)] > 0
        if ranks.total(left.sum()) or ranks.mean(moved) < 0.5:
            return None
        fitted = Fitted.unmoved(in_space(part.points))
        fitted.put(self._rows, found)
        copies = np.where(self._first_copies < 0, part.numbers, self._first_copies)
        route = ranks.route(part.route.reply(copies), len(copies))
        return Fitted(*map(route.fetch, fitted))
