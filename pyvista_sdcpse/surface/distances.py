"""The methods that measure along the surface."""

from typing import Unpack

import numpy as np

from ..analysis.geodesics import geodesic_distance
from ..analysis.paths import geodesic_path
from ..errors import SurfaceError, warn
from ..options import Keywords, is_count
from ..pde.conditions import selection
from .methods import Field, Methods, public


class Distances(Methods):
    """Distances and shortest paths."""

    @public
    def geodesic_distance(self, sources: Field, **options: Unpack[Keywords]) -> np.ndarray:
        """The (n,) distance along the surface to the nearest source; infinite on other pieces.

        Parameters
        ----------
        sources : int, sequence of int, or (n,) mask
            Points of the cloud.

        Examples
        --------
        >>> import pyvista as pv, pyvista_sdcpse as sd
        >>> distance = sd.Surface(pv.Icosphere(nsub=3).points).geodesic_distance(0)
        >>> float(distance.max().round(2))
        3.14
        """
        chosen = selection(sources, len(self.points), "sources")
        if not len(chosen):
            raise SurfaceError("sources is empty. Give the index of at least one point.")
        surface = self._discretization
        owners = surface.indexing.index[chosen]
        if (owners < 0).all():
            raise SurfaceError(
                "Every point of sources is unusable. Choose one that report().unusable leaves out."
            )
        if (owners < 0).any():
            warn(
                f"{np.sum(owners < 0)} of the {len(owners)} sources are unusable, and are ignored."
            )
        return surface.indexing.expand(geodesic_distance(self._domain, owners[owners >= 0]))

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
        surface, ends = (
            self._discretization,
            [self._usable(start, "start"), self._usable(end, "end")],
        )
        through = self.geodesic_distance(ends[0]) + self.geodesic_distance(ends[1])
        if through[ends[0]] == np.inf:
            raise SurfaceError(
                f"No path joins the points {start} and {end}: they lie on separate pieces. "
                "geodesic_distance(start) is finite at the points that can be reached."
            )
        first, last = surface.indexing.index[ends]
        path = geodesic_path(surface, first, last, through[surface.indexing.first])
        path = np.array(path[:, : surface.dim])
        # Smoothing may have moved the ends.
        path[[0, -1]] = self.points[ends]
        return path

    def _usable(self, index: int, name: str) -> int:
        count = len(self.points)
        if not is_count(index, -count, count - 1):
            raise SurfaceError(
                f"{name} must be the index of one of the {count} points, not {index!r}. For a "
                "position, a dataset's find_closest_point() gives the index."
            )
        if self._discretization.indexing.index[index] < 0:
            raise SurfaceError(
                f"{name} = {index} is an unusable point. Choose one that report().unusable "
                "leaves out."
            )
        return int(index)
