"""A rank's own points and their halo, as an ordinary serial surface.

Whatever is built on it is checked afterwards. If it looked beyond the halo, the halo grows and it
is built again.
"""

import numpy as np

from ..dcpse.derivatives import report_failures
from ..discretization import Discretization, cloud_of, discretization_of, prepare_input
from ..errors import SurfaceError, UnusablePointsWarning, warn
from ..geometry.cloud import Cloud, no_cloud
from ..geometry.denoising import Fitted
from ..geometry.estimators import in_space
from ..geometry.precision import warn_of_rounding
from ..mesh.faces import Faces
from ..mesh.prepare import MeshCloud
from ..options import Options
from .dependence import Dependence
from .halo import Halo, SharedFaces
from .messages import Caught, caught_warnings, warn_everywhere
from .partition import Columns
from .whole import Findings, part_of_whole

# Fewer distinct points than this are treated in special ways, so a small share borrows more.
_FEWEST = 500
# An error may only mean that a share is too small to be a surface. On this many points it is real.
_CONVINCING = 50_000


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
        self,
        halo: Halo,
        options: Options,
        faces: SharedFaces | None = None,
        findings: Findings | None = None,
    ) -> None:
        self.ranks, self.part, self.options, self.findings = (
            halo.ranks,
            halo.part,
            options,
            findings,
        )
        self.own = len(self.part.indices)
        self._halo, self._shared_faces = halo, faces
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
