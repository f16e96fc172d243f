"""The serial fit of noisy points, of which each rank holds only its own."""

import numpy as np

from ..geometry.denoising import Fitted, denoise
from ..geometry.estimators import in_space
from ..geometry.noise import doubtful_pieces
from ..geometry.selection import select_distinct
from ..neighbors.ranks import Ranks
from ..neighbors.supports import Supports
from ..neighbors.tree import build_tree
from .halo import Halo


class DistinctPoints:
    """A rank's distinct points and their pieces. A repeat belongs to its first copy's rank."""

    def __init__(self, halo: Halo) -> None:
        part, ranks = halo.part, Ranks(halo.ranks.comm)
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
