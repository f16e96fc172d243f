"""The other ranks' points and faces that a rank needs. It guesses first, and then asks for more.

The outer edge is kept tidy, since stray points there would cost the cleaning further rounds.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ..collective import Collective
from ..geometry.estimators import in_space
from ..mesh.faces import Faces
from ..neighbors.ranks import box_of, gap_to
from ..neighbors.search import usual_radius
from ..neighbors.supports import usual_count
from ..options import Options
from .partition import Columns, partition

# The first halo, in radii of a support. Deeper costs time on every cloud;
# shallower costs a rebuild where a boundary or a crease crosses a cut.
FIRST_DEPTH = {2: 16.0, 3: 7.0}
# Balls whose radii are within this factor are searched as one, at the largest radius.
_ALIKE = 1.15
# Supports are measured on the points next to the cuts: this many times the square root of a
# part's points, which is at least ten spacings deep. Fewer would make the supports look wider.
_BAND = 40
# The guess suits this share of those supports. Higher lets a few sparse points swell the halo.
SUITED = 0.9


def widest_count(options: Options, dim: int) -> int:
    """The size of the supports by which a halo is measured."""
    return max(options.neighbors or usual_count(dim, options.order + 1), usual_count(dim, 3))


class Halo:
    """The points that this rank has got, and has sent to whom. All methods are collective."""

    def __init__(self, ranks: Collective, columns: Columns, options: Options) -> None:
        """From the points that this rank gave, which first move to their owners."""
        self.ranks, self.part = ranks, (part := partition(ranks, columns))
        self.numbers = np.empty(0, np.int64)  # global ones
        self._sent = [self.numbers] * ranks.size  # places in the part, by rank
        with ranks.together():
            finite = np.isfinite(part.points).all(axis=1)
            self._depth = np.where(finite, part.depth(part.points), np.nan)
        self._boxes = {
            rank: box
            for rank, box in enumerate(ranks.each(box_of(part.points[finite])))
            if rank != ranks.rank and np.isfinite(box).all()
        }
        self.guess(options)

    def guess(self, options: Options) -> None:
        """Send each rank the points within `FIRST_DEPTH` of its own."""
        chosen, dim = {}, self.part.dim
        with self.ranks.together():
            width = FIRST_DEPTH[dim] * self._radius_at_cuts(widest_count(options, dim))
            places = np.flatnonzero(self._depth <= width)
            points = self.part.points.take(places, axis=0)
            extent = box_of(points)
            for rank, box in self._boxes.items():
                if gap_to(extent[0], extent[1], box) <= width:
                    chosen[rank] = places[gap_to(points, points, box) <= width]
        self._send(chosen)

    def add_nearest(self, count: int) -> bool:
        """Get up to `count` more points from every rank. Return whether any came."""
        chosen, counts = {}, self.ranks.each(count)
        with self.ranks.together():
            for rank, box in self._boxes.items():
                if counts[rank]:
                    places = self._unsent(rank, np.inf)
                    points = self.part.points[places]
                    chosen[rank] = places[np.argsort(gap_to(points, points, box))[: counts[rank]]]
        return self._send(chosen)

    def cover(self, balls: np.ndarray) -> bool:
        """Get any missing points in the balls. Return whether there were any.

        A row of `balls` is a centre, the radius that is needed, and a wider one. Once anything is
        missing, the wider balls are filled, so that the next round is likely to be the last.
        """
        ranks, dim = self.ranks, self.part.dim
        requests, centres = [balls[:0]] * ranks.size, balls[:, :dim]
        extent, widest = box_of(centres), balls[:, -1].max(initial=0.0)
        for rank, box in self._boxes.items():
            if gap_to(extent[0], extent[1], box) <= widest:
                requests[rank] = balls[gap_to(centres, centres, box) <= balls[:, -1]]
        asked = {rank: rows for rank, rows in enumerate(ranks.comm.alltoall(requests)) if len(rows)}
        lacking = np.zeros(ranks.size, bool)
        with ranks.together():
            for rank, rows in asked.items():
                lacking[rank] = len(self._inside(rank, rows[:, :dim], rows[:, -2])) > 0
        lacking = ranks.max(lacking)
        with ranks.together():
            chosen = {
                rank: self._inside(rank, rows[:, :dim], rows[:, -1])
                for rank, rows in asked.items()
                if lacking[rank]
            }
        return self._send(chosen)

    def _radius_at_cuts(self, count: int) -> float:
        depth = self._depth
        band = min(int(_BAND * math.sqrt(len(depth))), len(depth) - 1)
        nearest = np.argpartition(depth, band)[: band + 1]  # NaN comes last
        points = self.part.points[nearest[np.isfinite(depth[nearest])]]
        return usual_radius(in_space(points), count, SUITED) if len(points) else 0.0

    def _unsent(self, rank: int, depth: float) -> np.ndarray:
        """The places of the finite points down to `depth` that `rank` lacks."""
        lacking = self._depth <= depth
        lacking[self._sent[rank]] = False
        return np.flatnonzero(lacking)

    def _inside(self, rank: int, centres: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """The places of the points that `rank` lacks, and that lie in some ball."""
        deepest = self.part.depth(centres) + radii
        places = self._unsent(rank, deepest.max())
        points, depth = self.part.points.take(places, axis=0), self._depth[places]
        gaps, found = gap_to(points, points, box_of(centres)), np.zeros(len(places), bool)
        sizes = np.floor(np.log(np.maximum(radii, 1e-300)) / np.log(_ALIKE))
        for size in np.unique(sizes)[::-1]:
            alike = sizes == size
            radius = radii[alike].max()
            near = np.flatnonzero((gaps <= radius) & (depth <= deepest[alike].max()) & ~found)
            if len(near):
                tree = KDTree(centres[alike], balanced_tree=False)
                distances = tree.query(points[near], distance_upper_bound=radius * (1 + 1e-9))[0]
                found[near] = np.isfinite(distances)
        return places[found]

    def _send(self, chosen: dict[int, np.ndarray]) -> bool:
        groups = [np.empty(0, np.int64)] * self.ranks.size
        for rank, places in chosen.items():
            groups[rank] = self.part.numbers[places]
            self._sent[rank] = np.concatenate([self._sent[rank], places])
        numbers = np.concatenate(self.ranks.comm.alltoall(groups))
        self.numbers = np.concatenate([self.numbers, numbers])
        return len(numbers) > 0


class SharedFaces:
    """The triangles that have a corner among this rank's points. All methods are collective."""

    def __init__(self, halo: Halo, faces: Faces) -> None:
        """From the triangles that this rank gave, whose corners are among the points it gave."""
        ranks, part, self._halo = halo.ranks, halo.part, halo
        self._kind = replace(faces, triangles=np.empty((0, 3), np.int32))  # what they mean
        self._starts = ranks.starts(len(part.numbers))
        corners = part.route.reply(part.numbers)[faces.triangles]
        owners = np.sort(self._starts.searchsorted(corners, "right"), axis=1)
        chosen, corner = np.nonzero(np.diff(owners, axis=1, prepend=0))
        # (f, 4): the corners' global numbers, and the triangle's place in the input.
        rows = np.column_stack([corners, ranks.numbers(len(corners))])[chosen]
        self.rows = ranks.route(owners[chosen, corner] - 1, 1).send(rows)

    def around(self) -> tuple[Faces, np.ndarray]:
        """Every triangle at the own points and the halo's, and the other ranks' points in them.

        The triangles count the own points first, and then these: the halo's, and corners beyond.
        """
        comm, halo, own = self._halo.ranks.comm, self._halo.numbers, self._halo.part.numbers
        wanted = np.split(ascending := np.sort(halo), ascending.searchsorted(self._starts[1:-1]))
        replies = [
            self.rows[np.isin(self.rows[:, :3], asked).any(axis=1)] if len(asked) else self.rows[:0]
            for asked in comm.alltoall(wanted)
        ]
        rows = np.concatenate([self.rows, *comm.alltoall(replies)])
        corners = rows[np.unique(rows[:, 3], return_index=True)[1], :3]
        local = corners - self._starts[comm.rank]
        foreign = (local < 0) | (local >= len(own))
        others = np.concatenate([halo, np.setdiff1d(corners[foreign], halo)])
        order = np.argsort(others)
        local[foreign] = len(own) + order[np.searchsorted(others, corners[foreign], sorter=order)]
        return replace(self._kind, triangles=local.astype(np.int32)), others
