"""A rank's own points and their halo, as an ordinary serial surface.

Whatever is built on it is checked afterwards. If it looked beyond the halo, the halo grows and it
is built again.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from ..compiled.threads import CHUNK
from ..dcpse.derivatives import report_failures
from ..discretization import Discretization, cloud_of, discretization_of, prepare_input
from ..errors import SurfaceError, UnusablePointsWarning, warn
from ..geometry.cloud import Cloud, no_cloud
from ..geometry.denoising import Fitted
from ..geometry.estimators import in_space
from ..geometry.precision import warn_of_rounding
from ..mesh.faces import Faces
from ..mesh.prepare import MeshCloud
from ..neighbors.along_edges import EdgeSupports
from ..neighbors.supports import Supports
from ..options import Options
from .halo import Halo, SharedFaces
from .messages import Caught, caught_warnings, warn_everywhere
from .partition import Columns, Part
from .whole import Findings, part_of_whole

# Fewer distinct points than this are treated in special ways, so a small share borrows more.
_FEWEST = 500
# An error may only mean that a share is too small to be a surface. On this many points it is real.
_CONVINCING = 50_000
# The points that a search found need their own supports, whose radii are at most this many of the
# searching point's.
_BEYOND = 2.0
# A boundary is fitted along two runs of its points, and triangles settle a crease over several.
# They take more on the noisy or rough clouds that were prepared whole.
_DEEP, _DEEPER = 6.0, 8.0
_SLACK = 1.6  # a halo that has to grow overshoots by this factor: more points, fewer rebuilds


class Neighborhood:
    """All methods are collective. The local points are the own ones, and then the others.

    With `findings`, the part's points were prepared whole, and bring all that was found.
    """

    surface: Discretization
    local: Columns  # by local point
    numbers: np.ndarray  # the global number of each
    faces: Faces | None = None
    version = 0  # the same on all ranks, and raised when any gets a new surface

    def __init__(
        self, halo: Halo, options: Options, faces: Faces | None, findings: Findings | None = None
    ) -> None:
        self.ranks, self.part = halo.ranks, halo.part
        self.options, self.findings = options, findings
        self.own = len(self.part.indices)
        self._halo, self._shared_faces = halo, faces and SharedFaces(halo, faces)
        self._warnings: Caught = []
        self._error: SurfaceError | None = None
        self._dropped = np.empty(0, int)  # places in the halo
        self._prepare(True)
        self.grow()
        if findings is None:
            self._warn()

    @property
    def usable(self) -> np.ndarray:
        """The mask of the own points that have rows."""
        return self.surface.indexing.index[: self.own] >= 0

    def bordering(self) -> np.ndarray:
        """The other ranks' local points that are neighbours of the own ones."""
        needed = self.surface.indexing.expand(self._dependence.needed(), False)
        return self.own + np.flatnonzero(needed[self.own :])

    def turned(self, signs: np.ndarray, one_sided: np.ndarray) -> Discretization:
        """A `surface` whose normals are multiplied by the signs, and with more one-sided points."""
        cloud = self.surface.cloud
        if (signs > 0).all() and not one_sided.any():
            return self.surface
        normals, one_sided = cloud.normals * signs[:, None], cloud.one_sided | one_sided
        changes = {"supports": cloud.supports, "normals": normals, "one_sided": one_sided}
        return discretization_of(self._prepared, self.options, **changes)

    def report_failures(self, failed: np.ndarray) -> None:
        """Warn of the own points in a mask, which got no rows, with the count of all ranks."""
        count = self.ranks.total(np.count_nonzero(failed))
        report_failures(np.arange(count), self.part.total, self.options)

    def grow(self, used: np.ndarray | None = None) -> bool:
        """Get the points that all that was built rests on. Return whether any rank lacked some.

        If so, it must be built again on the new `surface`. `used` lists the local points that the
        own rows read, beyond their usual neighbours.
        """
        ranks, halo, grown = self.ranks, self._halo, False
        while True:
            stale = halo.add_nearest(self._shortage())
            with ranks.together():
                if self._error and not stale:
                    raise self._error
                needed = self._dependence.needed(used)
                balls = self._dependence.new_balls(needed)
            stale |= halo.cover(balls)
            if not ranks.any(stale):
                # Verdicts on outliers rest on statistics of a share, so the owner's is final.
                dropped = ~ranks.fetch(self.usable, halo.numbers)
                needed = self.surface.indexing.expand(needed, False)
                if stale := bool((dropped & needed[self.own :][: len(dropped)]).any()):
                    self._dropped = np.union1d(self._dropped, np.flatnonzero(dropped))
                if not ranks.any(stale):
                    return grown
            self._prepare(stale)
            grown, used = True, None

    def _prepare(self, stale: bool) -> None:
        """Make a new `surface` of the points that there are now, on the ranks that have more."""
        ranks, part, shared = self.ranks, self.part, self._shared_faces
        self.version += 1
        faces, others = shared.around() if shared else (None, self._halo.numbers)
        route = ranks.route(others, self.own)
        fetched = {name: route.fetch(values) for name, values in part.columns.items()}
        with ranks.together():
            if not stale:
                return
            for values in fetched.values():
                values[self._dropped] = np.nan
            self.local = {name: np.r_[part.columns[name], fetched[name]] for name in fetched}
            self.numbers = np.concatenate([part.numbers, others])
            self.faces, self._error, points = faces, None, self.local["points"]
            with caught_warnings() as self._warnings:
                try:
                    self._prepared = self._prepare_points()
                except SurfaceError as error:
                    self._prepared, self._error = no_cloud(*points.shape), error
            self._dependence = Dependence(self._prepared, self.options, points, part)
            self.surface = self._dependence.surface

    def _prepare_points(self) -> Cloud | MeshCloud:
        points, faces = self.local["points"], self._shared_faces
        if not np.isfinite(self.part.points).all(axis=1).any() or (faces and not len(faces.rows)):
            return no_cloud(*points.shape)
        if self.findings:
            return part_of_whole(self.local, self.faces, self.findings, self.options)
        normals, points, fitted = self.local.get("normals"), np.ascontiguousarray(points), None
        if "fitted_lengths" in self.local:
            found = (self.local[f"fitted_{name}"] for name in Fitted._fields[1:])
            fitted = Fitted(in_space(points), *found)
        prepared = prepare_input(points, normals, self.faces, self.options, fitted)
        warn_of_rounding(cloud_of(prepared), self.local.get("given", points))
        return prepared

    def _shortage(self) -> int:
        """How many more points it takes to believe what was found."""
        local = len(self.numbers)
        few = 0 < self.surface.indexing.m < _FEWEST
        return max(local, _FEWEST) if (self._error or few) and local < _CONVINCING else 0

    def _warn(self) -> None:
        """Give the same warnings on every rank, with each point counted by its owner."""
        ranks, n = self.ranks, self.part.total
        unusable = self.part.points[~self.usable]
        counts = np.array([len(unusable), (~np.isfinite(unusable).all(axis=1)).sum()])
        total, not_finite = ranks.total(counts)
        if not_finite == n:
            raise SurfaceError("All points have NaN or infinite coordinates. Give finite ones.")
        # Each rank's own count takes in its halo.
        warn_everywhere(ranks, [w for w in self._warnings if w[0] is not UnusablePointsWarning])
        if total:
            warn(
                f"{total} of {n} points are unusable ({not_finite} with NaN or infinite "
                f"coordinates, {total - not_finite} on no surface). They get NaN in results and "
                "empty rows in operators. Remove them to silence this.",
                UnusablePointsWarning,
            )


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
    """How far the rows on a `surface` look: balls that must hold the whole cloud's points.

    Where points are missing, supports come out too wide and a false boundary appears, so the balls
    only grow, and the missing points are found.
    """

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
        radii = np.maximum(usual, self._farthest) + _BEYOND * usual
        depth = _DEEP if cloud.numbers is None else _DEEPER
        radii[deep] = np.maximum(radii[deep], depth * cloud.scale[deep])
        # A cutoff takes in even the points that no chain of supports leads to.
        radii = np.maximum(radii, surface.options.cutoff or 0.0)
        rows = np.flatnonzero(needed & (self._depth <= _SLACK * radii) & (radii > self._asked))
        self._asked[rows] = radii = radii[rows]
        found = np.column_stack([surface.points[rows], radii, _SLACK * radii])
        return np.concatenate([found, unusable])


def _around_unusable(surface: Discretization, points: np.ndarray, part: Part) -> np.ndarray:
    """Such a point has no support. Its verdict rests on about the `_FEWEST` nearest points."""
    own = points[np.flatnonzero(surface.indexing.index[: len(part.indices)] < 0)]
    own = own[np.isfinite(part.depth(own)) & np.isfinite(own).all(axis=1)]
    if not len(own):
        return np.empty((0, part.dim + 2))
    own = own[:: len(own) // CHUNK + 1]  # The balls overlap so much that a sample will do.
    # Distinct points if there are enough, since repeats are no further witnesses.
    others = surface.points if len(surface.points) > _FEWEST else points
    others = others[np.isfinite(others).all(axis=1)]
    radii = KDTree(others, balanced_tree=False).query(own, [min(_FEWEST, len(others))])[0]
    # No slack: a wider ball around a distant outlier would take in the whole cloud.
    return np.hstack([own, radii, radii])
