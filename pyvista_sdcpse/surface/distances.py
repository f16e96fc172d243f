"""The methods that measure along the surface."""

from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from ..analysis.geodesics import (
    carried_from,
    distance_from_locations,
    distances_between,
    distances_within,
)
from ..analysis.net import fans_for
from ..analysis.paths import geodesic_path, path_length
from ..analysis.unfolding import mesh_distance
from ..errors import SurfaceError, warn
from ..geometry.estimators import in_space
from ..options import Keywords, check_room, is_count, real_array
from ..pde import arguments
from ..pde.conditions import selection
from ..period import nearest_image
from .methods import Field, Methods, Points, public


class Distances(Methods):
    """Distances, shortest paths, and what is carried along them."""

    @public
    def geodesic_distance(
        self,
        sources: Field | None = None,
        *,
        limit: float | None = None,
        locations: Points = None,
        **options: Unpack[Keywords],
    ) -> np.ndarray:
        """The (n,) distance along the surface to the nearest source; infinite on other pieces.

        Parameters
        ----------
        sources : int, sequence of int, or (n,) mask
            Points of the cloud.
        limit : float, optional
            Beyond it the distance is infinite, and is not computed.
        locations : (k, d) or (d,) array, optional
            Sources between the points, with `sources` or in their place. Each is taken at the
            closest place on the surface.

        Examples
        --------
        >>> import pyvista as pv, pyvista_sdcpse as sd
        >>> distance = sd.Surface(pv.Icosphere(nsub=3).points).geodesic_distance(0)
        >>> float(distance.max().round(2))
        3.14
        """
        domain, dim, reach = self._domain, self.points.shape[1], _reach(limit)
        places = real_array(np.empty((0, dim)) if locations is None else locations, "locations")
        if places.ndim not in (1, 2) or places.shape[-1] != dim:
            raise SurfaceError(f"locations must have shape (k, {dim}), not {places.shape}.")
        if sources is None and not places.size:
            raise SurfaceError("There are no sources. Give indices of points, or locations.")
        owners = self._owners([] if sources is None else sources, "sources", not places.size)
        owners, places = owners[owners >= 0], in_space(np.array(places, ndmin=2))
        if len(places):
            return domain.indexing.expand(distance_from_locations(domain, owners, places, reach))
        return domain.indexing.expand(mesh_distance(fans_for(domain), owners, 0.0, reach))

    @public
    def distance_matrix(
        self,
        sources: Field,
        targets: Field | None = None,
        *,
        limit: float | None = None,
        **options: Unpack[Keywords],
    ) -> np.ndarray | csr_array:
        """The (len(sources), len(targets)) distances along the surface, by fast marching.

        Parameters
        ----------
        sources, targets : int, sequence of int, or (n,) mask
            By default the targets are all points. An unusable point's distances are NaN, or absent.
        limit : float, optional
            Makes the result a `csr_array` of the pairs within it, in which a distance of zero is
            stored too. A source then costs only what lies within the limit.

        Examples
        --------
        >>> import pyvista as pv, pyvista_sdcpse as sd
        >>> sd.Surface(pv.Icosphere(nsub=3).points).distance_matrix([0, 1], [0, 1]).round(2)
        array([[0.  , 2.03],
               [2.03, 0.  ]])
        """
        count = len(self.points)
        rows = len(selection(sources, count, "sources"))
        columns = count if targets is None else len(selection(targets, count, "targets"))
        if limit is None:
            remedy = "Give a limit, which makes it sparse, or fewer sources at a time"
            check_room(8 * rows * columns, f"A matrix of {rows} × {columns} distances", remedy)
        domain, reach = self._domain, _reach(limit)
        ends = domain.indexing.index if targets is None else self._owners(targets, "targets", False)
        given = fans_for(domain), self._owners(sources, "sources", False), ends
        return distances_between(*given) if limit is None else distances_within(*given, reach)

    @public
    def arrival_time(
        self, sources: Field, *, speed: Field, start: Field = 0.0, **options: Unpack[Keywords]
    ) -> np.ndarray:
        """The (n,) time T at which a front from the sources arrives: |speed ∇T| = 1.

        Parameters
        ----------
        sources : int, sequence of int, or (n,) mask
        speed : float, (n,) or (n, 3, 3) array
            A tensor's eigenvalues are the speeds along its axes: for unit fibres f, it is
            across·I + (along - across)·f fᵀ. No front enters a point where the speed is 0.
        start : float or array_like
            When the sources fire: one time, one for each source, or one for each point.

        Examples
        --------
        >>> import pyvista as pv, pyvista_sdcpse as sd
        >>> time = sd.Surface(pv.Icosphere(nsub=3).points).arrival_time(0, speed=2.0, start=1.0)
        >>> float(time.max().round(2))
        2.57
        """
        domain, count, owners = self._domain, len(self.points), self._owners(sources, "sources")
        field = arguments.diffusivity(domain, speed, (count,), "speed")[:, 0]
        ranks = np.linalg.matrix_rank(field, hermitian=True, rtol=1e-9) if field.ndim > 1 else 0
        if flat := np.sum(ranks == 1):
            raise SurfaceError(
                f"speed is zero in only one direction at {flat} points. Give a small speed "
                "across the fibres, or a tensor of zeros to block."
            )
        starts = real_array(start, "start")
        if starts.shape == (count,) != owners.shape:
            starts = starts[selection(sources, count, "sources")]
        if starts.shape not in ((), owners.shape) or (~np.isfinite(starts) & (owners >= 0)).any():
            raise SurfaceError(
                f"start must be finite: one time, one for each of the {len(owners)} sources, or "
                f"one for each of the {count} points."
            )
        starts, owners = np.broadcast_to(starts, owners.shape)[owners >= 0], owners[owners >= 0]
        # Where the speed varies, unfolding is no more accurate than marching.
        varies = bool((field != field[0]).any())
        times = mesh_distance(fans_for(domain, field), owners, starts, np.inf, quick=varies)
        return domain.indexing.expand(times)

    @public
    def geodesic_path(self, start: int, end: int, **options: Unpack[Keywords]) -> np.ndarray:
        """The shortest path between two points, as the (k, d) corners of a polyline.

        On a mesh it lies on the faces, and on bare points on the smooth surface through them.

        Parameters
        ----------
        start, end : int
            Indices of points on one connected piece.

        Examples
        --------
        >>> import numpy as np, pyvista as pv, pyvista_sdcpse as sd
        >>> points = pv.Icosphere(nsub=3).points
        >>> path = sd.Surface(points).geodesic_path(0, 100)
        >>> length = np.linalg.norm(np.diff(path, axis=0), axis=1).sum()
        >>> np.allclose(np.cos(length), points[0] @ points[100], atol=0.002)
        True
        """
        domain, first, last = self._domain, self._usable(start, "start"), self._usable(end, "end")
        through = mesh_distance(fans_for(domain), np.array([first]), 0.0, np.inf)
        if (distance := through[last]) == np.inf:
            raise SurfaceError(
                f"No path joins the points {start} and {end}: they lie on separate pieces. "
                "geodesic_distance(start) is finite at the points that can be reached."
            )
        through += mesh_distance(fans_for(domain), np.array([last]), 0.0, np.inf)
        path = np.array(geodesic_path(domain, first, last, through)[:, : self.points.shape[1]])
        if domain.surface.on_mesh and (length := path_length(path)) > 1.05 * distance:
            warn(
                f"Among long thin faces, the path came out {length / distance - 1:.0%} longer than "
                "the distance. Subdivide the mesh."
            )
        # Smoothing may have moved the ends, and a path that crosses a wall ends at an image.
        shifts = self.points[[start, end]] - path[[0, -1]]
        moved = nearest_image(shifts, self.options.period)
        path[[0, -1]] = self.points[[start, end]] - (shifts - moved)
        return path + (shifts - moved)[0]

    @public
    def transport(self, source: int, vector: ArrayLike, **options: Unpack[Keywords]) -> np.ndarray:
        """A vector at one point, carried in parallel along shortest paths: (n, d).

        It is NaN on other pieces.

        Parameters
        ----------
        source : int
            The index of a point.
        vector : (d,) array
            Its normal part is ignored. With d - 1 components, it is in the source's frame.
        """
        domain, dim, given = self._domain, self.points.shape[1], real_array(vector, "vector")
        if given.shape not in ((dim,), (dim - 1,)) or not np.isfinite(given).all():
            raise SurfaceError(f"vector must be {dim} finite numbers, not {vector!r}.")
        frames = carried_from(domain, owner := self._usable(source, "source"))[0][..., :dim]
        tangent = frames[owner] @ given if len(given) == dim else given
        if np.linalg.norm(tangent) < np.linalg.norm(given) / 2:
            warn("The vector is mostly normal to the surface, and only its tangent part counts.")
        return domain.indexing.expand(tangent @ frames)

    @public
    def log_map(self, source: int, **options: Unpack[Keywords]) -> np.ndarray:
        """Geodesic normal coordinates about a point, (n, d - 1), along its `tangent_frames()`.

        Their length is the distance from the source. They are NaN on other pieces.

        Parameters
        ----------
        source : int
            The index of a point.
        """
        _, coordinates = carried_from(self._domain, self._usable(source, "source"))
        return self._domain.indexing.expand(coordinates)

    def _owners(self, where: Any, name: str, needed: bool = True) -> np.ndarray:
        """The internal numbers of some points, or -1. At least one may be `needed`."""
        chosen = selection(where, len(self.points), name)
        if needed and not len(chosen):
            raise SurfaceError(f"{name} is empty. Give the index of at least one point.")
        owners = self._domain.indexing.index[chosen]
        if needed and (owners < 0).all():
            raise SurfaceError(
                f"{name} has only unusable points. Choose one that report().unusable leaves out."
            )
        if unusable := np.sum(owners < 0):
            warn(f"{unusable} of the {len(owners)} {name} are unusable, and are ignored.")
        return owners

    def _usable(self, index: int, name: str) -> int:
        count = len(self.points)
        if not is_count(index, -count, count - 1):
            raise SurfaceError(
                f"{name} must be the index of one of the {count} points, not {index!r}. For a "
                "position, a dataset's find_closest_point() gives the index."
            )
        return int(self._owners(index, name)[0])


def _reach(limit: float | None) -> float:
    if limit is None or np.array_equal(limit, np.inf):
        return np.inf
    return arguments.not_negative(limit, "limit")
