"""Recursive coordinate bisection: each rank gets the points in one box of space."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .ranks import collect, starts_of, swap, together

# The cuts are placed on a sample of this many points a rank, which balances the ranks to about
# 1%, and of at most so many in all, which bounds rank 0's work.
_SAMPLE, _LARGEST_SAMPLE = 8192, 2_000_000

# By range of ranks: the axis and the coordinate at which it is halved.
Cuts = dict[tuple[int, int], tuple[int, float]]
# Arrays of doubles by point. The first is "points".
Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Part:
    """One rank's points, in the input's order."""

    indices: np.ndarray  # in the input
    rows: np.ndarray  # all that is known of a point, side by side: its coordinates come first
    names: dict[str, slice | int]  # of the columns
    dim: int
    region: np.ndarray  # (2, dim): the corners of a box that holds no other rank's points
    starts: np.ndarray  # every rank's first global number, and the number of points
    given: np.ndarray  # the same, for the points that the ranks gave

    @property
    def points(self) -> np.ndarray:
        """The coordinates alone."""
        return self.rows[:, : self.dim]

    def columns(self, rows: np.ndarray | None = None) -> Columns:
        """Views by name, of the part's own rows or of others like them."""
        rows = self.rows if rows is None else rows
        return {name: rows[:, place] for name, place in self.names.items()}

    def numbers(self, rank: int) -> np.ndarray:
        """The global numbers of a rank's points."""
        return np.arange(*self.starts[rank : rank + 2])

    def given_numbers(self, comm: Any) -> np.ndarray:
        """The global numbers of the points that this rank gave. Collective."""
        pairs = np.column_stack([self.indices, self.numbers(comm.rank)])
        pairs = swap(comm, pairs, np.diff(np.searchsorted(self.indices, self.given)))[0]
        numbers = np.empty(len(pairs), np.int64)
        numbers[pairs[:, 0] - self.given[comm.rank]] = pairs[:, 1]
        return numbers

    def depth(self, points: np.ndarray) -> np.ndarray:
        """How far each point lies inside the region's nearest face; negative outside."""
        depth = np.full(len(points), np.inf)
        for side, axis in np.argwhere(np.isfinite(self.region)):
            np.minimum(
                depth, (points[:, axis] - self.region[side, axis]) * (1 - 2 * side), out=depth
            )
        return depth


def partition(comm: Any, columns: Columns) -> Part:
    """Move each rank's points to their owners, with all that is known of them."""
    names: dict[str, slice | int] = {}
    start, dim = 0, columns["points"].shape[1]
    for name, values in columns.items():
        width = math.prod(values.shape[1:])
        names[name] = slice(start, start + width) if values.ndim > 1 else start
        start += width
    rows = np.column_stack(list(columns.values())) if len(columns) > 1 else columns["points"]
    given = starts_of(comm, len(rows))
    share = min(_SAMPLE * comm.size, _LARGEST_SAMPLE, given[-1]) / given[-1]
    picked = np.random.default_rng(0).choice(len(rows), round(share * len(rows)), replace=False)
    sample = collect(comm, rows[picked, :dim])
    with together(comm):
        sample = sample[np.isfinite(sample).all(axis=1)]
        cuts = _place_cuts(sample, 0, comm.size) if comm.rank == 0 else {}
    cuts = comm.bcast(cuts)
    with together(comm):
        groups = _sort_out(rows, np.arange(len(rows)), cuts, 0, comm.size)
        order, counts = np.concatenate(groups), [len(group) for group in groups]
        outgoing = rows.take(order, axis=0)
    indices = swap(comm, order + given[comm.rank], counts)[0]
    region = np.repeat([[-np.inf], [np.inf]], dim, axis=1)
    for (first, last), (axis, position) in cuts.items():
        if first <= comm.rank < last:
            if comm.rank < (first + last) // 2:
                region[1, axis] = min(region[1, axis], position)
            else:
                region[0, axis] = max(region[0, axis], position)
    arrived = swap(comm, outgoing, counts)[0]
    return Part(indices, arrived, names, dim, region, starts_of(comm, len(indices)), given)


def _place_cuts(sample: np.ndarray, first: int, last: int) -> Cuts:
    if last - first == 1:
        return {}
    middle, axis, position = (first + last) // 2, 0, 0.0
    if len(sample):
        share = (middle - first) / (last - first)
        low, cut, high = np.quantile(sample, [0.05, share, 0.95], axis=0, method="lower")
        # Across the longest side, unless a flat face there would unbalance the halves.
        imbalance = np.abs((sample < cut).mean(axis=0) - share)
        axis = int(np.argmax(np.where(imbalance < imbalance.min() + 0.02, high - low, -1)))
        position = float(cut[axis])
    below = sample[:, axis] < position
    return (
        {(first, last): (axis, position)}
        | _place_cuts(sample[below], first, middle)
        | _place_cuts(sample[~below], middle, last)
    )


def _sort_out(
    rows: np.ndarray, chosen: np.ndarray, cuts: Cuts, first: int, last: int
) -> list[np.ndarray]:
    """The chosen rows by owner. Exact repeats stay together."""
    if last - first == 1:
        return [chosen]
    middle, (axis, position) = (first + last) // 2, cuts[first, last]
    values = rows[chosen, axis]
    below, missing = values < position, np.flatnonzero(np.isnan(values))
    below[missing] = np.arange(len(missing)) % (last - first) < middle - first
    return [
        *_sort_out(rows, chosen[below], cuts, first, middle),
        *_sort_out(rows, chosen[~below], cuts, middle, last),
    ]
