"""What a fit needs from the other processes that hold some of its points.

`Ranks` searches in a process that is alone, and `mpi/` has the searches for several.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from ..collective import Collective, Route
from .supports import Supports
from .tree import Tree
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
    """With searches over the points of all ranks."""

    def query(self, supports: Supports, count: int, rows: np.ndarray | None = None) -> Near:
        """As `Supports.query`."""
        return Near(supports.query(count, rows)[0])

    def nearest_to(self, tree: Tree, centres: np.ndarray, count: int) -> Near:
        """As `walk.nearest_to`."""
        return Near(nearest_to(tree, centres, count)[0])


ALONE = Ranks()
