"""Supports on a mesh. They grow along its edges, so they never cross a gap."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..compiled.csr import graph
from ..compiled.jit import inner, jit
from ..compiled.lanes import BLOCK, WIDTH, place_of_least
from ..compiled.threads import CHUNK, map_chunks
from .supports import Supports
from .tree import Tree
from .walk import Sheets, tie_free

# Vertices passed for each one wanted, before a thinned support gives up. More keeps the order on
# longer and thinner faces, and costs time on those that are too long all the same.
_PATIENCE = 40


class Graph(NamedTuple):
    """The vertices next to vertex p are `ends[starts[p]:starts[p + 1]]`."""

    starts: np.ndarray
    ends: np.ndarray
    barrier: np.ndarray  # the mask of the vertices at which a support stops growing

    def matrix(self) -> csr_array:
        """With a one for each edge, in both directions."""
        return graph(self.starts, self.ends)


@dataclass(frozen=True)
class EdgeSupports(Supports):
    """A support takes the nearest vertex that an edge joins to it, again and again."""

    graph: Graph = field(kw_only=True)

    def across_creases(self) -> "EdgeSupports":
        """The same search, but one that no barrier stops."""
        return replace(self, graph=self.graph._replace(barrier=np.zeros_like(self.graph.barrier)))

    def _among(self, tree: Tree, members: csr_array) -> Supports:
        links = (members @ self.graph.matrix() @ members.T).tocsr()
        ends = links.indptr.astype(np.int64), links.indices.astype(np.int32)
        coarse = Graph(*ends, np.zeros(len(tree.points), bool))
        return Supports._among(replace(self, graph=coarse), tree, members)

    def query(self, count: int, rows: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Each point and `count` neighbours, padded with -1, and the distance to the last."""
        owners = np.arange(len(self.separation)) if rows is None else rows
        return self.around(self.tree.points[owners], owners, count + 1)

    def amend(
        self, neighbors: np.ndarray, radius: np.ndarray, rows: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Neighbours that were found along the edges are supports already."""
        return neighbors, radius

    def around(
        self, centres: np.ndarray, owners: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each owner and then the vertices nearest to its centre, padded with -1; their radius."""
        points, total = self.tree.points, len(owners)
        found, radius = np.full((total, count), -1, np.int32), np.empty(total)
        rows = owners.astype(np.int64), centres, self.separation[owners], found, radius

        def work(at: slice) -> None:
            keys = np.full(2 * _PATIENCE * count + BLOCK * WIDTH, np.inf)
            scratch = np.zeros(len(points), np.int32), keys, np.empty(len(keys), np.uint32)
            _grow(points, self.graph, self.sheets, *scratch, *(each[at] for each in rows))

        map_chunks(work, total, size=CHUNK // 2)
        return found, radius


@inner
def _faces(sheets: Sheets, p: int, q: int) -> bool:
    """Whether q lies on p's side of a thin part."""
    normals = sheets.normals
    cosine = normals[p, 0] * normals[q, 0] + normals[p, 1] * normals[q, 1]
    return cosine + normals[p, 2] * normals[q, 2] > sheets.facing[p]


@inner
def _squared(points: np.ndarray, q: int, centres: np.ndarray, row: int) -> float:
    x, y = points[q, 0] - centres[row, 0], points[q, 1] - centres[row, 1]
    return tie_free(x, y, points[q, 2] - centres[row, 2])


@jit
def _grow(
    points: np.ndarray,
    graph: Graph,
    sheets: Sheets,
    marks: np.ndarray,
    keys: np.ndarray,
    items: np.ndarray,
    owners: np.ndarray,
    centres: np.ndarray,
    separation: np.ndarray,
    found: np.ndarray,
    radius: np.ndarray,
) -> None:
    (starts, ends, barrier), room = graph, np.int64(len(keys) - BLOCK * WIDTH)
    for row in range(len(owners)):
        p, size, count, passed, farthest = owners[row], np.int64(1), 0, 0, 0.0
        keys[0], items[0], marks[p] = _squared(points, p, centres, row), p, row + 1
        while size and count < found.shape[1] and passed < _PATIENCE * found.shape[1]:
            first, size = place_of_least(keys, size), size - 1
            key, q = keys[first], items[first]
            keys[first], items[first], keys[size] = keys[size], items[size], np.inf
            if count and not _faces(sheets, p, q):
                continue
            passed += 1
            if count and (barrier[q] or barrier[p]):
                break
            apart = True
            for j in range(count - 1 if separation[row] > 0 else -1, -1, -1):
                if _squared(points, q, points, np.int64(found[row, j])) < separation[row] ** 2:
                    apart = False
                    break
            if apart:
                # The way to a vertex may lead past a farther one, and supports are in order.
                j = count
                while j > 1 and key < farthest:
                    if _squared(points, np.int64(found[row, j - 1]), centres, row) <= key:
                        break
                    found[row, j] = found[row, j - 1]
                    j -= 1
                found[row, j], count, farthest = q, count + 1, max(farthest, key)
            for at in range(np.uint64(starts[q]), np.uint64(starts[q + 1])):
                other, last = np.uint32(ends[at]), np.uint64(size)
                keys[last], items[last] = _squared(points, other, centres, row), other
                size, marks[other] = min(size + (marks[other] != row + 1), room), row + 1
            keys[size] = np.inf
        keys[:size] = np.inf
        radius[row] = np.sqrt(farthest)
