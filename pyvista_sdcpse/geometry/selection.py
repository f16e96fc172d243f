"""The distinct, finite points, and their plain nearest neighbours."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..compiled.components import components, linked_parts
from ..fitting.jets import fit_jets
from ..neighbors.ranks import Near
from ..neighbors.search import distance_to, nearest_neighbors
from ..neighbors.tree import Tree, build_tree
from ..neighbors.walk import nearest_to
from .indexing import Indexing
from .local_fits import CLOSE, FIT_COUNT
from .typical import mean_by, quantile, some_of_each
from .unusable import NOT_FINITE

# Closer than this share of a support's radius is a repeat, give or take rounding.
_REPEAT = 1e-5
# Merging a close pair moves it and so costs accuracy. It is done only when over this share of the
# points have such a partner, many times what chance gives.
_TOO_MANY = 0.15


@dataclass(frozen=True)
class Selection:
    """Some of the user's points, in tree order, with their plain nearest neighbours."""

    indexing: Indexing
    tree: Tree
    neighbors: np.ndarray
    radius: np.ndarray
    dropped: Counter[str]  # input points, by reason

    @cached_property
    def parts(self) -> np.ndarray:
        """Labels of separate groups of points. Scan lines and slices join those around them."""
        return self.parts_around(np.ones(self.indexing.m, bool))

    def parts_around(self, own: np.ndarray) -> np.ndarray:
        """The same, from the `own` mask's links alone: the fringe of a halo lacks neighbours."""
        points, near = self.tree.points, Near(self.neighbors[:, : FIT_COUNT[2] + 1]).filled().rows
        near = near if own.all() else np.where(own[:, None], near, near[:, :1])
        starts = np.arange(0, near.size + 1, near.shape[1], dtype=np.int32)
        graph = csr_array((np.ones(near.size, bool), near.ravel(), starts), (len(near),) * 2)
        count, labels = linked_parts(graph)
        if count == 1:
            return labels
        offsets = points - mean_by(labels, points)[labels]
        rows = np.flatnonzero(own)[some_of_each(labels[own], 64)]
        wide = nearest_neighbors(self.tree, 8 * near.shape[1], rows)[0]
        wide[labels[wide] != labels[rows, None]] = -1
        jets = fit_jets(points, points[rows], wide, 3, 2, taper=0.0)
        sheet = (jets.breadth > 0.15) & (jets.thickness > 1e-9) & (jets.residual < 0.1)
        rows = rows[(mean_by(labels[rows], sheet) < 0.75)[labels[rows]]]
        # Thinned supports reach most of their group's size beyond it.
        apart = np.sqrt(mean_by(labels, np.vecdot(offsets, offsets)))[labels[rows]] / 5
        reach = nearest_to(self.tree, points[rows], 2 * near.shape[1], separation=apart)[0]
        near = Near(reach).filled().rows
        reached = np.repeat(labels[rows], near.shape[1]), labels[near].ravel()
        return components(*reached, count)[labels]


def select_distinct(points: np.ndarray, dim: int, count: int) -> Selection:
    """Drop the points that are not finite, merge repeats, and find `count` neighbours."""
    count = max(count, FIT_COUNT[dim])
    indexing, points, dropped = finite_points(points)
    selection = _select(indexing, points, count, dropped)
    while True:
        tree = selection.tree
        near = selection.neighbors[:, : FIT_COUNT[dim] + 1]
        labels = _find_repeats(tree.points, near, dim)
        if labels is None:
            return selection
        merged = Indexing(labels, labels.max() + 1)
        indexing = selection.indexing.then(labels, merged.m)
        selection = _select(indexing, merged.restrict(tree.points), count, dropped)


def finite_points(points: np.ndarray) -> tuple[Indexing, np.ndarray, Counter[str]]:
    """The numbering of the finite points, their coordinates, and the count of the others."""
    indexing = Indexing(np.arange(len(points), dtype=np.int32), len(points))
    if np.isfinite(points.sum()):
        return indexing, points, Counter()
    rows = np.flatnonzero(np.isfinite(points).all(axis=1))
    return indexing.take(rows), points[rows], Counter({NOT_FINITE: len(points) - len(rows)})


def _select(indexing: Indexing, points: np.ndarray, count: int, dropped: Counter[str]) -> Selection:
    tree, order = build_tree(points)
    return Selection(indexing.take(order), tree, *nearest_neighbors(tree, count), dropped)


def without(selection: Selection, reasons: dict[str, np.ndarray]) -> Selection:
    """The points that none of the masks marks."""
    keep, dropped = np.ones(selection.indexing.m, bool), selection.dropped.copy()
    for reason, mask in reasons.items():
        dropped[reason] += int(selection.indexing.copies[mask & keep].sum())
        keep &= ~mask
    rows, count = np.flatnonzero(keep), selection.neighbors.shape[1] - 1
    return _select(selection.indexing.take(rows), selection.tree.points[rows], count, +dropped)


def _find_repeats(points: np.ndarray, neighbors: np.ndarray, dim: int) -> np.ndarray | None:
    """A label 0, 1, ... for each point, shared by repeats; None if there are none."""
    if len(points) < 2:
        return None
    nearest, radius = (
        distance_to(points, neighbors, min(column, len(points) - 1))
        for column in (1, neighbors.shape[1] - 1)
    )
    # Along a curve, chance brings points together far more often than over a surface.
    near = CLOSE if dim == 3 else CLOSE**2
    typical = quantile(radius)
    # A whole support may consist of copies of one point, as at the pole of a globe.
    limit = np.where(radius < _REPEAT * typical, radius, _REPEAT * np.minimum(radius, typical))
    if np.mean((nearest > limit) & (nearest < near * radius)) > _TOO_MANY:
        limit = np.maximum(limit, near * np.minimum(radius, 2 * typical))
    rows = np.flatnonzero(nearest <= limit)
    if not len(rows):
        return None
    distances = np.linalg.norm(points[neighbors[rows]] - points[rows, None], axis=2)
    row, column = np.nonzero((distances <= limit[rows, None] * (1 + 1e-9)) & (neighbors[rows] >= 0))
    labels = components(rows[row], neighbors[rows[row], column], len(points))
    return labels if labels.max() + 1 < len(points) else None
