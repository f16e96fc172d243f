"""How far a rank's rows look: balls that must hold the same points as in the whole cloud.

The radii come from the local cloud. Where points are missing, supports come out too wide and a
false boundary appears, so the balls only grow, and the missing points are found.
"""

from dataclasses import dataclass, field

import numpy as np

from ..discretization import Discretization, cloud_of, discretization_of
from ..geometry.cloud import Cloud
from ..mesh.prepare import MeshCloud
from ..neighbors.along_edges import EdgeSupports
from ..neighbors.supports import Supports
from ..options import Options
from .partition import Part

# A point's normal needs its support, and the verdicts on that support's points need theirs: in all,
# at most this many radii, since a neighbour's radius is at most twice the point's.
_PLAIN = 3.0
# A boundary is fitted along two runs of its points, and triangles settle a crease over several.
# They take more on the noisy or rough clouds that were prepared whole.
_DEEP, _DEEPER = 6.0, 8.0
# Beyond a wider search, this many of the usual radii give the points that it found their normals.
_BEYOND = 1.5
# An unusable point has no support. Its verdict rests on about this many nearest points, which
# overlap so much that a sample of many such points will do.
_WITNESSES, _MOST_UNUSABLE = 400, 4000
_SLACK = 1.6  # a halo that has to grow overshoots by this factor: more points, fewer rebuilds


@dataclass(frozen=True)
class _Watched(Supports):
    """Notes how far each search went: a row also rests on the supports that it tried and left."""

    farthest: np.ndarray = field(kw_only=True)

    def query(self, count: int, rows: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        neighbors, radius = super().query(count, rows)
        at = slice(None) if rows is None else rows
        self.farthest[at] = np.maximum(self.farthest[at], radius)
        return neighbors, radius


@dataclass(frozen=True)
class _WatchedEdges(_Watched, EdgeSupports):
    """The same, on a mesh."""


class Dependence:
    """Has the `surface` of the local `points`, own ones first, and watches what is built on it."""

    def __init__(
        self, prepared: Cloud | MeshCloud, options: Options, points: np.ndarray, part: Part
    ) -> None:
        cloud, is_mesh = cloud_of(prepared), isinstance(prepared, MeshCloud)
        self._farthest = np.zeros(len(cloud.points))
        kind = _WatchedEdges if is_mesh else _Watched
        watched = kind(**vars(cloud.supports), farthest=self._farthest)
        self.surface = discretization_of(prepared, options, supports=watched)
        self._part = part
        self._depth = part.depth(cloud.points)
        self._asked = np.zeros(len(cloud.points))
        # A vertex is unusable for want of faces, and those are always at hand.
        self._unusable = np.empty((0, part.dim + 2))
        if not is_mesh and len(cloud.points):
            self._unusable = _around_unusable(self.surface, points, part)
        self._usual = np.zeros(len(cloud.points) + 1, bool)
        self._usual[cloud.indexing.index[: len(part.indices)]] = True
        outward = self._usual[:-1] & (self._depth <= 2 * cloud.radius)
        self._usual[cloud.neighbors[outward]] = True

    def needed(self, used: np.ndarray | None = None) -> np.ndarray:
        """The mask of the surface's points that are own, their neighbours, or `used` local ones."""
        mask = self._usual.copy()
        if used is not None:
            mask[self.surface.indexing.index[used]] = True
        return mask[:-1]

    def new_balls(self, needed: np.ndarray) -> np.ndarray:
        """New rows for `Halo.cover`, around the `needed` points that look out of the region."""
        surface, cloud = self.surface, self.surface.cloud
        unusable, self._unusable = self._unusable, self._unusable[:0]
        if not np.isfinite(self._part.region).any() or not len(needed):
            return unusable
        deep = np.flatnonzero(surface.boundary | surface.rough)
        usual = np.maximum(cloud.radius, cloud.scale)
        radii = np.maximum(_PLAIN * usual, self._farthest + _BEYOND * usual)
        depth = _DEEP if cloud.numbers is None else _DEEPER
        radii[deep] = np.maximum(radii[deep], depth * cloud.scale[deep])
        # A cutoff takes in even the points that no chain of supports leads to.
        radii = np.maximum(radii, surface.options.cutoff or 0.0)
        rows = np.flatnonzero(needed & (self._depth <= _SLACK * radii) & (radii > self._asked))
        self._asked[rows] = radii = radii[rows]
        found = np.column_stack([surface.points[rows], radii, _SLACK * radii])
        return np.concatenate([found, unusable])


def _around_unusable(surface: Discretization, points: np.ndarray, part: Part) -> np.ndarray:
    own = points[np.flatnonzero(surface.indexing.index[: len(part.indices)] < 0)]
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
