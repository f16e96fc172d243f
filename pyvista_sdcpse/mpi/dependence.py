"""How far a rank's rows look: balls that must hold the same points as in the whole cloud.

The radii come from the local cloud. Where points are missing, supports come out too wide and a
false rim appears, so the balls only grow, and the missing points are found.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ..discretization import Discretization
from ..neighbors.supports import Supports
from .partition import Part

# A point's normal needs its support, and the verdicts on that support's points need theirs: in all,
# at most this many radii, since a neighbour's radius is at most twice the point's.
_PLAIN = 3.0
# A rim is fitted along two runs of its points, and a crease is settled over several supports.
_DEEP = 4.5
# Beyond a wider search, this many of the usual radii give the points that it found their normals.
_BEYOND = 1.5
_SMOOTHED = 2.0  # smoothing lengths over which a point's new place is fitted
# An unusable point has no support. Its verdict rests on about this many nearest points, which
# overlap so much that a sample of many such points will do.
_WITNESSES, _MOST_UNUSABLE = 400, 4000
_SLACK = 1.6  # a halo that has to grow overshoots by this factor: more points, fewer rebuilds


@dataclass(frozen=True)
class _Watched(Supports):
    """Notes how far each search went: a row also rests on the supports that it tried and left."""

    farthest: np.ndarray = field(kw_only=True)

    def query(self, count: int, rows: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        neighbors, reach = super().query(count, rows)
        at = slice(None) if rows is None else rows
        self.farthest[at] = np.maximum(self.farthest[at], reach)
        return neighbors, reach


class Dependence:
    """Watches a new surface of the local `points`, own ones first, while operators are built."""

    def __init__(self, surface: Discretization, points: np.ndarray, part: Part) -> None:
        self._surface, self._points, self._part = surface, points, part
        cloud = surface.cloud
        self._farthest = np.zeros(len(cloud.points))
        watched = _Watched(**vars(cloud.supports), farthest=self._farthest)
        surface.cloud = replace(cloud, supports=watched)
        self._unusable = _around_unusable(surface, points, part)

    def balls(self, used: np.ndarray) -> np.ndarray:
        """Rows for `Halo.cover`, around those of the `used` points that look out of the region."""
        surface, cloud = self._surface, self._surface.cloud
        if not np.isfinite(self._part.region).any():
            return self._unusable
        deep = np.flatnonzero(surface.rim | surface.rough)
        usual = np.maximum(cloud.reach, cloud.scale)
        radii = np.maximum(_PLAIN * usual, self._farthest + _BEYOND * usual)
        radii[deep] = np.maximum(radii[deep], _DEEP * cloud.scale[deep])
        radii += _SMOOTHED * cloud.smoothing
        # A cutoff takes in even the points that no chain of supports leads to.
        radii = surface.indexing.expand(np.maximum(radii, surface.options.cutoff or 0.0))
        rows = np.flatnonzero(used & (self._part.depth(self._points) <= _SLACK * radii))
        found = np.column_stack([self._points[rows], radii[rows], _SLACK * radii[rows]])
        return np.concatenate([found, self._unusable])


def _around_unusable(surface: Discretization, points: np.ndarray, part: Part) -> np.ndarray:
    own = points[np.flatnonzero(surface.indexing.index[: len(part.rows)] < 0)]
    own = own[np.isfinite(part.depth(own)) & np.isfinite(own).all(axis=1)]
    if not len(own):
        return np.empty((0, part.dim + 2))
    from scipy.spatial import KDTree

    own = own[:: len(own) // _MOST_UNUSABLE + 1]
    # Distinct points if there are enough, since repeats are no further witnesses.
    others = surface.points if len(surface.points) > _WITNESSES else points
    others = others[np.isfinite(others).all(axis=1)]
    radii = KDTree(others, balanced_tree=False).query(own, [min(_WITNESSES, len(others))])[0]
    # No slack: a wider ball around a distant outlier would take in the whole cloud.
    return np.hstack([own, radii, radii])
