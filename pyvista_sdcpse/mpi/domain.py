"""A rank's share of a surface, as the equations see it."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..geometry.indexing import Indexing
from ..petsc.arrays import empty_points
from ..solvers.domain import Domain, LaplacianRows
from ..solvers.layout import Layout
from .neighborhood import Neighborhood


class HaloGrewError(Exception):
    """Raised on all ranks: the domain is out of date, and the call must start again."""


class ShareDomain(Domain):
    """It owns the distinct, usable points that the rank's own input points stand for.

    Near-repeats on both sides of a cut stay an unknown on each side. The two have the same row, and
    share the area.
    """

    def __init__(self, neighborhood: Neighborhood) -> None:
        ranks, surface, count = neighborhood.ranks, neighborhood.surface, neighborhood.own
        index, m = surface.indexing.index, surface.indexing.m
        is_owned = np.zeros(m + 1, bool)
        is_owned[index[:count]] = True
        self._owned = owned = np.flatnonzero(is_owned[:-1])
        # Each of the surface's points' column; the last entry serves the index -1.
        self._columns = columns = np.full(m + 1, -1, np.int32)
        columns[owned] = np.arange(len(owned))
        own_index = columns[index[:count]]

        numbers = np.append(ranks.numbers(len(owned)), -1)[own_index]
        numbers = ranks.fetch(numbers, neighborhood.numbers[count:])
        others = index[count:]
        known = (numbers >= 0) & (others >= 0) & ~is_owned[others]
        points, copy = np.unique(others[known], return_index=True)
        ghosts, places = np.unique(numbers[known][copy], return_inverse=True)
        columns[points] = len(owned) + places
        self._width, self._neighborhood = len(owned) + len(ghosts), neighborhood
        layout = Layout(ranks.comm, len(owned), ghosts)
        super().__init__(surface, layout, Indexing(own_index, len(owned)))

    def own(self, values: np.ndarray) -> np.ndarray:
        """The owned points' values, from those of all of `surface`."""
        return values[self._owned]

    def local(self, values: np.ndarray) -> np.ndarray:
        """The values at all points of `surface`; zero at those that their owner finds unusable."""
        return Indexing(self._columns[:-1], self._width).expand(
            self.layout.with_ghosts(values), values.dtype.type(0)
        )

    def rows(self, matrix: csr_array) -> csr_array:
        """The owned rows, once it is sure that the halo held all that they rest on."""
        rows = csr_array(matrix)[self._owned]
        read = np.zeros(len(self._columns) - 1, bool)
        read[rows.indices] = True
        if self._neighborhood.grow(self.surface.indexing.first[read]):
            raise HaloGrewError
        arrays = rows.data, self._columns.take(rows.indices), rows.indptr
        rows = csr_array(arrays, (len(self._owned), self._width))
        rows.sum_duplicates()
        return rows

    def _assemble(self, fixed: np.ndarray | None) -> LaplacianRows:
        rows = super()._assemble(fixed)
        self._neighborhood.report_failures(empty_points(rows.matrix))
        return rows

    @cached_property
    def areas(self) -> np.ndarray:
        """Quadrature weights."""
        with self.layout.together():
            areas = self.own(self.surface.areas / self.surface.indexing.copies)
        if self._neighborhood.grow():
            raise HaloGrewError
        return areas * self.indexing.copies
