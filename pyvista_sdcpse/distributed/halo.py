"""Copies of other ranks' points. A halo starts as a guess, and grows on request."""

from typing import Any

import numpy as np

from ..cloud.estimators import in_space
from ..cloud.tree import LEAF, build_tree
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
        self._sent: dict[int, np.ndarray] = {}  # masks of leaves, by rank
        with together(comm):
            self._order, self._leaves = _leaves(part.points if comm.size > 1 else part.points[:0])
        low, high = self._leaves
        box = low.min(axis=0, initial=np.inf), high.max(axis=0, initial=-np.inf)
        self._boxes = {
            rank: np.array(box)
            for rank, box in enumerate(comm.allgather(box))
            if rank != comm.rank and np.isfinite(box).all()
        }

    def guess(self, depth: float) -> None:
        """Send each rank the leaves within `depth` of their own diameters of its box."""
        low, high = self._leaves
        diameter = np.linalg.norm(high - low, axis=1)
        # The next leaves are close by, and make up for one that happens to be small.
        diameter = np.max([np.roll(diameter, shift) for shift in (-1, 0, 1)], axis=0)
        self._send(
            {
                rank: np.flatnonzero(_gap(self._leaves, box) <= depth * diameter)
                for rank, box in self._boxes.items()
            }
        )

    def add_nearest(self, count: int) -> bool:
        """Get about `count` more points from every rank. Return whether any came."""
        chosen = {}
        for rank, wanted in enumerate(self._comm.allgather(count)):
            if wanted and rank in self._boxes:
                unsent = self._unsent(rank)
                gaps = _gap(self._leaves[:, unsent], self._boxes[rank])
                chosen[rank] = unsent[np.argsort(gaps)[: wanted // LEAF + 1]]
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
                if _gap(extent, box) <= balls[:, -1].max():
                    requests[rank] = balls[_gap(centres, box) <= balls[:, -1]]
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
        return np.flatnonzero(~self._sent.get(rank, np.zeros(self._leaves.shape[1], bool)))

    def _members(self, leaves: np.ndarray) -> np.ndarray:
        """(leaves, LEAF) places in this rank's part; the last leaf is padded with a repeat."""
        return self._order.take(LEAF * leaves[:, None] + np.arange(LEAF), mode="clip")

    def _inside(self, rank: int, centres: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """The leaves that `rank` lacks, and that have a point in some ball."""
        extent = np.array([centres.min(axis=0), centres.max(axis=0)])
        leaves = self._unsent(rank)
        gaps = _gap(self._leaves[:, leaves], extent)
        found = np.zeros(len(leaves), bool)
        sizes = np.floor(np.log(np.maximum(radii, 1e-300)) / np.log(_ALIKE))
        for size in np.unique(sizes)[::-1]:
            radius = radii[sizes == size].max()
            near = np.flatnonzero((gaps <= radius) & ~found)
            if len(near):
                from scipy.spatial import KDTree

                points = self._part.points[self._members(leaves[near])]
                tree = KDTree(centres[sizes == size], balanced_tree=False)
                distances = tree.query(points, distance_upper_bound=radius)[0]
                found[near] = np.isfinite(distances).any(axis=1)
        return leaves[found]

    def _send(self, chosen: dict[int, np.ndarray]) -> bool:
        comm, part = self._comm, self._part
        groups = [np.empty(0, np.int64)] * comm.size
        for rank, leaves in chosen.items():
            if len(leaves):
                self._sent.setdefault(rank, np.zeros(self._leaves.shape[1], bool))[leaves] = True
                groups[rank] = np.unique(self._members(leaves))
        places, counts = np.concatenate(groups), [len(group) for group in groups]
        numbers = swap(comm, places + part.starts[comm.rank], counts)[0]
        self.numbers = np.concatenate([self.numbers, numbers])
        self.rows = np.concatenate([self.rows, swap(comm, part.rows[places], counts)[0]])
        return len(numbers) > 0


def _leaves(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The finite points' places in tree order, and the (2, leaves, d) corners of the leaves."""
    dim, places = points.shape[1], np.arange(len(points))
    if not np.isfinite(points.sum()):
        places = places[np.isfinite(points).all(axis=1)]
        points = points[places]
    if not len(places):
        return places, np.empty((2, 0, dim))
    tree, order = build_tree(in_space(points))
    firsts = np.arange(0, len(order), LEAF)
    corners = [extreme.reduceat(tree.points, firsts) for extreme in (np.minimum, np.maximum)]
    return places[order], np.array(corners)[..., :dim]


def _gap(boxes: np.ndarray, box: np.ndarray) -> np.ndarray:
    """The distances from boxes to one box. The first axis holds the lowest and highest corner."""
    apart = np.maximum(np.maximum(boxes[0] - box[1], box[0] - boxes[1]), 0)
    return np.sqrt(np.einsum("...d,...d->...", apart, apart))
