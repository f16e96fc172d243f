"""The serial fit of noisy points, of which each rank holds only its own."""

import numpy as np

from ..compiled.components import components
from ..geometry.denoising import Fitted, denoise
from ..geometry.estimators import in_space
from ..geometry.noise import doubtful_pieces
from ..geometry.selection import select_distinct
from ..neighbors.supports import Supports
from ..neighbors.tree import build_tree
from .halo import Halo
from .ranks import fetch, together
from .search import SeveralRanks


class DistinctPoints:
    """A rank's distinct points and their pieces. A repeat belongs to its first copy's rank."""

    def __init__(self, halo: Halo) -> None:
        comm, part, self._halo = halo.comm, halo.part, halo
        self._ranks, own = SeveralRanks(comm), len(part.rows)
        with together(comm):
            selection = select_distinct(in_space(halo.points()), part.dim, 0)
            indexing = selection.indexing
            parts = selection.parts_around(indexing.first < own)
        numbers, usable = np.r_[part.numbers(comm.rank), halo.numbers], indexing.usable
        first = np.full(indexing.m, part.starts[-1])
        np.minimum.at(first, indexing.index[usable], numbers[usable])
        self._first_copies = indexing.expand(first, -1)[:own]
        # A piece is all the local ones that share a point.
        count = int(parts.max(initial=-1)) + 1
        labels = indexing.expand(self._ranks.numbers(count)[parts], -1)
        links = np.column_stack([labels[own:], fetch(comm, labels[:own], halo.numbers)])
        links = self._ranks.join(np.unique(links[(links >= 0).all(axis=1)], axis=0))
        rows = np.flatnonzero(self._first_copies == numbers[:own])
        tree, order = build_tree(selection.tree.points[indexing.index[rows]])
        self._rows, self._supports = rows[order], Supports(tree, np.zeros(len(rows)))
        self._pieces = components(links[:, 0], links[:, 1], self._ranks.total(count))[
            labels[self._rows]
        ]
        self.doubtful = doubtful_pieces(self._supports, self._pieces, part.dim, self._ranks)

    def denoised(self) -> Fitted | None:
        """At the points that this rank gave. None if there are close sheets, or little noise."""
        comm, part, ranks = self._halo.comm, self._halo.part, self._ranks
        found, left = denoise(self._supports, self._pieces, self.doubtful, part.dim, ranks=ranks)
        moved = found.lengths[np.isin(self._pieces, self.doubtful)] > 0
        if ranks.total(left.sum()) or ranks.mean(moved) < 0.5:
            return None
        fitted = Fitted.unmoved(in_space(part.points))
        fitted.put(self._rows, found)
        copies = np.where(self._first_copies < 0, part.numbers(comm.rank), self._first_copies)
        route = ranks.route(fetch(comm, copies, part.given_numbers(comm)), len(copies))
        return Fitted(*map(route.fetch, fitted))
