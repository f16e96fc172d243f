"""Copies of other ranks' points. A halo starts as a guess, and grows on request."""

from typing import Any

import numpy as np

from ..cloud.tree import LEAF
from .leaves import Leaves, gap
from .partition import Part
from .ranks import swap, together

# Balls whose radii are within this factor are searched as one, at the largest radius.
_ALIKE = 1.15


class Halo:
    """What this rank has received, and what it has sent to whom. All methods are collective."""

    def __init__(self, comm: Any, part: Part) -> None:
        self._comm, self._part = comm, part
        self.rows = part.rows[:0]
        self.numbers = np.empty(0, np.int64)  # global ones
        self._sent = [np.empty(0, np.int64)] * comm.size  # leaves, by rank
        with together(comm):
            self._leaves = Leaves(part)
        self._boxes = {
            rank: box
            for rank, box in enumerate(comm.allgather(self._leaves.box))
            if rank != comm.rank and np.isfinite(box).all()
        }

    def guess(self, depth: float) -> None:
        """Send each rank the leaves within `depth` of their own diameters of its box."""
        leaves = self._leaves
        with together(self._comm):
            reach = depth * leaves.diameters()
            if any(
                gap(leaves.core_box, box) <= reach[gap(leaves.boxes, box) <= reach].max(initial=0)
                for box in self._boxes.values()
            ):
                leaves.open_core()
                reach = depth * leaves.diameters()
            chosen = {
                rank: np.flatnonzero(gap(leaves.boxes, box) <= reach)
                for rank, box in self._boxes.items()
            }
        self._send(chosen)

    def add_nearest(self, count: int) -> bool:
        """Get about `count` more points from every rank. Return whether any came."""
        chosen, counts = {}, self._comm.allgather(count)
        with together(self._comm):
            for rank, box in self._boxes.items():
                if counts[rank]:
                    self._leaves.open_core()
                    unsent = self._unsent(rank)
                    gaps = gap(self._leaves.boxes[:, unsent], box)
                    chosen[rank] = unsent[np.argsort(gaps)[: counts[rank] // LEAF + 1]]
        return self._send(chosen)

    def cover(self, balls: np.ndarray) -> bool:
        """Get any missing points in the balls. Return whether there were any.

        A row of `balls` is a centre, the radius that is needed, and a wider one. Once anything is
        missing, the wider balls are filled, so that the next round is likely to be the last.
        """
        comm, dim = self._comm, self._part.dim
        requests, centres = [balls[:0]] * comm.size, np.stack([balls[:, :dim]] * 2)
        if len(balls):
            extent = np.array([centres[0].min(axis=0), centres[0].max(axis=0)])
            for rank, box in self._boxes.items():
                if gap(extent, box) <= balls[:, -1].max():
                    requests[rank] = balls[gap(centres, box) <= balls[:, -1]]
        arrived, counts = swap(comm, np.concatenate(requests), [len(rows) for rows in requests])
        asked = {
            rank: rows
            for rank, rows in enumerate(np.split(arrived, np.cumsum(counts)[:-1]))
            if len(rows)
        }
        lacking = np.zeros(comm.size, bool)
        with together(comm):
            for rank, rows in asked.items():
                lacking[rank] = len(self._inside(rank, rows[:, :dim], rows[:, -2])) > 0
        lacking = comm.allreduce(lacking, np.logical_or)
        with together(comm):
            chosen = {
                rank: self._inside(rank, rows[:, :dim], rows[:, -1])
                for rank, rows in asked.items()
                if lacking[rank]
            }
        return self._send(chosen)

    def _unsent(self, rank: int) -> np.ndarray:
        return np.delete(np.arange(len(self._leaves)), self._sent[rank])

    def _inside(self, rank: int, centres: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """The leaves that `rank` lacks, and that have a point in some ball."""
        if (gap(np.stack([centres] * 2), self._leaves.core_box) <= radii).any():
            self._leaves.open_core()
        extent = np.array([centres.min(axis=0), centres.max(axis=0)])
        leaves = self._unsent(rank)
        gaps = gap(self._leaves.boxes[:, leaves], extent)
        found = np.zeros(len(leaves), bool)
        sizes = np.floor(np.log(np.maximum(radii, 1e-300)) / np.log(_ALIKE))
        for size in np.unique(sizes)[::-1]:
            radius = radii[sizes == size].max()
            near = np.flatnonzero((gaps <= radius) & ~found)
            if len(near):
                from scipy.spatial import KDTree

                points = self._part.points[self._leaves.members[leaves[near]]]
                tree = KDTree(centres[sizes == size], balanced_tree=False)
                distances = tree.query(points, distance_upper_bound=radius)[0]
                found[near] = np.isfinite(distances).any(axis=1)
        return leaves[found]

    def _send(self, chosen: dict[int, np.ndarray]) -> bool:
        comm, part = self._comm, self._part
        groups = [np.empty(0, np.int64)] * comm.size
        for rank, leaves in chosen.items():
            if len(leaves):
                self._sent[rank] = np.concatenate([self._sent[rank], leaves])
                groups[rank] = np.unique(self._leaves.members[leaves])
        places, counts = np.concatenate(groups), [len(group) for group in groups]
        numbers = swap(comm, places + part.starts[comm.rank], counts)[0]
        self.numbers = np.concatenate([self.numbers, numbers])
        self.rows = np.concatenate([self.rows, swap(comm, part.rows[places], counts)[0]])
        return len(numbers) > 0
