"""Searches and routes among points that are spread over the ranks, with the serial results."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..neighbors.ranks import Near, Ranks, Route
from ..neighbors.supports import Supports
from ..neighbors.tree import Tree, build_tree
from ..neighbors.walk import nearest_to
from .halo import box_of, gap_to
from .ranks import starts_of, swap


@dataclass(frozen=True)
class _Route(Route):
    comm: Any
    order: np.ndarray  # of this rank's rows, by the rank that they lead to
    sent: np.ndarray  # their counts, by rank
    arrived: np.ndarray

    def send(self, values: np.ndarray) -> np.ndarray:
        return swap(self.comm, values[self.order], self.sent)[0]

    def reply(self, values: np.ndarray) -> np.ndarray:
        found = np.empty((len(self.order), *values.shape[1:]), values.dtype)
        found[self.order] = swap(self.comm, values, self.arrived)[0]
        return found


@dataclass(frozen=True)
class SeveralRanks(Ranks):
    """Those of a communicator. Their supports are plain nearest neighbours."""

    comm: Any

    def total(self, value: Any) -> Any:
        """In rank order, so that all ranks round alike."""
        return sum(self.comm.allgather(value))

    def join(self, rows: np.ndarray) -> np.ndarray:
        """In rank order."""
        return np.concatenate(self.comm.allgather(rows))

    def numbers(self, count: int) -> np.ndarray:
        """They follow those of the ranks before."""
        return starts_of(self.comm, count)[self.comm.rank] + np.arange(count)

    def route(self, numbers: np.ndarray, count: int) -> Route:
        """Each rank learns which of its rows the others refer to."""
        starts, order = starts_of(self.comm, count), np.argsort(numbers, kind="stable")
        sent = np.diff(np.searchsorted(numbers[order], starts))
        targets, arrived = swap(self.comm, numbers[order].astype(np.int64), sent)
        targets = (targets - starts[self.comm.rank]).astype(np.int32)
        return _Route(targets, self.comm, order, sent, arrived)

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
        comm, points, count = self.comm, tree.points, near.shape[1]
        radius = np.where(near[:, -1] < 0, np.inf, radius * (1 + 1e-9))
        boxes = comm.allgather(box_of(points))
        asking = [np.flatnonzero(gap_to(centres, centres, box) < radius) for box in boxes]
        asking[comm.rank] = asking[comm.rank][:0]
        arrived, counts = swap(comm, centres[np.concatenate(asking)], list(map(len, asking)))
        offered = np.append(self.numbers(len(points)), -1)[nearest_to(tree, arrived, count)[0]]
        ghosts = np.setdiff1d(swap(comm, offered, counts)[0], -1)
        found, rows = Near(near, self.route(ghosts, len(points))), np.unique(np.concatenate(asking))
        candidates = np.r_[np.setdiff1d(near[rows], -1), len(points) + np.arange(len(ghosts))]
        among, order = build_tree(found.extend(points)[candidates])
        near[rows] = np.append(candidates[order], -1)[nearest_to(among, centres[rows], count)[0]]
        return found
