"""Supports: neighbours that lie on a point's own sheet and are spread in every direction."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from ..compiled.jit import jit
from ..compiled.threads import map_chunks
from .search import nearest_neighbors
from .tree import Tree, build_tree
from .walk import EVERYTHING, Sheets, nearest_to, same_sheet

# Neighbours by polynomial degree: about twice the unknowns on the surface. Fewer are more
# accurate on even clouds, and leave more rows to be widened on uneven ones.
_ON_SURFACES = {1: 10, 2: 18, 3: 22, 4: 34, 5: 45, 6: 62, 7: 80}


def unknowns(dim: int, degree: int) -> int:
    """The coefficients of a polynomial on the surface, and so the fewest points that fix one."""
    return math.comb(degree + dim - 1, degree)


def usual_count(dim: int, degree: int) -> int:
    """The default size of a support."""
    if dim == 2:
        return 2 * degree + 2
    return _ON_SURFACES.get(degree, math.ceil(2.2 * unknowns(dim, degree)))


@dataclass(frozen=True)
class Supports:
    """A search for supports of any size."""

    tree: Tree
    separation: np.ndarray  # between a point's neighbours; zero unless they crowd along lines
    sheets: Sheets = EVERYTHING

    def unthinned(self) -> "Supports":
        """The same search, but one that skips no close neighbour."""
        return replace(self, separation=np.zeros(len(self.separation)))

    def merged(self, places: np.ndarray, members: csr_array) -> tuple["Supports", np.ndarray]:
        """The same search among groups of the points, and the group at each place in its tree.

        Each group has one of the `places`, and a row of `members` that marks its points.
        """
        tree, order = build_tree(places)
        return self._among(tree, members[order] if len(self.sheets.pieces) else members), order

    def _among(self, tree: Tree, members: csr_array) -> "Supports":
        count, sheets = len(tree.points), self.sheets
        if len(sheets.pieces):
            normals, first = members @ sheets.normals, members.indices[members.indptr[:-1]]
            normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
            sheets = Sheets(
                normals, np.full(count, np.inf), sheets.pieces[first], sheets.facing[first]
            )
        return replace(self, tree=tree, separation=np.zeros(count), sheets=sheets)

    def query(self, count: int, rows: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Each point and `count` neighbours, padded with -1, and the distance to the last."""
        return self.amend(*nearest_neighbors(self.tree, count, rows), rows)

    def around(
        self, centres: np.ndarray, owners: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The `count` points of each owner's sheet nearest to its centre, and their radius."""
        sheets, apart = self.sheets, self.separation[owners]
        return nearest_to(self.tree, centres, count, owners=owners, sheets=sheets, separation=apart)

    def amend(
        self, neighbors: np.ndarray, radius: np.ndarray, rows: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Turn plain nearest neighbours into supports, in place. Most need no change."""
        points = self.tree.points
        redo = (self.separation if rows is None else self.separation[rows]) > 0
        if len(self.sheets.pieces):
            map_chunks(
                lambda at: _mark_mixed(points, self.sheets, neighbors[at], redo[at]), len(redo)
            )
        at = np.flatnonzero(redo)
        owners = at if rows is None else rows[at]
        neighbors[at], radius[at] = self.around(points[owners], owners, neighbors.shape[1])
        return neighbors, radius


@jit
def _mark_mixed(
    points: np.ndarray, sheets: Sheets, neighbors: np.ndarray, mixed: np.ndarray
) -> None:
    for row in range(len(neighbors)):
        p, pure = np.int64(neighbors[row, 0]), True
        for j in range(1, neighbors.shape[1]):
            if neighbors[row, j] >= 0:
                pure &= same_sheet(points, sheets, p, np.int64(neighbors[row, j]))
        mixed[row] |= not pure
