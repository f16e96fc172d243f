"""Recursive coordinate bisection: each rank gets the points in one box of space."""

from dataclasses import dataclass

import numpy as np

from ..collective import Collective, Route

# So many points stand for a part or a piece, to within 1%. The cuts are placed on at most the
# second figure in all, which bounds rank 0's work.
SAMPLE, _LARGEST_SAMPLE = 20_000, 2_000_000

# By range of ranks: the axis and the coordinate at which it is halved.
Cuts = dict[tuple[int, int], tuple[int, float]]
# Arrays of doubles by point. The first is "points".
Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Part:
    """One rank's points, in the input's order."""

    indices: np.ndarray  # in the input
    columns: Columns  # all that is known of them
    region: np.ndarray  # (2, dim): the corners of a box that holds no other rank's points
    numbers: np.ndarray  # the global ones
    total: int  # of all ranks' points
    route: Route  # from the points that this rank gave, to their owners

    @property
    def points(self) -> np.ndarray:
        """The coordinates alone."""
        return self.columns["points"]

    @property
    def dim(self) -> int:
        """How many of them a point has."""
        return self.points.shape[1]

    def depth(self, points: np.ndarray) -> np.ndarray:
        """How far each point lies inside the region's nearest face; negative outside."""
        depth = np.full(len(points), np.inf)
        for side, axis in np.argwhere(np.isfinite(self.region)):
            np.minimum(
                depth, (points[:, axis] - self.region[side, axis]) * (1 - 2 * side), out=depth
            )
        return depth


def partition(ranks: Collective, columns: Columns) -> Part:
    """Move each rank's points to their owners, with all that is known of them."""
    rows, total = columns["points"], ranks.total(len(columns["points"]))
    share = min(SAMPLE * ranks.size, _LARGEST_SAMPLE, total) / total
    picked = np.random.default_rng(0).choice(len(rows), round(share * len(rows)), replace=False)
    sample = ranks.collect(rows[picked])
    with ranks.together():
        sample = sample[np.isfinite(sample).all(axis=1)]
        cuts = _place_cuts(sample, 0, ranks.size) if ranks.rank == 0 else {}
    cuts = ranks.comm.bcast(cuts)
    with ranks.together():
        groups = _sort_out(rows, np.arange(len(rows)), cuts, 0, ranks.size)
        order, counts = np.concatenate(groups), [len(group) for group in groups]
    indices, arrived = ranks.swap(ranks.numbers(len(rows))[order], counts)
    route = Route(indices, ranks, order, counts, arrived)
    region = np.repeat([[-np.inf], [np.inf]], rows.shape[1], axis=1)
    for (first, last), (axis, position) in cuts.items():
        if first <= ranks.rank < last:
            if ranks.rank < (first + last) // 2:
                region[1, axis] = min(region[1, axis], position)
            else:
                region[0, axis] = max(region[0, axis], position)
    columns = {name: route.send(np.asarray(values, float)) for name, values in columns.items()}
    return Part(indices, columns, region, ranks.numbers(len(indices)), int(total), route)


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
